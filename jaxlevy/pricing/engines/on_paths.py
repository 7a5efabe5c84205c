"""Asians and lookbacks. What the path has done so far goes into the strike, which leaves one state variable.

It assumes independent increments, and no cash dividends: those are what make a price homogeneous.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.averages import average_put
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.path_events import Fixing, Ratchet
from jaxlevy.induction.payouts import Option
from jaxlevy.passage.extrema import extreme_option
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.by_cells import CellEngine
from jaxlevy.pricing.engines.one_asset import is_valid, map_solver, solve_in_groups
from jaxlevy.pricing.market import Market, pays_cash
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import clamp, epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import select
from jaxlevy.support.verify import Attempt, Refine, if_needed, judged, more_finely

_MORE_WAVES = 16


class PathEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        if X.lattice is not None:
            return "An Asian or a lookback is priced from the exponent, but X is a chain. Pass chain.process."
        if not X.has_transition or len(X.switching_rates) > 1:
            return (
                f"An Asian or a lookback needs independent increments, which this {type(X).__name__} has not. "
                "Average its payoff over sample_paths."
            )
        if pays_cash(market):
            return "An Asian or a lookback takes no cash dividends. Give them as a dividend yield, which may be a Curve."
        return None


class AverageEngine(PathEngine):
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return _asian(X, market, claim, resolution)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        return if_needed(lambda resolution: _asian(X, market, claim, _MORE_WAVES * resolution))


@jax.jit(static_argnums=3)
def _asian(X: Process, market: Market, claim: Any, resolution: float) -> Attempt:
    (event,), (strike, sign), spot = claim.events, (claim.payout.strike, claim.payout.sign), market.spot
    so_far, past = (spot, 0.0) if event.so_far is None else (event.so_far, event.past)
    elapsed = 0.0 if event.elapsed is None else event.elapsed
    total = past + elapsed + (claim.maturity if event.dates is None else jnp.sum(event.weights))
    past, elapsed = (weight / jnp.where(total > 0, total, 1.0) for weight in (past, elapsed))
    if event.is_geometric:
        known, start = 0.0, spot * (so_far / spot) ** past
    else:
        known, start = past * so_far + elapsed * spot, (1 - past - elapsed) * spot
    # If the strike is already passed, any put that is worthless will do to give the mean.
    is_open, is_over = strike - known > epsilon() * start, (claim.maturity == 0) | (start == 0)
    rest = jnp.where(is_open, strike - known, epsilon() * spot)
    remaining = Fixing(event.dates, *((0.0, past + elapsed, True) if event.is_geometric else ()))
    shifted = Market(jnp.where(is_over, spot, start), market.rate, market.dividend)
    found = map_solver(_average_put, X, shifted, Claim(Option(rest, -1.0), claim.maturity, (remaining,)), resolution)
    put, mean, *errors = (rest * part for part in found)
    put, errors = is_open * clamp(put, jnp.maximum(rest - mean, 0) * (1 - 8 * epsilon()) - epsilon() * rest, rest), errors
    found = Attempt(jnp.maximum(put + (sign > 0) * (known + mean - strike), 0), *errors)
    found = select(is_over, Attempt.of(claim.payout(known + start), jnp.zeros(())), found)
    unit = jnp.maximum(strike, spot)
    found = Attempt(*(market.discount(claim.maturity) * part for part in found[:3]))
    return judged(found, unit, is_valid(X, market, claim), unit)


def _average_put(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> Any:
    return average_put(dynamics, claim, x, resolution)


class ExtremeEngine(PathEngine):
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return _lookback(X, market, claim, resolution, None)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        if claim.events[0].dates is not None:
            return functools.partial(_lookback, X, market, claim)
        return None if is_float32() else more_finely(functools.partial(self.solve, X, market, claim))


@jax.jit(static_argnums=3)
def _lookback(X: Process, market: Market, claim: Any, resolution: float, goal: Array | None) -> Attempt:
    """Every lookback is an option on the extreme that is struck at the extreme so far, and a forward or a bond."""
    (event,), strike, maturity, spot = claim.events, claim.payout.strike, claim.maturity, market.spot
    side, dates = -claim.payout.sign if event.floats else claim.payout.sign, event.dates

    def further(level: Array, other: Array, counts: Any = True) -> Array:
        return jnp.where(counts & (side * other > side * level), other, level)

    level = spot if event.extreme is None else event.extreme
    level = level if event.floats else further(strike, level)
    level = further(level, spot, (maturity == 0) | (dates is None or (dates.times is not None and dates.times[0] == 0)))
    last = maturity if event.floats or dates is None or dates.times is None else dates.at(maturity)[-1]
    basic, discount = Claim(Option(level, side), last, (Ratchet(dates),)), market.discount(maturity)
    wait = discount / market.discount(last)
    if dates is None:
        found = solve_in_groups(_continuous, X, market, basic, resolution)
    elif goal is None:
        found = CellEngine().solve(X, market, basic, resolution)
    else:
        found = CellEngine().refiner(X, market, basic)(resolution, goal / wait)  # type: ignore[misc]
    value = wait * found.value + side * discount * (level - (market.forward(maturity) if event.floats else strike))
    errors = (nan_unless(is_valid(X, market, claim), jax.lax.stop_gradient(wait) * error) for error in found[1:3])
    return Attempt(*jnp.broadcast_arrays(value, *errors, found.goal))


def _continuous(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Attempt, None]:
    return extreme_option(dynamics, claim, x, resolution), None
