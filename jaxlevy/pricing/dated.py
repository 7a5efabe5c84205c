"""Barriers and exercise on dates. Prices are in strikes, x is log(spot/strike), and `X` is risk-neutral."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing.ring import Ring, Value, exercise, hull, lay_ring, ring_extent
from jaxlevy.pricing.terms import KnockOut, Schedule
from jaxlevy.processes.base import Process
from jaxlevy.support.control_flow import scan

Event = Callable[[Any], tuple[Any, Any]]
"""What happens to the value on a date, and a record of it."""


class Stepper(Protocol):
    """A way to hold a value function and to take its discounted expectation over a period."""

    def transition(self, period: Array) -> Any: ...
    def expect(self, transition: Any, value: Any) -> Any: ...


def ring_size(resolution: float) -> int:
    """The number of cells: a multiple of 32, for the FFT's sake."""
    return 32 * max(1, round(16 * resolution))


def roll_back(space: Stepper, value: Any, event: Event, dates: Schedule, maturity: Array) -> tuple[Any, Any]:
    """The value now of `value` at maturity, and the records of the events, earliest first."""
    if dates.times is None:
        return _roll_back_evenly(space, value, event, dates, maturity)

    @jax.checkpoint
    def step(value: Any, period: tuple[Array, Array]) -> tuple[Any, Any]:
        length, ends_on_date = period
        changed, record = event(value)
        value = jax.tree.map(lambda new, old: jnp.where(ends_on_date, new, old), changed, value)
        return space.expect(space.transition(length), value), record

    lengths = jnp.diff(dates.times, prepend=0.0, append=maturity)
    lengths = jnp.where(lengths < 0, lengths - jax.lax.stop_gradient(lengths), lengths)
    value, records = scan(step, value, (lengths, np.arange(dates.count + 1) < dates.count), reverse=True)
    return value, jax.tree.map(lambda record: record[:-1], records)


def _roll_back_evenly(space: Stepper, value: Any, event: Event, dates: Schedule, maturity: Array) -> tuple[Any, Any]:
    period = (maturity if dates.elapsed is None else maturity + dates.elapsed) / dates.count
    transition = space.transition(period)

    def step(values: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], Any]:
        on_date, record = event(values[0])
        return (space.expect(transition, on_date), on_date), record

    (value, on_first_date), records = scan(step, (value, value), length=dates.count, reverse=True)
    if dates.elapsed is not None:
        value = space.expect(space.transition(period - dates.elapsed), on_first_date)
    return value, records


def knock_out(
    dates: Schedule, X: Process, resolution: float, x: Array, rate: Array, carry: Array, terms: KnockOut
) -> tuple[Array, Array]:
    """The value at `x` of `terms` when the levels are watched on `dates`. `carry` is the rate less the dividend."""
    lower, upper = terms.lower, terms.upper
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    anchor = jnp.where(has_lower, lower, jnp.where(has_upper, upper, 0))
    kink = jnp.where(terms.sign == 0, anchor, jnp.clip(0, lower, upper))
    reach = ring_extent(X, terms.maturity, resolution)
    span = jnp.where(has_lower & has_upper, upper - anchor, 0)
    interval = hull(reach, x, jnp.stack([anchor, anchor + span, kink]))
    ring = lay_ring(X, rate, rate - carry, reach, interval, ring_size(resolution), anchor, span)
    alive = Value(*((points > lower) & (points < upper) for points in (ring.centres, ring.ends[:, None])))
    # A rebate at maturity is paid in any case, and taken back from the paths that survive.
    deferred, zero = terms.rebate * (1 - terms.at_hit), jnp.zeros(())
    dead = ring.affine(terms.rebate - deferred, zero)

    def monitor(value: Value) -> tuple[Value, None]:
        return jax.tree.map(jnp.where, alive, value, dead), None

    payoff = jax.tree.map(jnp.subtract, ring.vanilla(terms.sign), ring.affine(deferred, zero))
    value, error = ring.evaluate(roll_back(ring, payoff, monitor, dates, terms.maturity)[0], x)
    return value + deferred * jnp.exp(-rate * terms.maturity), error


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
    reach = ring_extent(X, maturity, resolution)
    interval = hull(reach, x, jnp.stack([0.0, balance_point(rate, dividend, sign)]))
    return lay_ring(X, rate, dividend, reach, interval, ring_size(resolution), jnp.zeros(()))


def bermudan(ring: Ring, dates: Schedule, x: Array, maturity: Array, sign: Array) -> tuple[Array, Array, Array]:
    """The prices at `x`, their errors, and the ends of the exercise region on each date."""
    value, boundary = roll_back(ring, ring.vanilla(sign), lambda held: exercise(ring, held, sign), dates, maturity)
    return *ring.evaluate(value, x), boundary
