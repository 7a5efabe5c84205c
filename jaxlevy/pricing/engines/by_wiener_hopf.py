"""Options and touches with levels that are watched continuously, by Wiener–Hopf factors and a Laplace transform.

It assumes a Lévy process and a flat rate. A drift with jumps of a few fixed sizes has its jumps counted instead.
"""

import functools
from typing import Any

import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Kill
from jaxlevy.induction.payouts import Option
from jaxlevy.passage import continuous, jump_counts
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market, is_flat
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_float32
from jaxlevy.support.verify import Attempt, Refine, more_finely


class WienerHopfEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        kill = claim.only(Kill)
        is_uniform = X.is_levy and X.is_stationary and is_flat(market)
        if kill and kill.dates is None and isinstance(claim.payout, Option) and is_uniform:
            return None
        return "Wiener–Hopf factors take a Lévy process, a flat market, and a call or put with one continuous Kill."

    def solve(self, X: Process, market: Market, claim: Any, resolution: float) -> Attempt:
        (kill,) = claim.events
        levels = (kill.lower is not None) + (kill.upper is not None)
        legs = 2 if kill.rebate is not None and np.any(claim.payout.sign) else 1
        return solve_in_groups(_solve, X, market, claim, resolution, levels, legs)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        return None if is_float32() else more_finely(functools.partial(self.solve, X, market, claim))


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float, levels: int, legs: int) -> Any:
    arguments = dynamics.over(0.0, claim.maturity), claim, x, resolution
    return jump_counts.knock_out(continuous.knock_out(*arguments, levels, legs), *arguments), None
