"""When the result of an inversion is good enough to be returned, and what to say when it isn't."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integral
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import at_first_nan, has_nan, is_float32, log_epsilon

_TOO_ROUGH = "The law is too rough there for Fourier inversion; a small diffusion would smooth it."
# The share of the digits by which a tilted Lévy density must have fallen where it underflows; and the share of that
# distance within which a single jump is still seen truly.
_UNSEEN_DIGITS, _SEEN_SHARE = 0.55, 0.8
_CHORD = 1e-3


class Tolerance(NamedTuple):
    """Limits on the engine's estimate of its error, which is usually ten times the error or more."""

    absolute: float
    relative: float


def tolerance(X: Process) -> Tolerance:
    if is_float32():
        return Tolerance(1e-4, 1e-2)
    return Tolerance(1e-10, 1e-6) if X.has_closed_form else Tolerance(1e-7, 1e-5)


def is_trusted(X: Process, found: Integral) -> Array:
    """Whether the error is small absolutely or, for a large density, relatively."""
    limit = tolerance(X).absolute
    return (found.absolute_error() <= limit) | (found.error <= 10 * limit * jnp.abs(found.mantissa))


def is_within_measure(X: Process, x: Array, t: Array) -> Array:
    """Whether the law at x owes nothing to jumps so long that their density underflows, which no quadrature sees.

    Those begin at -log(tiny)/M in a tail that falls at the rate M. They count once the saddle is nearly at M.
    """
    integrated = [part for part in X.summands if not part.is_cheap]
    if not integrated:
        return jnp.asarray(True)
    (X, integrated, x, t), signs = jax.lax.stop_gradient((X, integrated, x, t)), np.array([-1.0, 1.0])
    decay = jnp.min(jnp.stack([signs * jnp.stack(part.strip()) for part in integrated]), axis=0)
    nats = -math.log(jnp.finfo(decay.dtype).tiny)
    tilt = decay * (1 + _UNSEEN_DIGITS * log_epsilon() / nats)
    applies = (decay > 0) & (tilt < signs * jnp.stack(X.strip()))
    tilts = jnp.where(applies, tilt, 0.0) * np.array([[1], [1 - _CHORD]])
    here, before = X.real_cumulant(signs * tilts)
    speed, longest = (here - before) / (_CHORD * tilt), _SEEN_SHARE * nats / decay
    offsets = signs * (x - X.growth().velocity * t)[..., None]
    return jnp.isinf(x) | (t == 0) | ~jnp.any(applies & (offsets > t[..., None] * speed + longest), axis=-1)


def refuse_nan(result: Array, X: Process, verb: str, *, remedy: str = _TOO_ROUGH, **arguments: Any) -> Array:
    """Return `result`, unless it is concrete and has a NaN: then raise `ValueError` with the reason."""
    if not has_nan(result):
        return result
    needs_no_atom = "density" in verb and X.is_levy and X.lattice is None
    if needs_no_atom and np.isfinite(rate := float(_jump_rate(X))):
        raise ValueError(
            f"X has no density: with no diffusion and jumps at the finite rate {rate:.6g}, X_t has an atom of "
            f"mass exp(-{rate:.6g}·t) where it has not jumped. Use cdf, or add a diffusion."
        )
    where = ", ".join(f"{name} = {at_first_nan(result, value):.10g}" for name, value in arguments.items())
    if is_float32():
        remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
    elif verb == "log_density":
        remedy = "The density there is lost in rounding error or underflow; `density` gives it to absolute accuracy."
    elif verb in ("log_cdf", "log_sf"):
        remedy = f"The probability there is lost in the method's error; `{verb[4:]}` gives it to absolute accuracy."
    raise ValueError(f"{verb} can't be computed to its tolerance at {where}. {remedy}")


@jax.jit
def _jump_rate(X: Process) -> Array:
    return jnp.asarray(X.growth().jump_rate)
