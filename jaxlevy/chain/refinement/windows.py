"""One call of `refine`: what is known of its process, and the expectation on any window and lattice."""

import math
import sys
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.refinement.atomic_part import atomic_part
from jaxlevy.chain.refinement.host_function import HostFunction
from jaxlevy.chain.refinement.lattice_law import LatticeWindow, fading, longest_jump, rates_of, split_chain, window_law
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.processes.base import Process

EPSILON = float(np.finfo(float).eps)
"""That of float64, in which the search always runs."""
# By dimension, the least half-width at which rates are computed, and the factor to the next: each compiles once.
_STANDARD_HALF_WIDTHS = {1: (2**12, 8), 2: (2**6, 2), 3: (2**5, 2)}
_QUIET_SECONDS = 10.0


class WindowSum(NamedTuple):
    """The expectation on one window and one lattice: the sum of the law times the weights that stand for f."""

    value: float
    """Without the atomic part of the law, where that is known exactly."""
    noise: float
    """Its rounding error."""
    window: LatticeWindow
    weights: np.ndarray
    law: np.ndarray


class RefineTarget:
    """E f(X_t) over the paths that stay between the barriers, and the rates of the chains tried so far."""

    def __init__(self, X: Process, function: HostFunction, t: float, progress: bool | None) -> None:
        self.X, self.function, self.t = X, function, t
        self._progress, self._start = progress, time.monotonic()
        self.dim, self.killed = function.barriers.shape[1], function.has_barriers
        # The distances between the barriers on each axis, and from the start to the nearest.
        self.barrier_gaps, self.clearance = np.diff(function.barriers, axis=0)[0], np.abs(function.barriers).min()
        self.variances, rate, velocity, self.strip, points, weights = map(np.asarray, _describe(X))
        self.jump_rate = math.inf if self.variances.any() else float(rate)
        self.atomic = atomic_part(velocity, self.jump_rate, points, weights, function, t)
        self.exact_part = 0.0
        if self.atomic and self.atomic.value is not None:
            self.exact_part = self.atomic.share * self.atomic.value
        self._rates: dict[tuple[bool, float], tuple[np.ndarray, np.ndarray]] = {}

    def report(self, line: str) -> None:
        """Tell of a step of the search: if asked to, or by default once it has gone on for long."""
        elapsed = time.monotonic() - self._start
        if self._progress or (self._progress is None and elapsed > _QUIET_SECONDS):
            print(f"refine, {elapsed:.1f} s: {line}", file=sys.stderr, flush=True)

    def rates(self, h: float, half_width: tuple[int, ...], atoms_only: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The rates and the lattice's velocity, for the chain of X or of its atomic part."""
        X = self.atomic.process if self.atomic and atoms_only else self.X
        known = self._rates.get((atoms_only, h))
        if known is None or len(known[0]) // 2 < max(half_width):
            standard, factor = _STANDARD_HALF_WIDTHS[self.dim]
            while standard < max(half_width):
                standard *= factor
            split = split_chain(X, np.asarray(h), not self.killed)
            known = np.asarray(rates_of(split, (standard,) * self.dim)), np.atleast_1d(split.chain.velocity)
            if not np.isfinite(known[0]).all():
                discretize(X, h, moving=not self.killed)
                raise ValueError(f"The jump rates of {X!r} are not finite at h = {h:g}. Check its parameters.")
            self._rates[atoms_only, h] = known
        middle = len(known[0]) // 2
        return known[0][tuple(slice(middle - n, middle + n + 1) for n in half_width)], known[1]

    def sum_on(self, window: LatticeWindow, weights: np.ndarray) -> WindowSum:
        h, half_width = window.h, longest_jump(weights.shape, self.killed)
        weights = weights if self.killed else weights * fading(weights.shape, closed=False)
        rates, velocity = self.rates(h, half_width)
        law = rest = window_law(np, rates, velocity, self.t, window, self.killed)
        if self.atomic and self.atomic.value is not None:
            blurred = window_law(np, *self.rates(h, half_width, atoms_only=True), self.t, window, self.killed)
            rest = law - self.atomic.share * blurred
        # Rounding in the exponent is proportional to the number of jumps, and is spread over the whole window.
        jumps = -self.t * float(rates[half_width])
        exposed = weights if window.tilts is None else weights * window.untilting(np, len(weights))
        size = float(np.sum(np.abs(law * weights)))
        spread = min(jumps, 1.0) * (64 if self.killed else 2) + jumps
        noise = EPSILON * (spread * _root_mean_square(exposed) + (jumps + 8) * size)
        return WindowSum(float(np.sum(rest * weights)), noise, window, weights, law)

    def deficits(self, h: float, half_width: tuple[int, ...]) -> np.ndarray:
        """The chance of a jump too long for a window of this half-width, by the face that it would cross."""
        rates, _ = self.rates(h, half_width)
        kept = rates * fading(rates.shape, closed=True)
        # Less what rounding leaves of a row that sums to 0.
        total = self.t * max(-kept.sum() + 16 * EPSILON * rates[half_width], 0.0)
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
