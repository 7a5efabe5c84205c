"""Market data, and the drift that makes a process risk-neutral."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.support.checks import FINITE, POSITIVE, Parameter, parameter, require
from jaxlevy.support.entry import entry_point


class Market(eqx.Module):
    """A spot price, with a continuously compounded interest rate and dividend yield.

    The asset is S_t = spot·exp((rate - dividend + ω)t + X_t), where ω = -Ψ(-i) cancels whatever drift X has.
    For several assets, `spot` and `dividend` have one entry each. For Europeans, `rate` and `dividend` may be
    zero rates that broadcast against the maturities.

    >>> import jaxlevy as jl
    >>> market = jl.Market(spot=100, rate=0.05, dividend=0.02)
    >>> print(f"{market.forward(2.0):.4f} {market.discount(2.0):.4f}")
    106.1837 0.9048
    """

    spot: Parameter = parameter()
    rate: Parameter = parameter()
    dividend: Parameter = parameter(0.0)

    def __check_init__(self) -> None:
        require("Market's spot", self.spot, POSITIVE)
        require("Market's rate", self.rate, FINITE)
        require("Market's dividend", self.dividend, FINITE)

    def is_valid(self) -> Array:
        """The traced twin of the constructor's checks, element by element."""
        return jnp.asarray(POSITIVE.contains(self.spot) & FINITE.contains(self.rate) & FINITE.contains(self.dividend))

    @entry_point
    def forward(self, maturity: Array) -> Array:
        """spot·exp((rate - dividend)·maturity)."""
        return self.spot * jnp.exp((self.rate - self.dividend) * jnp.asarray(maturity))

    @entry_point
    def discount(self, maturity: Array) -> Array:
        """exp(-rate·maturity)."""
        return jnp.exp(-self.rate * jnp.asarray(maturity))


def risk_neutral_dynamics(X: Process, rate: Array, dividend: Array) -> Dynamics:
    """Those of log(S) for one asset: `X` with the drift that makes the discounted asset a martingale."""

    def over(s: Array, t: Array) -> Period:
        # Without a transition only a graded chain takes it, which replaces the drift by itself.
        process = X.between(s, t).mapped(lambda part: with_growth(part, rate - dividend)) if X.has_transition else X
        return Period(process, rate, dividend)

    return Dynamics(over, X.is_stationary)
