"""The verb `refine`: step (iii) of the paper's algorithm, automated."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxlevy.chain.refinement.host_function import Payoff
from jaxlevy.chain.refinement.levels import Levels, refine_step
from jaxlevy.chain.refinement.result import Plan, Refinement, Term
from jaxlevy.chain.refinement.truncation import Truncation, choose_truncation, near_faces, open_faces
from jaxlevy.chain.refinement.windows import EPSILON, Problem, Sample
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, POSITIVE, checked, epsilon, is_traced
from jaxlevy.support.entry import entry_point

# By dimension: without barriers, and with them.
_MAX_STATES = {1: (2**20, 2**15), 2: (2**20, 2**16), 3: (2**21, 2**18)}
_STATES_THAT_FIT = (5_000_000, 2**21)
_QUIET_SECONDS = 10.0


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
    payoff = _payoff(X, f, tol, lower, upper, breakpoints)
    killed = bool(np.isfinite(payoff.barriers).any())
    max_states = _MAX_STATES[math.prod(X.event_shape)][killed] if max_states is None else max_states
    if not isinstance(max_states, int | np.integer) or not 0 < max_states <= _STATES_THAT_FIT[killed]:
        raise ValueError(f"max_states must be a whole number up to {_STATES_THAT_FIT[killed]:,}, got {max_states!r}.")
    if np.any(payoff.barriers[0] >= 0) or np.any(payoff.barriers[1] <= 0):
        plan = Plan([], X.event_shape, killed, 1.0)
        return Refinement(0.0, 0.0, 1.0, 0.0, True, "X starts on or beyond a barrier.", plan)

    # The estimates are small differences between lattices, which float32 would drown.
    with jax.enable_x64(True):
        problem, report = Problem(jax.tree.map(lambda leaf: np.asarray(leaf, float), X), payoff, t), _reporter(progress)
        truncation = choose_truncation(problem, tol / 2, report)
        allowance = tol - truncation.error if truncation.error < tol else truncation.error / 2
        levels = refine_step(problem, truncation.window, allowance, int(max_states), report)
    value = levels.value + problem.exact_part + sum(shell.value for shell in truncation.shells)
    error = float(levels.error + truncation.error + EPSILON * 64 * abs(problem.exact_part))
    h, radius = levels.samples[-1].grid.h, float(np.max(np.abs(truncation.window.faces)))
    message = "" if error <= tol else _shortfall(truncation, levels, tol, max_states)
    return Refinement(
        value, error, h, radius, error <= tol, message, _plan(problem, truncation, levels, max(error, tol))
    )


def _number(name: str, value: Any, allowed: Any) -> float:
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, got shape {np.shape(value)}. Call refine for each.")
    return float(checked(name, value, allowed))


def _payoff(X: Process, f: Any, tol: float, lower: Any, upper: Any, breakpoints: Any) -> Payoff:
    dim = math.prod(X.event_shape)
    if X.lattice is not None:
        raise ValueError("X is a chain, but refine chooses the step itself. Pass chain.process.")
    if dim not in _MAX_STATES:
        raise ValueError(f"X has {dim} dimensions, but refine takes at most 3. Reduce it with jl.linear_image.")
    if not callable(f):
        raise ValueError(f"f must be a function of the position, got {f!r}.")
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
    return Payoff(f, X.event_shape, barriers, breakpoints, tol * (1e-3 if dim == 1 else 1e-2))


def _reporter(progress: bool | None) -> Callable[[str], None]:
    start = time.monotonic()

    def report(line: str) -> None:
        elapsed = time.monotonic() - start
        if progress or (progress is None and elapsed > _QUIET_SECONDS):
            print(f"refine, {elapsed:.1f} s: {line}", file=sys.stderr, flush=True)

    return report


def _shortfall(truncation: Truncation, levels: Levels, tol: float, max_states: int) -> str:
    missed = f"tol = {tol:g} was not met"
    if math.isinf(truncation.error):
        return f"{missed}: the value keeps changing as the window widens. Check that E |f(X_t)| is finite."
    if truncation.error > max(levels.error, tol):
        return f"{missed}: the tail beyond the window leaves an error of {truncation.error:.1e}. Raise tol."
    if levels.limit == "rounding":
        return f"{missed}: on finer lattices rounding errors outweigh the gain. Raise tol, or scale f down."
    return f"{missed} within max_states = {max_states:,}. Raise max_states or tol."


def _plan(problem: Problem, truncation: Truncation, levels: Levels, tol: float) -> Plan:
    def term(coefficient: float, sample: Sample, is_open: np.ndarray) -> Term:
        rim = np.asarray(near_faces(is_open, sample.law.shape).any(axis=(0, 1)))
        return Term(sample.grid, coefficient * sample.weights, rim, 100 * (np.sum(np.abs(sample.law[rim])) + tol))

    is_open = open_faces(problem.payoff, truncation.window)
    parts = [
        (weight, sample, is_open) for weight, sample in zip(levels.coefficients, levels.samples, strict=True) if weight
    ]
    for shell in truncation.shells:
        parts += [(1.0, shell.outer, is_open & False), (-1.0, shell.inner, is_open & False)]
    noise = sum(abs(weight) * sample.noise for weight, sample, _ in parts)
    blur = sum(weight * (np.sum(sample.law * sample.weights) - sample.value) for weight, sample, _ in parts)
    refusal = ""
    if abs(blur - problem.exact_part) > 2 * tol:
        refusal = (
            "X_t has an atom on a kink or jump of f, which a lattice blurs, so the value can't be repeated. "
            "Move the break off the atom, or use jl.expectation on a lattice that holds the atoms."
        )
    largest_epsilon = max(EPSILON, 10 * tol * EPSILON / max(noise, EPSILON))
    return Plan([term(*part) for part in parts], problem.X.event_shape, problem.killed, largest_epsilon, refusal)
