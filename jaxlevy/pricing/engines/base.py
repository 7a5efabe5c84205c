"""A way to price claims. It asks a process what it offers, and a claim what happens to it."""

import abc
import functools
from typing import Any

import numpy as np

from jaxlevy.chain.varying.faults import explain_fault
from jaxlevy.induction.base import Claim
from jaxlevy.induction.payouts import Formula
from jaxlevy.pricing.market import Market, numbers_of, pays_cash
from jaxlevy.processes.base import Process, underlying
from jaxlevy.processes.martingale import require_exponential_moment
from jaxlevy.processes.varying.base import require_increments
from jaxlevy.support.checks import is_traced, require_broadcast
from jaxlevy.support.verify import Attempt, Refine, Request, best_attempt, verify

_FORMULA_LIMITS = "Check whether the payoff grows too fast to have a finite price, or is not finite at some spot."


class Engine(abc.ABC):
    @abc.abstractmethod
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        """Why it can't take these, or None if it can. This depends on no number, so it holds under tracing."""

    @abc.abstractmethod
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        """The price, `judged`, in the broadcast shape of the market's and the claim's numbers. Nothing is checked."""

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        """A second attempt, for an engine whose own estimate of its error is good enough to decide on one."""
        return None

    def limits(self, claim: Claim) -> str:
        """What else than a coarse grid may make a price untrustworthy."""
        return _FORMULA_LIMITS if isinstance(claim.payout, Formula) else ""

    def attempt(self, X: Process, market: Market, claim: Claim, request: Request) -> Attempt:
        """The engine's best, for this request."""
        return best_attempt(functools.partial(self.solve, X, market, claim), self.refiner(X, market, claim), request)

    def price(self, X: Process, market: Market, claim: Claim, request: Request) -> Any:
        """`attempt`, checked and verified."""
        require_inputs(X, market, claim)
        found = self.attempt(X, market, claim, request)
        require_sound(found, X, market)
        return verify(found, request, "This price", self.limits(claim))


class PathEngine(Engine):
    """For a claim with a `PathEvent`, whose price must be homogeneous in the spot and the path so far."""

    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        if X.lattice is not None:
            return "An Asian or a lookback is priced from the exponent, but X is a chain. Pass chain.process."
        if not X.has_transition or len(X.switching_rates) > 1:
            return (
                f"An Asian or a lookback needs independent increments, which this {type(X).__name__} has not. "
                "Average its payoff over sample_paths."
            )
        if pays_cash(market):
            return "An Asian or a lookback takes no cash dividends. Give them as a yield, which may be a Curve."
        return None


def require_sound(found: Attempt, X: Process, market: Market) -> None:
    """Raise `ValueError` if a concrete attempt met an invalid state of X."""
    if X.varies_with_state and not is_traced(found):
        explain_fault(found.error, X, np.log(market.spot), 1.0)


def require_inputs(X: Process, market: Market, claim: Claim) -> None:
    """Raise `ValueError` unless the asset has a forward and, if there is one asset, the numbers broadcast."""
    require_exponential_moment(underlying(X), claim.maturity)
    if (claim.events or market.paid) and X.switch_times is None:
        require_increments(X)
    if not X.event_shape:
        require_broadcast(**{name: np.shape(value) for name, value in [*numbers_of(market), *claim.numbers]})
