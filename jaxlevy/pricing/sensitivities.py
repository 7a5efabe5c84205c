"""The Greeks, by automatic differentiation of the price."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing.contracts import Contract
from jaxlevy.pricing.engines.by_fourier import is_whole, may_take_short_cut, short_cut_price
from jaxlevy.pricing.market import Market, require_exponential_moment
from jaxlevy.pricing.price import checked_claim, price_claim
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import has_nan
from jaxlevy.support.eager import light_jit
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import for_gradient
from jaxlevy.support.verify import checked_resolution


class Greeks(NamedTuple):
    """A price and its derivatives, each with the shape of the price."""

    price: Array
    delta: Array
    """In the spot. For d assets it has a last axis of length d."""
    gamma: Array
    """Twice in the spot. For d assets it ends in a d × d matrix."""
    theta: Array
    """In the passing of time, with the maturity and every date coming nearer."""
    rho: Array
    """In the interest rate."""
    model: Any
    """In each parameter, arranged as the process is: `model.sigma` is vega."""


@entry_point
def greeks(X: Process, market: Market, contract: Contract, *, resolution: float | None = None) -> Greeks:
    """The price with its delta, gamma, theta, rho and sensitivity to each parameter of `X`, by autodiff.

    >>> import jaxlevy as jl
    >>> found = jl.greeks(jl.Brownian(0.2), jl.Market(100, 0.05), jl.European(100, 1, kind="call"))
    >>> print(f"{found.delta:.4f} {found.gamma:.4f} {found.theta:.4f} {found.model.sigma:.4f}")
    0.6368 0.0188 -6.4140 37.5240
    """
    claim = checked_claim(X, market, contract)
    require_exponential_moment(X)
    used = checked_resolution(resolution)
    if claim.is_european and X.is_stationary and may_take_short_cut(X, claim):
        found = _greeks(X, market, contract, None)
        if is_whole(found.price):
            return found
    found = _greeks(X, market, contract, used)
    if has_nan(found.price):
        price_claim(X, market, claim, "auto", used)  # Raises, with the reason.
    return found


@functools.partial(light_jit, static_argnums=3)
def _greeks(X: Process, market: Market, contract: Contract, resolution: float | None) -> Greeks:
    """Without a `resolution`, those of a European by its short cut alone."""
    claim, pricer = contract.claim(), functools.partial(entry_point(price_claim), method="auto", resolution=resolution)

    def with_delta(shift: Array, X: Process, elapsed: Array, rate_shift: Array) -> tuple[Any, Any]:
        def value(shift: Array) -> tuple[Array, Array]:
            moved = eqx.tree_at(lambda m: (m.spot, m.rate), market, (market.spot + shift, market.rate + rate_shift))
            found = (short_cut_price if resolution is None else pricer)(X, moved, claim.later(elapsed))
            return found, found

        pair = jax.jacfwd(value, has_aux=True)(shift)
        return pair, pair

    no_shift = jnp.zeros(X.event_shape)
    inputs = for_gradient((X, jnp.zeros(()), jnp.zeros(())), market, contract)
    if not claim.events:
        slopes, (delta, found) = jax.jacfwd(with_delta, (0, 1, 2, 3), has_aux=True)(no_shift, *inputs)
        (gamma, *_), (_, model, theta, rho) = slopes
        return Greeks(found, delta, gamma, theta, rho, model)

    # On a grid the spot enters only after the costly work, so its derivatives go innermost and come nearly free.
    def with_gamma(*inputs: Any) -> tuple[Array, Any]:
        (gamma, _), (delta, found) = jax.jacfwd(with_delta, has_aux=True)(no_shift, *inputs)
        return found, (found, delta, gamma)

    # One pass backward serves one price; a pass forward for each parameter serves any number.
    numbers = [*vars(market).values(), *(number for _, number in claim.numbers)]
    jacobian = jax.jacrev if all(np.size(number) == 1 for number in numbers) else jax.jacfwd
    (model, theta, rho), (found, delta, gamma) = jacobian(with_gamma, (0, 1, 2), has_aux=True)(*inputs)
    return Greeks(found, delta, gamma, theta, rho, model)
