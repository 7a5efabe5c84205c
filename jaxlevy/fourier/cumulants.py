"""Cumulants of X_t: moments of the Lévy measure on the line, and derivatives of the exponent at 0 in d dimensions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, checked, is_traced, nan_unless
from jaxlevy.support.entry import entry_point

_CELLS_A_SIDE = 2**14


@entry_point
def cumulants(X: Process, t: Any, *, order: int = 4) -> Any:
    """The first `order` cumulants of X_t, along a last axis: the mean, the variance, and t·∫ xⁿ dλ after that.

    A cumulant whose integral diverges is infinite, or NaN if it diverges both ways. In d dimensions the
    result is a tuple of tensors: the mean (d,), the covariance (d, d), and so on.

    >>> import jaxlevy as jl
    >>> [round(float(k), 10) for k in jl.cumulants(jl.Kou(0.5, 1, 1, 2, 3), t=2)]
    [1.0, 1.5, 1.5, 3.0]
    """
    t = checked("t", t, NON_NEGATIVE)
    require_process(X)
    if is_traced(order) or not isinstance(order, int | np.integer) or order < 1:
        raise ValueError(f"order must be a positive integer, got {order!r}. Under jit, make it static.")
    if not X.event_shape:
        return _cumulants(X.for_kernel(), t, int(order))
    tensors, is_light = _from_exponent(X.for_kernel(), t, int(order))
    if not is_traced(is_light) and not np.all(is_light):
        axis = int(np.argmin(is_light))
        raise ValueError(
            f"Joint cumulants need tails that fall exponentially, but X has a heavier one on axis {axis}. "
            f"cumulants(margin(X, {axis}), t) gives those of that axis, infinite or not."
        )
    return tensors


@jax.jit(static_argnums=2)
def _cumulants(X: Process, t: Array, order: int) -> Array:
    rates, t = _from_triplet(X, order) if X.lattice is None else _from_rates(X, order), t[..., None]
    # A divergent cumulant has no derivative, and must not spoil those of the others.
    finite = jnp.isfinite(rates)
    divergent = jax.lax.stop_gradient(jnp.where(finite | (t == 0), 0.0, rates))
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(t), t * jnp.where(finite, rates, 0.0) + divergent)


def _from_triplet(X: Process, order: int) -> Array:
    triplet = X.triplet()
    rates: list[Any] = [triplet.drift, triplet.covariance, *[0.0] * order][:order]
    if triplet.measure is not None:
        for power in range(1, order + 1):
            down, up = triplet.measure.moment(power, float(triplet.cutoff) if power == 1 else 0.0, math.inf)
            rates[power - 1] += up + (-1) ** power * down
    return jnp.stack(rates)


def _from_rates(chain: Any, order: int) -> Array:
    """Σ rate·jumpⁿ for a chain. Beyond the cells that are summed, rounding a jump to the lattice hardly changes it."""
    step, velocity = chain.lattice
    powers = np.arange(1, order + 1)
    cells = jnp.arange(-_CELLS_A_SIDE, _CELLS_A_SIDE + 1.0)
    jumps = jnp.stack([(step * cells) ** int(power) for power in powers])
    rates = jnp.matmul(jumps, chain.rates((_CELLS_A_SIDE,)), precision="highest") + velocity * (powers == 1)
    if (measure := chain.measure) is None:
        return rates
    down, up = jnp.stack([measure.moment(int(n), step * (_CELLS_A_SIDE + 0.5), math.inf) for n in powers], axis=1)
    return rates + up + (-1.0) ** powers * down


@jax.jit(static_argnums=2)
def _from_exponent(X: Process, t: Array, order: int) -> tuple[tuple[Array, ...], Array]:
    def derivatives(p: Array, most: int) -> tuple[Array, ...]:
        """Ψ and its derivatives in ip up to the order `most`."""
        if not most:
            return (X.exponent(p),)
        slopes, values = jax.jacfwd(lambda p: ((found := derivatives(p, most - 1))[-1], found), has_aux=True)(p)
        return (*values, -1j * slopes)

    lower, upper = X.strip()
    is_light = (lower < 0) & (upper > 0)
    times = nan_unless(X.is_valid() & jnp.all(is_light) & NON_NEGATIVE.contains(t), t)
    rates = derivatives(jnp.zeros(X.event_shape), order)[1:]
    return tuple(jnp.multiply.outer(times, rate.real) for rate in rates), is_light
