"""Merton's jump diffusion."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.numerics.special.elementary import exponential_ripple
from jaxlevy.processes.levy.base import JumpDiffusion
from jaxlevy.processes.levy.brownian import normal_log_density
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, Parameter, parameter
from jaxlevy.support.control_flow import fori_loop

_TERMS = 96


class Merton(JumpDiffusion):
    """A diffusion with normal jumps J at rate `intensity`: Ψ(p) = i·drift·p - σ²p²/2 + λ(E e^{ipJ} - 1).

    For jumps of one fixed size, use `Atoms`.
    """

    jump_mean: Parameter = parameter()
    jump_std: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def driftless_exponent(self, p: Array) -> Array:
        jumps = jnp.expm1(1j * self.jump_mean * p - (self.jump_std * p) ** 2 / 2)
        return self.intensity * jumps - (self.sigma * p) ** 2 / 2

    def closed_log_density(self, x: Array, t: Array) -> Array:
        """Sum over the number of jumps. Unlike inversion, this sees into the valleys between narrow peaks."""
        x, t = jnp.broadcast_arrays(x - self.drift * t, t)
        return map_in_chunks(lambda points: self._log_series(points), jnp.stack([x, t], axis=-1), 1024, 1)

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
        score = jnp.clip(x - self.jump_mean, -40 * self.jump_std, 40 * self.jump_std) / self.jump_std
        return self.intensity / (math.sqrt(2 * math.pi) * self.jump_std) * jnp.exp(-(score**2) / 2)

    def peaks(self) -> Array:
        return jax.lax.stop_gradient(jnp.reshape(self.jump_mean, 1))

    def strip(self) -> tuple[Array, Array]:
        return jnp.asarray(-jnp.inf), jnp.asarray(jnp.inf)

    def ripple(self, p: Array) -> Array:
        return self.intensity * exponential_ripple(1j * self.jump_mean * p - (self.jump_std * p) ** 2 / 2)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {"sigma": NON_NEGATIVE, "intensity": NON_NEGATIVE, "jump_mean": FINITE, "jump_std": POSITIVE}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        intensity = variance / (2 * jump_size**2 * (1 + skew**2))
        return cls(jnp.sqrt(variance / 2), intensity, skew * jump_size, jump_size)
