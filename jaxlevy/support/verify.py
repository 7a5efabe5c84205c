"""Results to a tolerance: a first attempt, a second where that falls short, and the refusal of what still does.

The same steps are taken in a plain call and under tracing. A plain call takes them on the host, so it compiles the
second attempt only once it is needed.
"""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.checks import POSITIVE, checked, epsilon, is_float32, is_traced, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, select
from jaxlevy.support.estimates import AccuracyWarning, CheckedEstimate, Estimate, Status, warn_caller

SPOT_MOVE = 0.01
"""The move in the log-spot by which the errors of delta and gamma are weighed."""
_FINER, _COARSER = 3.0, 100.0
# Errors that are within this many roundings of the result's unit are put down to the precision.
_ROUNDINGS = 1000


def default_tolerance() -> float:
    """Per unit of the strike, or of probability."""
    return 1e-4 if is_float32() else 1e-6


class Request(NamedTuple):
    """The accuracy that a caller asks for."""

    tol: Any = None
    resolution: float | None = None
    with_error: bool = False
    derivatives: bool = False
    """Whether `tol` bounds the local error, and not only that of the value."""

    @classmethod
    def checked(cls, tol: Any, resolution: Any, with_error: Any, derivatives: bool = False) -> Self:
        if resolution is not None and not (isinstance(resolution, numbers.Real) and 0.25 <= float(resolution) <= 8):
            raise ValueError(
                f"resolution must be a Python number from 0.25 to 8, got {resolution!r}. It sets the sizes of "
                "arrays, so under jit it must be static."
            )
        tol = None if tol is None else checked("tol", tol, POSITIVE)
        return cls(tol, None if resolution is None else float(resolution), bool(with_error), derivatives)

    @property
    def may_refine(self) -> bool:
        return self.resolution is None or self.tol is not None


class Attempt(NamedTuple):
    """A result with its errors, which are infinite where it can't be trusted and NaN where the input is bad."""

    value: Any
    error: Array
    local_error: Array
    """That of the value, delta and gamma together, in predicting the value after a `SPOT_MOVE`."""
    goal: Any = None
    """The default tolerance. `judged` sets it."""

    @classmethod
    def of(cls, value: Any, error: Array, local_error: Array | None = None, goal: Any = None) -> Self:
        return cls(value, error, error if local_error is None else local_error, goal)


def local_error(errors: Array) -> Array:
    """From those of the first three terms of the Taylor series in the log-spot, along a first axis."""
    return errors[0] + SPOT_MOVE * (errors[1] + SPOT_MOVE * errors[2])


def gamma_weight(term: Array) -> Array:
    """A factor on the error of this second Taylor term, so that a small gamma too is held to a share of itself."""
    return 2 / jnp.clip(jax.lax.stop_gradient(jnp.abs(term)), 0.05, 2)


def judged(found: Attempt, scale: Any, valid: Array, unit: Any) -> Attempt:
    """Mark what is not `valid`, and errors that are a visible part of `scale`. The goal is a share of `unit`."""
    is_trusted = (found.error <= (1e-2 if is_float32() else 1e-3) * scale) & ~jnp.isnan(found.value)
    errors = (nan_unless(valid, jnp.where(is_trusted, error, jnp.inf)) for error in found[1:3])
    return Attempt(*jnp.broadcast_arrays(found.value, *jax.lax.stop_gradient((*errors, default_tolerance() * unit))))


def with_coarser_goal(found: Attempt) -> Attempt:
    """With the default tolerance of the methods that are known to be coarser: the chain, and several assets."""
    return found._replace(goal=_COARSER * found.goal)


Solve = Callable[[float], Attempt]
Refine = Callable[[float, Array], Attempt]
"""From the resolution, and the errors to reach: infinite for the elements that need no second attempt."""


def best_attempt(solve: Solve, refine: Refine | None, request: Request) -> Attempt:
    """`solve`, and `refine` where that falls short. With no `refine`, only a second resolution shows the error."""
    resolution = request.resolution or 1.0
    found = solve(resolution)
    if refine is not None and request.may_refine:
        goal = unmet_goal(found, request)
        if is_traced(goal) or np.any(goal < np.inf):
            return _better(found, refine(resolution, goal), goal)
    elif request.with_error or request.tol is not None:
        other = solve(2 * resolution if resolution <= 4 else resolution / 2)
        is_finer_better = request.tol is not None and resolution <= 4 and not is_float32()
        return _compared(other, found) if is_finer_better else _compared(found, other)
    return found


def unless_good(draft: Attempt, attempt: Callable[[], Attempt], request: Request) -> Attempt:
    """The `draft` where it meets the tolerance, and elsewhere a full `attempt`, which is skipped if none needs it."""
    return best_attempt(lambda _: draft, if_needed(lambda _: attempt()), request._replace(resolution=None))


def unmet_goal(found: Attempt, request: Request) -> Array:
    """The tolerance where `found` misses it, and infinity elsewhere."""
    # By default nobody says whether derivatives will be taken, so they must be good too, where the precision allows.
    error = found.local_error if (request.tol is None and not is_float32()) or request.derivatives else found.error
    goal = found.goal if request.tol is None else request.tol
    _require_shape(goal, error)
    if is_traced(error, goal):
        return jax.lax.stop_gradient(jnp.where(error > goal, goal, jnp.inf))
    return np.where(np.asarray(error) > np.asarray(goal), goal, np.inf)  # type: ignore[return-value]


def more_finely(solve: Solve, factor: float = _FINER) -> Refine:
    """The plainest second attempt: all over again, at a higher resolution."""
    return if_needed(lambda resolution: solve(min(factor * resolution, 8.0)))


def if_needed(solve: Solve) -> Refine:
    """A second attempt at every element, which is skipped if none needs it."""

    def refine(resolution: float, goal: Array) -> Attempt:
        second = functools.partial(solve, resolution)
        if not is_traced(goal):
            return second()
        unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(second))
        # Without the checkpoint, a gradient would fill the second attempt's records even when it is skipped.
        return jax.checkpoint(lambda: cond(any_in_batch(jnp.any(goal < jnp.inf)), second, lambda: unused))()

    return refine


@jax.jit
def _better(found: Attempt, second: Attempt, goal: Array) -> Attempt:
    return select((goal < jnp.inf) & (second.error <= jnp.maximum(found.error, goal)), second, found)


@jax.jit
def _compared(found: Attempt, other: Attempt) -> Attempt:
    error = jax.lax.stop_gradient(2 * jnp.abs(found.value - other.value) + jnp.minimum(found.error, other.error))
    error = jnp.where(jnp.isfinite(found.error + other.error), error, found.error)
    return found._replace(error=error, local_error=jnp.maximum(error, found.local_error))


def verify(found: Attempt, request: Request, subject: str, limits: str, result: Any = None) -> Any:
    """What the caller gets: the attempt's value, or a pytree `result` made from it, where that is good enough.

    Elsewhere it is NaN; or a plain call raises `ValueError`, which begins with `subject` and ends with the method's
    `limits`. Without a tolerance only what can't be trusted is refused, and a plain call warns of other shortfalls.
    """
    result, tol = found.value if result is None else result, request.tol
    error = found.local_error if request.derivatives else found.error
    _require_shape(tol, error)
    has_status = request.with_error and tol is not None
    if has_status or is_traced(result, error, tol):
        result, status = _masked(result, error, tol, found.goal)
    elif not np.all(np.asarray(error) <= np.asarray(found.goal if tol is None else tol)):
        _complain(np.asarray(error), np.asarray(found.goal), request, subject, limits)
    if has_status:
        return CheckedEstimate(result, error, status)
    return Estimate(result, error) if request.with_error else result


@jax.jit
def _masked(result: Any, error: Array, tol: Any, goal: Array) -> tuple[Any, Array]:
    tol = jnp.finfo(error.dtype).max if tol is None else tol
    status = jnp.where(tol < _rounding(goal), int(Status.BELOW_ROUNDING), int(Status.UNRESOLVED))
    status = jnp.where(error <= tol, int(Status.OK), status)
    status = jnp.where(jnp.isnan(error) | ~(tol > 0), int(Status.BAD_INPUT), status).astype(int)
    is_ok = status == int(Status.OK)
    masked = jax.tree.map(lambda leaf: nan_unless(jnp.expand_dims(is_ok, range(is_ok.ndim, leaf.ndim)), leaf), result)
    return masked, status


def _rounding(goal: Any) -> Any:
    return _ROUNDINGS * epsilon() * goal / default_tolerance()


def _require_shape(tol: Any, error: Array) -> None:
    shape = np.shape(tol)
    if shape and (len(shape) > error.ndim or any(a not in (1, b) for a, b in zip(shape[::-1], error.shape[::-1]))):  # noqa: B905
        raise ValueError(f"tol has shape {shape}, which does not broadcast to the result's {error.shape}.")


def _complain(error: np.ndarray, default: np.ndarray, request: Request, subject: str, limits: str) -> None:
    """Raise or warn, about the element that is furthest from its goal."""
    goal = np.broadcast_to(default if request.tol is None else request.tol, error.shape)
    worst = np.unravel_index(np.argmax(error / goal), error.shape)
    where = f" at index {list(map(int, worst))}" if error.ndim else ""
    remedy = f"Raise resolution from {request.resolution or 1:g}, or add a small diffusion to smooth the law."
    if is_float32():
        remedy = 'Turn on x64: jax.config.update("jax_enable_x64", True).'
    if not np.isfinite(error[worst]):
        problem = f"{subject} can't be trusted{where}: it varies too sharply to be resolved."
        raise ValueError(f"{problem} {remedy} {limits}".strip())
    problem = f"{subject} may be off by {error[worst]:.2g}{where}"
    if request.tol is None:
        advice = "Pass tol= to say what you need, or with_error=True to see every error."
        warn_caller(AccuracyWarning(f"{problem}, against a default tolerance of {goal[worst]:.2g}. {advice}"))
        return
    reason = "it varies too sharply for the grids"
    if goal[worst] < _rounding(default[worst]):
        reason, remedy = "rounding errors are larger than that", remedy if is_float32() else ""
    raise ValueError(f"{problem}, so tol={goal[worst]:g} can't be met: {reason}. Loosen tol. {remedy} {limits}".strip())
