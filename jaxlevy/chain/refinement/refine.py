"""The verb `refine`: step (iii) of the paper's algorithm, automated.

It computes E f(X_t) under the matched chain, first widening a window (`truncation`) and then shortening the step in
it (`levels`), with half of the tolerance for the first and what is left for the second. It assumes a Lévy process in
at most three dimensions, and that E |f(X_t)| is finite.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxlevy.chain.refinement.host_function import HostFunction
from jaxlevy.chain.refinement.levels import StepLimit, refine_step
from jaxlevy.chain.refinement.result import Refinement, RepeatPlan, WeightedWindow
from jaxlevy.chain.refinement.truncation import WindowChoice, choose_truncation, near_faces, open_faces
from jaxlevy.chain.refinement.windows import EPSILON, RefineTarget
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, POSITIVE, checked, epsilon, is_traced, require_type, scalar
from jaxlevy.support.entry import entry_point

# By dimension: without barriers, and with them.
_MAX_STATES = {1: (2**20, 2**15), 2: (2**20, 2**16), 3: (2**21, 2**18)}
_STATES_THAT_FIT = (5_000_000, 2**21)
_RIM_GROWTH = 100
"""`repeat` refuses a law with so many times more mass near the faces than the one that was refined."""


@entry_point
def refine(
    X: Process,
    f: Callable[[Any], Any],
    t: Any,
    tol: float = 1e-6,
    *,
    lower: Any = None,
    upper: Any = None,
    breakpoints: Any = (),
    max_states: int | None = None,
    progress: bool | None = None,
) -> Refinement:
    """E f(X_t) from the matched chain, with the step and the truncation chosen to meet an absolute tolerance.

    The window widens until its deficit no longer matters. Then the step halves, with extrapolation where the
    order is established. If `tol` can't be met, the result has `converged=False`, the best value with its error,
    and a `message`. The search runs on the host: for `jit` and `grad`, use the result's `repeat`. It is always
    in float64, and switching to that makes JAX compile afresh, so turn on x64 if you call it often.

    Args:
        X: a process in up to three dimensions, started at 0.
        f: maps points, (n,) or (n, d), to n values. It may have kinks and jumps anywhere.
        lower, upper: barriers; in d dimensions each is a number or has d entries. Only paths that stay strictly
            between them up to t count.
        breakpoints: on the line, the ends of any feature of f that is narrower than 1% of its distance from 0.
        max_states: the most lattice points to use. By default about a million, and fewer with barriers.
        progress: whether to report each step on stderr. By default, only after ten seconds.

    >>> import jaxlevy as jl
    >>> result = jl.refine(jl.Stable(1.0, 0.0, 1.0), lambda x: x > 1, 1.0)
    >>> print(f"{result.value:.5f}", result.converged)
    0.25000 True
    """
    require_process(X)
    if is_traced(X, t, tol, lower, upper, breakpoints):
        raise ValueError(
            "refine chooses the size of its lattices, so it can't be traced. Call it once outside jit, grad and "
            "vmap, and inside them use result.repeat(X, t), or discretize and truncate with result.h and result.radius."
        )
    t, tol = _number("t", t, NON_NEGATIVE), _number("tol", tol, POSITIVE)
    if epsilon() > max(tol, EPSILON):
        raise ValueError(f"tol = {tol:g} is below the rounding error of float32. Raise it, or turn on x64.")
    function = _host_function(X, f, tol, lower, upper, breakpoints)
    killed = function.has_barriers
    max_states = _MAX_STATES[math.prod(X.event_shape)][killed] if max_states is None else max_states
    if not isinstance(max_states, int | np.integer) or not 0 < max_states <= _STATES_THAT_FIT[killed]:
        raise ValueError(f"max_states must be a whole number up to {_STATES_THAT_FIT[killed]:,}, got {max_states!r}.")
    if np.any(function.barriers[0] >= 0) or np.any(function.barriers[1] <= 0):
        plan = RepeatPlan([], X.event_shape, killed, 1.0)
        return Refinement(0.0, 0.0, 1.0, 0.0, True, "X starts on or beyond a barrier.", plan)

    # The estimates are small differences between lattices, which float32 would drown.
    with jax.enable_x64(True):
        target = RefineTarget(jax.tree.map(lambda leaf: np.asarray(leaf, float), X), function, t, progress)
        truncation = choose_truncation(target, tol / 2)
        allowance = tol - truncation.error if truncation.error < tol else truncation.error / 2
        levels = refine_step(target, truncation.window, allowance, int(max_states))
    value = levels.value + target.exact_part + sum(tail.value for tail in truncation.tails)
    error = float(levels.error + truncation.error + EPSILON * 64 * abs(target.exact_part))
    h, radius = levels.samples[-1].window.h, float(np.max(np.abs(truncation.window.faces)))
    message = "" if error <= tol else _shortfall(truncation, levels, tol, max_states)
    plan = _plan(target, truncation, levels, max(error, tol))
    return Refinement(value, error, h, radius, error <= tol, message, plan)


def _number(name: str, value: Any, allowed: Any) -> float:
    return float(checked(name, scalar(name, value, "Call refine for each."), allowed))


def _host_function(X: Process, f: Any, tol: float, lower: Any, upper: Any, breakpoints: Any) -> HostFunction:
    dim = math.prod(X.event_shape)
    if X.lattice is not None:
        raise ValueError("X is a chain, but refine chooses the step itself. Pass chain.process.")
    if dim not in _MAX_STATES:
        raise ValueError(f"X has {dim} dimensions, but refine takes at most 3. Reduce it with jl.linear_image.")
    require_type("f", f, Callable, "be a function of the position")
    barriers = np.outer([-np.inf, np.inf], np.ones(dim))
    for row, (name, level) in enumerate([("lower", lower), ("upper", upper)]):
        if level is not None:
            if np.shape(level) not in ((), (dim,)):
                raise ValueError(f"{name} must be one number, or one for each of {dim} axes, got {level!r}.")
            barriers[row] = checked(name, level, NOT_NAN)
    if np.any(barriers[0] >= barriers[1]):
        raise ValueError(f"lower must be less than upper, got {lower!r} and {upper!r}.")
    breakpoints = np.ravel(checked("breakpoints", breakpoints))
    if breakpoints.size and X.event_shape:
        raise ValueError(f"breakpoints are for a process on the line, but X has {dim} dimensions. Leave them out.")
    # Integrating f over the cells takes only a small share of the tolerance.
    return HostFunction(f, X.event_shape, barriers, breakpoints, tol * (1e-3 if dim == 1 else 1e-2))


def _shortfall(truncation: WindowChoice, levels: StepLimit, tol: float, max_states: int) -> str:
    missed = f"tol = {tol:g} was not met"
    if math.isinf(truncation.error):
        return f"{missed}: the value keeps changing as the window widens. Check that E |f(X_t)| is finite."
    if truncation.error > max(levels.error, tol):
        return f"{missed}: the tail beyond the window leaves an error of {truncation.error:.1e}. Raise tol."
    if levels.stopped_by == "rounding":
        return f"{missed}: on finer lattices rounding errors outweigh the gain. Raise tol, or scale f down."
    return f"{missed} within max_states = {max_states:,}. Raise max_states or tol."


def _plan(target: RefineTarget, truncation: WindowChoice, levels: StepLimit, tol: float) -> RepeatPlan:
    is_open = open_faces(target.function, truncation.window)
    parts = [(*part, is_open) for part in zip(levels.coefficients, levels.samples, strict=True) if part[0]]
    for tail in truncation.tails:
        parts += [(1.0, tail.outer, is_open & False), (-1.0, tail.inner, is_open & False)]
    windows, noise, blur = [], 0.0, 0.0
    for weight, sample, faces in parts:
        rim = np.asarray(near_faces(faces, sample.law.shape).any(axis=(0, 1)))
        most_on_rim = _RIM_GROWTH * (np.sum(np.abs(sample.law[rim])) + tol)
        windows.append(WeightedWindow(sample.window, weight * sample.weights, rim, most_on_rim))
        noise += abs(weight) * sample.noise
        blur += weight * (np.sum(sample.law * sample.weights) - sample.value)
    refusal = ""
    if abs(blur - target.exact_part) > 2 * tol:
        refusal = (
            "X_t has an atom on a kink or jump of f, which a lattice blurs, so the value can't be repeated. "
            "Move the break off the atom, or use jl.expectation on a lattice that holds the atoms."
        )
    # Rounding grows in proportion to epsilon, and `repeat` may let it grow to ten times the tolerance.
    largest_epsilon = max(EPSILON, 10 * tol * EPSILON / max(noise, EPSILON))
    return RepeatPlan(windows, target.X.event_shape, target.killed, largest_epsilon, refusal)
