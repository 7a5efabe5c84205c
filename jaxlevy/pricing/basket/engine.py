"""Any payoff on two or three assets, from the exact exponent: a European, plus any premium for early exercise."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing.basket import periodic_box as boxes
from jaxlevy.pricing.basket.bands import european_value
from jaxlevy.pricing.basket.base import Plan, Terms, each_row, evaluate_payoff, plan_for
from jaxlevy.pricing.basket.premium import exercise_premium
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market, has_exponential_moment, martingale_drift
from jaxlevy.processes.base import Process


def basket_price(
    X: Process,
    market: Market,
    fn: Callable[[Array], Array],
    maturity: Array,
    *,
    american: bool,
    resolution: float = 1.0,
) -> Estimate:
    """The discounted value of `fn(spots)` and its estimated error; NaN where it can't be trusted.

    `fn` is a pytree. The spots and dividends have the assets on their last axis, and the other axes broadcast
    against the rate and the maturity. `resolution` scales the points on each axis and the number of dates.
    """
    (dimension,) = X.event_shape
    plan = plan_for(dimension, resolution, american)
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
    return _price(X, market, fn, maturity, american, plan)


@functools.partial(jax.jit, static_argnames=("american", "plan"))
def _price(
    X: Process, market: Market, fn: Callable[[Array], Array], maturity: Array, american: bool, plan: Plan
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
        bounds = _extent(plan, *jax.lax.stop_gradient((X, fn, spots, drift, horizon)))
        terms = Terms(X, fn, drift, rate, horizon, *bounds)

        scale = jax.lax.stop_gradient(_scale(terms, spots))
        value, error = european_value(terms, plan, spots, scale)
        now = terms.payoff(spots)
        if american:
            premium, doubt = exercise_premium(terms, plan, spots)
            value = value + jnp.maximum(premium, 0.0)
            value, error = jnp.where(value > now, value, now), error + doubt
        value, error = jnp.where(maturity > 0, value, now), jnp.where(maturity > 0, error, 0.0)
        valid = sound & allowed & (maturity >= 0) & jnp.isfinite(maturity + jnp.sum(carry))
        return trusted(value, jax.lax.stop_gradient(error), scale + jnp.abs(value), valid)

    groups = math.prod(shape) if math.prod(shared) > 1 else 1

    def rows(array: Array, tail: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(array, shape + tail).reshape(groups, -1, *tail)

    arguments = rows(carry, ones.shape)[:, 0], rows(market.rate)[:, 0], rows(maturity)[:, 0], rows(spot, ones.shape)
    return jax.tree.map(lambda result: result.reshape(shape), each_row(price_group, *arguments))


def _extent(plan: Plan, X: Process, fn: Callable, spots: Array, drift: Array, maturity: Array) -> tuple[Array, Array]:
    growth = jax.vmap(lambda spot: boxes.payoff_growth(functools.partial(evaluate_payoff, fn), spot))(spots)
    return boxes.extent(X, drift, maturity, jnp.max(growth, axis=0), plan.rarity)


def _scale(terms: Terms, spots: Array) -> Array:
    """The size of the payoff when a price halves or doubles, or failing that, of the spots."""
    moves = np.exp2(np.concatenate([np.eye(spots.shape[1]), -np.eye(spots.shape[1])]))
    moves = np.concatenate([moves, np.full_like(moves[:1], 2.0), np.full_like(moves[:1], 0.5)])
    size = jnp.max(jnp.abs(terms.payoff(spots[:, None] * moves)), axis=1)
    return jnp.where(size > 0, size, jnp.min(spots, axis=1))
