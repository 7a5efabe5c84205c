"""How far a process with a varying triplet goes, and where its states must be dense.

At each rung of a ladder, Chernoff's bound gives the distance D that the Lévy process there could cover. The process
itself gets about as far as ∫ dx/D = 1, as in the theory of Freidlin and Wentzell. That only lays the states out: the
chain then says how likely it is to reach their ends.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import tail_bounds
from jaxlevy.chain.varying.grading import Grading
from jaxlevy.fourier.expectation import OFF_ROUND, law_width
from jaxlevy.numerics.bisection import bisect
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.processes.varying.base import each_regime, has_jumps, is_valid_at
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.tables import Table

_SIDES = Table([-1.0, 1.0])
# In widths of the law. The last is where a power tail of index 1 has 1e-9 left.
_RUNGS = Table(2.0 ** np.concatenate([np.arange(-4, 7, 0.5), np.arange(7, 31, 1.5)]))
# Shares of the digits: of the paths that are given up, and of the least and the most that a spot is multiplied by.
_PATH_DIGITS, SPOT_DIGITS = 0.7, 0.5
# The bulk of the law is within so many of its widths, however heavy its tails.
_MOST_WIDTHS = 4.0
# The states next to a level that a process jumps over are this share of the digits closer than elsewhere.
_LEVEL_DIGITS = 0.25
# A process that usually goes less than this share of its width has come to a stop.
_STILL = 1e-3
_START_WEIGHT, _END_WEIGHT, _DATED_WEIGHT = 0.7, 0.4, 0.5
DEEPEST_DROP = 7.0
"""A spot that has fallen by this in the logarithm is as good as 0, for the kink that a cash dividend leaves."""


class Journey(NamedTuple):
    """Where a process starts, for how long it runs, and where it is stopped."""

    process: Process
    starts: Array
    """(points,)."""
    horizon: Array
    growth: Array | None = None
    """If given, the drift at each state is replaced so that exp(X) grows at this rate."""
    levels: Any = (-np.inf, np.inf)
    """Paths end at these."""
    dated_levels: Any = ()
    period: Any = None
    """The shortest time between the dates on which the `dated_levels` are watched; without any, the earliest time."""
    paid: Any = None
    """The sum of the cash dividends by which exp(X) drops."""


class Reach(NamedTuple):
    grading: Grading
    is_open: Array
    """(2,): whether each end is not a level."""
    reflects: Array
    """(2,): whether the valid states end there, and the process can't pass, as a square-root diffusion at 0."""
    is_lossy: Array
    """(2,): whether a path that gets there is mistreated. An asset may end near 0."""
    is_cut: Array
    """Whether an invalid state, or the end of the ladder, set one of those."""


def find_reach(journey: Journey) -> Reach:
    """Only the levels carry a derivative."""
    X, starts, horizon, growth, levels, _, period, paid = jax.lax.stop_gradient(journey)
    levels, sides, moment = jnp.asarray(levels), _SIDES[:], float(growth is not None)
    edges = jnp.clip(jnp.stack([starts.min(), starts.max()]), *levels)
    middle = jnp.mean(edges)

    def at(x: Array) -> tuple[Process, ...]:
        return tuple(local if growth is None else with_growth(local, growth) for local in X.at_state(x))

    def scales(local: Process) -> tuple[Array, ...]:
        widths = jax.vmap(lambda t: law_width(local, t))(jnp.stack([horizon, horizon if period is None else period]))
        travel = jnp.abs(local.growth().velocity) * horizon
        # A process that only drifts has no width.
        widths = jnp.where(local.growth().jump_rate == 0, jnp.maximum(travel, epsilon() ** 0.25) / 8, widths)
        return *widths, travel, local.triplet().covariance * horizon

    widths, dated_widths, travels, variances = each_regime(scales, at(middle))
    width = widths.max()
    is_asset = (growth is not None) | (X.may_vanish & (sides < 0))
    furthest = jnp.where(is_asset, -SPOT_DIGITS * log_epsilon(), (width + travels.max()) * _RUNGS[-1])
    to_level = sides * (levels - edges)
    rungs = jnp.append(0.0, jnp.append(width * _RUNGS[:-1], jnp.inf))
    # A level itself is not a state, and need not be a valid one.
    rungs = jnp.minimum(rungs, jnp.minimum(furthest, to_level * (1 - epsilon() ** 0.5))[:, None])

    def leaps(x: Array) -> tuple[Array, Array]:
        """How far the Lévy process at x goes, down and up: all but rarely, and usually."""

        def of(local: Process) -> Array:
            bounds = jax.vmap(lambda rarity: tail_bounds(local, horizon, rarity, moment, 1 / width))
            found = bounds(np.array([-_PATH_DIGITS * log_epsilon(), 0.5]))
            return jnp.stack([found.down, found.up])

        return each_regime(of, at(x)).max(axis=0), is_valid_at(X, x, moment)

    found, is_valid = jax.vmap(jax.vmap(leaps))(edges[:, None] + sides[:, None] * rungs)
    found = jnp.stack([found[0, :, 0].T, found[1, :, 1].T], axis=1)
    found = jnp.where(found > 0, found, jnp.inf)
    rarely, usually = jax.vmap(jax.vmap(_distance), (None, 0))(rungs, found)
    # A jump may clear states at which the process would be slow.
    rarely = rounded_up(jnp.maximum(rarely, found[0, :, 0]) if has_jumps(X) else rarely)
    rarely = with_drop(rarely, edges, paid)
    wall = jnp.minimum(furthest, _last_valid(X, edges, rungs, is_valid, moment)) if X.varies_with_state else furthest
    is_open, is_cut = to_level > jnp.minimum(rarely, wall), wall < rarely
    ends = jnp.where(is_open, edges + sides * jnp.minimum(rarely, wall), jnp.stack(journey.levels))
    is_wall, reflects = is_open & is_cut & (wall < furthest), jnp.zeros(2, bool)
    if X.varies_with_state:
        last_leaps = jax.vmap(leaps)(jax.lax.stop_gradient(ends))[0]
        reflects = is_wall & (jnp.diagonal(last_leaps[..., 1]) < _STILL * width)
    is_lossy = is_open & ~reflects & ~(is_asset & (sides < 0) & is_cut & ~is_wall)

    bulk = rounded_up(jnp.clip(usually, width / 64, _MOST_WIDTHS * width + travels.max()))
    bulk = jnp.clip(edges + sides * bulk, *jax.lax.stop_gradient(ends))
    at_ends = crowding_at_ends(at(middle), variances.min() / width**2, is_open, is_wall)
    grading = graded_around(journey, ends, bulk, at_ends, widths.min(), dated_widths.min())
    return Reach(grading, is_open, reflects, is_lossy, jnp.any(is_lossy & is_cut) | ~jnp.all(is_valid[:, 0]))


def graded_around(journey: Journey, ends: Array, bulk: Array, at_ends: Array, width: Array, early: Array) -> Grading:
    """States over the `bulk`, which crowd at the start and the levels. The law has the `early` width after a period."""
    starts, scale = jax.lax.stop_gradient(journey.starts), jnp.ptp(bulk) / 2
    dated = jnp.clip(jnp.array(journey.dated_levels, float), *ends)
    at_dates = jnp.where((dated > ends[0]) & (dated < ends[1]), jnp.maximum(early, scale / 256), scale)
    at_start = jnp.maximum(width if dated.size else early, jnp.ptp(starts) / 2)
    foci = jnp.hstack([(starts.min() + starts.max()) / 2, ends, dated])
    crowding = jnp.hstack([at_start, scale * at_ends, at_dates])
    weights = jnp.array([_START_WEIGHT, _END_WEIGHT, _END_WEIGHT, *[_DATED_WEIGHT] * dated.size])
    return Grading(ends[0], ends[1], jnp.mean(bulk), scale, foci, jnp.minimum(crowding, scale), weights)


def with_drop(distances: Array, edges: Array, paid: Any) -> Array:
    """The distances (2,) that a log-spot goes down and up from the `edges`, after cash dividends of this sum."""
    if paid is None:
        return distances
    return distances.at[0].max(rounded_up(fall_after(distances[0], edges[0], paid)))


def fall_after(distance: Array, start: Array, paid: Array) -> Array:
    """How far a log-spot is below its `start`, once it has fallen by `distance` and the spot has dropped by `paid`."""
    return -jnp.log(jnp.maximum(jnp.exp(-distance) - paid * jnp.exp(-start), math.exp(-DEEPEST_DROP)))


def crowding_at_ends(regimes: tuple[Process, ...], diffusive_share: Array, is_open: Array, is_wall: Array) -> Array:
    """A diffusion is smooth up to a level. Jumps leave a power of the distance from it, as may the last valid state."""
    crowding = jnp.clip(diffusive_share, epsilon() ** _LEVEL_DIGITS, 1) / 8
    is_smooth = each_regime(lambda local: local.triplet().activity().index < 0.5, regimes).all()
    return jnp.where(is_open & ~is_wall, 1.0, jnp.where(is_smooth & ~is_open, crowding, jnp.minimum(crowding, 0.01)))


def _distance(rungs: Array, leaps: Array) -> Array:
    """Where ∫ dx/leap reaches 1; infinite if it never does."""
    slowness = 1 / jnp.maximum(leaps[1:], leaps[:-1])
    left = 1 - (jnp.cumsum(jnp.diff(rungs) * slowness) - jnp.diff(rungs) * slowness)
    within = (left >= 0) & (left < jnp.diff(rungs) * slowness)
    return jnp.min(jnp.where(within, rungs[:-1] + left / jnp.where(within, slowness, 1.0), jnp.inf))


def rounded_up(distance: Array) -> Array:
    """This keeps the states still when an input is nudged, so that differences agree with derivatives."""
    return 2 ** (jnp.ceil(4 * jnp.log2(distance / OFF_ROUND)) / 4)


def _last_valid(X: Process, edges: Array, rungs: Array, is_valid: Array, moment: float) -> Array:
    """On each side, the distance up to which the states are valid."""
    first_bad = jnp.argmin(is_valid, axis=1)

    def is_invalid(distances: Array) -> Array:
        return ~jax.vmap(lambda x: is_valid_at(X, x, moment))(edges + _SIDES[:] * distances)

    bracket = rungs[np.arange(2), jnp.stack([jnp.maximum(first_bad - 1, 0), first_bad])]
    return jnp.where(jnp.all(is_valid, axis=1), jnp.inf, bisect(is_invalid, bracket, 24)[0])
