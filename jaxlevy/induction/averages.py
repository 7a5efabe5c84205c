"""Puts on the average of the spot, arithmetic or geometric, on dates or continuous.

A geometric average is a weighted sum of increments, so its moments are known. An arithmetic one is rolled back on
`Waves`. A continuous one is the limit of trapezoid rules, whose errors are in even powers of the spacing (Romberg).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.path_events import Fixing, WeightedSchedule
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.waves import Band, Waves
from jaxlevy.induction.timeline import Timeline, cut_timeline, timeline_of
from jaxlevy.numerics.extrapolation import limit_weights
from jaxlevy.numerics.special.elementary import complex_exp, horner
from jaxlevy.support.batching.rare import until_met
from jaxlevy.support.checks import negligible
from jaxlevy.support.control_flow import cond, scan
from jaxlevy.support.verify import local_error

_LEVELS = 4
_PARTS = 2 ** (_LEVELS - 1)
_ORDERS = 2, 4, 6
_MORE_WAVES = 6, 96


class AveragePut(NamedTuple):
    """Each is (points,), per unit of the strike, and not discounted."""

    value: Array
    mean: Array
    """That of the average."""
    error: Array
    local_error: Array


def average_put(dynamics: Dynamics, claim: Any, x: Array, resolution: float, goal: Any = 1.0) -> AveragePut:
    """Where x = log(spot/strike). What is past counts only in a geometric average, and there as the spot."""
    (event,), maturity = claim.events, claim.maturity
    power = 1 / (1 + event.past / event.to_come(maturity)) if event.is_geometric else 1.0
    band = Band.covering(dynamics, maturity, resolution, jnp.maximum(power, negligible()), goal)

    def put(dates: WeightedSchedule, timeline: Timeline) -> AveragePut:
        if event.is_geometric:
            return _geometric(dynamics, band, dates.at(maturity), power * dates.weights, x)
        return _arithmetic(dynamics, band, claim._replace(events=(Fixing(dates),)), timeline, x)

    if (dates := event.dates) is not None:
        weighted = WeightedSchedule(dates.count, dates.times, dates.elapsed, event.weights / jnp.sum(event.weights))
        return put(weighted, timeline_of(claim, dynamics))
    times, weights, timeline = _trapezoid_rules(dynamics, maturity, resolution)
    levels = jax.vmap(lambda weights: put(WeightedSchedule(len(times), times, None, weights), timeline))(weights)
    best, cruder = (limit_weights(orders, _LEVELS)[:, None] for orders in (_ORDERS, _ORDERS[:-1]))
    value, mean = (jnp.sum(best * part, axis=0) for part in levels[:2])
    change = sum(jnp.abs(jnp.sum((best - cruder) * jax.lax.stop_gradient(part), axis=0)) for part in levels[:2])
    return AveragePut(value, mean, *(2 * change + jnp.sum(np.abs(best) * error, axis=0) for error in levels[2:]))


def refined_put(dynamics: Dynamics, claim: Any, x: Array, resolution: float, goal: Array) -> AveragePut:
    """`average_put` with ever more waves, until the `goal` is met. It is 0 where that is infinite."""
    least = jnp.min(jax.lax.stop_gradient(goal))

    def rows(claim: Claim, points: Array, focus: Array, effort: Array) -> Array:
        def with_waves(factor: float) -> Array:
            def put(x: Array) -> Any:
                found = average_put(dynamics, claim, x, factor * resolution, least)
                return found.value, found

            def with_slope(x: Array) -> Any:
                _, slope, found = jax.jvp(put, (x,), (jnp.ones_like(x),), has_aux=True)
                return slope, found

            slope, bend, found = jax.jvp(with_slope, (points,), (jnp.ones_like(points),), has_aux=True)
            return jnp.stack([slope, bend / 2, *found, jnp.zeros_like(points)], axis=1)

        return cond(effort > 0, *(functools.partial(with_waves, factor) for factor in _MORE_WAVES[::-1]))

    slope, bend, value, mean, error, local, _ = until_met(rows, claim, x, goal, 1).T
    # The spot enters only here, so derivatives in it cost nothing.
    move = x - jax.lax.stop_gradient(x)
    return AveragePut(horner([value, slope, bend], move), mean * jnp.exp(move), error, local)


def _trapezoid_rules(dynamics: Dynamics, maturity: Array, resolution: float) -> tuple[Array, Array, Timeline]:
    """The finest rule's times and periods, and the weights (levels, times) of each rule, coarsest first."""
    runs = round(8 * resolution**0.25)
    # Coefficients that change all the while may be singular at the start.
    shares = np.ones(runs) if dynamics.is_stepwise else np.diff(np.arange(2 * runs + 1.0) ** 3)[::-1]
    plan = cut_timeline(maturity, shares, _PARTS, dynamics)._replace(is_idle=None)
    ends, lengths = plan.ends[::-1, None], plan.lengths[::-1, None]
    times = jnp.append(0.0, ends - lengths * np.arange(_PARTS)[::-1])
    strides = (_PARTS >> np.arange(_LEVELS))[:, None, None]
    # A rule's step gives half its length to the time at which it starts, and half to that at which it ends.
    halves = (strides / 2 * lengths * ((np.arange(_PARTS) + side) % strides == 0) for side in (0, 1))
    weights = sum(jnp.pad(half.reshape(_LEVELS, -1), ((0, 0), (side, 1 - side))) for side, half in enumerate(halves))
    acts = np.ones(plan.acts.shape, bool)
    acts[-1, -1] = False
    return times, weights / maturity, plan._replace(acts=acts, acts_at_maturity=True)


def _arithmetic(dynamics: Dynamics, band: Band, claim: Claim, timeline: Timeline, x: Array) -> AveragePut:
    space, ratio = Waves(dynamics, band), jnp.exp(x)
    value = roll_back(space, claim, timeline)[0]
    # A fixing of today is known, and comes off the strike.
    known = (1 - value.weight) * ratio
    is_open = (known < 1) & (value.mean > 0)
    rest = jnp.where(is_open, 1 - known, 1.0)
    found, errors = space.evaluate(value._replace(mean=jnp.where(value.mean > 0, value.mean, 1.0)), x - jnp.log(rest))
    errors = jax.lax.stop_gradient(errors * is_open * rest ** (1 - np.arange(3.0))[:, None])
    put = jnp.where(is_open, rest * found, jnp.maximum(1 - known, 0))
    return AveragePut(put, known + ratio * value.mean, errors[0], local_error(errors))


def _geometric(dynamics: Dynamics, band: Band, times: Array, weights: Array, x: Array) -> AveragePut:
    orders, times = band.orders(), jnp.where(times > 0, times, 0.0)

    def add_period(total: tuple[Array, ...], period: tuple[Array, ...]) -> tuple[Any, None]:
        start, end, share = period
        process, rate, dividend = dynamics.over(start, end)
        cumulant = process.exponent_on_line(share * orders.imag, share * band.tilt)
        of_mean = process.exponent_on_line(jnp.zeros(()), share).real
        rates = cumulant, of_mean, share * (rate - dividend)
        return tuple(part + (end - start) * added for part, added in zip(total, rates, strict=True)), None

    # Each increment counts for all the fixings after it.
    periods = jnp.append(0.0, times[:-1]), times, jax.lax.cumsum(weights, reverse=True)
    nothing = jnp.zeros_like(orders), jnp.zeros(()), jnp.zeros(())
    cumulant, log_mean, growth = scan(jax.checkpoint(add_period), nothing, periods)[0]
    found, errors = band.puts(complex_exp(cumulant - growth * orders), jnp.exp(log_mean - growth), -x - growth)
    is_open = jnp.sum(weights * times) > 0
    put = jnp.where(is_open, found, jnp.maximum(-jnp.expm1(x), 0))
    return AveragePut(put, jnp.exp(x + log_mean), errors[0] * is_open, local_error(errors) * is_open)
