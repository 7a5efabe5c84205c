"""Barriers and exercise on dates. Prices are in strikes, x is log(spot/strike), and `X` is risk-neutral."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing.ring import Ring, Value, exercise, extent, hull, lay_ring
from jaxlevy.pricing.terms import Schedule
from jaxlevy.processes.base import Process

Event = Callable[[Value], tuple[Value, Any]]
"""What happens to the value on a date, and a record of it."""


def ring_size(resolution: float) -> int:
    """The number of cells: a multiple of 32, for the FFT's sake."""
    return 32 * max(1, round(16 * resolution))


def roll_back(ring: Ring, value: Value, event: Event, dates: Schedule, maturity: Array) -> tuple[Value, Any]:
    """The value now of `value` at maturity, and the records of the events, earliest first."""
    if dates.times is None:
        return _roll_back_evenly(ring, value, event, dates, maturity)

    @jax.checkpoint
    def step(value: Value, period: tuple[Array, Array]) -> tuple[Value, Any]:
        length, ends_on_date = period
        changed, record = event(value)
        value = jax.tree.map(lambda new, old: jnp.where(ends_on_date, new, old), changed, value)
        return ring.expect(ring.transition(length), value), record

    lengths = jnp.diff(dates.times, prepend=0.0, append=maturity)
    lengths = jnp.where(lengths < 0, lengths - jax.lax.stop_gradient(lengths), lengths)
    value, records = jax.lax.scan(step, value, (lengths, np.arange(dates.count + 1) < dates.count), reverse=True)
    return value, jax.tree.map(lambda record: record[:-1], records)


def _roll_back_evenly(ring: Ring, value: Value, event: Event, dates: Schedule, maturity: Array) -> tuple[Value, Any]:
    period = (maturity if dates.elapsed is None else maturity + dates.elapsed) / dates.count
    transition = ring.transition(period)

    def step(values: tuple[Value, Value], _: None) -> tuple[tuple[Value, Value], Any]:
        on_date, record = event(values[0])
        return (ring.expect(transition, on_date), on_date), record

    (value, on_first_date), records = jax.lax.scan(step, (value, value), length=dates.count, reverse=True)
    if dates.elapsed is not None:
        value = ring.expect(ring.transition(period - dates.elapsed), on_first_date)
    return value, records


def vanilla_payoff(ring: Ring, sign: Array) -> Value:
    """max(sign·(eˣ - 1), 0)."""
    return exercise(ring, ring.affine(jnp.zeros(()), jnp.zeros(())), sign)[0]


def knock_out(
    X: Process,
    dates: Schedule,
    resolution: float,
    x: Array,
    rate: Array,
    dividend: Array,
    maturity: Array,
    lower: Array,
    upper: Array,
    sign: Array,
    cash: Array,
    rebate: Array,
) -> tuple[Array, Array]:
    """Pays max(sign·(eˣ - 1), 0) + cash at maturity, or `rebate` on the first date outside (lower, upper).

    Absent levels are infinite, and `sign` may be 0.
    """
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    anchor = jnp.where(has_lower, lower, jnp.where(has_upper, upper, 0))
    span = jnp.where(has_lower & has_upper, upper - anchor, 0)
    kink = jnp.where(sign == 0, anchor, jnp.clip(0, lower, upper))
    reach = extent(X, maturity, resolution)
    interval = hull(reach, x, jnp.stack([anchor, anchor + span, kink]))
    ring = lay_ring(X, rate, dividend, reach, interval, ring_size(resolution), anchor, span)
    alive = Value(*((points > lower) & (points < upper) for points in (ring.centres, ring.ends[:, None])))
    dead = ring.affine(rebate, jnp.zeros(()))

    def monitor(value: Value) -> tuple[Value, None]:
        return jax.tree.map(jnp.where, alive, value, dead), None

    payoff = jax.tree.map(jnp.add, vanilla_payoff(ring, sign), ring.affine(cash, jnp.zeros(())))
    return ring.evaluate(roll_back(ring, payoff, monitor, dates, maturity)[0], x)


def balance_point(rate: Array, dividend: Array, sign: Array) -> Array:
    """Where the dividend on the asset equals the interest on the strike, if that is in the money; else 0."""
    balances = rate * dividend > 0
    point = jnp.log(jnp.where(balances, rate, 1) / jnp.where(balances, dividend, 1))
    return jnp.where(sign * point > 0, point, 0)


def exercise_ring(
    X: Process,
    resolution: float,
    x: Array,
    rate: Array,
    dividend: Array,
    maturity: Array,
    sign: Array,
) -> Ring:
    """A ring that covers the places where exercise begins."""
    reach = extent(X, maturity, resolution)
    interval = hull(reach, x, jnp.stack([0.0, balance_point(rate, dividend, sign)]))
    return lay_ring(X, rate, dividend, reach, interval, ring_size(resolution), jnp.zeros(()))


def bermudan(ring: Ring, dates: Schedule, x: Array, maturity: Array, sign: Array) -> tuple[Array, Array, Array]:
    """The prices at `x`, their errors, and the ends of the exercise region on each date."""
    payoff = vanilla_payoff(ring, sign)
    value, boundary = roll_back(ring, payoff, lambda held: exercise(ring, held, sign), dates, maturity)
    return *ring.evaluate(value, x), boundary
