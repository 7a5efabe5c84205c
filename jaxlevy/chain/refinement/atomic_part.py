"""The atoms of the law of X_t. A lattice blurs them, which matters when one lies on or near a break of f."""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.refinement.host_function import HostFunction
from jaxlevy.measures.atoms import Atoms
from jaxlevy.processes.triplet import Triplet

_NEGLIGIBLE = 1e-16
_MOST_WORK = 5_000_000


class AtomicPart(NamedTuple):
    """With chance `share`, X has no jumps by time t but those of its atoms, and is then `process`."""

    process: Triplet
    share: float
    value: float | None
    """E f(process at t), between the barriers; None if it can't be had by listing the atoms."""


def atomic_part(
    velocity: np.ndarray, rate: float, points: np.ndarray, weights: np.ndarray, payoff: HostFunction, t: float
) -> AtomicPart | None:
    """For a process of this velocity and total jump rate, which is inf with a diffusion, and these atoms."""
    points, weights = points[weights > 0], weights[weights > 0]
    if t == 0:
        points, weights, velocity, rate = points[:0], weights[:0], np.zeros_like(velocity), 0.0
    share = math.exp(-t * max(rate - weights.sum(), 0.0))
    if share < _NEGLIGIBLE:
        return None
    shape = payoff.event_shape
    measure = Atoms(points.reshape(-1, *shape), weights) if weights.size else None
    process = Triplet(measure=measure, drift=velocity.reshape(shape), cutoff=0)
    # With both jumps and a drift, survival depends on when the jumps come.
    depends_on_timing = weights.size and np.any(velocity * np.isfinite(payoff.barriers))
    return AtomicPart(process, share, None if depends_on_timing else _listed(velocity * t, points, t * weights, payoff))


def _listed(start: np.ndarray, points: np.ndarray, means: np.ndarray, payoff: HostFunction) -> float | None:
    """The sum over the number of jumps, of its Poisson chance times the mean of f after so many."""
    positions, masses, mean = start[None], np.ones(1), float(means.sum())
    value, work = 0.0, 0
    for count in range(math.ceil(mean + 10 * math.sqrt(mean) + 30) if mean else 1):
        if count:
            work += len(positions) * len(points) + 200
            if work > _MOST_WORK:
                return None
            positions, masses = _merged((positions[:, None] + points), np.outer(masses, means / mean).ravel())
        kept = np.all((positions > payoff.barriers[0]) & (positions < payoff.barriers[1]), axis=1) & (masses > 0)
        positions, masses = positions[kept], masses[kept]
        chance = math.exp((count * math.log(mean) if count else 0.0) - mean - math.lgamma(count + 1))
        if chance > _NEGLIGIBLE**2:
            value += chance * float(masses @ payoff(positions))
    return value


def _merged(positions: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge equal positions. One that is a short decimal but for rounding, like 0.1 + 0.2, becomes that decimal."""
    positions = positions.reshape(len(masses), positions.shape[-1])
    decimals = positions.round(9)
    positions = np.where(np.abs(positions - decimals) <= 1e-15 * (1 + np.abs(positions)), decimals, positions)
    keys = positions.round(12) + 0.0
    _, first, slot = np.unique(keys if keys.shape[1] > 1 else keys[:, 0], True, True, axis=0)
    return positions[first], np.bincount(slot.ravel(), masses, len(first))
