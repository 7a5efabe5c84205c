"""Market data, and the drift that makes a process risk-neutral."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Dividends, Dynamics, Period
from jaxlevy.pricing.curve import Curve, Rate, is_valid_rate, mean_rate, moved, switch_times
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, all_of, as_real, require, require_ascending
from jaxlevy.support.entry import entry_point


def _as_rate(rate: Any) -> Rate:
    return rate if isinstance(rate, Curve) else as_real(rate)


def _as_dividends(pairs: Any) -> Any:
    """A table of rows (time, amount), or an empty tuple, which has no leaves."""
    if pairs is None or (isinstance(pairs, tuple | list) and not pairs):
        return ()
    table = as_real(pairs, "Market's cash_dividends")
    return table if table.size else ()


class Market(eqx.Module):
    """A spot price, with a continuously compounded interest rate and dividend yield, and dividends in cash.

    The asset is S_t = spot·exp((rate - dividend + ω)t + X_t), where ω = -Ψ(-i) cancels whatever drift X has.
    `rate` and `dividend` may be `Curve`s. For several assets, `spot` and a flat `dividend` have one entry each.

    At each (time, amount) of `cash_dividends` the spot drops by the amount, to no less than 0. A date of a contract at
    that time sees the lower spot, but an American may also be exercised just before.

    >>> import jaxlevy as jl
    >>> market = jl.Market(spot=100, rate=0.05, dividend=0.02)
    >>> print(f"{market.forward(2.0):.4f} {market.discount(2.0):.4f}")
    106.1837 0.9048
    """

    spot: Any = eqx.field(converter=as_real)
    rate: Rate = eqx.field(converter=_as_rate)
    dividend: Rate = eqx.field(converter=_as_rate, default=0.0)
    cash_dividends: Any = eqx.field(converter=_as_dividends, default=())

    def __check_init__(self) -> None:
        require("Market's spot", self.spot, POSITIVE)
        for name, rate in numbers_of(self)[1:]:
            require(f"Market's {name}", rate, FINITE)
        require_one_schedule(self)
        if (paid := self.paid) is not None:
            require("Each time in Market's cash_dividends", paid.times, POSITIVE, "Leave out those that are past.")
            require("Each amount in Market's cash_dividends", paid.amounts, NON_NEGATIVE)
            require_ascending("The times in Market's cash_dividends", paid.times, "Add amounts that share a time.")

    @property
    def paid(self) -> Dividends | None:
        table = self.cash_dividends
        return Dividends(table[:, 0], table[:, 1]) if pays_cash(self) else None

    def is_valid(self) -> Array:
        """The traced twin of the constructor's checks, element by element."""
        conditions = [POSITIVE.contains(self.spot), is_valid_rate(self.rate), is_valid_rate(self.dividend)]
        if (paid := self.paid) is not None:
            gaps = jnp.diff(paid.times, prepend=0.0)
            conditions.append(jnp.all(POSITIVE.contains(gaps) & NON_NEGATIVE.contains(paid.amounts)))
        return all_of(conditions)

    @entry_point
    def forward(self, maturity: Array) -> Array:
        """spot·exp((rate - dividend)·maturity), less what the cash dividends up to then would have grown to."""
        maturity, paid = jnp.asarray(maturity), self.paid
        if paid is None:
            return self.spot * _growth(self, maturity)
        worth = jax.vmap(lambda one: one.until(maturity) / _growth(self, one.times))(paid)
        return jnp.maximum(self.spot - jnp.sum(worth, axis=0), 0) * _growth(self, maturity)

    @entry_point
    def discount(self, maturity: Array) -> Array:
        """exp(-rate·maturity)."""
        return jnp.exp(-mean_rate(self.rate, 0.0, maturity) * jnp.asarray(maturity))

    def bumped(self, spot: Array, rate: Array, elapsed: Array) -> Self:
        """With these added to the spot and to every rate, and its times a moment nearer."""
        table = jax.tree.map(lambda rows: rows - elapsed * np.array([1, 0]), self.cash_dividends)
        fields = self.spot + spot, moved(self.rate, elapsed, rate), moved(self.dividend, elapsed), table
        return jax.tree.unflatten(jax.tree.structure(self), jax.tree.leaves(fields))


def _growth(market: Market, t: Array) -> Array:
    return jnp.exp((mean_rate(market.rate, 0.0, t) - mean_rate(market.dividend, 0.0, t)) * t)


def numbers_of(market: Market) -> list[tuple[str, Any]]:
    """Those that broadcast, by name."""
    fields = vars(market)
    return [(name, fields[name]) for name in ("spot", "rate", "dividend") if not isinstance(fields[name], Curve)]


def is_flat(market: Market) -> bool:
    """Whether it has no curve and no cash dividend."""
    fields = vars(market)
    return not (isinstance(fields["rate"], Curve) or isinstance(fields["dividend"], Curve) or pays_cash(market))


def pays_cash(market: Market) -> bool:
    # A module's attributes are slow to read, beside a European's time.
    return not isinstance(vars(market)["cash_dividends"], tuple)


def require_one_schedule(market: Market) -> None:
    """Refuse a batch of curves or of tables of dividends."""
    if is_flat(market):
        return
    for rate in (market.rate, market.dividend):
        if isinstance(rate, Curve):
            rate.require_single()
    shape = np.shape(market.cash_dividends)
    if shape != (0,) and (len(shape) != 2 or shape[1] != 2):
        raise ValueError(f"Market's cash_dividends must be a list of (time, amount), got shape {shape}.")


def risk_neutral_dynamics(X: Process, rate: Rate, dividend: Rate, paid: Dividends | None = None) -> Dynamics:
    """Those of log(S) for one asset: `X` with the drift that makes the discounted asset a martingale."""

    def over(s: Array, t: Array) -> Period:
        interest, payout = mean_rate(rate, s, t), mean_rate(dividend, s, t)
        # Without a transition only a graded chain takes it, which replaces the drift by itself.
        if not X.has_transition:
            return Period(X, interest, payout)
        return Period(X.between(s, t).mapped(lambda part: with_growth(part, interest - payout)), interest, payout)

    if X.is_stationary and not (isinstance(rate, Curve) or isinstance(dividend, Curve)):
        return Dynamics(over, True, dividends=paid)
    own, switches = X.switch_times, jnp.append(switch_times(rate), switch_times(dividend))
    return Dynamics(over, False, switches if own is None else jnp.append(switches, own), own is not None, paid)
