"""How far paths go: Chernoff's bounds, over a ladder of exponential moments."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.support.tables import Table

_LADDER = Table(0.05 * 1.6 ** np.arange(24))
# Stands in for a moment that is too large to hold, where an infinity would turn into NaN.
_OVERFLOW = 1e20


class TailBounds(NamedTuple):
    """Distances that paths pass only with a negligible probability. They are infinite for a heavy tail."""

    down: Array
    up: Array
    rises: Array
    falls: Array
    round_trips: Array
    """Entry [i, j] bounds the excursions that return, by the moments of order `rises[i]` and `-falls[j]`."""
    log_moments: Array
    """The logarithms of the moments of order `rises` and `-falls`, as two rows, but at least 0."""

    def tail(self, distances: Array) -> Array:
        """Bounds on the probability of rising by `distances[0]`, and of falling by `distances[1]`."""
        orders = jnp.stack([self.rises, self.falls])[:, None]
        return jnp.exp(jnp.min(self.log_moments[:, None] - orders * distances[..., None], axis=-1))


def tail_bounds(X: Process, horizon: Array, rarity: Any, power: float = 1.0, unit: Any = 1.0) -> TailBounds:
    """The bounds for a probability of exp(-rarity). They also hold with paths weighted by exp(power·X).

    X may have regimes, of which the wildest counts. The orders that are tried are multiples of `unit`.
    """
    X, horizon = jax.lax.stop_gradient((X, horizon))
    lowest, highest = X.strip()
    rises = power + jnp.minimum(unit * _LADDER[:], 0.97 * (highest - power))
    falls = jnp.minimum(unit * _LADDER[:], 0.97 * jnp.abs(lowest))
    orders = computed_once(jnp.concatenate([rises, -falls, np.full(1, power)]))

    def cumulants(local: Process) -> Array:
        return jax.vmap(lambda order: local.exponent_on_line(jnp.zeros(()), order).real)(orders)

    moments = computed_once(horizon * each_regime(cumulants, X.at_state(0.0)).max(axis=0))
    log_moments = jnp.where(moments < _OVERFLOW, jnp.maximum(moments, 0), _OVERFLOW)[:-1].reshape(2, -1)
    upward, downward = rarity + log_moments - jnp.minimum(moments[-1], 0)
    round_trips = jnp.maximum(upward[:, None], downward) / (rises[:, None] + falls)
    down, up = jnp.min(downward / falls), jnp.min(upward / (rises - power))
    return TailBounds(down, up, rises, falls, round_trips, log_moments)
