"""Quotes of contracts that have no implied volatility, such as barriers and Americans."""

import copy
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.pricing.market import Market
from jaxlevy.pricing.price import price as contract_price
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, checked, require_type
from jaxlevy.support.entry import entry_point


class ContractQuotes(eqx.Module):
    """Prices of any contracts that `price` takes, for `calibrate`.

    `contract` is one contract, whose strikes and maturities may be arrays, or a list of contracts; `price` has
    the shape of its price, or is a list to match. `options` are keyword arguments for `price`.
    A calibration needs prices that change smoothly, so it uses `resolution=1` unless they say otherwise.

    >>> import jaxlevy as jl
    >>> len(jl.ContractQuotes(jl.Market(100, 0.05), jl.American([90, 100], 1.0, kind="put"), [2.5, 6.1]))
    2
    """

    market: Market
    contracts: tuple[Any, ...]
    prices: tuple[Array, ...]
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    def __init__(self, market: Market, contract: Any, price: Any, *, options: Mapping[str, Any] | None = None) -> None:
        require_type("market", market, Market, "be a Market, such as jl.Market(100, 0.05)")
        contracts, prices = (contract, price) if isinstance(contract, list | tuple) else ([contract], [price])
        if not hasattr(prices, "__len__") or len(prices) != len(contracts) or not contracts:
            raise ValueError(f"price must have one entry for each of the {len(contracts)} contracts, got {price!r}.")
        self.market, self.contracts = market, tuple(contracts)
        self.prices = tuple(checked("price", value, NON_NEGATIVE) for value in prices)
        self.options = tuple(sorted((options or {}).items()))

    def __len__(self) -> int:
        return sum(value.size for value in self.prices)

    @property
    def price(self) -> Array:
        """All the quoted prices as one vector."""
        return jnp.concatenate([jnp.ravel(value) for value in self.prices])

    def on_one_grid(self) -> "ContractQuotes":
        """These quotes with a `resolution`, unless their options already say how accurate prices are to be."""
        options = {name: value for name, value in self.options if value is not None}
        quotes = copy.copy(self)
        if not options.keys() & {"resolution", "tol"}:
            object.__setattr__(quotes, "options", tuple(sorted({**options, "resolution": 1}.items())))
        return quotes

    @entry_point
    def model_price(self, X: Process) -> Array:
        """The prices under `X`, in the order of `price`."""
        values = [contract_price(X, self.market, contract, **dict(self.options)) for contract in self.contracts]
        for value, quoted in zip(values, self.prices, strict=True):
            if value.shape != quoted.shape:
                raise ValueError(f"price has shape {quoted.shape}, but its contract's has shape {value.shape}.")
        return jnp.concatenate([jnp.ravel(value) for value in values])
