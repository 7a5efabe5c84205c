"""Market data, and the drift that makes a process risk-neutral."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.processes.base import Process, require_ranges
from jaxlevy.processes.martingale import with_growth
from jaxlevy.support.checks import FINITE, POSITIVE, Parameter, is_traced, parameter, require
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.entry import entry_point

_WHY = "Prices need E exp(X) < ∞, or the asset has no finite forward."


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


def require_exponential_moment(X: Process) -> None:
    """Raise `ValueError`, naming the parameter to change, if a concrete `X` has E exp(X) = ∞."""
    if X.varies_with_state:
        return
    if parts := X.at_state(0.0) if not X.is_levy else X.summands if len(X.summands) > 1 else X.axis_processes:
        for part in parts:
            require_exponential_moment(part)
        return
    require_ranges(X, 1, _WHY)
    if X.ranges_cover_moments or is_traced(X):
        return
    upper = evaluate_now(lambda: _upper_end(X))
    # A density may close over a traced value.
    if is_traced(upper):
        return
    least = np.asarray(upper).min()
    if not least > 1:
        raise ValueError(
            f"E exp(uX) is finite only up to u = {least:.4g} for this {type(X).__name__}. {_WHY} "
            "Make the Lévy measure's upper tail decay faster than exp(-x)."
        )


def risk_neutral_dynamics(X: Process, rate: Array, dividend: Array) -> Dynamics:
    """Those of log(S) for one asset: `X` with the drift that makes the discounted asset a martingale."""

    def over(s: Array, t: Array) -> Period:
        process = X.between(s, t)
        # The chain replaces the drift at each state by itself.
        if not process.varies_with_state:
            process = process.mapped(lambda part: with_growth(part, rate - dividend))
        return Period(process, rate, dividend)

    return Dynamics(over, X.is_stationary)


@jax.jit
def _upper_end(X: Process) -> Array:
    return X.strip()[1]
