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
from jaxlevy.support.verify import Attempt, Refine, Request


class ParityEngine(Engine):
    """`choose` finds the engine for each part, and `limits` are those of such engines."""

    def __init__(self, choose: Callable[[Process, Market, Claim], Engine], limits: str = "") -> None:
        self._choose, self._limits = choose, limits

    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        return None if claim.only(KnockIn) else "Parity takes knock-ins."

    def limits(self, claim: Claim) -> str:
        return self._limits

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return self.attempt(X, market, claim, Request(resolution=resolution))

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        """That of the knock-out, whose own `attempt` uses it."""
        knock_out = _knock_out(claim)
        return self._choose(X, market, knock_out).refiner(X, market, knock_out)

    def attempt(self, X: Process, market: Market, claim: Any, request: Request) -> Attempt:
        european, knock_out = Claim(claim.payout, claim.maturity), _knock_out(claim)
        # A tolerance may have the shape of the levels, which the European lacks.
        least = request._replace(tol=None if request.tol is None else jnp.min(request.tol))
        whole = self._choose(X, market, european).attempt(X, market, european, least)
        out = self._choose(X, market, knock_out).attempt(X, market, knock_out, request)
        return _difference(whole, out, claim.events[0].rebate)


def _knock_out(claim: Any) -> Claim:
    (event,) = claim.events
    # The rebate is paid to the paths that survive: that is, to all, and taken back from those that don't.
    kill = Kill(event.dates, lower=event.lower, upper=event.upper, rebate=event.rebate, at_hit=False)
    return claim._replace(events=(kill,), principal=None if event.rebate is None else -event.rebate)


@jax.jit
def _difference(european: Attempt, knock_out: Attempt, rebate: Array | None) -> Attempt:
    value = european.value - knock_out.value
    is_negative = (value < 0) & (True if rebate is None else rebate >= 0)
    value = jnp.where(is_negative, value - jax.lax.stop_gradient(value), value)
    errors = european.error + knock_out.error, european.local_error + knock_out.local_error
    return Attempt(value, *errors, knock_out.goal)
