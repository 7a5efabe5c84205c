"""The rates from one state of an uneven grid, with an error that is a series in the spacing from its square on.

A jump beyond the neighbours is shared between the two states around its end, so that it keeps its mean. The neighbours
make up the variance, as in the matched scheme. Where the drift outweighs the diffusion it is a one-sided difference of
second order. That takes a negative rate, but a chain without any is only of first order there.

For an asset the same is done in the spot, and not its logarithm: the forward is then exact, as is a linear payout.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Measure
from jaxlevy.processes.triplet import Triplet

_NEAR = np.arange(-2, 3).tolist()
# The drift turns one-sided where it outweighs the diffusion over one cell of a grid with so many.
_COARSEST_CELLS = 100


def graded_row(
    triplet: Triplet,
    nodes: Array,
    index: Array,
    last: Array,
    growth: Array | None,
    is_top_open: Any,
    is_markov: bool = False,
) -> Array:
    """The rates from `nodes[index]`, an inner state, to all. Those after `nodes[last]` repeat it, and are not used.

    Jumps beyond an end stop there. With a `growth`, the drift is that for which exp(X) grows at this rate, and a jump
    beyond an open top keeps its mean. With `is_markov` the drift is a central difference, and diffusion is added to
    keep the rates from being negative.
    """
    jumps, near = nodes - nodes[index], jnp.clip(index + np.array(_NEAR), 0, last)
    moves = _moves(jumps, growth)
    points, measure = moves[near], triplet.measure
    drift, variance = triplet.drift_at(1) if growth is None else growth, triplet.covariance
    rates = jnp.zeros_like(nodes)
    if measure is not None:
        rates, jumping = _jump_rates(measure, jumps, index, last, growth, is_top_open)
        drift, variance = drift + jumping[0], variance + jumping[1]

    if is_markov:
        (down, up), (to_down, to_up) = points[1::2], rates[near[1::2]]
        floor = jnp.maximum(drift * up + to_down * down * (up - down), drift * down - to_up * up * (up - down))
        local = _by_parabola(points[1], points[3], drift, jnp.maximum(variance, floor))
        return _balanced(rates.at[near[1::2]].add(local), index)

    along, across = _short_steps(points, (index >= 2, index + 2 <= last), drift, variance, triplet.covariance / last)
    local = along + across
    if measure is not None:
        # Infinite variation would leave fractional orders in the error, unless two more moments are matched.
        is_inside = (index >= 2) & (index + 2 <= last)
        points = jnp.where(is_inside, points, np.array(_NEAR))
        # The drift keeps its own fourth moment, whose damping makes the chain stable.
        missing = jumping[2:] - jnp.sum(jnp.stack([local * points**3, across * points**4]), axis=1)
        local += is_inside * measure.steepness() * _higher_moment_rates(points, missing)
    return _balanced(rates.at[near].add(local), index)


def _by_parabola(first: Array, second: Array, drift: Array, variance: Any) -> Array:
    """The rates of two moves that have this mean and variance."""
    return jnp.stack([(drift * second - variance) / first, (variance - drift * first) / second]) / (second - first)


def central_rates(nodes: Array, last: Array, drift: Any, variance: Any, growth: Any = None) -> Array:
    """The three diagonals (3, n) of a diffusion at the inner states, by central differences. `growth` is as above."""
    index = np.arange(len(nodes))
    gaps = jnp.where(index[1:] <= last, jnp.diff(nodes), 1.0)
    below, above = (_moves(moves, growth) for moves in (-jnp.append(1.0, gaps), jnp.append(gaps, 1.0)))
    is_inner = (index > 0) & (index < last)
    down, up = is_inner * _by_parabola(below, above, drift if growth is None else growth, variance)
    return jnp.stack([down, -down - up, up])


def _short_steps(
    points: Array, has_two: tuple[Array, Array], drift: Array, variance: Array, diffusion: Array
) -> tuple[Array, Array]:
    """The one-sided and the central rates to five `points`. The outer ones are used only on a side that `has_two`.

    `diffusion` is the diffusion's variance over the number of cells. So what share of the drift is one-sided doesn't
    depend on that number, which extrapolation needs.
    """
    rises = drift > 0
    first, second = jnp.where(rises, points[3:], points[1::-1])
    flow = jax.lax.stop_gradient(jnp.abs(drift * first)) / _COARSEST_CELLS
    ratio = jax.lax.stop_gradient(diffusion) / jnp.where(flow > 0, flow, 1.0)
    sided = drift * jnp.where(diffusion > 0, (flow > 0) / (1 + ratio**2), 1.0)
    is_long = jnp.where(rises, has_two[1], has_two[0])
    along = jnp.where(is_long, _by_parabola(first, jnp.where(is_long, second, 2 * first), sided, 0), 0.0)
    # With one state on that side, a step to it is of first order. That is harmless in a single row.
    along = along.at[0].add(jnp.where(is_long, 0.0, sided / first))
    across = _by_parabola(points[1], points[3], drift - sided, variance)
    return jnp.concatenate([~rises * along[::-1], jnp.zeros(1), rises * along]), jnp.zeros(5).at[1::2].set(across)


def _balanced(rates: Array, index: Array) -> Array:
    rates = rates.at[index].set(0.0)
    return rates.at[index].set(-jnp.sum(rates))


def _moves(jumps: Array, growth: Array | None) -> Array:
    """The change in the state; or in an asset, as a share of it."""
    return jumps if growth is None else jnp.expm1(jnp.minimum(jumps, math.log(jnp.finfo(jumps.dtype).max) / 4))


def _jump_rates(
    measure: Measure, jumps: Array, index: Array, last: Array, growth: Array | None, is_top_open: Any
) -> tuple[Array, Array]:
    """The rates of the jumps beyond the neighbours, and the four moments that are left to make."""
    sizes, weights = measure.quadrature(jumps)
    moves, ends = _moves(sizes, growth), _moves(jumps, growth)
    middle = jax.lax.stop_gradient(jnp.mean(sizes, axis=0))
    place = jnp.searchsorted(jax.lax.stop_gradient(jumps), middle) - 1
    is_short, is_beyond = (place == index - 1) | (place == index), (place < 0) | (place >= last)
    cell = jnp.clip(place, 0, last - 1)
    low, high = ends[cell], ends[cell + 1]

    # Only the mass of what lies beyond the grid is needed, and a power of its size could overflow.
    inside = jnp.where(is_beyond, 0.0, moves)
    powers = [jnp.ones_like(moves), moves, inside**2, inside**3, inside**4]
    mass, mean, square, cube, quartic = (jnp.sum(weights * power, axis=0) for power in powers)
    mass = jnp.where(is_short, 0.0, mass)
    width = jnp.where(high > low, high - low, 1.0)
    to_high = jnp.where(is_short | (high <= low), 0.0, (mean - low * mass) / width)
    leaves_top = mass if growth is None else jnp.where(is_top_open, mean / ends[last], mass)
    to_high = jnp.where(is_beyond, jnp.where(place < 0, 0.0, leaves_top), to_high)
    to_low = jnp.where(place >= last, 0.0, mass - to_high)
    rates = jnp.zeros_like(jumps).at[cell].add(to_low).at[cell + 1].add(to_high)

    # What sharing adds is taken back here only as far as the cells are like this one. A slope in that
    # weight would be an error of a fractional order.
    own = (ends[index + 1] - ends[index - 1]) / 2
    likeness = jnp.where(is_short, 1.0, jnp.where(is_beyond, 0.0, jnp.exp(-2 * jnp.log(width / own) ** 4)))
    variance = jnp.sum(likeness * (square - to_low * low**2 - to_high * high**2))
    third = jnp.sum(likeness * (cube - to_low * low**3 - to_high * high**3))
    # Less the smooth part of that excess, which is a regular error, and would make the rows stiff.
    fourth = jnp.sum(likeness * (quartic - to_low * low**4 - to_high * high**4 + width**2 * square))
    is_compensated = (jnp.abs(middle) <= 1) | (growth is not None)
    drift = jnp.sum(jnp.where(is_short == is_compensated, 0.0, jnp.where(is_short, mean, -mean)))
    return rates, jnp.stack([drift, variance, third, fourth])


def _higher_moment_rates(points: Array, moments: Array) -> Array:
    """Rates to five points with these third and fourth moments and no lower ones: from Lagrange's basis."""
    gaps = points[:, None] - points + np.eye(len(points))
    return (moments[0] * (points - jnp.sum(points)) + moments[1]) / jnp.prod(gaps, axis=1)
