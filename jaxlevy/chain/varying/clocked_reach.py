"""Where the states lie for a process on a random clock."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import tail_bounds
from jaxlevy.chain.varying.clock_states import ClockRange
from jaxlevy.chain.varying.reach import (
    SPOT_DIGITS,
    Journey,
    Reach,
    crowding_at_ends,
    graded_around,
    rounded_up,
    with_drop,
)
from jaxlevy.fourier.expectation import law_width
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.processes.rescaled import Rescaled
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import epsilon, log_epsilon

_RARITY = 10.0
"""The states cover all paths but those of probability exp(-_RARITY), if the clock runs at half its highest rate."""
_BULK = 0.5
"""The states are densest over this share of the distance that paths usually go."""


def clocked_reach(journey: Journey, rates: ClockRange, resolution: float) -> Reach:
    """`find_reach`, for a process that is the same at every state. Only the levels carry a derivative."""
    X, starts, horizon, growth, levels, _, period, paid = jax.lax.stop_gradient(journey)
    (clock, clocked, steady, correlation), levels, sides = X.clocking(), jnp.asarray(levels), np.array([-1.0, 1.0])
    steady, edges = Triplet() if steady is None else steady, jnp.stack([starts.min(), starts.max()])
    if growth is not None:
        clocked, steady = with_growth(clocked, jnp.zeros(())), with_growth(steady, growth)
    width, rarity = clocked_width(clocked, rates.mean * horizon), _RARITY + 3 * math.log2(max(resolution, 1))

    def distances(process: Process, time: Array, rarity: Any) -> Array:
        return jnp.stack(tail_bounds(process, time, rarity, float(growth is not None), 1 / width)[:2])

    times, rarities = horizon * jnp.stack([rates.mean, (rates.mean + rates.high) / 2]), np.array([0.5, rarity])
    usually, rarely = jax.vmap(lambda time, rarity: distances(clocked, time, rarity))(times, rarities)
    travel = jnp.maximum(sides * steady.growth().velocity * horizon, 0)
    usually, rarely = jnp.minimum(usually, 4 * width) + travel, rarely + distances(steady, horizon, rarity)
    furthest = 1e9 * width if growth is None else -SPOT_DIGITS * log_epsilon()
    far = edges + sides * with_drop(rounded_up(jnp.minimum(rarely, furthest)), edges, paid)
    is_open = sides * (levels - far) > 0
    ends = jnp.where(is_open, far, jnp.stack(journey.levels))
    bulk = jnp.clip(edges + sides * _BULK * rounded_up(usually), *jax.lax.stop_gradient(ends))
    share = clocked.triplet().covariance * rates.mean * horizon / width**2
    at_ends = crowding_at_ends((clocked,), share, is_open, jnp.zeros(2, bool))

    def peak_width(t: Array) -> Array:
        """Paths on which the clock all but stops, and those that follow its noise, make the law's peak narrower."""
        slow = (clock.v0 + clock.kappa * clock.theta * t) / jnp.maximum(clock.sigma, epsilon())
        slow *= slow * (1 if correlation is None else 1 - correlation**2)
        return clocked_width(clocked, jnp.clip(slow, rates.mean * t / 1000, rates.mean * t))

    peaks = jax.vmap(peak_width)(jnp.stack([horizon, horizon if period is None else period]))
    grading = graded_around(journey, ends, bulk, at_ends, *peaks)
    return Reach(grading, is_open, jnp.zeros(2, bool), is_open, jnp.asarray(False))


def clocked_width(X: Process, time: Array) -> Array:
    """About that of its law after this much of the clock's time, whatever the unit of that."""
    return law_width(Rescaled(X, 1.0, time), jnp.ones(()))
