"""`price`: it checks its arguments, and hands each kind of contract to its engine."""

import functools
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.trust import refuse_nan
from jaxlevy.pricing.barriers import as_knock_out, knock_out_price
from jaxlevy.pricing.contracts import (
    American,
    Barrier,
    Bermudan,
    Contract,
    Digital,
    European,
    NoTouch,
    OneTouch,
    Payoff,
)
from jaxlevy.pricing.estimate import Estimate, checked_resolution, solve_at
from jaxlevy.pricing.european import fourier_digital_and_error, fourier_price_and_error
from jaxlevy.pricing.exercise import american_payoff_price, exercise_price
from jaxlevy.pricing.market import Market, has_exponential_moment, require_exponential_moment
from jaxlevy.pricing.terms import sign_of
from jaxlevy.processes.base import Process, require_process


@overload
def price(
    X: Process, market: Market, contract: Contract, *, resolution: float = 1, with_error: Literal[False] = False
) -> Array: ...
@overload
def price(
    X: Process, market: Market, contract: Contract, *, resolution: float = 1, with_error: Literal[True]
) -> Estimate: ...
def price(X: Process, market: Market, contract: Contract, *, resolution: float = 1, with_error: bool = False) -> Any:
    """The value of `contract` when the log-price is `X` plus the drift that makes it risk-neutral.

    The numbers in the market and the contract broadcast. `resolution` scales the grids of contracts that have
    any: 0.5 is faster, 2 more accurate. `with_error` returns an `Estimate`, with `.value` and `.error`.

    >>> import jaxlevy as jl
    >>> X, market = jl.VarianceGamma(0.12, 0.2, -0.14), jl.Market(spot=100, rate=0.05)
    >>> print(jl.price(X, market, jl.European(98, [1 / 360, 9 / 360], kind="call")).round(6))
    [2.042605 2.359842]
    """
    require_inputs(X, market, contract)
    resolution = checked_resolution(resolution)
    X = X.for_kernel()
    if isinstance(contract, European | Digital):
        found = _european(X, market, contract, getattr(contract, "pays", None), with_error)
        return found
    _require_broadcast(market, contract)
    return solve_at(functools.partial(_estimate, X, market, contract), resolution, with_error, "This price")


def require_inputs(X: Any, market: Any, contract: Any) -> None:
    """Raise `ValueError` unless these are a process with a finite forward, a market and a contract."""
    require_process(X)
    if not isinstance(market, Market):
        raise ValueError(f"market must be a jl.Market(spot, rate), got {market!r}.")
    if not isinstance(contract, Contract):
        raise ValueError(f"contract must be a contract, such as jl.European(100, 1, kind='call'), got {contract!r}.")
    if X.event_shape and not isinstance(contract, Payoff):
        raise ValueError(
            f"{type(contract).__name__} is on one asset, but X has {X.event_shape[0]}. Use jl.Payoff for several."
        )
    require_exponential_moment(X)


def _require_broadcast(market: Market, contract: Contract) -> None:
    shapes = {name: np.shape(value) for name, value in {**vars(market), **contract.numbers()}.items()}
    shapes["kind"] = np.shape(getattr(contract, "kind", ""))
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"These shapes don't broadcast: {listed}. For a grid, add an axis with [:, None].") from None


def _european(X: Process, market: Market, contract: Any, pays: str | None, with_error: bool) -> Any:
    arguments = market.spot, market.rate, market.dividend, contract.strike, contract.maturity, sign_of(contract.kind)
    try:
        found = _european_kernel(X, *arguments, pays, with_error)
    except (TypeError, ValueError):
        _require_broadcast(market, contract)
        raise
    refuse_nan(found.value if with_error else found, X, "price", strike=contract.strike, maturity=contract.maturity)
    return found


@functools.partial(jax.jit, static_argnums=(7, 8))
def _european_kernel(
    X: Process,
    spot: Array,
    rate: Array,
    dividend: Array,
    strike: Array,
    maturity: Array,
    sign: Array,
    pays: str | None,
    with_error: bool,
) -> Any:
    terms = X, spot * jnp.exp((rate - dividend) * maturity), strike, maturity, sign > 0
    value, error = (
        fourier_price_and_error(*terms) if pays is None else fourier_digital_and_error(*terms, pays == "asset")
    )
    discount = jnp.exp(-rate * maturity)
    return Estimate(discount * value, discount * error) if with_error else discount * value


@jax.jit
def is_valid(X: Process, market: Market, contract: Contract) -> Array:
    """The traced twin of the checks, element by element."""
    return X.is_valid() & has_exponential_moment(X) & market.is_valid() & contract.is_valid()


def _estimate(X: Process, market: Market, contract: Contract, resolution: float) -> Estimate:
    valid = is_valid(X, market, contract)
    if isinstance(contract, Payoff):
        return american_payoff_price(X, market, contract.fn, contract.maturity, valid, resolution)
    if isinstance(contract, American | Bermudan):
        terms = contract.strike, contract.maturity, sign_of(contract.kind), getattr(contract, "dates", None)
        return exercise_price(X, market, *terms, valid, resolution)
    assert isinstance(contract, Barrier | OneTouch | NoTouch)
    found = knock_out_price(X, market, as_knock_out(contract), valid, resolution)
    if not isinstance(contract, Barrier) or contract.knock == "out":
        return found
    terms = market.spot, market.rate, market.dividend, contract.strike, contract.maturity, sign_of(contract.kind)
    return _knock_in(_european_kernel(X, *terms, None, True), found, contract.rebate)


@jax.jit
def _knock_in(european: Estimate, knock_out: Estimate, rebate: Array | None) -> Estimate:
    value = european.value - knock_out.value
    is_negative = (value < 0) & (True if rebate is None else rebate >= 0)
    return Estimate(
        jnp.where(is_negative, value - jax.lax.stop_gradient(value), value), european.error + knock_out.error
    )
