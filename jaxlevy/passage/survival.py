"""The probability of staying between levels, and the law of the time of first passage."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import tail_bounds
from jaxlevy.chain.varying.faults import explain_fault, process_refusal
from jaxlevy.chain.varying.graded_chains import GradedChain
from jaxlevy.chain.varying.reach import Journey
from jaxlevy.chain.varying.spacings import GRADED_LIMITS, SMOOTH_SPACINGS, on_graded_chains
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.events import require_levels
from jaxlevy.induction.spaces.lattice import LatticeSpace
from jaxlevy.induction.spaces.lattice_layout import CHAIN_LIMITS, RARITY, checked_method, solve_on_lattices
from jaxlevy.passage import continuous, jump_counts
from jaxlevy.processes.base import Process, require_line, underlying
from jaxlevy.support.batching.groups import each_row, fill_gaps, map_groups
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, all_of, checked, clamp, is_float32, require_broadcast
from jaxlevy.support.control_flow import scan
from jaxlevy.support.entry import entry_point
from jaxlevy.support.verify import Attempt, Request, best_attempt, judged, more_finely, verify, with_coarser_goal


@entry_point
def survival(
    X: Process,
    t: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str = "auto",
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """P(lower < X_s < upper for all s ≤ t), for X with its own drift, from 0 or from its `start`.

    Times and levels broadcast, and times that share their levels share most of the work. `method`, `tol`,
    `resolution` and `with_error` are as for `price`.

    >>> import jaxlevy as jl
    >>> print(jl.survival(jl.Brownian(1), [0.5, 1], upper=1).round(7))
    [0.8427008 0.6826895]
    """
    return _passage(X, t, lower, upper, method, Request.checked(tol, resolution, with_error), "survival")


@entry_point
def first_passage(
    X: Process,
    t: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str = "auto",
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """P(τ ≤ t) = 1 - `survival`, where τ is the first time that X is at or beyond a level.

    Its derivative in `t` is the density of τ.

    >>> import jaxlevy as jl
    >>> print(f"{jl.first_passage(jl.Kou(0.2, 3, 0.5, 50, 100 / 3, drift=0.1), 1, upper=0.3):.7f}")
    0.2558430
    """
    return _passage(X, t, lower, upper, method, Request.checked(tol, resolution, with_error), "first_passage")


def _passage(X: Process, t: Any, lower: Any, upper: Any, method: str, request: Request, verb: str) -> Any:
    require_line(
        X, verb, "For a box, use 1 - jl.deficit(jl.truncate(jl.discretize(X, h), lower=a, upper=b), t).", may_vary=True
    )
    if refusal := process_refusal(X):
        raise ValueError(refusal)
    t = checked("t", t, NON_NEGATIVE)
    count = 2 if lower is not None and upper is not None else 1
    lower = checked("lower", -np.inf if lower is None else lower, NOT_NAN)
    upper = checked("upper", np.inf if upper is None else upper, NOT_NAN)
    require_broadcast(t=t.shape, lower=lower.shape, upper=upper.shape)
    require_levels(verb, lower, upper)
    method = checked_method(X, method)
    method = method if X.is_levy else "graded"
    flags = np.float64(verb == "survival"), np.float64(0)
    kernel = functools.partial(passage_attempt, X, t, lower, upper, *flags, count, method)
    refine = None if method == "chain" or is_float32() else more_finely(kernel)
    found = best_attempt(kernel, refine, request)
    explain_fault(found.error, X, X.initial_state, levels=(lower, upper))
    return verify(found, request, verb, {"chain": CHAIN_LIMITS, "graded": GRADED_LIMITS}.get(method, ""))


@jax.jit(static_argnums=(6, 7, 8))
def passage_attempt(
    X: Process,
    t: Array,
    lower: Array,
    upper: Array,
    survives: Any,
    is_strict: Any,
    count: int,
    method: str,
    resolution: float,
) -> Attempt:
    """Passage over `count` levels, or survival. The flags are 0 or 1; only jumps of fixed sizes heed `is_strict`."""
    start = X.initial_state

    def solve(t: Array, lower: Array, upper: Array) -> tuple[Array, ...]:
        is_plain = (lower < start) & (upper > start) & (jnp.minimum(-lower, upper) < jnp.inf)
        times = fill_gaps(jnp.where(t > 0, t, jnp.nan))
        arguments = X, resolution, times, jnp.where(is_plain, lower, start - 1), jnp.where(is_plain, upper, start + 1)
        if method == "graded":
            return _on_graded_chains(*arguments)
        if method == "chain":
            return _on_chain(*arguments)
        return jump_counts.first_passage(continuous.first_passage(count, *arguments), *arguments, is_strict > 0)

    passed, error, *sound = map_groups(solve, t, lower, upper)
    is_outside, is_safe = (lower >= start) | (upper <= start), (t == 0) | ((lower == -jnp.inf) & (upper == jnp.inf))
    passed = jnp.where(is_outside, 1, jnp.where(is_safe, 0, clamp(passed, 0.0, 1.0)))
    valid = X.is_valid() & NON_NEGATIVE.contains(t) & (lower < upper)
    valid = all_of([valid, *(flag | is_outside | is_safe for flag in sound)])
    found = Attempt.of(jnp.where(survives > 0, 1 - passed, passed), jnp.where(is_outside | is_safe, 0, error))
    found = judged(found, 1.0, valid, 1.0)
    return with_coarser_goal(found) if method == "chain" else found


def _on_chain(X: Process, resolution: float, t: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """P(a level is reached by t), for a vector of positive times, and its error."""
    process, zero = underlying(X), jnp.zeros(())
    dynamics = Dynamics(lambda s, t: Period(process, zero, zero), True)

    def alive(space: LatticeSpace) -> Array:
        return space.generator(zero, zero).propagate(jnp.ones_like(space.states), t, "structured", may_tilt=False).value

    bounds = tail_bounds(process, jnp.max(t), RARITY, power=0.0)
    value, error = solve_on_lattices(alive, X, dynamics, zero[None], (lower, upper), bounds, resolution)
    return 1 - value[:, 0], error[:, 0]


def _on_graded_chains(X: Process, resolution: float, t: Array, lower: Array, upper: Array) -> tuple[Array, ...]:
    """Likewise for any process, and whether it is sound."""
    start = jnp.reshape(X.initial_state, 1) * 1.0

    def passed(chain: GradedChain) -> Array:
        if X.is_stationary:
            from_each = chain.generator.propagate(1.0 * chain.at_levels, t, "structured").value
        else:
            from_each = _through_pieces(X, chain, t)
        return jnp.sum(from_each * chain.starting_at(start), axis=1)

    journey = Journey(X.between(jnp.zeros(()), jnp.max(t)), start, jnp.max(t), None, (lower, upper), (), jnp.min(t))
    found = on_graded_chains(passed, journey, resolution)
    value, error = SMOOTH_SPACINGS.limit(found.values)
    return value, error + found.loss + found.clock_error, jnp.broadcast_to(found.is_sound, t.shape)


def _through_pieces(X: Process, chain: GradedChain, t: Array) -> Array:
    """P(a level is reached by t) from each state, (times, states), for a process that switches at fixed times."""
    starts = jnp.append(0.0, X.switch_times)
    ends = jnp.append(starts[1:], jnp.inf)[:, None]
    lengths = jnp.where(t > starts[:, None], jnp.where(t <= ends, t, ends) - starts[:, None], 0.0)

    def through(passed: Array, piece: tuple[Array, Array]) -> tuple[Array, None]:
        generator = chain.with_process(X.at_time(piece[0]), None).generator
        return each_row(lambda f, length: generator.evolution(length, 1)(f), passed, piece[1]), None

    return scan(through, jnp.ones_like(t)[:, None] * chain.at_levels, (starts, lengths), reverse=True)[0]
