"""One call of `refine`: what is known of its process, and the expectation on any window and lattice."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.refinement.atomic_part import atomic_part
from jaxlevy.chain.refinement.host_function import Payoff
from jaxlevy.chain.refinement.lattice_law import (
    Grid,
    build_jumps,
    fading,
    rates_of,
    reach_for,
    untilting,
    window_law,
)
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.processes.base import Process

EPSILON = float(np.finfo(float).eps)
# By dimension, the least reach at which rates are computed, and the factor to the next: each compiles once.
_REACHES = {1: (2**12, 8), 2: (2**6, 2), 3: (2**5, 2)}


class Window(NamedTuple):
    """A box outside which paths are given up."""

    faces: np.ndarray
    """[low, high] × axis."""
    centre: np.ndarray
    tilts: np.ndarray | None

    @property
    def width(self) -> float:
        return float(np.max(self.faces[1] - self.faces[0]))

    def cells(self, h: float) -> tuple[int, ...]:
        return tuple(round(side / h) for side in self.faces[1] - self.faces[0])


class Sample(NamedTuple):
    """The expectation on one window and one lattice."""

    value: float
    """Without the atomic part of the law, where that is known exactly."""
    noise: float
    grid: Grid
    weights: np.ndarray
    law: np.ndarray


class Problem:
    def __init__(self, X: Process, payoff: Payoff, t: float) -> None:
        self.X, self.payoff, self.t = X, payoff, t
        self.dim, self.killed = payoff.barriers.shape[1], bool(np.isfinite(payoff.barriers).any())
        self.variances, rate, velocity, self.strip, points, weights = map(np.asarray, _describe(X))
        self.jump_rate = math.inf if self.variances.any() else float(rate)
        self.atomic = atomic_part(velocity, self.jump_rate, points, weights, payoff, t)
        self.exact_part = 0.0
        if self.atomic and self.atomic.value is not None:
            self.exact_part = self.atomic.share * self.atomic.value
        self._rates: dict[tuple[int, float], tuple[np.ndarray, np.ndarray]] = {}

    @property
    def clearance(self) -> float:
        """The distance from the start to the nearest barrier."""
        return float(np.min(np.abs(self.payoff.barriers)))

    def rates(self, h: float, reach: tuple[int, ...], X: Process | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The chain's rates within `reach`, and the velocity of its lattice."""
        X = self.X if X is None else X
        known = self._rates.get((id(X), h))
        if known is None or len(known[0]) // 2 < max(reach):
            standard, factor = _REACHES[self.dim]
            while standard < max(reach):
                standard *= factor
            jumps = build_jumps(X, np.asarray(h), not self.killed)
            known = np.asarray(rates_of(jumps, (standard,) * self.dim)), np.atleast_1d(jumps.chain.velocity)
            if not np.isfinite(known[0]).all():
                discretize(X, h, moving=not self.killed)
                raise ValueError(f"The jump rates of {X!r} are not finite at h = {h:g}. Check its parameters.")
            self._rates[id(X), h] = known
        middle = len(known[0]) // 2
        return known[0][tuple(slice(middle - n, middle + n + 1) for n in reach)], known[1]

    def sample(self, window: Window, h: float, weights: np.ndarray) -> Sample:
        grid, reach = Grid(h, window.faces[0], window.centre, window.tilts), reach_for(weights.shape, self.killed)
        weights = weights if self.killed else weights * fading(weights.shape, closed=False)
        rates, velocity = self.rates(h, reach)
        law = rest = window_law(np, rates, velocity, self.t, grid, self.killed)
        if self.atomic and self.atomic.value is not None:
            blurred = window_law(np, *self.rates(h, reach, self.atomic.process), self.t, grid, self.killed)
            rest = law - self.atomic.share * blurred
        # Rounding in the exponent is proportional to the number of jumps, and is spread over the whole window.
        jumps = -self.t * float(rates[reach])
        exposed = weights if grid.tilts is None else weights * untilting(np, grid, len(weights))
        size = float(np.sum(np.abs(law * weights)))
        spread = min(jumps, 1.0) * (64 if self.killed else 2) + jumps
        noise = EPSILON * (spread * _root_mean_square(exposed) + (jumps + 8) * size)
        return Sample(float(np.sum(rest * weights)), noise, grid, weights, law)

    def deficits(self, h: float, reach: tuple[int, ...]) -> np.ndarray:
        """The chance of a jump too long for a window of this reach, by the face that it would cross."""
        rates, _ = self.rates(h, reach)
        kept = rates * fading(rates.shape, closed=True)
        total = self.t * max(-kept.sum() + 16 * EPSILON * rates[reach], 0.0)
        long = np.abs(rates - kept)
        sides = np.array([[part.sum() for part in np.array_split(long, 2, axis)] for axis in range(self.dim)]).T
        return total * (sides / long.sum() if long.any() else np.ones_like(sides))


def _root_mean_square(values: np.ndarray) -> float:
    peak = float(np.max(np.abs(values)))
    return peak and peak * math.sqrt(np.mean((values / peak) ** 2))


@jax.jit
def _describe(X: Process) -> tuple[Array, ...]:
    """The diffusion's variances, λ(ℝᵈ), the drift at cutoff 0 if that is finite, the strip, and the atoms."""
    triplet, dim = X.triplet(), math.prod(X.event_shape)
    mass = triplet.activity().mass
    velocity = jnp.where(jnp.isfinite(mass), jnp.atleast_1d(triplet.drift_at(0)), 0.0)
    atoms = (jnp.zeros((0, dim)), jnp.zeros(0)) if triplet.measure is None else triplet.measure.list_atoms()
    strip = jnp.zeros(2) if X.event_shape else jnp.stack(X.strip())
    return jnp.diag(jnp.atleast_2d(triplet.covariance)), mass, velocity, strip, *atoms
