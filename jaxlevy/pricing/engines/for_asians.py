"""Asians. What has been fixed goes into the strike, or for a geometric average into the spot; a call is by parity."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.averages import average_put, refined_put
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.path_events import Fixing
from jaxlevy.induction.payouts import Option
from jaxlevy.pricing.engines.base import PathEngine
from jaxlevy.pricing.engines.one_asset import is_valid, map_solver
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import clamp, epsilon
from jaxlevy.support.control_flow import select
from jaxlevy.support.verify import Attempt, Refine, judged

_CAUTION = 5.0
"""The estimates are at least about this many times the error, and so may be this much larger before it is refused."""


class AsianEngine(PathEngine):
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return _asian(X, market, claim, resolution)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        return functools.partial(_asian, X, market, claim)


@jax.jit(static_argnums=3)
def _asian(X: Process, market: Market, claim: Any, resolution: float, goal: Array | None = None) -> Attempt:
    (event,), strike, maturity, spot = claim.events, claim.payout.strike, claim.maturity, market.spot
    so_far, past = (spot, 0.0) if event.so_far is None else (event.so_far, event.past)
    elapsed, to_come = 0.0 if event.elapsed is None else event.elapsed, event.to_come(maturity)
    total = past + elapsed + jnp.where(past + to_come > 0, to_come, 1.0)
    # The average is `known` plus that of an asset which is now at `start`.
    if event.is_geometric:
        known, start = 0.0, spot * (so_far / spot) ** (past / total)
        fixing = Fixing(event.dates, past=past + elapsed, is_geometric=True)
    else:
        known, start = (past * so_far + elapsed * spot) / total, spot * (1 - (past + elapsed) / total)
        fixing = Fixing(event.dates)
    # Once the strike is passed, a put that is as good as worthless still gives the mean.
    rest, is_over = jnp.where(strike - known > epsilon() * spot, strike - known, epsilon() * spot), maturity == 0
    asset, discount = Market(jnp.where(is_over, spot, start), market.rate, market.dividend), market.discount(maturity)
    basic, goal = Claim(Option(rest, -1.0), maturity, (fixing,)), None if goal is None else goal / discount
    put, mean, *errors = (rest * part for part in map_solver(_put, X, asset, basic, resolution, goal=goal))
    value = clamp(put + (claim.payout.sign > 0) * (known + mean - strike), 0.0, jnp.inf)
    found = Attempt(discount * value, discount * errors[0], discount * errors[1])
    found, unit = (
        select(is_over, Attempt.of(claim.payout(known + start), jnp.zeros(())), found),
        jnp.maximum(strike, spot),
    )
    return judged(found, _CAUTION * unit, is_valid(X, market, claim), unit)


def _put(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float, **goal: Array) -> Any:
    return (refined_put if goal else average_put)(dynamics, claim, x, resolution, **goal)
