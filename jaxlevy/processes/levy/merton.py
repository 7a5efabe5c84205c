"""Merton's jump diffusion."""

import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import complex_exp, exponential_ripple, turn
from jaxlevy.processes.levy.base import JumpDiffusion, ModelJumps
from jaxlevy.processes.levy.brownian import normal_log_density
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, Parameter, as_real, is_float32, is_traced, parameter
from jaxlevy.support.control_flow import fori_loop, select
from jaxlevy.support.entry import entry_point

_TERMS = 96
WIDEST_GAP = 5.0
"""In standard deviations. Few draws fall between peaks that are further apart, and none carries a gradient across."""


class Merton(JumpDiffusion):
    """A diffusion with normal jumps J at rate `intensity`: Ψ(p) = i·drift·p - σ²p²/2 + λ(E e^{ipJ} - 1).

    With `jump_std=0` every jump has the size `jump_mean`.
    """

    jump_mean: Parameter = parameter()
    jump_std: Parameter = parameter()
    drift: Parameter = parameter(0.0)
    # Whether it was built with jump_std=0. Methods for atoms are slow to compile, so no other Merton offers them one.
    _offers_atom: bool = eqx.field(static=True, kw_only=True, default=False, repr=False)

    proportional_to = "intensity"

    def __post_init__(self) -> None:
        if not is_traced(self.jump_std):
            self._offers_atom = bool(np.all(np.asarray(as_real(self.jump_std)) == 0))

    def _log_jump_transform(self, p: Array) -> Array:
        """log E e^{ipJ}; but 0 where that would overflow only to be multiplied by an intensity of 0."""
        log = 1j * self.jump_mean * p - (self.jump_std * p) ** 2 / 2
        return jnp.where((self.intensity == 0) & (log.real > math.log(jnp.finfo(log.dtype).max) / 2), 0.0, log)

    def driftless_exponent(self, p: Array) -> Array:
        return self.intensity * jnp.expm1(self._log_jump_transform(p)) - (self.sigma * p) ** 2 / 2

    def activity(self) -> Activity:
        return super().activity()._replace(mass=self.intensity * ((self.jump_mean != 0) | (self.jump_std != 0)))

    def split_atoms(self) -> tuple["Merton", Atoms | None]:
        if not self._offers_atom:
            return self, None
        # Its leaves may have been changed since it was built.
        is_fixed, moves = self.jump_std == 0, self.jump_mean != 0
        atom = Atoms(
            jnp.where(moves, self.jump_mean, 1.0)[None], jnp.where(is_fixed & moves, self.intensity, 0.0)[None]
        )
        rest = eqx.tree_at(lambda X: X.intensity, self, jnp.where(is_fixed, 0.0, self.intensity))
        # `tree_at` can't change a static field of its copy.
        object.__setattr__(rest, "_offers_atom", False)
        return rest, atom

    @entry_point
    def triplet(self) -> Triplet:
        rest, atom = self.split_atoms()
        return Triplet(self.sigma**2, ModelJumps(rest) if atom is None else ModelJumps(rest) + atom, self.drift, 0)

    def closed_log_density(self, x: Array, t: Array) -> Array:
        """Sum over the number of jumps. Unlike inversion, this sees into the valleys between narrow peaks."""
        x, t = jnp.broadcast_arrays(x - self.drift * t, t)
        return map_in_chunks(lambda points: self._log_series(points), jnp.stack([x, t], axis=-1), 1024, 1)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if self._offers_atom or not keeps_exponent_of(self, Merton):
            return None
        mean, (first, second) = self.intensity * t, random.normal_pair()
        overlaps = self.jump_mean**2 < WIDEST_GAP**2 * (self.sigma**2 * t + (jnp.floor(mean) + 1) * self.jump_std**2)
        counts = random.poisson(mean, overlaps)
        offsets = self.sigma * jnp.sqrt(t) * first + counts * self.jump_mean
        offsets += self.jump_std * jnp.sqrt(jax.lax.stop_gradient(counts)) * second
        return self.drift * t + random.as_quantiles(self, t, offsets, overlaps)

    def _log_term(self, x: Array, t: Array, count: Array) -> Array:
        """The log-density on the event of `count` ≥ 1 jumps, over λt·exp(-λt), which may be 0."""
        log_mean = jnp.log(jnp.where(self.intensity > 0, self.intensity * t, 1e-30))
        variance = self.sigma**2 * t + count * self.jump_std**2
        return (count - 1) * log_mean - gammaln(count + 1) + normal_log_density(x - count * self.jump_mean, variance)

    def _log_series(self, points: Array) -> Array:
        (x, t), fixed = points.T, jax.lax.stop_gradient
        # The terms have one peak, of width at most √count. A sum over a wide one may skip terms.
        mode = fixed(self)._likeliest_count(fixed(x), fixed(t))
        variance = self.sigma**2 * t + mode * self.jump_std**2
        curvature = 1 / mode + (self.jump_mean * self.sigma**2 * t + x * self.jump_std**2) ** 2 / variance**3
        stride = fixed(jnp.ceil(curvature**-0.5 * 20 / _TERMS))
        counts = jnp.maximum(jnp.round(mode) - _TERMS * 4 // 9 * stride, 1.0) + stride * np.arange(_TERMS)[:, None]
        jumps, mean = self._log_term(x, t, counts), self.intensity * t
        no_jumps = normal_log_density(x, self.sigma**2 * t)
        scale = fixed(jnp.maximum(no_jumps, jumps.max(axis=0) + jnp.log(mean)))
        jumps = jnp.exp(jumps - jnp.maximum(scale, fixed(jumps.max(axis=0)) - 80)).sum(axis=0)
        return jnp.log(jnp.exp(no_jumps - scale) + mean * stride * jumps) + scale - mean

    def _likeliest_count(self, x: Array, t: Array) -> Array:
        def halve(level: Array, log_count: Array) -> Array:
            count = jnp.exp(log_count)
            score = (x - count * self.jump_mean) / (self.sigma**2 * t + count * self.jump_std**2)
            slope = jnp.log(self.intensity * t / count) + score * (self.jump_mean + score * self.jump_std**2 / 2)
            return log_count + jnp.where(slope > 0, 8.0, -8.0) * 0.5**level

        return jnp.exp(fori_loop(0, 24, halve, jnp.full_like(x, 16.0)))

    def levy_density(self, x: Array) -> Array:
        # The narrowest peak that the panels resolve stands for any narrower. It adds a rounding error to E J².
        narrowest = 2.0 ** (-9 if is_float32() else -22) * jnp.where(self.jump_mean == 0, 1e-3, jnp.abs(self.jump_mean))
        width = jnp.maximum(self.jump_std, narrowest)
        score = jnp.clip(x - self.jump_mean, -40 * width, 40 * width) / width
        return self.activity().mass / (math.sqrt(2 * math.pi) * width) * jnp.exp(-(score**2) / 2)

    def peaks(self) -> Array:
        return jnp.reshape(self.jump_mean, 1)

    def strip(self) -> tuple[Array, Array]:
        return jnp.asarray(-jnp.inf), jnp.asarray(jnp.inf)

    def ripple(self, p: Array) -> Array:
        return self.intensity * exponential_ripple(self._log_jump_transform(p))

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {"sigma": NON_NEGATIVE, "intensity": NON_NEGATIVE, "jump_mean": FINITE, "jump_std": NON_NEGATIVE}

    def estimated(self, returns: Array, dt: Array, variant: Array) -> Self:
        """For some starts, the process on a grid whose transform is nearest to that of the returns.

        With a small diffusion the density has a peak for each number of jumps, and the likelihood many maxima.
        """
        mean, spread = jnp.mean(returns), jnp.std(returns)
        scores, p = (returns - mean) / spread, jnp.linspace(0.3, 12, 40)
        observed = jnp.mean(turn(p[:, None] * scores), axis=1)
        # In these units: where the paths without a jump end, the mean number of jumps, and the diffusion.
        grid = np.meshgrid(np.linspace(-2, 2, 41), np.geomspace(0.05, 4, 24), [0.06, 0.15, 0.35, 0.7])
        drift, count, sigma = jnp.asarray(np.reshape(grid, (3, -1, 1)))
        size = -drift / count
        std = jnp.sqrt(jnp.maximum((1 - sigma**2) / count - size**2, 0.01 * size**2))
        jumps = count * (complex_exp(1j * size * p - (std * p) ** 2 / 2) - 1)
        transforms = complex_exp(1j * drift * p - (sigma * p) ** 2 / 2 + jumps)
        best = jnp.argmin(jnp.sum(jnp.abs(transforms - observed) ** 2, axis=1))
        sigma, count, size, std, drift = jnp.hstack([sigma, count, size, std, drift])[best]
        found = sigma * spread / dt**0.5, count / dt, size * spread, std * spread, (mean + drift * spread) / dt
        X = eqx.tree_at(lambda X: (X.sigma, X.intensity, X.jump_mean, X.jump_std, X.drift), self, found)
        return select(variant < 0.3, X, self)

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        intensity = variance / (2 * jump_size**2 * (1 + skew**2))
        return cls(jnp.sqrt(variance / 2), intensity, skew * jump_size, jump_size)
