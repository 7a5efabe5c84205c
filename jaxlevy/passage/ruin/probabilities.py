"""The probability of ruin. Each point goes from one method to the next until it is accurate enough."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.faults import explain_fault, process_refusal
from jaxlevy.chain.varying.spacings import GRADED_LIMITS
from jaxlevy.induction.spaces.lattice_layout import CHAIN_LIMITS, checked_method
from jaxlevy.passage.ruin import bromwich, factorised
from jaxlevy.passage.ruin.octaves import Solver, by_octaves
from jaxlevy.passage.ruin.traits import PathTraits, known_traits
from jaxlevy.passage.survival import passage_attempt
from jaxlevy.processes.base import Process, require_line
from jaxlevy.support.checks import (
    NOT_NAN,
    Interval,
    checked,
    clamp,
    epsilon,
    is_float32,
    is_traced,
    nan_unless,
    require_broadcast,
)
from jaxlevy.support.control_flow import select
from jaxlevy.support.entry import entry_point
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import (
    Attempt,
    Request,
    best_attempt,
    default_tolerance,
    if_needed,
    judged,
    more_finely,
    verify,
)

_HORIZONS = Interval(0.0, closed=(True, True))
_FINER, _SHARING = 3.0, 8
# A further method is tried where the error is more than this many default tolerances of the probability itself.
_RELATIVE_TOLERANCES = 10
_LIMITS = (
    "A resolution helps only for a finite t and a positive capital. For jumps both ways of fixed sizes, give a finite "
    "t or use first_passage; for paths of nearly infinite variation, give a positive capital."
)


@entry_point
def ruin_probability(
    X: Process,
    capital: Any,
    t: Any = math.inf,
    *,
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """P(capital + X_s < 0 for some s ≤ t), for X with its own drift.

    `capital` and `t` broadcast, and `t` may be infinite for a Lévy process. Small probabilities are relatively
    accurate. `tol`, `resolution` and `with_error` are as for `first_passage`.

    >>> import jaxlevy as jl
    >>> surplus = jl.Kou(0, 1, 0, 1, 1, drift=1.2)  # premiums of 1.2 against exponential claims of 1 a year
    >>> print(*(f"{chance:.6e}" for chance in jl.ruin_probability(surplus, [0, 2, 100])))
    8.333333e-01 5.971094e-01 4.814790e-08
    """
    request = Request.checked(tol, resolution, with_error)
    require_line(X, "ruin_probability", may_vary=True)
    capital, t = checked("capital", capital, NOT_NAN), checked("t", t, _HORIZONS)
    tol = np.float64(np.inf) if request.tol is None else request.tol
    require_broadcast(capital=capital.shape, t=t.shape, tol=tol.shape)
    if not X.is_levy or X.lattice is not None:
        return _on_chains(X, capital, t, request)
    traits = known_traits(X)
    if not is_traced(traits.is_valid) and not traits.is_valid:
        raise ValueError(f"X has a parameter outside its range: {X!r}.")
    found = _plain_cases(traits, capital, t)
    goal = np.float64(default_tolerance()) if request.tol is None else tol
    for solve, processes, is_ultimate, is_relative in _methods(X, traits, capital, t, tol, request):
        if _may_hold(processes) and _may_hold((t == np.inf) == is_ultimate):
            wanted = _unmet(found, t, goal, processes, is_ultimate, is_relative)
            found = _better(found, solve(wanted), wanted) if _may_hold(wanted) else found
    return verify(_finished(found, traits, capital, t), request, "ruin_probability", _LIMITS)


def _may_hold(condition: Any) -> bool:
    return is_traced(condition) or bool(np.any(condition))


def _methods(
    X: Process, traits: PathTraits, capital: Array, t: Array, tol: Array, request: Request
) -> list[tuple[Any, ...]]:
    """In order: each with the processes it takes, whether it is for t = inf, and whether it mends relative errors."""

    def inverting(solver: Solver) -> Callable[[Array], Estimate]:
        return functools.partial(by_octaves, solver, X, traits, capital, t, tol)

    def passing(resolution: float) -> Callable[[Array], Estimate]:
        solve = if_needed(functools.partial(_by_first_passage, X, capital, t))
        return lambda wanted: Estimate(*solve(resolution, jnp.where(wanted, 0.0, jnp.inf))[:2])

    resolution = request.resolution or 1.0
    one_sided, others, every = traits.has_scale_function, ~traits.has_scale_function, np.True_
    by_transform = inverting(bromwich.ruin_by_horizon), one_sided, False, True
    by_passage = passing(resolution), every, False, False
    # The transform is shared between capitals, and first passage between times. That matters if ψ is an integral.
    has_many_times = not X.is_cheap and t.size > _SHARING * capital.size
    return [
        (inverting(bromwich.ultimate_ruin), one_sided, True, False),
        (inverting(factorised.ultimate_ruin), others, True, False),
        *((by_passage, by_transform) if has_many_times else (by_transform, by_passage)),
        (inverting(factorised.ruin_by_horizon), others, False, True),
        (passing(min(_FINER * resolution, 8.0)), every & (request.may_refine and not is_float32()), False, False),
    ]


@jax.jit
def _plain_cases(traits: PathTraits, capital: Array, t: Array) -> Estimate:
    """Ruin that is certain or impossible. Elsewhere the error is infinite, or NaN for bad input."""
    # With a scale function, the transform also gives the slope at a capital of 0.
    at_once = (capital == 0) & traits.falls_at_once & ~traits.has_scale_function
    is_safe = (capital == jnp.inf) | ((capital >= 0) & ((t == 0) | ~traits.can_fall))
    is_ruined = ~is_safe & ((capital < 0) | at_once | ((t == jnp.inf) & traits.sinks))
    valid = traits.is_valid & ~jnp.isnan(capital) & _HORIZONS.contains(t)
    return Estimate(jnp.where(is_ruined, 1.0, 0.0), nan_unless(valid, jnp.where(is_safe | is_ruined, 0.0, jnp.inf)))


@jax.jit
def _unmet(found: Estimate, t: Array, goal: Array, processes: Array, is_ultimate: Array, is_relative: Array) -> Array:
    relative = jnp.where(is_relative, _RELATIVE_TOLERANCES * default_tolerance() * jnp.abs(found.value), jnp.inf)
    return processes & ((t == jnp.inf) == is_ultimate) & (found.error > jnp.minimum(goal, relative))


@jax.jit
def _better(found: Estimate, other: Estimate, wanted: Array) -> Estimate:
    return select(wanted & (other.error < found.error), other, found)


@jax.jit
def _finished(found: Estimate, traits: PathTraits, capital: Array, t: Array) -> Attempt:
    at_once = (capital == 0) & (t > 0) & traits.falls_at_once
    value = jnp.where(at_once, 1 + (found.value - jax.lax.stop_gradient(found.value)), clamp(found.value, 0.0, 1.0))
    return judged(Attempt.of(value, jnp.where(at_once, 0.0, found.error)), 1.0, ~jnp.isnan(found.error), 1.0)


def _by_first_passage(X: Process, capital: Array, t: Array, resolution: float) -> Attempt:
    level, times = _level_and_times(capital, t, epsilon())
    found = passage_attempt(X, times, level, np.float64(np.inf), np.float64(0), np.float64(1), 1, "auto", resolution)
    return _unless_on_level(found, X, capital)


@jax.jit
def _level_and_times(capital: Array, t: Array, hair: Array) -> tuple[Array, Array]:
    return -jnp.where(capital == 0, hair, capital), jnp.where(t == jnp.inf, 0.0, t)


@jax.jit
def _unless_on_level(found: Attempt, X: Process, capital: Array) -> Attempt:
    """Only the count of jumps of fixed sizes can start on the level."""
    atoms = X.split_atoms()[1]
    is_counted = jnp.asarray(
        atoms is not None and X.growth().jump_rate <= jnp.sum(atoms.weights) * (1 + 64 * epsilon())
    )
    return found._replace(error=jnp.where((capital == 0) & ~is_counted, jnp.inf, found.error))


def _on_chains(X: Process, capital: Array, t: Array, request: Request) -> Any:
    """For a chain, and for a process whose triplet varies."""
    if refusal := process_refusal(X):
        raise ValueError(refusal)
    if not is_traced(t) and np.any(t == np.inf):
        remedy = "or pass chain.process" if X.lattice is not None else "as for first_passage"
        raise ValueError(
            f"ruin_probability over an infinite horizon needs a Lévy process, but X is a {type(X).__name__}. "
            f"Give a finite t, {remedy}."
        )
    method = checked_method(X, "auto") if X.is_levy else "graded"
    kernel = functools.partial(_chain_attempt, X, capital, t, method)
    found = best_attempt(kernel, None if method == "chain" or is_float32() else more_finely(kernel), request)
    if method == "chain":
        return verify(found, request, "ruin_probability", CHAIN_LIMITS)
    explain_fault(found.error, X, X.initial_state, levels=(-capital, np.inf))
    limits = (
        f"A process whose triplet varies may start with no surplus only if it has infinite variation. {GRADED_LIMITS}"
    )
    return verify(found, request, "ruin_probability", limits)


@jax.jit(static_argnums=(3, 4))
def _chain_attempt(X: Process, capital: Array, t: Array, method: str, resolution: float) -> Attempt:
    # A chain survives on the level. This is far less than a step, and more than what counts as being on it.
    level = -capital - (0.0 if X.lattice is None else 4 * math.sqrt(epsilon()) * X.lattice.step)
    on_level = (level == X.initial_state) & (method == "graded")
    found = passage_attempt(X, t, jnp.minimum(level, jnp.finfo(t.dtype).max), jnp.inf, 0.0, 1.0, 1, method, resolution)
    if method == "chain":
        return found
    early = X.at_time(jnp.zeros(()))
    first = X.clocking().clocked if X.has_clock else early.at_state(jnp.asarray(X.initial_state))[early.initial_regime]
    error = jnp.where(on_level & (t > 0) & (first.growth().index < 1), found.error + jnp.inf, found.error)
    return Attempt.of(jnp.where(on_level & (t == 0), 0.0, found.value), error, goal=found.goal)
