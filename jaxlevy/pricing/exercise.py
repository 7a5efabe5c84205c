"""The prices and the exercise boundaries of contracts that may be exercised early."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.pricing import american, dated, on_chain
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.reach import neutral
from jaxlevy.pricing.terms import Schedule
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import fill_gaps, map_groups


def _solve(
    X: Process,
    dates: Schedule | None,
    resolution: float,
    x: Array,
    rate: Array,
    dividend: Array,
    maturity: Array,
    sign: Array,
) -> tuple[Array, Array, Array]:
    ring = dated.exercise_ring(neutral(X, rate, dividend), resolution, x, rate, dividend, maturity, sign)
    if dates is None:
        return american.american(ring, resolution, x, maturity, sign)
    return dated.bermudan(ring, dates, x, maturity, sign)


@functools.partial(jax.jit, static_argnames=("method", "resolution"))
def exercise_price(
    X: Process,
    market: Market,
    strike: Array,
    maturity: Array,
    sign: Array,
    dates: Schedule | None,
    valid: Array,
    method: str,
    resolution: float,
) -> Estimate:
    """A Bermudan or, if `dates` is None, an American."""

    def solve(x: Array, rate: Array, dividend: Array, maturity: Array, sign: Array) -> tuple[Array, Array]:
        x, maturity = fill_gaps(x), jnp.where(maturity == 0, 1, maturity)
        if method == "auto":
            return _solve(X, dates, resolution, x, rate, dividend, maturity, sign)[:2]
        terms = x, Market(1, rate, dividend), maturity
        return on_chain.early_exercise(dates, X, resolution, *terms, lambda grid: grid.vanilla(sign))

    value, error = map_groups(solve, jnp.log(market.spot / strike), market.rate, market.dividend, maturity, sign)
    value, intrinsic = strike * value, jnp.maximum(sign * (market.spot - strike), 0)
    starts_now: Any = dates is None or (dates.times is not None and dates.times[0] == 0)
    floor = jnp.where(starts_now, intrinsic, 0)
    value = jnp.where(maturity == 0, intrinsic, jnp.where(value < floor, floor, value))
    return trusted(value, jnp.where(maturity == 0, 0, strike * error), strike + intrinsic, valid)


@functools.partial(jax.jit, static_argnames="resolution")
def exercise_region(
    X: Process, market: Market, strike: Array, maturity: Array, sign: Array, dates: Schedule | None, resolution: float
) -> tuple[Array, Array, Array]:
    """Times along a new last axis, and at each the lowest and the highest spot at which to exercise."""

    def solve(x: Array, rate: Array, dividend: Array, maturity: Array, sign: Array) -> Array:
        # The boundary lies between the strike and the point where interest and dividend balance, or soon after.
        x = jnp.stack([0.0, dated.balance_point(rate, dividend, sign)])
        return _solve(X, dates, resolution, x, rate, dividend, jnp.where(maturity == 0, 1, maturity), sign)[2][None]

    log_ends = map_groups(solve, jnp.zeros(()), market.rate, market.dividend, maturity, sign)
    # A NaN kept for the gradient, though unused, would stop a program under `jax.debug_nans`.
    is_absent = jnp.isnan(log_ends)
    ends = jnp.exp(jnp.where(is_absent, 0, log_ends))
    rate, dividend, maturity, sign, strike = (
        jnp.asarray(v)[..., None] for v in (market.rate, market.dividend, maturity, sign, strike)
    )
    times = maturity * american.date_fractions(resolution) if dates is None else dates.at(maturity)
    # Waiting costs the interest on what exercise brings, and saves that on what it gives up.
    earned, saved = jnp.where(sign > 0, dividend, rate), jnp.where(sign > 0, rate, dividend)
    is_last, pays = times >= maturity * (1 - 1e-6), (earned > 0) | (saved < earned)
    deepest = jnp.where(sign > 0, jnp.inf, 0)
    is_empty = ~pays | is_absent[..., 0]
    is_bounded = (earned < 0) & ~is_empty & ~is_last & ~is_absent[..., 1]
    near = jnp.where(is_empty & ~is_last, deepest, strike * jnp.where(is_last | is_empty, 1, ends[..., 0]))
    far = jnp.where(is_bounded, strike * jnp.where(is_bounded, ends[..., 1], 1), deepest)
    return tuple(jnp.broadcast_arrays(times, jnp.where(sign > 0, near, far), jnp.where(sign > 0, far, near)))  # type: ignore[return-value]
