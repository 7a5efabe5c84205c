"""`price`: it turns a contract into its claim, and hands that to the first engine that takes it."""

import functools
from typing import Any, Literal, overload

from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.path_events import Fixing, Ratchet
from jaxlevy.induction.spaces.lattice_layout import CHAIN_LIMITS, checked_method
from jaxlevy.pricing.basket.engine import BasketEngine
from jaxlevy.pricing.contracts import Contract
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.by_cells import CellEngine
from jaxlevy.pricing.engines.by_chain import ChainEngine
from jaxlevy.pricing.engines.by_fourier import FourierEngine
from jaxlevy.pricing.engines.by_graded_chain import GradedChainEngine
from jaxlevy.pricing.engines.by_integral_equation import IntegralEquationEngine
from jaxlevy.pricing.engines.by_parity import ParityEngine
from jaxlevy.pricing.engines.by_wiener_hopf import WienerHopfEngine
from jaxlevy.pricing.engines.for_asians import AsianEngine
from jaxlevy.pricing.engines.for_lookbacks import LookbackEngine
from jaxlevy.pricing.market import Market, require_one_schedule
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import require_type
from jaxlevy.support.entry import entry_point
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import Request


def choose_engine(method: str, X: Process, market: Market, claim: Claim) -> Engine:
    """The first of the method's engines that takes the claim. The last one's refusal is raised."""
    engines = _ENGINES[method]
    if claim.events and isinstance(claim.events[0], Fixing | Ratchet):
        if method == "chain" and X.lattice is None:
            raise ValueError('An Asian or a lookback is priced from the exponent, not on a chain. Pass method="auto".')
        engines = (AsianEngine() if isinstance(claim.events[0], Fixing) else LookbackEngine(),)
    for engine in engines:
        if (refusal := engine.refusal(X, market, claim)) is None:
            return engine
    raise ValueError(refusal)


_ENGINES: dict[str, tuple[Engine, ...]] = {
    "auto": (
        FourierEngine(),
        ParityEngine(functools.partial(choose_engine, "auto")),
        BasketEngine(),
        WienerHopfEngine(),
        IntegralEquationEngine(),
        CellEngine(),
        GradedChainEngine(),
        ChainEngine(),
    ),
    "chain": (
        ParityEngine(functools.partial(choose_engine, "chain"), CHAIN_LIMITS),
        GradedChainEngine(),
        ChainEngine(),
    ),
}


@overload
def price(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    method: str = ...,
    tol: Any = ...,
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
    tol: Any = ...,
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
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """The value of `contract` when the log-price is `X` plus the drift that makes it risk-neutral.

    The numbers in the market and the contract broadcast.

    Args:
        X: a process; or a chain, to price with its step and scheme.
        method: "auto" works from the exponent. "chain" takes the limit of Markov chains, which is slower and
            less accurate, but an independent check.
        tol: an absolute tolerance. A price that can't be brought within it raises `ValueError`, or is NaN under
            tracing. Without one the goal is 1e-6 of the strike, and a plain call warns if it is missed.
        resolution: scales the grids of contracts that have any: 0.5 is faster, 2 more accurate. Given without
            `tol`, it turns off the second attempt at hard inputs, which saves compile time under `jit`.
        with_error: return `.value` and `.error`, an estimate of its absolute error. With `tol` there is also a
            `.status`, and a price that is refused is NaN in a plain call too.

    >>> import jaxlevy as jl
    >>> X, market = jl.VarianceGamma(0.12, 0.2, -0.14), jl.Market(spot=100, rate=0.05)
    >>> print(jl.price(X, market, jl.European(98, [1 / 360, 9 / 360], kind="call")).round(6))
    [2.042605 2.359842]
    """
    claim, request = checked_claim(X, market, contract), Request.checked(tol, resolution, with_error)
    X = X if X.is_levy else X.as_asset
    return choose_engine(checked_method(X, method), X, market, claim).price(X, market, claim, request)


def checked_claim(X: Any, market: Any, contract: Any) -> Claim:
    """The contract's claim. It raises `ValueError` unless these are a process, a market and a contract for it."""
    require_process(X, may_vary=True)
    require_type("market", market, Market, "be a jl.Market(spot, rate)")
    require_one_schedule(market)
    require_type("contract", contract, Contract, "be a contract, such as jl.European(100, 1, kind='call')")
    claim = type(contract).claim(contract)  # Unbound for speed, as in `require_ranges`.
    if X.event_shape and BasketEngine().refusal(X, market, claim):
        raise ValueError(
            f"{type(contract).__name__} is on one asset, but X has {X.event_shape[0]}. Use jl.Payoff for several."
        )
    return claim
