"""What a holder wants besides the price: the Greeks, and where to exercise."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing.contracts import American, Bermudan, Contract, Digital, European, Payoff
from jaxlevy.pricing.estimate import checked_resolution
from jaxlevy.pricing.exercise import exercise_region
from jaxlevy.pricing.market import Market, require_exponential_moment
from jaxlevy.pricing.price import is_valid, price, require_inputs
from jaxlevy.pricing.terms import Schedule, sign_of
from jaxlevy.pricing.vanilla import is_whole, may_take_short_cut, short_cut_price
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_traced, nan_unless
from jaxlevy.support.eager import light_jit
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import for_gradient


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


class ExerciseBoundary(NamedTuple):
    """Exercise at `times[..., k]` when the spot is between `lower[..., k]` and `upper[..., k]`."""

    times: Array
    lower: Array
    upper: Array


@entry_point
def greeks(X: Process, market: Market, contract: Contract, *, resolution: float | None = None) -> Greeks:
    """The price with its delta, gamma, theta, rho and sensitivity to each parameter of `X`, by autodiff.

    >>> import jaxlevy as jl
    >>> found = jl.greeks(jl.Brownian(0.2), jl.Market(100, 0.05), jl.European(100, 1, kind="call"))
    >>> print(f"{found.delta:.4f} {found.gamma:.4f} {found.theta:.4f} {found.model.sigma:.4f}")
    0.6368 0.0188 -6.4140 37.5240
    """
    require_inputs(X, market, contract)
    require_exponential_moment(X)
    used = checked_resolution(resolution)
    if isinstance(contract, European) and may_take_short_cut(X, contract):
        found = _greeks(X, market, contract, None)
        if is_whole(found.price):
            return found
    found = _greeks(X, market, contract, used)
    if not is_traced(found) and np.isnan(np.asarray(found.price)).any():
        price(X, market, contract, resolution=used)  # Raises, with the reason.
    return found


def _later(contract: Contract, elapsed: Array) -> Contract:
    contract = eqx.tree_at(lambda c: c.maturity, contract, contract.maturity - elapsed)
    dates = getattr(contract, "dates", None)
    if dates is None:
        return contract
    moved = (
        Schedule(dates.count, None, elapsed) if dates.times is None else Schedule(dates.count, dates.times - elapsed)
    )
    return eqx.tree_at(lambda c: c.dates, contract, moved)


@functools.partial(light_jit, static_argnums=3)
def _greeks(X: Process, market: Market, contract: Contract, resolution: float | None) -> Greeks:
    """Without a `resolution`, those of a European by its short cut alone."""
    pricer = short_cut_price if resolution is None else functools.partial(price, resolution=resolution)

    def with_delta(shift: Array, X: Process, elapsed: Array, rate_shift: Array) -> tuple[Any, Any]:
        def value(shift: Array) -> tuple[Array, Array]:
            moved = eqx.tree_at(lambda m: (m.spot, m.rate), market, (market.spot + shift, market.rate + rate_shift))
            found = pricer(X, moved, _later(contract, elapsed))
            return found, found

        pair = jax.jacfwd(value, has_aux=True)(shift)
        return pair, pair

    no_shift = jnp.zeros(X.event_shape)
    inputs = for_gradient((X, jnp.zeros(()), jnp.zeros(())), market, contract)
    if isinstance(contract, European | Digital) or (isinstance(contract, Payoff) and not contract.american):
        slopes, (delta, found) = jax.jacfwd(with_delta, (0, 1, 2, 3), has_aux=True)(no_shift, *inputs)
        (gamma, *_), (_, model, theta, rho) = slopes
        return Greeks(found, delta, gamma, theta, rho, model)

    # On a grid the spot enters only after the costly work, so its derivatives go innermost and come nearly free.
    def with_gamma(*inputs: Any) -> tuple[Array, Any]:
        (gamma, _), (delta, found) = jax.jacfwd(with_delta, has_aux=True)(no_shift, *inputs)
        return found, (found, delta, gamma)

    # One pass backward serves one price; a pass forward for each parameter serves any number.
    numbers = [*vars(market).values(), *contract.numbers().values(), sign_of(getattr(contract, "kind", "put"))]
    jacobian = jax.jacrev if all(np.size(number) == 1 for number in numbers) else jax.jacfwd
    (model, theta, rho), (found, delta, gamma) = jacobian(with_gamma, (0, 1, 2), has_aux=True)(*inputs)
    return Greeks(found, delta, gamma, theta, rho, model)


@entry_point
def exercise_boundary(
    X: Process, market: Market, contract: American | Bermudan, *, resolution: float | None = None
) -> ExerciseBoundary:
    """Where to exercise: on a Bermudan's dates, or for an American at times from now to just before maturity.

    A put is exercised below `upper`, and a call above `lower`. The other end is 0 or infinity unless rates are
    negative. Where exercise never pays, both ends are 0 for a put and infinity for a call.

    >>> import jaxlevy as jl
    >>> found = jl.exercise_boundary(jl.Brownian(0.2), jl.Market(100, 0.05), jl.American(100, 1, kind="put"))
    >>> print(f"{found.upper[0]:.1f}")
    80.9
    """
    require_inputs(X, market, contract)
    if X.lattice is not None:
        raise ValueError("X is a chain, but the boundary is found from the exponent. Pass chain.process.")
    require_exponential_moment(X)
    if not isinstance(contract, American | Bermudan):
        raise ValueError(f"contract must be an American or a Bermudan, got a {type(contract).__name__}.")
    terms = contract.strike, contract.maturity, sign_of(contract.kind), getattr(contract, "dates", None)
    times, *ends = exercise_region(X, market, *terms, checked_resolution(resolution))
    valid = is_valid(X, eqx.tree_at(lambda m: m.spot, market, 1.0), contract)[..., None]
    return ExerciseBoundary(times, *(nan_unless(valid, end) for end in ends))
