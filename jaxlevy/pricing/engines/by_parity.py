"""Knock-ins, by in–out parity: a European less the knock-out on the same levels. Other engines price those two."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Kill, KnockIn
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.verify import Estimate


class ParityEngine(Engine):
    """`choose` finds the engine for each part, and `limits` are those of such engines."""

    def __init__(self, choose: Callable[[Process, Claim], Engine], limits: str = "") -> None:
        self._choose, self._limits = choose, limits

    def refusal(self, X: Process, claim: Claim) -> str | None:
        return None if claim.only(KnockIn) else "Parity takes knock-ins."

    def limits(self, claim: Claim) -> str:
        return self._limits

    def solve(self, X: Process, market: Market, claim: Any, resolution: float) -> Estimate:
        (event,), european = claim.events, Claim(claim.payout, claim.maturity)
        # The rebate is paid to the paths that survive: that is, to all, and taken back from those that don't.
        kill = Kill(event.dates, lower=event.lower, upper=event.upper, rebate=event.rebate, at_hit=False)
        knock_out = claim._replace(events=(kill,), principal=None if event.rebate is None else -event.rebate)
        parts = (self._choose(X, part).solve(X, market, part, resolution) for part in (european, knock_out))
        return _difference(*parts, event.rebate)


@jax.jit
def _difference(european: Estimate, knock_out: Estimate, rebate: Array | None) -> Estimate:
    value = european.value - knock_out.value
    is_negative = (value < 0) & (True if rebate is None else rebate >= 0)
    value = jnp.where(is_negative, value - jax.lax.stop_gradient(value), value)
    return Estimate(value, european.error + knock_out.error)
