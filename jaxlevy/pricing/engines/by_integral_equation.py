"""Americans under Black–Scholes, from the integral equation of their boundary, and failing that on cells."""

import functools
from typing import Any

from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.integral_equation import american_option
from jaxlevy.induction.payouts import Option
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.by_cells import CellEngine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market, is_flat
from jaxlevy.processes.base import Process
from jaxlevy.support.verify import Attempt, Request, unless_good


class IntegralEquationEngine(CellEngine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        exercise, payout = claim.only(Exercise), claim.payout
        is_vanilla = isinstance(payout, Option) and payout.pays == "difference"
        if exercise and exercise.dates is None and is_vanilla and X.is_brownian and is_flat(market):
            return super().refusal(X, market, claim)
        return "The integral equation takes an American call or put, a Brownian motion and a flat market."

    def attempt(self, X: Process, market: Market, claim: Claim, request: Request) -> Attempt:
        on_cells = functools.partial(Engine.attempt, self, X, market, claim, request)
        return unless_good(solve_in_groups(_solve, X, market, claim, sweeps=True), on_cells, request)


def _solve(X: Process, dynamics: Dynamics, claim: Any, x: Array) -> tuple[Attempt, None]:
    _, rate, dividend = dynamics.over(0.0, 1.0)
    return american_option(X.triplet().covariance, rate, dividend, claim.payout, claim.maturity, x), None
