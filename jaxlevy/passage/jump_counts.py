"""Levels for a drift with jumps of a few fixed sizes, where transforms never die out.

The state is the number of jumps of each size so far. Between the times at which the drift carries some state
over a level, the probabilities of the living states solve a linear equation with constant coefficients.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Period
from jaxlevy.measures.atoms import Atoms
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond, scan, select
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.tables import per_precision
from jaxlevy.support.verify import Attempt

_STATES, _MOST_JUMPS = 2048, 512
# Enough Taylor terms for a step in which half a jump is expected.
_TERMS = 12


def first_passage(
    found: Estimate, X: Process, resolution: float, t: Array, lower: Array, upper: Array, is_strict: Any = False
) -> Estimate:
    """The probabilities and errors in `found`, or better ones. If it `is_strict`, a path on a level has not passed."""

    def counted(jumps: Atoms, velocity: Array) -> Estimate:
        paths = _survivors(jumps, velocity, resolution, t, (lower, upper), jnp.zeros(()), False, is_strict)
        return Estimate(1 - paths.probability, paths.error)

    return _improve(found, X, counted)


def knock_out(found: Attempt, period: Period, claim: Any, x: Array, resolution: float) -> Attempt:
    """The values at `x` of an option with one `Kill` and the errors in `found`, or better ones."""
    (X, rate, _), (kill,), maturity, sign = period, claim.events, claim.maturity, claim.payout.sign
    dates = kill.dates

    def counted(jumps: Atoms, velocity: Array) -> Estimate:
        times = jnp.append(jnp.zeros(0) if dates is None else dates.at(maturity), maturity)

        def at(x: Array) -> Estimate:
            levels = kill.lower - x, kill.upper - x
            paths = _survivors(jumps, velocity, resolution, times, levels, rate, dates is not None)
            payoffs = jnp.maximum(sign * jnp.expm1(jnp.where(paths.masses != 0, x + paths.positions, 0)), 0)
            paid = jnp.where(kill.at_hit > 0, 1 - rate * paths.duration, jnp.exp(-rate * maturity))
            value = jnp.sum(paths.masses * payoffs) + kill.rebate * (paid - jnp.sum(paths.masses))
            return Estimate(value, (jnp.abs(kill.rebate) + jnp.max(payoffs) + jnp.abs(sign)) * paths.error[-1])

        return jax.lax.map(jax.checkpoint(at), x)

    best = _improve(Estimate(found.value, found.error), X, counted)
    # A sum over jump counts is exact in its derivatives too.
    return Attempt(*best, jnp.where(best.error == found.error, found.local_error, best.error))


def _improve(found: Estimate, X: Process, counted: Callable[[Atoms, Array], Estimate]) -> Estimate:
    """`found`, unless X only drifts and makes jumps of fixed sizes, and counting those does better."""
    jumps = X.split_atoms()[1]
    if jumps is None:
        return found
    growth = X.growth()
    applies = growth.jump_rate <= jnp.sum(jumps.weights) * (1 + 64 * epsilon())
    other = cond(any_in_batch(applies), lambda: counted(jumps, growth.velocity), lambda: found)
    return select(applies & ((other.error < 1e-6) | (other.error < found.error)), other, found)


class Survivors(NamedTuple):
    """The paths that have stayed between the levels. Probabilities are discounted."""

    probability: Array
    """At each time."""
    duration: Array
    """The integral of that probability up to the last time."""
    positions: Array
    masses: Array
    """The law at the last time."""
    error: Array
    """At each time, the probability of having made more jumps than the states count."""


@per_precision
def _states(sizes: int, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts, with none first; and for each size the state with one jump less, or one past the last state."""
    most = 0
    while most < _MOST_JUMPS * resolution and math.comb(most + 1 + sizes, sizes) <= _STATES * resolution:
        most += 1
    # Stars and bars: the gaps between the chosen places are the counts.
    counts = np.diff(list(itertools.combinations(range(most + sizes), sizes)), prepend=-1) - 1
    rank = {row.tobytes(): index for index, row in enumerate(counts)}
    parents = [[rank.get(row.tobytes(), len(counts)) for row in counts - unit] for unit in np.eye(sizes, dtype=int)]
    return counts, np.array(parents)


def _survivors(
    jumps: Atoms,
    velocity: Array,
    resolution: float,
    times: Array,
    levels: tuple[Array, Array],
    rate: Array,
    on_dates: bool,
    is_strict: Any = False,
) -> Survivors:
    """Follow the paths from 0 to a vector of `times`. A level that is absent is infinite.

    With `on_dates`, the levels are watched only at the times, and not at the last.
    """
    lower, upper = levels
    counts, parents = _states(jumps.weights.size, resolution)
    totals, intensity, horizon = jnp.sum(counts * jumps.points, axis=1), jnp.sum(jumps.weights), jnp.max(times)
    generation = counts.sum(axis=1)
    gaps = jnp.clip(jnp.stack([lower, upper]), -1 / epsilon(), 1 / epsilon())[:, None] - totals
    crossings = jnp.where(velocity == 0, jnp.inf, gaps / jnp.where(velocity == 0, 1, velocity)).ravel()
    ticks = np.arange(1, 2 * generation.max() + 16) / jax.lax.stop_gradient(2 * (intensity + jnp.abs(rate)))
    others = ticks if on_dates else jnp.concatenate([crossings, ticks])
    events = jnp.concatenate([times, jnp.where((others > 0) & (others < horizon), others, jnp.inf)])
    order = jnp.argsort(events)

    def is_alive(t: Array) -> Array:
        # A total such as 0.1 + 0.1 + 0.1 is on the level 0.3.
        position, slack = totals + velocity * t, 64 * epsilon() * jnp.sum(counts * jnp.abs(jumps.points), axis=1)
        slack = jnp.where(is_strict, -slack - 64 * epsilon() * jnp.abs(velocity * t), slack)
        return (position > lower + slack) & (position < upper - slack)

    def advance(state: tuple[Array, ...], end: Array, is_watched: Array) -> tuple[Array, ...]:
        start, masses, duration, lost = state
        alive, length = on_dates | is_alive((start + end) / 2), end - start
        masses = jnp.where(alive, masses, 0)

        def add_term(sums: tuple[Array, ...], degree: Array) -> tuple[tuple[Array, ...], None]:
            term, total, integral = sums
            term = term * (length / degree)
            inflow = jnp.sum(jumps.weights[:, None] * jnp.append(term, 0)[parents], axis=0)
            following = jnp.where(alive, inflow - (intensity + rate) * term, 0)
            return (following, total + following, integral + term), None

        sums: tuple[Array, ...] = masses, masses, jnp.zeros_like(masses)
        _, masses, integral = scan(add_term, sums, jnp.arange(1.0, _TERMS))[0]
        lost += intensity * jnp.sum(integral * (generation == generation.max()))
        return end, jnp.where(is_alive(end) | ~is_watched, masses, 0), duration + jnp.sum(integral), lost

    @jax.checkpoint
    def step(state: tuple[Array, ...], event: tuple[Array, Array]) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        time, is_watched = event
        is_used = time < jnp.inf
        end = jnp.where(is_used, time, state[0])
        state = cond(any_in_batch(is_used), advance, lambda state, *_: state, state, end, is_watched)
        return state, (jnp.sum(state[1]), state[3])

    zero = jnp.zeros(())
    start = zero, jnp.asarray(generation == 0, zero.dtype), zero, zero
    schedule = events[order], (not on_dates) | (order < times.size - 1)
    (_, masses, duration, _), (probability, lost) = scan(step, start, schedule)
    slots = jnp.argsort(order)[: times.size]
    error = jnp.where(times <= ticks[-1], jax.lax.stop_gradient(lost[slots]), jnp.inf)
    return Survivors(probability[slots], duration, totals + velocity * horizon, masses, error)
