"""The Greeks, by automatic differentiation of the price."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.spaces.lattice_layout import checked_method
from jaxlevy.pricing.contracts import Contract
from jaxlevy.pricing.engines.base import Engine, require_inputs, require_sound
from jaxlevy.pricing.engines.by_fourier import FourierEngine, is_whole, may_take_short_cut, short_cut_price
from jaxlevy.pricing.market import Market, is_flat, numbers_of
from jaxlevy.pricing.price import checked_claim, choose_engine
from jaxlevy.processes.base import Process
from jaxlevy.support.derivatives.pointwise import forward_jacobian
from jaxlevy.support.eager import is_plain_call, light_jit
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import for_gradient
from jaxlevy.support.verify import Attempt, Request, local_error, unmet_goal, verify

_DELTA, _GAMMA = 1e-3, 1e-2
"""The default tolerances: absolute for delta, and relative for gamma."""


class Greeks(NamedTuple):
    """A price and its derivatives, each with the shape of the price."""

    price: Array
    delta: Array
    """In the spot. For d assets it has a last axis of length d."""
    gamma: Array
    """Twice in the spot. For d assets it ends in a d × d matrix."""
    theta: Array
    """In the passing of time, with the maturity and every date, switch and dividend coming nearer."""
    rho: Array
    """In the interest rate; for a `Curve`, in all its rates together."""
    model: Any
    """In each parameter, arranged as the process is: `model.sigma` is vega."""


@entry_point
def greeks(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    method: str = "auto",
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """The price with its delta, gamma, theta, rho and sensitivity to each parameter of `X`, by autodiff.

    The keywords are as for `price`. Here `tol` and `.error` bound the error of the price together with that of the
    change which delta and gamma predict for a 1% move in the spot.

    >>> import jaxlevy as jl
    >>> found = jl.greeks(jl.Brownian(0.2), jl.Market(100, 0.05), jl.European(100, 1, kind="call"))
    >>> print(f"{found.delta:.4f} {found.gamma:.4f} {found.theta:.4f} {found.model.sigma:.4f}")
    0.6368 0.0188 -6.4140 37.5240
    """
    claim, request = checked_claim(X, market, contract), Request.checked(tol, resolution, with_error, derivatives=True)
    asset = X.as_asset
    engine = choose_engine(checked_method(asset, method), asset, market, claim)
    require_inputs(asset, market, claim)
    wants_error = with_error or tol is not None
    is_direct = isinstance(engine, FourierEngine) and asset.is_levy and is_flat(market)
    if is_direct and may_take_short_cut(asset, claim) and not wants_error:
        found = _greeks(X, market, contract, None, None, request)[0]
        if is_whole(found.price):
            return found
    # A plain call looks at the first attempt before it compiles the second.
    has_looked = is_plain_call() and request.may_refine and engine.refiner(asset, market, claim) is not None
    if has_looked:
        found, attempt = _greeks(X, market, contract, None, engine, Request(resolution=request.resolution or 1.0))
    if not has_looked or np.any(unmet_goal(attempt, request) < np.inf):
        static = request._replace(tol=None, with_error=with_error and tol is None)
        found, attempt = _greeks(X, market, contract, request.tol, engine, static)
    require_sound(attempt, asset, market)
    if tol is None and _is_on_grid(asset, market, claim) and not X.event_shape:
        attempt = _with_room_for(found, attempt, market.spot)
    return verify(attempt, request, "This price, with its Greeks,", engine.limits(claim), found)


def _is_on_grid(X: Process, market: Market, claim: Claim) -> bool:
    return bool(claim.events) or X.varies_with_state or market.paid is not None


@jax.jit
def _with_room_for(found: Greeks, attempt: Attempt, spot: Array) -> Attempt:
    """With a default tolerance that also allows for the errors of delta and gamma."""
    errors = jnp.stack(jnp.broadcast_arrays(attempt.goal, _DELTA * spot, _GAMMA * jnp.abs(found.gamma) * spot**2 / 2))
    goal = jnp.where(attempt.error > attempt.goal, attempt.goal, local_error(errors))
    return attempt._replace(goal=jax.lax.stop_gradient(goal))


@functools.partial(light_jit, static_argnums=(4, 5))
def _greeks(
    X: Process, market: Market, contract: Contract, tol: Any, engine: Engine | None, request: Request
) -> tuple[Greeks, Any]:
    """The Greeks, and the attempt at the price. Without an `engine`, those of a European by its short cut alone."""
    claim, request = contract.claim(), request._replace(tol=tol)

    @entry_point
    def priced(X: Process, market: Market, claim: Claim) -> tuple[Array, Any]:
        if engine is None:
            return short_cut_price(X, market, claim), None
        attempt = engine.attempt(X, market, claim, request)
        return attempt.value, attempt

    def with_delta(shift: Array, X: Process, elapsed: Array, rate_shift: Array) -> tuple[Any, Any]:
        def value(shift: Array) -> tuple[Array, Any]:
            moved = market.bumped(shift, rate_shift, elapsed)
            found, attempt = priced(X.as_asset.later(elapsed), moved, claim.later(elapsed))
            return found, (found, attempt)

        delta, (found, attempt) = forward_jacobian(value, shift)
        return (delta, found), (delta, found, attempt)

    no_shift = jnp.zeros(X.event_shape)
    inputs = for_gradient((X, jnp.zeros(()), jnp.zeros(())), market, contract)
    if not _is_on_grid(X.as_asset, market, claim):
        slopes, (delta, found, attempt) = jax.jacfwd(with_delta, (0, 1, 2, 3), has_aux=True)(no_shift, *inputs)
        (gamma, *_), (_, model, theta, rho) = slopes
        return Greeks(found, delta, gamma, theta, rho, model), attempt

    # On a grid the spot enters only after the costly work, so its derivatives go innermost and come nearly free.
    def with_gamma(*inputs: Any) -> tuple[Array, Any]:
        (gamma, _), (delta, found, attempt) = forward_jacobian(lambda shift: with_delta(shift, *inputs), no_shift)
        return found, (found, delta, gamma, attempt)

    # One pass backward serves one price; a pass forward for each parameter serves any number.
    numbers = [number for _, number in numbers_of(market) + claim.numbers]
    jacobian = jax.jacrev if all(np.size(number) == 1 for number in numbers) else jax.jacfwd
    (model, theta, rho), (found, delta, gamma, attempt) = jacobian(with_gamma, (0, 1, 2), has_aux=True)(*inputs)
    return Greeks(found, delta, gamma, theta, rho, model), attempt
