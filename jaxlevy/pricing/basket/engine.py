"""Any payoff on two or three assets, by Fourier time stepping on periodic boxes.

The price is a European's, plus any premium for early exercise. It assumes a Lévy process with E exp(X) < ∞ on each
axis, and a payoff that grows no faster than a power of the spots.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.payouts import Formula
from jaxlevy.pricing.basket import periodic_box as boxes
from jaxlevy.pricing.basket.bands import european_value
from jaxlevy.pricing.basket.base import BasketClaim, GridSizes, evaluate_payoff, sizes_for
from jaxlevy.pricing.basket.premium import exercise_premium
from jaxlevy.pricing.curve import Curve, is_valid_rate, mean_rate
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.market import Market, is_flat, numbers_of
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import has_exponential_moment, martingale_drift
from jaxlevy.support.batching.groups import map_groups
from jaxlevy.support.checks import all_of, require_broadcast
from jaxlevy.support.verify import Attempt, judged, with_coarser_goal


class BasketEngine(Engine):
    """The spots and dividends have the assets on their last axis. The resolution scales points and dates."""

    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        is_american = claim.only(Exercise) and claim.events[0].dates is None and claim.principal is None
        if X.event_shape and isinstance(claim.payout, Formula) and (claim.is_european or is_american):
            return None
        return "A basket is a European or American formula of several spots."

    def solve(self, X: Process, market: Market, claim: Any, resolution: float) -> Attempt:
        maturity, american = claim.maturity, bool(claim.events)
        (dimension,) = X.event_shape
        sizes = sizes_for(dimension, resolution, american)
        if market.paid:
            raise ValueError(f"cash_dividends are those of one asset, but X has {dimension}. Use dividend yields.")
        numbers = {"rate": 0.0, "dividend": 0.0} | dict(numbers_of(market))
        for name, value in [("spot", market.spot), ("dividend", numbers["dividend"])]:
            if np.shape(value)[-1:] not in ((), X.event_shape):
                raise ValueError(
                    f"Market's {name} has shape {np.shape(value)}, but X has {dimension} assets. "
                    f"Pass shape (..., {dimension})."
                )
        spot, dividend = np.shape(market.spot)[:-1], np.shape(numbers["dividend"])[:-1]
        require_broadcast(spots=spot, dividends=dividend, rate=np.shape(numbers["rate"]), maturity=np.shape(maturity))
        return _price(X, market, claim.payout.fn, maturity, american, sizes)


@jax.jit(static_argnames=("american", "sizes"))
def _price(
    X: Process, market: Market, fn: Callable[[Array], Array], maturity: Array, american: bool, sizes: GridSizes
) -> Attempt:
    compensation = martingale_drift(X)
    curves = [rate if isinstance(rate, Curve) else 0.0 for rate in (market.rate, market.dividend)]
    sound = all_of([X.is_valid(), has_exponential_moment(X), *map(is_valid_rate, curves)])

    def departure(horizon: Array, t: Array) -> tuple[Array, Array]:
        interest, payout = (t * (mean_rate(curve, 0.0, t) - mean_rate(curve, 0.0, horizon)) for curve in curves)
        return jnp.exp(-interest), jnp.exp(interest - payout)

    def price_group(assets: list[Array], dividends: list[Array], rate: Array, maturity: Array) -> Attempt:
        """Spots that share everything else share the exponent too."""
        spots, carry = jnp.stack(assets, axis=1), rate - jnp.stack(dividends)
        drift, horizon = compensation + carry, jnp.where(maturity > 0, maturity, 1.0)
        allowed = jnp.all((spots > 0) & (spots < jnp.inf), axis=-1)
        spots = jnp.where(allowed[:, None], spots, 1.0)
        bounds = _extent(sizes, *jax.lax.stop_gradient((X, fn, spots, drift, horizon)))
        basket = BasketClaim(X, functools.partial(evaluate_payoff, fn), drift, rate, horizon, *bounds)
        if not is_flat(market):
            basket = basket._replace(departure=functools.partial(departure, horizon))

        scale = jax.lax.stop_gradient(_scale(basket, spots))
        value, error = european_value(basket, sizes, spots, scale)
        now = basket.payoff(spots)
        if american:
            premium, premium_error = exercise_premium(basket, sizes, spots)
            value = value + jnp.maximum(premium, 0.0)
            value, error = jnp.where(value > now, value, now), error + premium_error
        value, error = jnp.where(maturity > 0, value, now), jnp.where(maturity > 0, error, 0.0)
        valid = sound & allowed & (maturity >= 0) & jnp.isfinite(maturity + jnp.sum(carry))
        size = scale + jnp.abs(value)
        return with_coarser_goal(judged(Attempt.of(value, error), size, valid, size))

    rate, dividend = mean_rate(market.rate, 0.0, maturity), mean_rate(market.dividend, 0.0, maturity[..., None])
    by_asset = (jnp.unstack(value * np.ones(X.event_shape), axis=-1) for value in (market.spot, dividend))
    return map_groups(price_group, *by_asset, rate, maturity)


def _extent(
    sizes: GridSizes, X: Process, fn: Callable, spots: Array, drift: Array, maturity: Array
) -> tuple[Array, Array]:
    growth = jax.vmap(lambda spot: boxes.payoff_growth(functools.partial(evaluate_payoff, fn), spot))(spots)
    return boxes.extent(X, drift, maturity, jnp.max(growth, axis=0), sizes.rarity)


def _scale(basket: BasketClaim, spots: Array) -> Array:
    """The size of the payoff when a price halves or doubles, or failing that, of the spots."""
    moves = np.exp2(np.concatenate([np.eye(spots.shape[1]), -np.eye(spots.shape[1])]))
    moves = np.concatenate([moves, np.full_like(moves[:1], 2.0), np.full_like(moves[:1], 0.5)])
    size = jnp.max(jnp.abs(basket.payoff(spots[:, None] * moves)), axis=1)
    return jnp.where(size > 0, size, jnp.min(spots, axis=1))
