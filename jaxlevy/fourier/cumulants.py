"""Cumulants of X_t: moments of the Lévy measure on the line, and derivatives of the exponent at 0 in d dimensions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.moments import split_divergent
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, nan_unless

_CELLS_A_SIDE = 2**14


@jax.jit(static_argnums=2)
def cumulants_on_line(X: Process, t: Array, order: int) -> Array:
    rates, t = cumulant_rates(X, order) if X.lattice is None else _from_rates(X, order), t[..., None]
    finite, divergent = split_divergent(rates)
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(t), t * finite + jnp.where(t == 0, 0.0, divergent))


def cumulant_rates(X: Process, order: int) -> Array:
    """Those of a Lévy process at time 1, from its triplet."""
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
def joint_cumulants(X: Process, t: Array, order: int) -> tuple[tuple[Array, ...], Array]:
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
