"""Any payoff on two or three assets, by Fourier time stepping on periodic boxes.

The price is a European's, plus any premium for early exercise. It assumes a Lévy process with E exp(X) < ∞ on each
axis, a flat rate, and a payoff that grows no faster than a power of the spots.
"""

import functools
import math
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
from jaxlevy.pricing.basket.base import BasketClaim, GridSizes, each_row, evaluate_payoff, sizes_for
from jaxlevy.pricing.basket.premium import exercise_premium
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.market import Market, has_exponential_moment, martingale_drift
from jaxlevy.processes.base import Process
from jaxlevy.support.verify import Estimate, trusted


class BasketEngine(Engine):
    """The spots and dividends have the assets on their last axis. The resolution scales points and dates."""

    def refusal(self, X: Process, claim: Claim) -> str | None:
        is_american = claim.only(Exercise) and claim.events[0].dates is None and claim.principal is None
        if X.event_shape and isinstance(claim.payout, Formula) and (claim.is_european or is_american):
            return None
        return "A basket is a European or American formula of several spots."

    def solve(self, X: Process, market: Market, claim: Any, resolution: float) -> Estimate:
        maturity, american = claim.maturity, bool(claim.events)
        (dimension,) = X.event_shape
        sizes = sizes_for(dimension, resolution, american)
        for name, value in [("spot", market.spot), ("dividend", market.dividend)]:
            if np.shape(value)[-1:] not in ((), X.event_shape):
                raise ValueError(
                    f"Market's {name} has shape {np.shape(value)}, but X has {dimension} assets. "
                    f"Pass shape (..., {dimension})."
                )
        shapes = np.shape(market.spot)[:-1], np.shape(market.dividend)[:-1], np.shape(market.rate), np.shape(maturity)
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"Apart from the assets' axis, spot, dividend, rate and maturity must broadcast, got shapes {shapes}."
            ) from None
        return _price(X, market, claim.payout.fn, maturity, american, sizes)


@functools.partial(jax.jit, static_argnames=("american", "sizes"))
def _price(
    X: Process, market: Market, fn: Callable[[Array], Array], maturity: Array, american: bool, sizes: GridSizes
) -> Estimate:
    ones = np.ones(X.event_shape)
    spot, carry = market.spot * ones, market.rate[..., None] - market.dividend * ones
    shared = np.broadcast_shapes(carry.shape[:-1], jnp.shape(maturity))
    shape = np.broadcast_shapes(spot.shape[:-1], shared)
    if math.prod(shape) == 0:
        return Estimate(jnp.zeros(shape), jnp.zeros(shape))
    compensation = martingale_drift(X)
    sound = X.is_valid() & has_exponential_moment(X)

    def price_group(carry: Array, rate: Array, maturity: Array, spots: Array) -> Estimate:
        """Spots that share everything else share the exponent too."""
        drift, horizon = compensation + carry, jnp.where(maturity > 0, maturity, 1.0)
        allowed = jnp.all((spots > 0) & (spots < jnp.inf), axis=-1)
        spots = jnp.where(allowed[:, None], spots, 1.0)
        bounds = _extent(sizes, *jax.lax.stop_gradient((X, fn, spots, drift, horizon)))
        basket = BasketClaim(X, fn, drift, rate, horizon, *bounds)

        scale = jax.lax.stop_gradient(_scale(basket, spots))
        value, error = european_value(basket, sizes, spots, scale)
        now = basket.payoff(spots)
        if american:
            premium, premium_error = exercise_premium(basket, sizes, spots)
            value = value + jnp.maximum(premium, 0.0)
            value, error = jnp.where(value > now, value, now), error + premium_error
        value, error = jnp.where(maturity > 0, value, now), jnp.where(maturity > 0, error, 0.0)
        valid = sound & allowed & (maturity >= 0) & jnp.isfinite(maturity + jnp.sum(carry))
        return trusted(value, jax.lax.stop_gradient(error), scale + jnp.abs(value), valid)

    groups = math.prod(shape) if math.prod(shared) > 1 else 1

    def rows(array: Array, tail: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(array, shape + tail).reshape(groups, -1, *tail)

    arguments = rows(carry, ones.shape)[:, 0], rows(market.rate)[:, 0], rows(maturity)[:, 0], rows(spot, ones.shape)
    return jax.tree.map(lambda result: result.reshape(shape), each_row(price_group, *arguments))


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
