"""Americans, as the limit of Bermudans with ever more dates. Prices are in strikes, and x is log(spot/strike).

Four Bermudans, each with twice the dates of the last, cancel errors of order 1, 3/2 and 2 in the spacing. The
dates crowd toward the present, which keeps that expansion good for a spot next to the exercise boundary.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature import galerkin as cells
from jaxlevy.pricing.dated import Event, ring_size
from jaxlevy.pricing.reach import Extent
from jaxlevy.pricing.ring import Ring, Value, exercise, larger_far, lay_ring, ring_extent
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import scan
from jaxlevy.support.tables import Table

_LEVELS = 4
# From maturity back to now, the coarsest Bermudan has blocks of dates whose spacing is halved this often.
_HALVINGS = Table([0] * 7 + [1, 2, 3, 4, 4])
_PAYOFF_POINTS = 32


def _periods(resolution: float) -> np.ndarray:
    """The coarsest Bermudan's periods, from the last to the first, as fractions of the maturity."""
    periods = np.repeat(0.5 ** _HALVINGS[:], max(1, round(4 * resolution)))
    return periods / periods.sum()


def _limit_weights(orders: tuple[float, ...]) -> np.ndarray:
    """Weights on the levels that cancel errors of these orders, using only the finest if they suffice."""
    errors = 0.5 ** np.outer(np.arange(len(orders) + 1), (0, *orders))
    return np.pad(np.linalg.inv(errors)[0], (_LEVELS - len(errors), 0))


def _bermudans(ring: Ring, payoff: Value, event: Event, maturity: Array, resolution: float) -> tuple[Value, Any]:
    """For each level, coarsest first, the value of waiting now, and its records from now on the shared dates.

    The levels follow each other in one loop, which then compiles once.
    """
    periods = _periods(resolution)
    dates_in_block, widest = len(periods) // len(_HALVINGS), periods[0]
    transitions = jax.lax.map(ring.transition, maturity * widest * 0.5 ** np.arange(_HALVINGS[:].max() + _LEVELS))
    halvings = np.concatenate([np.repeat(_HALVINGS[:] + level, 2**level) for level in range(_LEVELS)])
    ends = len(_HALVINGS) * (2 ** np.arange(1, _LEVELS + 1) - 1)

    def block(value: Value, plan: tuple[Array, Array]) -> tuple[Value, Any]:
        halving, restarts = plan
        transition = jax.tree.map(lambda leaf: leaf[halving], transitions)

        def step(values: tuple[Value, Value], _: None) -> tuple[tuple[Value, Value], Any]:
            held = ring.expect(transition, values[0])
            value, record = event(held)
            return (value, held), record

        value = jax.tree.map(lambda new, old: jnp.where(restarts, new, old), payoff, value)
        (value, held), records = scan(step, (value, value), length=dates_in_block)
        return value, (held, records)

    blocks = jnp.asarray(halvings), jnp.asarray(np.isin(np.arange(len(halvings)), ends))
    _, (values, records) = scan(block, payoff, blocks)
    counts = 2 ** np.arange(_LEVELS)[:, None]
    shared = (2 * counts - 1) * len(periods) - 1 - counts * np.arange(len(periods))
    return (
        jax.tree.map(lambda leaf: leaf[ends - 1], values),
        jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[shared], records),
    )


def _limit(ring: Ring, values: Value, x: Array, orders: tuple[float, ...]) -> tuple[Array, Array]:
    """The value at `x` with continuous exercise, where it is better to wait; and its error."""
    levels, errors = jax.vmap(ring.evaluate, (0, None))(values, x)
    limit, rough = (jnp.sum(_limit_weights(used)[:, None] * levels, axis=0) for used in (orders, orders[:-1]))
    return limit, errors[-1] + jnp.abs(jax.lax.stop_gradient(limit - rough))


def date_fractions(resolution: float) -> np.ndarray:
    """The times at which `american` finds the boundary, as fractions of the maturity."""
    return np.append(0, np.cumsum(_periods(resolution)[:0:-1]))


def american(ring: Ring, resolution: float, x: Array, maturity: Array, sign: Array) -> tuple[Array, Array, Array]:
    """The prices at `x`, their errors, and the ends of the exercise region at `date_fractions`."""

    def event(held: Value) -> tuple[Value, Array]:
        return exercise(ring, held, sign)

    values, ends = _bermudans(ring, ring.vanilla(sign), event, maturity, resolution)
    now = ends[:, 0]
    # A Bermudan's boundary is off by the distance moved in a period: of order 1/2 to 1 in its length.
    boundary = jnp.sum(_limit_weights((0.5, 1))[1:, None, None] * ends[1:], axis=0)
    margin = 2.5 * jnp.abs(now[-1] - now[-2])
    is_deep = (sign * (x - now[-1, 0]) > margin[0]) & ~(sign * (x - now[-1, 1]) > -margin[1])
    (waiting, error), intrinsic = _limit(ring, values, x, (1, 1.5, 2)), sign * jnp.expm1(x)
    return jnp.where(is_deep | (waiting < intrinsic), intrinsic, waiting), jnp.where(is_deep, 0, error), boundary


def american_payoff(
    X: Process,
    payoff: Callable[[Array], Array],
    resolution: float,
    x: Array,
    rate: Array,
    dividend: Array,
    maturity: Array,
) -> tuple[Array, Array, Array]:
    """The prices of the right to `payoff(x)` at any time, their errors, and the payoff's size. x is log(spot)."""
    reach = ring_extent(X, maturity, resolution)
    interval, unseen, size = _cover(payoff, reach, x)
    ring = lay_ring(X, rate, dividend, reach, interval, ring_size(resolution), jnp.zeros(()))
    nodes, project = cells.projection(_PAYOFF_POINTS)
    points = ring.centres + ring.step * (nodes[:, None] - 0.5)
    samples = payoff(points) * ring.damping(points)
    outer = ring.ends[:, None] + ring.step * np.array([[0, -16], [0, 16]])
    heights, spots = payoff(outer), jnp.exp(outer)
    slopes = (heights[:, 1] - heights[:, 0]) / (spots[:, 1] - spots[:, 0])
    far = jnp.stack([heights[:, 0] - slopes * spots[:, 0], slopes], axis=1)
    final = Value(jnp.matmul(project, samples, precision="highest"), far)

    def event(held: Value) -> tuple[Value, None]:
        gain = samples - jnp.matmul(cells.legendre_table(nodes).T, held.near, precision="highest")
        near = held.near + jnp.matmul(project, _rounded_positive_part(gain), precision="highest")
        return Value(near, larger_far(ring, held, final)), None

    values = _bermudans(ring, final, event, maturity, resolution)[0]
    # Stopping at a cap or a jump of the payoff is like hitting a barrier, and brings an error of order 1/2.
    smooth, kinked = _limit(ring, values, x, (1, 1.5, 2)), _limit(ring, values, x, (0.5, 1, 1.5))
    waiting, error = (jnp.where(4 * kinked[1] < smooth[1], *pair) for pair in zip(kinked, smooth, strict=True))
    # The constant beyond the ring is large for a steep payoff, and its rounding errors spread evenly.
    error += unseen + 4 * epsilon() * jnp.max(jnp.abs(jax.lax.stop_gradient(far[:, 0])))
    now, nearby = payoff(x), jnp.max(jnp.abs(payoff(x + np.linspace(-0.7, 0.7, 15)[:, None])), axis=0)
    return jnp.where(waiting < now, now, waiting), error, jnp.abs(waiting) + nearby + 1e-5 * size


def _cover(payoff: Callable[[Array], Array], reach: Extent, x: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """An interval past which the payoff can be taken as linear in the spot, the error of that, and its size."""
    # The kinks could be anywhere, so cover where the paths go; but a heavy tail must not starve the middle.
    least = jnp.minimum(jnp.stack([reach.up, reach.down]), 2 * jnp.min(reach.round_trips)) / 2
    distances = least[:, None] * 1.25 ** np.arange(18)
    points = jnp.stack([jnp.max(x) + distances[0], jnp.min(x) - distances[1]])
    heights, middle = jax.lax.stop_gradient((payoff(points), payoff(jnp.linspace(points[1, 0], points[0, 0], 256))))
    rises, gaps, size = jnp.diff(heights), jnp.diff(points), jnp.max(jnp.abs(middle))
    bends = jnp.abs(rises[:, 1:] + rises[:, :-1] * jnp.expm1(gaps[:, 1:]) / jnp.expm1(-gaps[:, :-1]))
    chances = reach.tail(distances[:, 1:-1])
    risks = jnp.where(jnp.isfinite(bends), bends * chances, jnp.where(chances < epsilon() ** 2, 0, jnp.inf))
    beyond = jax.lax.cumsum(risks, axis=1, reverse=True)[:, :9]
    chosen = np.arange(2), jnp.sum(beyond[:, :-1] > epsilon() ** 0.45 * size, axis=1)
    high, low = points[chosen]
    return (low, high), jax.lax.stop_gradient(jnp.sum(beyond[chosen])), size


def _rounded_positive_part(samples: Array) -> Array:
    """max(f, 0) averaged over the gap between samples, which gives a moving root its second derivative."""
    steps = jnp.abs(jnp.diff(jax.lax.stop_gradient(samples), axis=0))
    width = jnp.minimum(jnp.concatenate([steps[:1], steps]), jnp.concatenate([steps, steps[-1:]]))
    is_near = jnp.abs(samples) < width / 2 - epsilon() ** 2
    rounded = (samples + width / 2) ** 2 / jnp.where(is_near, 2 * width, 1)
    return jnp.where(is_near, rounded, jnp.maximum(samples, 0))
