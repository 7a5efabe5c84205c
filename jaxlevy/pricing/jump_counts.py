"""Continuous monitoring of a drift with jumps of a few fixed sizes, where transforms never die out.

The state is the number of jumps of each size so far. Between the times at which the drift carries some state
over a level, the probabilities of the living states solve a linear equation with constant coefficients.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.numerics.batching import any_in_batch
from jaxlevy.numerics.checks import epsilon

_STATES, _MOST_JUMPS = 2048, 512
# Enough Taylor terms for a step in which half a jump is expected.
_TERMS = 12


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


@functools.cache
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


def survivors(
    jumps: Atoms, velocity: Array, resolution: float, times: Array, lower: Array, upper: Array, rate: Array
) -> Survivors:
    """Follow the paths from 0 to a vector of `times`. A level that is absent is infinite."""
    counts, parents = _states(jumps.weights.size, resolution)
    totals, intensity, horizon = jnp.sum(counts * jumps.points, axis=1), jnp.sum(jumps.weights), jnp.max(times)
    generation = counts.sum(axis=1)
    gaps = jnp.clip(jnp.stack([lower, upper]), -1 / epsilon(), 1 / epsilon())[:, None] - totals
    crossings = jnp.where(velocity == 0, jnp.inf, gaps / jnp.where(velocity == 0, 1, velocity)).ravel()
    ticks = np.arange(1, 2 * generation.max() + 16) / jax.lax.stop_gradient(2 * (intensity + jnp.abs(rate)))
    others = jnp.concatenate([crossings, ticks])
    events = jnp.concatenate([times, jnp.where((others > 0) & (others < horizon), others, jnp.inf)])
    order = jnp.argsort(events)

    def is_alive(t: Array) -> Array:
        # A total such as 0.1 + 0.1 + 0.1 is on the level 0.3.
        position, slack = totals + velocity * t, 64 * epsilon() * jnp.sum(counts * jnp.abs(jumps.points), axis=1)
        return (position > lower + slack) & (position < upper - slack)

    def advance(state: tuple[Array, ...], end: Array) -> tuple[Array, ...]:
        start, masses, duration, lost = state
        alive, length = is_alive((start + end) / 2), end - start

        def add_term(sums: tuple[Array, ...], degree: Array) -> tuple[tuple[Array, ...], None]:
            term, total, integral = sums
            term = term * (length / degree)
            inflow = jnp.sum(jumps.weights[:, None] * jnp.append(term, 0)[parents], axis=0)
            following = jnp.where(alive, inflow - (intensity + rate) * term, 0)
            return (following, total + following, integral + term), None

        sums = masses, masses, jnp.zeros_like(masses)
        _, masses, integral = jax.lax.scan(add_term, sums, np.arange(1.0, _TERMS))[0]
        lost += intensity * jnp.sum(integral * (generation == generation.max()))
        return end, jnp.where(is_alive(end), masses, 0), duration + jnp.sum(integral), lost

    @jax.checkpoint
    def step(state: tuple[Array, ...], end: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        is_used = end < jnp.inf
        state = jax.lax.cond(any_in_batch(is_used), advance, lambda s, _: s, state, jnp.where(is_used, end, state[0]))
        return state, (jnp.sum(state[1]), state[3])

    zero = jnp.zeros(())
    start = zero, jnp.asarray(generation == 0, zero.dtype), zero, zero
    (_, masses, duration, _), (probability, lost) = jax.lax.scan(step, start, events[order])
    slots = jnp.argsort(order)[: times.size]
    error = jnp.where(times <= ticks[-1], jax.lax.stop_gradient(lost[slots]), jnp.inf)
    return Survivors(probability[slots], duration, totals + velocity * horizon, masses, error)
