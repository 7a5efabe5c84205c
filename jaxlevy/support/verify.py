"""Results with their errors: the one loop over resolutions, and the refusal of what can't be trusted."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.checks import has_nan, is_float32, is_traced, nan_unless

DEFAULT_TOLERANCE = 1e-5
"""Per unit of the strike, or of probability."""
_FINER_RESOLUTION = 3.0


class Estimate(NamedTuple):
    """A result, and an estimate of its absolute error, of one shape."""

    value: Array
    error: Array


def verify(
    solve: Callable[[float], Estimate], tol: Any, resolution: float | None, with_error: bool, subject: str, limits: str
) -> Any:
    """The value that `solve(resolution)` gives; or `with_error`, an `Estimate` from comparing two resolutions.

    Without a `resolution`, a concrete result whose error exceeds `tol` is solved again more finely. `tol`
    broadcasts against the result, and None forbids that. A concrete NaN raises `ValueError`, which begins with
    `subject` and ends with the method's `limits`.
    """
    used = checked_resolution(resolution)
    found, other = solve(used), None
    if not is_traced(found):
        may_refine = resolution is None and tol is not None and not is_float32()
        if may_refine and not np.all(np.asarray(found.error) <= np.asarray(tol)):
            used, found, other = _FINER_RESOLUTION, solve(_FINER_RESOLUTION), found
        if has_nan(found.value):
            _refuse(found.value, used, subject, limits)
    return _compare(found, other or solve(2 * used if used <= 4 else used / 2)) if with_error else found.value


def checked_resolution(resolution: Any) -> float:
    if resolution is None:
        return 1.0
    if not isinstance(resolution, numbers.Real) or not 0.25 <= float(resolution) <= 8:
        raise ValueError(
            f"resolution must be a Python number from 0.25 to 8, got {resolution!r}. It sets the sizes of "
            "arrays, so under jit it must be static."
        )
    return float(resolution)


def trusted(value: Array, error: Array, scale: Any, valid: Array) -> Estimate:
    """NaN where the input is bad, or where the error is a visible part of `scale`."""
    valid = valid & (error <= (1e-2 if is_float32() else 1e-3) * scale)
    return Estimate(*jnp.broadcast_arrays(nan_unless(valid, value), nan_unless(valid, error)))


def _refuse(value: Array, resolution: float, subject: str, limits: str) -> None:
    where = f" at index {np.argwhere(np.isnan(np.asarray(value)))[0].tolist()}" if value.ndim else ""
    remedy = f"Raise resolution from {resolution:g}, or add a small diffusion to smooth the law."
    if is_float32():
        remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
    problem = f"{subject} can't be trusted{where}: it varies too sharply to be resolved."
    raise ValueError(f"{problem} {remedy} {limits}".strip())


@jax.jit
def _compare(found: Estimate, other: Estimate) -> Estimate:
    error = 2 * jnp.abs(found.value - other.value) + jnp.minimum(found.error, other.error)
    return Estimate(found.value, jax.lax.stop_gradient(jnp.where(jnp.isnan(error), found.error, error)))
