"""The prices of a user's payoff on one asset, and of Europeans on the chain."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.expectation import integrate_payoff
from jaxlevy.pricing import american, on_chain
from jaxlevy.pricing.chain_grid import Grid
from jaxlevy.pricing.contracts import Payoff
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.reach import neutral
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import fill_gaps, map_groups
from jaxlevy.support.checks import clamp
from jaxlevy.support.meshes import call_users


def _at_spots(fn: Callable[[Array], Array], spots: Array) -> Array:
    values = jnp.asarray(call_users(fn, spots))
    if values.shape not in ((), spots.shape):
        raise ValueError(
            f"For one asset, fn must act on each spot alone, but it took shape {spots.shape} to {values.shape}. "
            "Use elementwise functions such as jnp.maximum."
        )
    return jnp.broadcast_to(values, spots.shape).astype(spots.dtype)


@functools.partial(jax.jit, static_argnames=("method", "resolution"))
def payoff_price(
    X: Process, market: Market, contract: Payoff, valid: Array, method: str, resolution: float
) -> Estimate:
    def payoff(x: Array) -> Array:
        return _at_spots(contract.fn, jnp.exp(x))

    def by_chain(x: Array, market: Market, maturity: Array) -> tuple[Array, Array, Array]:
        engine: Any = functools.partial(on_chain.early_exercise, None) if contract.american else on_chain.european
        value, error = engine(X, resolution, x, market, maturity, lambda grid: grid.sample(payoff))
        size = jnp.abs(value) + jnp.max(jnp.abs(payoff(x + jnp.linspace(-0.5, 0.5, 33)[:, None])), axis=0)
        return jnp.maximum(value, payoff(x)) if contract.american else value, error, size

    def solve(x: Array, rate: Array, dividend: Array, maturity: Array) -> tuple[Array, Array, Array]:
        x, maturity = fill_gaps(x), jnp.where(maturity == 0, 1, maturity)
        if method == "chain":
            return by_chain(x, Market(1, rate, dividend), maturity)
        process = neutral(X, rate, dividend)
        if contract.american:
            return american.american_payoff(process, payoff, resolution, x, rate, dividend, maturity)
        value, error = jax.lax.map(lambda start: integrate_payoff(process, payoff, maturity, start=start), x)
        discount = jnp.exp(-rate * maturity)
        return discount * value, discount * error, jnp.full_like(x, jnp.inf)

    jax.eval_shape(payoff, jnp.zeros((2, 3)))  # Refuses a function of several assets with a clear message.
    maturity = contract.maturity
    value, error, scale = map_groups(solve, jnp.log(market.spot), market.rate, market.dividend, maturity)
    value = jnp.where(maturity == 0, _at_spots(contract.fn, market.spot), value)
    return trusted(value, jnp.where(maturity == 0, 0, error), scale, valid)


@functools.partial(jax.jit, static_argnames=("pays", "resolution"))
def chain_european_price(
    X: Process,
    market: Market,
    strike: Array,
    maturity: Array,
    sign: Array,
    pays: str | None,
    valid: Array,
    resolution: float,
) -> Estimate:
    """An option, or a digital that `pays` cash or the asset. Calls follow from puts, whose payoffs are bounded."""

    def put(grid: Grid) -> Array:
        option, digital = grid.vanilla(-jnp.ones(())), grid.beyond(0.0, -1.0)
        return {None: option, "cash": digital, "asset": digital - option}[pays]

    def solve(x: Array, rate: Array, dividend: Array, maturity: Array) -> tuple[Array, Array]:
        horizon = jnp.where(maturity == 0, 1, maturity)
        return on_chain.european(X, resolution, fill_gaps(x), Market(1, rate, dividend), horizon, put)

    spot, discount, unit = market.spot, market.discount(maturity), 1.0 if pays == "cash" else strike
    value, error = map_groups(solve, jnp.log(spot / strike), market.rate, market.dividend, maturity)
    asset, cash = discount * market.forward(maturity), discount * unit
    expired = (spot <= strike) * (strike - spot if pays is None else 1.0 if pays == "cash" else spot)
    least = jnp.maximum(cash - asset, 0) if pays is None else 0.0
    value = jnp.where(maturity == 0, expired, clamp(unit * value, least, asset if pays == "asset" else cash))
    call = {None: value + asset - cash, "cash": cash - value, "asset": asset - value}[pays]
    return trusted(jnp.where(sign > 0, call, value), jnp.where(maturity == 0, 0, unit * error), unit, valid)
