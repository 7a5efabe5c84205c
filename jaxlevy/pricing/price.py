"""`price`: it checks its arguments, and hands each kind of contract to its engine."""

import functools
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.fourier.univariate.trust import refuse_nan
from jaxlevy.pricing.barriers import knock_out_price
from jaxlevy.pricing.basket.engine import basket_price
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
from jaxlevy.pricing.estimate import CHAIN_LIMITS, Estimate, checked_method, checked_resolution, solve_at
from jaxlevy.pricing.exercise import exercise_price
from jaxlevy.pricing.market import Market, has_exponential_moment, require_exponential_moment
from jaxlevy.pricing.payoffs import chain_european_price, payoff_price
from jaxlevy.pricing.terms import sign_of
from jaxlevy.pricing.vanilla import vanilla_price
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.entry import entry_point

_PAYOFF_LIMITS = "Check whether the payoff grows too fast to have a finite price, or is not finite at some spot."


@overload
def price(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    method: str = ...,
    resolution: float | None = ...,
    with_error: Literal[False] = ...,
) -> Array: ...
@overload
def price(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    method: str = ...,
    resolution: float | None = ...,
    with_error: Literal[True],
) -> Estimate: ...
@entry_point
def price(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    method: str = "auto",
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """The value of `contract` when the log-price is `X` plus the drift that makes it risk-neutral.

    The numbers in the market and the contract broadcast.

    Args:
        X: a process; or a chain, to price with its step and scheme.
        method: "auto" works from the exponent. "chain" takes the limit of Markov chains, which is slower and
            less accurate, but an independent check.
        resolution: scales the grids of contracts that have any: 0.5 is faster, 2 more accurate. The default is
            1, raised to 3 outside JAX's transformations when the error seems to exceed 1e-5 of the strike.
        with_error: return `.value` and `.error`, an estimate of its absolute error.

    >>> import jaxlevy as jl
    >>> X, market = jl.VarianceGamma(0.12, 0.2, -0.14), jl.Market(spot=100, rate=0.05)
    >>> print(jl.price(X, market, jl.European(98, [1 / 360, 9 / 360], kind="call")).round(6))
    [2.042605 2.359842]
    """
    require_inputs(X, market, contract)
    method = checked_method(X, method)
    checked_resolution(resolution)
    if method == "auto" and isinstance(contract, European | Digital):
        return _european(X, market, contract, with_error)
    require_exponential_moment(X.process if isinstance(X, Chain) else X)
    if not X.event_shape:
        _require_broadcast(market, contract)
    elif method == "chain":
        raise ValueError('method="chain" takes one asset. For several, use jl.expectation on a truncated chain.')
    cause = CHAIN_LIMITS if method == "chain" else _PAYOFF_LIMITS if isinstance(contract, Payoff) else ""
    kernel = functools.partial(_estimate, X, market, contract, method)
    if method == "auto" and isinstance(contract, Payoff) and not (contract.american or X.event_shape):
        # This quadrature has no grid to refine, and knows its own error.
        found = kernel(1.0)
        refuse_nan(found.value, X, "price", remedy=cause, spot=market.spot)
        return found if with_error else found.value
    unit = None if cause else getattr(contract, "strike", 1.0)
    return solve_at(kernel, resolution, unit, with_error, "This price", cause)


def require_inputs(X: Any, market: Any, contract: Any) -> None:
    """Raise `ValueError` unless these are a process, a market and a contract for it."""
    require_process(X)
    if not isinstance(market, Market):
        raise ValueError(f"market must be a jl.Market(spot, rate), got {market!r}.")
    if not isinstance(contract, Contract):
        raise ValueError(f"contract must be a contract, such as jl.European(100, 1, kind='call'), got {contract!r}.")
    if X.event_shape and not isinstance(contract, Payoff):
        raise ValueError(
            f"{type(contract).__name__} is on one asset, but X has {X.event_shape[0]}. Use jl.Payoff for several."
        )


def _require_broadcast(market: Market, contract: Contract) -> None:
    shapes = {name: np.shape(value) for name, value in {**vars(market), **contract.numbers()}.items()}
    shapes["kind"] = np.shape(getattr(contract, "kind", ""))
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"These shapes don't broadcast: {listed}. For a grid, add an axis with [:, None].") from None


def _european(X: Process, market: Market, contract: European | Digital, with_error: bool) -> Any:
    """The kernels take less time than the checks, and are NaN if they would fail: so the checks wait for that."""
    try:
        found, is_whole = vanilla_price(X, market, contract, getattr(contract, "pays", None), with_error)
    except (TypeError, ValueError):
        _require_broadcast(market, contract)
        raise
    if not is_whole:
        require_exponential_moment(X)
        refuse_nan(found.value if with_error else found, X, "price", strike=contract.strike, maturity=contract.maturity)
    return found


@jax.jit
def is_valid(X: Process, market: Market, contract: Contract) -> Array:
    """The traced twin of the checks, element by element."""
    return X.is_valid() & has_exponential_moment(X) & market.is_valid() & contract.is_valid()


def _estimate(X: Process, market: Market, contract: Any, method: str, resolution: float) -> Estimate:
    if X.event_shape:
        return basket_price(
            X, market, contract.fn, contract.maturity, american=contract.american, resolution=resolution
        )
    valid = is_valid(X, market, contract)
    if isinstance(contract, Payoff):
        return payoff_price(X, market, contract, valid, method, resolution)
    if isinstance(contract, OneTouch | NoTouch) or getattr(contract, "knock", None) == "out":
        return knock_out_price(X, market, contract, valid, method, resolution)
    option = contract.strike, contract.maturity, sign_of(contract.kind)
    if isinstance(contract, American | Bermudan):
        return exercise_price(X, market, *option, getattr(contract, "dates", None), valid, method, resolution)
    if method == "chain":
        european = chain_european_price(X, market, *option, getattr(contract, "pays", None), valid, resolution)
    else:
        european = vanilla_price(X, market, contract, None, True)[0]
    if not isinstance(contract, Barrier):
        return european
    return _knock_in(european, knock_out_price(X, market, contract, valid, method, resolution), contract.rebate)


@jax.jit
def _knock_in(european: Estimate, knock_out: Estimate, rebate: Array | None) -> Estimate:
    value = european.value - knock_out.value
    is_negative = (value < 0) & (True if rebate is None else rebate >= 0)
    return Estimate(
        jnp.where(is_negative, value - jax.lax.stop_gradient(value), value), european.error + knock_out.error
    )
