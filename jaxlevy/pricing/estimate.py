"""Results with their errors: the choice of resolution, and the refusal of what can't be trusted."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.pricing.terms import require_choice
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import float_dtype, is_traced, nan_unless

_GOOD_ENOUGH, _REFINED = 1e-5, 3.0
CHAIN_LIMITS = 'The chain also needs tails light enough for its states to cover; method="auto" on a process does not.'


class Estimate(NamedTuple):
    """A result, and an estimate of its absolute error."""

    value: Array
    error: Array


def checked_resolution(resolution: Any) -> float:
    if resolution is None:
        return 1.0
    if not isinstance(resolution, numbers.Real) or not 0.25 <= float(resolution) <= 8:
        raise ValueError(
            f"resolution must be a Python number from 0.25 to 8, got {resolution!r}. It sets the sizes of "
            "arrays, so under jit it must be static."
        )
    return float(resolution)


def checked_method(X: Process, method: Any) -> str:
    """The method to use: a chain can only be priced as one."""
    require_choice("method", method, ("auto", "chain"))
    if not isinstance(X, Chain):
        return method
    if X.moving:
        raise ValueError("X is a chain on a moving lattice, but levels and strikes stay put. Pass moving=False.")
    return "chain"


def trusted(value: Array, error: Array, scale: Any, valid: Array) -> Estimate:
    """NaN where the input is bad, or where the engine doubts its result by a visible part of `scale`."""
    valid = valid & (error <= (1e-3 if float_dtype() == np.float64 else 1e-2) * scale)
    return Estimate(*jnp.broadcast_arrays(nan_unless(valid, value), nan_unless(valid, error)))


def solve_at(
    kernel: Callable[[float], Estimate], resolution: float | None, unit: Any, with_error: bool, verb: str, cause: str
) -> Any:
    """Run `kernel`, and for an error estimate compare it with itself at another resolution.

    If `resolution` is None and the result is concrete, one that is doubtful in terms of `unit` is worked out
    again more finely; a `unit` of None forbids that. A concrete NaN raises `ValueError`, which ends with `cause`.
    """
    used = checked_resolution(resolution)
    found, other = kernel(used), None
    if not is_traced(found):
        may_refine = resolution is None and unit is not None and float_dtype() == np.float64
        if may_refine and not np.all(np.asarray(found.error) <= _GOOD_ENOUGH * np.asarray(unit)):
            used, found, other = _REFINED, kernel(_REFINED), found
        _refuse_nan(found.value, used, verb, cause)
    return _compare(found, other or kernel(2 * used if used <= 4 else used / 2)) if with_error else found.value


def _refuse_nan(value: Array, resolution: float, verb: str, cause: str) -> None:
    failed = np.isnan(np.asarray(value))
    if not failed.any():
        return
    where = f" at index {np.argwhere(failed)[0].tolist()}" if failed.ndim else ""
    remedy = f"Raise resolution from {resolution:g}, or add a small diffusion to smooth the law."
    if float_dtype() == np.float32:
        remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
    raise ValueError(f"{verb} can't be trusted{where}: it varies too sharply to be resolved. {remedy} {cause}".strip())


@jax.jit
def _compare(found: Estimate, other: Estimate) -> Estimate:
    error = 2 * jnp.abs(found.value - other.value) + jnp.minimum(found.error, other.error)
    return Estimate(found.value, jax.lax.stop_gradient(jnp.where(jnp.isnan(error), found.error, error)))
