"""Fit a process to option quotes."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.contract_quotes import ContractQuotes
from jaxlevy.calibration.coordinates import Bounds, Fixed
from jaxlevy.calibration.expiries import expiries_for
from jaxlevy.calibration.loss import QuoteLoss, model_vols, quoted_maturities
from jaxlevy.calibration.objective import Search, form_of
from jaxlevy.calibration.quotes import Quotes, on_host, padded, weighted
from jaxlevy.calibration.results import Calibration
from jaxlevy.calibration.search import fitted
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process, require_process
from jaxlevy.processes.martingale import require_exponential_moment
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, checked, is_traced
from jaxlevy.support.entry import entry_point


@entry_point
def calibrate(
    X0: Any,
    quotes: Quotes | ContractQuotes,
    *,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    loss: str | None = None,
    weights: Any = None,
    robust: Any = None,
    penalty: Callable[[Process], Any] | None = None,
    starts: int = 4,
    max_steps: int | None = None,
    optimizer: Any = None,
) -> Calibration:
    """Minimise `calibration_loss` over the parameters of `X0`: by default, least squares in implied volatility.

    Every trial is a valid process with E exp(X) < ∞. The drift has no effect on prices and is left alone.
    The fitted parameters are differentiable in the quotes. A process that varies with the state needs the spot: it is
    `quotes.spot`, or else follows from the forwards.

    Args:
        X0: any one-dimensional process, as the start; or a model's class, or a tuple of classes for their sum.
        fixed: names of parameters to hold at their values in `X0`, or a mapping from names to values.
        bounds: a mapping from names to (lower, upper), with None for no bound.
        loss, weights, robust, penalty: see `calibration_loss`.
        starts: how many starts to try when `X0` is a class. More follow if the search ends on a plateau.
        max_steps: the limit for each start: by default 200, or 1000 with an optimizer.
        optimizer: an optax optimiser to use in place of Levenberg–Marquardt.

    >>> import jaxlevy as jl
    >>> result = jl.calibrate(jl.Brownian, jl.Quotes([90, 110], 1.0, 100, implied_vol=[0.23, 0.19]))
    >>> print(f"{result.model.sigma:.4f} {result.rmse:.4f} {result.converged}")
    0.2100 0.0200 True
    """
    count, spot = None, quotes.spot if isinstance(quotes, Quotes) else None
    form = form_of(X0)
    varies = not form.is_levy
    if not isinstance(quotes, ContractQuotes):
        quotes, weights = weighted(quotes, weights), None
        if len(quotes) and not is_traced(quotes) and not varies:
            count, quotes = len(quotes), padded(quotes, _usual_length(len(quotes)))
    objective = QuoteLoss.of(quotes, loss, weights, robust, penalty, expiries_for(form, quotes, spot))
    search = Search.of(X0, objective, fixed, bounds, starts, max_steps, optimizer)
    if not search.classes:
        require_exponential_moment(search.coordinates.fill(search.model).as_asset, quoted_maturities(quotes))
    if isinstance(quotes, Quotes) and search.model.lattice is not None:
        raise ValueError("X0 is a chain, whose prices are fitted through ContractQuotes. For Quotes, pass its process.")
    result = _calibration(search)
    search.require_started(result.loss, "The loss is")
    return result if count in (None, len(quotes)) else _trimmed(result, count)


def _calibration(search: Search) -> Calibration:
    if not search.has_draft():
        return _kernel(search, (False,))[0]
    if not is_traced(search):
        # Deciding here spares most calls the compilation of the full pricer.
        result, is_final = _kernel(search, (True,))
        if not is_traced(is_final):
            return result if np.asarray(is_final) else _kernel(search, (False,))[0]
    return _kernel(search, (True, False))[0]


@jax.jit(static_argnums=1)
def _kernel(search: Search, drafts: tuple[bool, ...]) -> tuple[Calibration, Array]:
    (fields, found, is_final), counts = fitted(search, drafts), search.objective.weights > 0  # type: ignore[attr-defined]
    rmse = jnp.sqrt(jnp.sum(jnp.where(counts, found.details, 0.0) ** 2) / jnp.sum(counts))
    return Calibration(**fields, residuals=found.details, rmse=rmse, loss=found.cost), is_final


def _usual_length(count: int) -> int:
    """One of four lengths in each octave, so that tomorrow's quotes can use today's compilation."""
    step = max(2 ** (count.bit_length() - 3), 16)
    return -(-count // step) * step


def _trimmed(result: Calibration, count: int | None) -> Calibration:
    return Calibration(**vars(result) | {"residuals": on_host(result.residuals)[:count]})


@entry_point
def calibrate_by_expiry(X0: Any, quotes: Quotes, *, weights: Any = None, **options: Any) -> dict[float, Calibration]:
    """`calibrate` each expiry alone, with the same options, and return the results by maturity.

    A Lévy process has one law for all horizons, so it fits one smile far better than a surface. Smiles are padded
    to one length, so that one compilation serves them all. Those whose weights are all 0 are left out.

    >>> import jaxlevy as jl
    >>> quotes = jl.Quotes([90, 110], [[0.5], [1.0]], 100, implied_vol=[[0.25, 0.21], [0.23, 0.19]])
    >>> {T: round(float(fit.model.sigma), 4) for T, fit in jl.calibrate_by_expiry(jl.Brownian, quotes).items()}
    {0.5: 0.23, 1.0: 0.21}
    """
    if not isinstance(quotes, Quotes) or is_traced(quotes.maturity) or not len(quotes):
        raise ValueError("quotes must be Quotes with concrete maturities. Under jit, vmap calibrate over smiles.")
    return dict(each_expiry(X0, weighted(quotes, weights).at_spot(quotes.spot), **options))


def each_expiry(X0: Any, quotes: Quotes, **options: Any) -> Iterator[tuple[float, Calibration]]:
    """Yield each maturity with its calibration."""
    spot, quotes = quotes.spot, jax.tree.map(on_host, quotes)
    smiles = {float(T): quotes[quotes.maturity == T] for T in quotes.expiries}
    length = max(map(len, smiles.values()))
    for maturity, smile in smiles.items():
        if is_traced(smile.weight) or np.any(smile.weight):
            yield maturity, _trimmed(calibrate(X0, padded(smile, length).at_spot(spot), **options), len(smile))


@entry_point
def synthetic_quotes(
    X: Process, market: Market, strike: Any, maturity: Any, *, noise: Any = 0.0, seed: int = 0
) -> Quotes:
    """Quotes made up from a model, for examples and for testing a calibration.

    `strike` and `maturity` broadcast. Each implied volatility is multiplied by exp(noise·Z), for independent
    standard normal Z drawn from `seed`.

    >>> import jaxlevy as jl
    >>> jl.synthetic_quotes(jl.Brownian(0.2), jl.Market(100, 0.03), [90, 100, 110], [[0.5], [1.0]], noise=0.01)
    Quotes(6 at 2 expiries)
    """
    require_process(X, may_vary=True)
    if X.event_shape or not isinstance(market, Market):
        raise ValueError(f"Quotes need a one-dimensional process and a Market, got {X!r} and {market!r}.")
    if market.paid:
        raise ValueError("Quotes hold forwards, and not cash_dividends. Use price, and fit through ContractQuotes.")
    maturity, noise = checked("maturity", maturity, POSITIVE), checked("noise", noise, NON_NEGATIVE)
    require_exponential_moment(X.as_asset, maturity)
    spot = market.spot if np.ndim(market.spot) == 0 else None
    blank = Quotes(strike, maturity, market.forward(maturity), discount=market.discount(maturity), implied_vol=1.0)
    vols = model_vols(X.for_kernel(), blank, expiries_for(X, blank, spot))
    vols *= jnp.exp(noise * np.random.default_rng(seed).standard_normal(len(blank)))
    return Quotes(blank.strike, blank.maturity, blank.forward, discount=blank.discount, implied_vol=vols, spot=spot)
