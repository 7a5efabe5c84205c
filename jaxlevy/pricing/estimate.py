"""Results with their errors: the choice of resolution, and the refusal of what can't be trusted."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.checks import float_dtype, is_traced, nan_unless


class Estimate(NamedTuple):
    """A result, and an estimate of its absolute error."""

    value: Array
    error: Array


def checked_resolution(resolution: Any) -> float:
    if not isinstance(resolution, numbers.Real) or not 0.25 <= float(resolution) < math.inf:
        raise ValueError(
            f"resolution must be a Python number of at least 0.25, got {resolution!r}. It sets the sizes of "
            "arrays, so under jit it must be static."
        )
    return float(resolution)


def trusted(value: Array, error: Array, scale: Any, valid: Array) -> Estimate:
    """NaN where the input is bad, or where the engine doubts its result by a visible part of `scale`."""
    valid = valid & (error <= (1e-3 if float_dtype() == np.float64 else 1e-2) * scale)
    return Estimate(*jnp.broadcast_arrays(nan_unless(valid, value), nan_unless(valid, error)))


def solve_at(kernel: Callable[[float], Estimate], resolution: float, with_error: bool, verb: str) -> Any:
    """Run `kernel`, and for an error estimate run it again at twice the resolution."""
    found = kernel(resolution)
    _refuse_nan(found.value, resolution, verb)
    return _compare(found, kernel(2 * resolution)) if with_error else found.value


@jax.jit
def _compare(coarse: Estimate, fine: Estimate) -> Estimate:
    error = 2 * jnp.abs(coarse.value - fine.value) + fine.error
    return Estimate(coarse.value, jax.lax.stop_gradient(error))


def _refuse_nan(value: Array, resolution: float, verb: str) -> None:
    if is_traced(value) or not np.isnan(np.asarray(value)).any():
        return
    failed = np.argwhere(np.isnan(np.asarray(value)))[0].tolist()
    remedy = f"Pass resolution={4 * resolution:g}, or add a small diffusion to smooth the law."
    if float_dtype() == np.float32:
        remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
    where = f" at index {failed}" if failed else ""
    raise ValueError(f"{verb} can't be trusted{where}: the result varies too sharply there to be resolved. {remedy}")
