"""Results with their errors: the choice of resolution, and the refusal of what can't be trusted."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.chain import Chain
from jaxlevy.numerics.checks import float_dtype, is_traced, nan_unless
from jaxlevy.pricing.terms import require_choice
from jaxlevy.processes.base import Process

CHAIN_LIMITS = 'The chain also needs tails light enough for its states to cover; method="auto" on a process does not.'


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


def solve_at(kernel: Callable[[float], Estimate], resolution: float, with_error: bool, verb: str, cause: str) -> Any:
    """Run `kernel`, and for an error estimate run it again at twice the resolution.

    A concrete NaN raises `ValueError`, which gives `cause` as the other thing that may have gone wrong.
    """
    found = kernel(resolution)
    if not is_traced(found.value) and (failed := np.isnan(np.asarray(found.value))).any():
        where = f" at index {np.argwhere(failed)[0].tolist()}" if failed.ndim else ""
        remedy = f"Pass resolution={2 * resolution:g}, or add a small diffusion to smooth the law."
        if float_dtype() == np.float32:
            remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
        raise ValueError(
            f"{verb} can't be trusted{where}: it varies too sharply to be resolved. {remedy} {cause}".strip()
        )
    return _compare(found, kernel(2 * resolution)) if with_error else found.value


@jax.jit
def _compare(coarse: Estimate, fine: Estimate) -> Estimate:
    error = 2 * jnp.abs(coarse.value - fine.value) + fine.error
    return Estimate(coarse.value, jax.lax.stop_gradient(jnp.where(jnp.isnan(error), coarse.error, error)))
