"""The density and the distribution function on the line, unchecked: NaN where they miss their tolerance."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.log_tails import log_tails
from jaxlevy.fourier.univariate.base import centred, invert
from jaxlevy.fourier.univariate.lattice_laws import law_on_lattice
from jaxlevy.fourier.univariate.trust import is_trusted, is_within_measure, tolerance
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, clamp, nan_unless
from jaxlevy.support.eager import light_jit, packed


def law_on_line(verb: str, X: Process, x: Array, t: Array) -> Array:
    """The "density", "log_density", "cdf", "sf", "log_cdf" or "log_sf" of X_t at x. `x` and `t` broadcast."""
    if verb in ("log_cdf", "log_sf"):
        return log_tails(X.for_kernel(), x, t)[verb == "log_sf"]
    if X.lattice is not None:
        return law_on_lattice(verb, X.for_kernel(), x, t)
    if "density" not in verb:
        return _tails(X, x, t)[verb == "sf"]
    if type(X).closed_log_density is Process.closed_log_density:
        return _density_and_log(X, x, t)[verb == "log_density"]
    parameters, form = jax.tree.flatten(X)
    return _by_formula(verb, form, packed((*parameters, t)), x)


@functools.partial(light_jit, static_argnums=(0, 1))
def _by_formula(verb: str, form: Any, numbers: Any, x: Array) -> Array:
    """A formula takes less time than a call, so this one has few arguments and one result."""
    *parameters, t = numbers
    return _density_and_log(jax.tree.unflatten(form, parameters), x, t)[verb == "log_density"]


@jax.jit
def _density_and_log(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    """Both from one compilation, which costs far more than the spare result."""
    growth = X.growth()
    valid = X.is_valid() & jnp.isinf(growth.jump_rate) & POSITIVE.contains(t) & ~jnp.isnan(x)
    closed = X.closed_log_density(jnp.where(jnp.isinf(x), 0.0, x), t)
    if closed is not None:
        closed = jnp.where(jnp.isinf(x), -jnp.inf, closed)
        return nan_unless(valid, jnp.exp(closed)), nan_unless(valid, closed)
    found = invert(X, "density", centred(x, t, growth.velocity), t, valid)
    positive = found.mantissa > 0
    log = jnp.log(jnp.where(positive, found.mantissa, 1.0)) + found.log_scale
    has_digits = found.error <= tolerance(X).relative * found.mantissa * jnp.maximum(1.0, jnp.abs(log))
    has_digits &= is_within_measure(X, x, t)
    # Beside a very tall peak, rounding error alone can exceed the absolute tolerance.
    trusted = is_trusted(X, found) | (found.error <= tolerance(X).relative * found.mantissa)
    return (
        nan_unless(valid & trusted, clamp(found.value([], 0), 0.0, jnp.inf)),
        nan_unless(valid & has_digits, jnp.where(positive, log, -jnp.inf)),
    )


@jax.jit
def _tails(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    valid = X.is_valid() & NON_NEGATIVE.contains(t) & ~jnp.isnan(x)
    found = invert(X, "tail", centred(x, t, X.growth().velocity), t, valid)
    valid &= is_trusted(X, found)
    below, above = found.tails()
    return nan_unless(valid, clamp(below, 0.0, 1.0)), nan_unless(valid, clamp(above, 0.0, 1.0))
