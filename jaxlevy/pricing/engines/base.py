"""A way to price claims. It asks a process what it offers, and a claim what happens to it."""

import abc
import functools
from typing import Any

import numpy as np

from jaxlevy.induction.base import Claim
from jaxlevy.induction.payouts import Formula
from jaxlevy.pricing.market import Market, require_exponential_moment
from jaxlevy.processes.base import Process, underlying
from jaxlevy.support.checks import require_broadcast
from jaxlevy.support.verify import DEFAULT_TOLERANCE, Estimate, verify

_FORMULA_LIMITS = "Check whether the payoff grows too fast to have a finite price, or is not finite at some spot."


class Engine(abc.ABC):
    @abc.abstractmethod
    def refusal(self, X: Process, claim: Claim) -> str | None:
        """Why it can't take these, or None if it can. This depends on no number, so it holds under tracing."""

    @abc.abstractmethod
    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Estimate:
        """The price and its error, in the broadcast shape of the market's and the claim's numbers.

        Nothing is checked: an element that is bad, or that can't be trusted, is NaN.
        """

    def limits(self, claim: Claim) -> str:
        """What else than a coarse grid may make a price untrustworthy. If anything, no finer one is tried."""
        return _FORMULA_LIMITS if isinstance(claim.payout, Formula) else ""

    def price(self, X: Process, market: Market, claim: Claim, resolution: float | None, with_error: bool) -> Any:
        """`solve`, checked and verified. An engine that has no grid overrides this."""
        require_inputs(X, market, claim)
        tol = None if (limits := self.limits(claim)) else DEFAULT_TOLERANCE * claim.payout.unit
        solve = functools.partial(self.solve, X, market, claim)
        return verify(solve, tol, resolution, with_error, "This price", limits)


def require_inputs(X: Process, market: Market, claim: Claim) -> None:
    """Raise `ValueError` unless the asset has a forward and, if there is one asset, the numbers broadcast."""
    require_exponential_moment(underlying(X))
    if not X.event_shape:
        require_broadcast(**{name: np.shape(value) for name, value in [*vars(market).items(), *claim.numbers]})
