"""The logarithms of both tails of a law on the line, unchecked: NaN where they miss their tolerance."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.base import centred, invert
from jaxlevy.fourier.univariate.lattice_laws import tail_on_lattice
from jaxlevy.fourier.univariate.trust import is_trusted, is_within_measure, tolerance
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, clamp, log_epsilon, nan_unless

# Beyond the smallest number to minus this power, a power tail is continued: the exponent would soon underflow.
_REACH = 0.3


@jax.jit
def log_tails(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    """log P(X_t ≤ x) and log P(X_t > x). The tail that the contour gives keeps its scale apart."""
    valid = X.is_valid() & NON_NEGATIVE.contains(t) & ~jnp.isnan(x)
    if X.lattice is None:
        nearer, log_factor = _along_power_tail(X, centred(x, t, X.growth().velocity), t)
        found = invert(X, "log_tail", nearer, t, valid)
        found = found._replace(log_scale=found.log_scale + log_factor)
    else:
        found = tail_on_lattice(X, x, t, valid)
    is_upper, limit = found.region > 0, tolerance(X).relative
    mantissa = jnp.where(is_upper, found.mantissa, -found.mantissa)
    direct = jnp.log(jnp.where(mantissa > 0, mantissa, 1.0)) + found.log_scale
    has_digits = found.error <= limit * jnp.maximum(mantissa, 0) * jnp.maximum(1.0, jnp.abs(direct))
    direct = jnp.where(mantissa > 0, clamp(direct, -jnp.inf, 0.0), -jnp.inf)
    has_digits &= is_within_measure(X, x, t)

    chance = clamp(mantissa * jnp.exp(found.log_scale), 0.0, 1.0)
    other = jnp.where(chance < 1, jnp.log1p(0 - jnp.where(chance < 1, chance, 0.0)), -jnp.inf)
    other_has_digits = is_trusted(X, found) & (found.absolute_error() <= limit * (1 - chance))

    def tail(is_direct: Array) -> Array:
        is_right = valid & jnp.where(is_direct, has_digits, other_has_digits)
        return nan_unless(is_right, jnp.where(is_direct, direct, other))

    return tail(~is_upper), tail(is_upper)


def _along_power_tail(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    """A point within reach, and the logarithm of the ratio of the tail beyond x to that beyond the point."""
    log_reach = -_REACH * math.log(jnp.finfo(x.dtype).tiny)
    ends = jnp.stack([jnp.stack(part.strip()) for part in X.summands])
    indices = jnp.stack([jnp.asarray(part.growth().tail_index) for part in X.summands])[:, None]
    indices = jnp.where(ends == 0, indices, np.inf)
    index = jnp.min(indices, axis=0)
    # On each side, every other heavy tail must be a power that has died out by then.
    is_lesser = ((indices - index) * log_reach > -log_epsilon() / 2) & (indices < 2)
    is_pure = (index < 2) & jnp.all((ends != 0) | (indices == index) | is_lesser, axis=0)
    index, is_pure = (jnp.where(x > 0, part[1], part[0]) for part in (jnp.where(is_pure, index, 0.0), is_pure))
    excess = jax.lax.stop_gradient(jnp.log(jnp.abs(x)) - log_reach)
    takes_one_jump = jnp.log(t) < jnp.minimum(index, 1) * log_reach + 1.5 * log_epsilon()
    excess = jnp.where(is_pure & takes_one_jump & (excess > 0) & jnp.isfinite(x), excess, 0.0)
    return x * jnp.exp(-excess), -index * excess
