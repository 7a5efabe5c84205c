"""When the result of an inversion is good enough to be returned, and what to say when it isn't."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integral
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import at_first_nan, has_nan, is_float32

_TOO_ROUGH = "The law is too rough there for Fourier inversion; a small diffusion would smooth it."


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
        remedy = "The density there is lost in rounding error; `density` gives it to absolute accuracy."
    raise ValueError(f"{verb} can't be computed to its tolerance at {where}. {remedy}")


@jax.jit
def _jump_rate(X: Process) -> Array:
    return jnp.asarray(X.growth().jump_rate)
