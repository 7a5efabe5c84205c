"""Lookbacks. Each is a basic one, which is struck at the extreme so far, and a forward or a bond.

On dates the basic one goes to the cells, after a draft by Spitzer's identity or on a few cells. If it is watched
continuously it goes to Wiener–Hopf factors.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.path_events import Ratchet
from jaxlevy.induction.payouts import Option
from jaxlevy.passage.extrema import extreme_option
from jaxlevy.passage.spitzer import option_on_extreme
from jaxlevy.pricing.engines.base import PathEngine
from jaxlevy.pricing.engines.by_cells import CellEngine, on_few_cells
from jaxlevy.pricing.engines.one_asset import is_valid, solve_in_groups
from jaxlevy.pricing.market import Market, is_flat
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import clamp, is_float32, nan_unless
from jaxlevy.support.eager import light_jit
from jaxlevy.support.verify import Attempt, Refine, Request, best_attempt, if_needed, more_finely


class LookbackEngine(PathEngine):
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return _lookback(_on_cells if claim.events[0].dates else _by_factors, X, market, claim, resolution)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        if claim.events[0].dates:
            return functools.partial(_lookback, _on_cells, X, market, claim)
        return None if is_float32() else more_finely(functools.partial(self.solve, X, market, claim))

    def attempt(self, X: Process, market: Market, claim: Any, request: Request) -> Attempt:
        (event,) = claim.events
        if not (event.dates and request.may_refine):
            return super().attempt(X, market, claim, request)
        is_walk = X.is_stationary and is_flat(market) and event.dates.times is None and event.dates.elapsed is None
        is_new = event.floats and event.extreme is None
        draft = functools.partial(
            _short_lookback, _by_spitzer if is_walk and is_new else on_few_cells, X, market, claim
        )
        first = best_attempt(draft, if_needed(functools.partial(self.solve, X, market, claim)), request)
        return best_attempt(lambda _: first, self.refiner(X, market, claim), request)


def _on_cells(X: Process, market: Market, claim: Claim, resolution: float, *goal: Array) -> Attempt:
    engine: Any = CellEngine()
    return engine.refiner(X, market, claim)(resolution, *goal) if goal else engine.solve(X, market, claim, resolution)


def _by_spitzer(X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
    return solve_in_groups(_at_the_money, X, market, claim)


def _at_the_money(X: Process, dynamics: Dynamics, claim: Any, x: Array) -> Any:
    life, count = dynamics.over(0.0, claim.maturity), claim.events[0].dates.count
    found = option_on_extreme(life, claim.maturity, count, claim.payout.sign)
    return Attempt.of(*(jnp.full_like(x, 1) * part for part in found)), None


def _by_factors(X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
    return solve_in_groups(_continuous, X, market, claim, resolution)


def _continuous(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Attempt, None]:
    return extreme_option(dynamics, claim, x, resolution), None


def _from_basic(solve: Any, X: Process, market: Market, claim: Any, resolution: float, *goal: Array) -> Attempt:
    (event,), strike, maturity, spot = claim.events, claim.payout.strike, claim.maturity, market.spot
    side, dates = -claim.payout.sign if event.floats else claim.payout.sign, event.dates

    def further(level: Array, other: Array, counts: Any = True) -> Array:
        return jnp.where(counts & (side * other > side * level), other, level)

    level = spot if event.extreme is None else event.extreme
    level = level if event.floats else further(strike, level)
    level = further(level, spot, (maturity == 0) | (dates is None or (dates.times is not None and dates.times[0] == 0)))
    # The basic one is watched at its maturity, so a fixed one ends on its last date and then waits to be paid.
    last = maturity if event.floats or dates is None or dates.times is None else dates.at(maturity)[-1]
    basic, discount = Claim(Option(level, side), last, (Ratchet(dates),)), market.discount(maturity)
    wait = discount / market.discount(last)
    found = solve(X, market, basic, resolution, *(each / jax.lax.stop_gradient(wait) for each in goal))
    value = wait * found.value + side * discount * (level - (market.forward(maturity) if event.floats else strike))
    if event.extreme is None:
        # While the level is the spot, the basic one is in proportion to it, and its Greeks are as good as its price.
        found = found._replace(local_error=jnp.where(level == spot, found.error, found.local_error))
    errors = (nan_unless(is_valid(X, market, claim), wait * error) for error in found[1:3])
    return Attempt(*jnp.broadcast_arrays(clamp(value, 0.0, jnp.inf), *map(jax.lax.stop_gradient, errors), found.goal))


_lookback, _short_lookback = (jit(_from_basic, static_argnums=(0, 4)) for jit in (jax.jit, light_jit))
