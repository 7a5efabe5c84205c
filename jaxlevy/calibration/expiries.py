"""Prices of quoted options under a process whose triplet varies, which needs one solution for each expiry."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.quotes import Quotes
from jaxlevy.pricing.contracts import European
from jaxlevy.pricing.european import draft_smile, fourier_price_and_error
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.price import price
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import each_row
from jaxlevy.support.checks import as_real, is_traced

# Enough for 1e-6 in a volatility, and a tenth of the work.
_RESOLUTION = 0.375


class Expiries(NamedTuple):
    """Quotes in rows that share a maturity; and a forward and a discount factor, if the process needs the spot."""

    table: Any
    """(rows, longest): the numbers of the quotes, repeated to fill each row."""
    places: Any
    """(quotes,): where each is in the flattened table."""
    spot: Array | None

    @classmethod
    def of(cls, quotes: Quotes, spot: Any, needs_spot: bool = True) -> Self:
        """If what they would share is traced, each quote has a row of its own."""
        keys = (quotes.maturity, quotes.forward, quotes.discount) if needs_spot else (quotes.maturity,)
        rows = np.arange(len(quotes))
        if not is_traced(keys):
            rows = np.unique(np.stack(keys, axis=1), axis=0 if needs_spot else None, return_inverse=True)[1].ravel()
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows)[:, None]
        table = order[np.cumsum(counts, axis=0) - counts + np.arange(counts.max()) % counts]
        places = np.unique(table, return_index=True)[1]
        return cls(table, places, as_real(spot) if needs_spot and spot is not None else None)

    def values(self, X: Process, quotes: Quotes) -> Array:
        """Those of the out-of-the-money options at their maturities."""
        forward, strike, maturity = self._rows(quotes)
        if X.varies_with_state:
            spot, forward = _implied_spot(quotes) if self.spot is None else self.spot, forward[:, :1]
            market = Market(spot, 0.0, jnp.log(spot / forward) / maturity)
            values = price(X, market, European(strike, maturity), resolution=_RESOLUTION)
            values += jnp.where(strike >= forward, forward - strike, 0)
        else:

            def smile(strike: Array, t: Array, forward: Array) -> Array:
                return fourier_price_and_error(X.priced_law_at(t[0]), forward, strike, t, strike >= forward)[0]

            values = each_row(smile, strike, maturity, forward)
        return values.ravel()[self.places]

    def drafts(self, X: Process, quotes: Quotes) -> tuple[Array, Array]:
        """The same on fixed contours, with their errors. The transform is taken once for each expiry and node."""
        forward, strike, maturity = self._rows(quotes)
        values, errors = jax.vmap(draft_smile, (None, 0, 0, 0))(X, forward, strike, maturity[:, 0])
        return values.ravel()[self.places], errors.ravel()[self.places]

    def _rows(self, quotes: Quotes) -> tuple[Array, Array, Array]:
        forward, strike = (jnp.asarray(column)[self.table] for column in (quotes.forward, quotes.strike))
        return forward, strike, jnp.asarray(quotes.maturity)[self.table[:, :1]]


def expiries_for(X: Any, quotes: Any, spot: Any = None) -> Expiries | None:
    """None unless these are a process that needs them, and one set of `Quotes`. By default the spot is theirs."""
    is_needed = isinstance(X, Process) and not X.as_asset.is_levy and isinstance(quotes, Quotes)
    if not is_needed or np.ndim(quotes.strike) != 1 or not len(quotes):
        return None
    return Expiries.of(quotes, quotes.spot if spot is None else spot, X.varies_with_state)


def _implied_spot(quotes: Quotes) -> Array:
    """The forwards of the first two expiries, continued to time 0; with one, as if there were no dividends."""
    t, logs = jnp.asarray(quotes.maturity), jnp.log(quotes.forward)
    first = jnp.argmin(t)
    second = jnp.argmin(jnp.where(t > t[first], t, jnp.inf))
    has_two = t[second] > t[first]
    growth = (logs[second] - logs[first]) / jnp.where(has_two, t[second] - t[first], 1.0)
    return jnp.exp(logs[first] + jnp.where(has_two, -growth * t[first], jnp.log(quotes.discount)[first]))
