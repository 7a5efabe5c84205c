"""The matched scheme on the line: short jumps that give the chain the mean and variance of the process.

Rounding each jump to its cell misses some mean and variance. Steps to the two nearest neighbours make up both, with
those of the diffusion and the drift. Where that would make a rate negative, longer jumps are split into single steps,
and only then is diffusion added. It takes any triplet and any step.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.base import Moves
from jaxlevy.measures.base import CellSums
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.tables import Table

# How many cells on each side a steep singularity may draw on. Arrays of rates are [down, up] × cell.
_HALF_WIDTH = 32
_SIZES = Table(np.arange(1, _HALF_WIDTH + 1))
_LONG = Table(_SIZES[1:])
_SIGNS = Table([-1.0, 1.0])


def matched_moves(triplet: Triplet, sums: CellSums, h: Array, moving: bool) -> Moves:
    """Match mean and variance with the nearest neighbours, adding diffusion only to keep rates non-negative."""
    measure = triplet.measure
    row = jnp.zeros(2 * _HALF_WIDTH + 1) if measure is None else measure.cell_masses(h, (_HALF_WIDTH,))
    masses = jnp.stack([row[_HALF_WIDTH - 1 :: -1], row[_HALF_WIDTH + 1 :]])
    spread = (triplet.covariance + sums.covariance_gap) / h**2
    drift = triplet.drift_at(1) + sums.mean_gap
    lopsidedness = 0.0 if measure is None else measure.lopsidedness()
    nearest = (spread + _SIGNS[:] * drift / h) / 2
    if moving:
        # A lopsided singularity has a drift that grows without bound as h falls: the lattice would outrun the law.
        nearest = lopsidedness * nearest + (1 - lopsidedness) * _by_availability(spread, masses[:, 0])
    velocity = drift - h * (nearest[1] - nearest[0]) if moving else jnp.zeros(())

    rates = jnp.zeros_like(masses).at[:, 0].set(nearest)
    if measure is not None:
        missing = measure.third_moment_gap(h) / h**3 - (nearest[1] - nearest[0])
        rates += _third_moment_rates(lopsidedness * missing, masses[:, 1])
        rates += _borrowed_rates(measure.steepness() * (masses + rates)[:, 1:], (masses + rates)[:, 0])
    shortfall = _positive_part(-(masses + rates)[:, 0])
    if moving:
        # Steps turned round keep the variance, and the lattice makes up the mean.
        turned = jnp.minimum(shortfall, _positive_part((masses + rates)[::-1, 0]))
        rates = rates.at[:, 0].add(turned - turned[::-1])
        velocity -= 2 * h * (turned[1] - turned[0])
        shortfall -= turned
    if measure is not None:
        # The third moment is given up before the variance, since its error is smaller by a factor h.
        split = _split(measure.steepness() * _positive_part(masses + rates)[:, 1:])
        share = jnp.max(_share_needed(shortfall, split[:, 0]))
        rates += share * split
        shortfall = _positive_part(shortfall - share * split[:, 0])
    rates = rates.at[:, 0].add(jnp.max(shortfall))
    offsets = jnp.asarray(np.outer(_SIGNS[:], _SIZES[:]).reshape(-1, 1))
    return Moves(offsets, rates.ravel(), velocity, jnp.asarray(True))


def _positive_part(x: Array) -> Array:
    return jnp.where(x > 0, x, 0.0)


def _ratio(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole > 0, whole, 1.0)


def _share_needed(wanted: Array, offered: Array) -> Array:
    """wanted/offered, but at most 1."""
    partly = wanted < offered
    return jnp.where(partly, wanted / jnp.where(partly, offered, 1.0), wanted > 0)


def _by_availability(spread: Array, masses: Array) -> Array:
    """Share a variance correction equally, or take a negative one from the sides in proportion to their rates."""
    total = jnp.sum(masses)
    return jnp.where(spread >= 0, spread / 2, jnp.maximum(spread, -total) * _ratio(masses, total))


def _split(removed: Array) -> Array:
    """Changes of rate that replace jumps of two or more cells by single steps of the same mean and variance."""
    along, against = (jnp.sum(removed * _LONG[:] * (_LONG[:] + sign) / 2, axis=1) for sign in (1, -1))
    return jnp.concatenate([(along + against[::-1])[:, None], -removed], axis=1)


def _third_moment_rates(missing: Array, second_masses: Array) -> Array:
    """Add `missing`·h³ to the third moment with jumps of two cells, shared as their cells' masses are."""
    shared = -_SIGNS[:] * missing / 6 * _ratio(second_masses, jnp.sum(second_masses))
    # What one side can't give up, the other gains.
    overdrawn = _positive_part(shared - second_masses)
    return _split(jnp.outer(shared - overdrawn - overdrawn[::-1], _LONG[:] == 2))


def _borrowed_rates(available: Array, nearest: Array) -> Array:
    """Cure a negative nearest-neighbour rate without adding variance, or changing the third moment.

    The shortest jumps that suffice are split into single steps and a few jumps of the longest size.
    """
    short = jnp.argmin(nearest)
    regrown = (_LONG[:] ** 3 - _LONG[:]) / (_HALF_WIDTH**3 - _HALF_WIDTH)
    along, against = (
        (_LONG[:] * (_LONG[:] + sign) - regrown * _HALF_WIDTH * (_HALF_WIDTH + sign)) / 2 for sign in (1, -1)
    )
    gains = available[short] * along + available[1 - short] * against
    wanted = _positive_part(-nearest[short] - (jnp.cumsum(gains) - gains))
    removed = available * _share_needed(wanted, gains)
    return _split(removed - jnp.outer(jnp.sum(removed * regrown, axis=1), _LONG[:] == _HALF_WIDTH))
