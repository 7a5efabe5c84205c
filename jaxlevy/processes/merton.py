"""Merton's jump diffusion."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, parameter
from jaxlevy.numerics.elementary import exponential_ripple
from jaxlevy.processes.jump_model import JumpModel


class Merton(JumpModel):
    """A diffusion with normal jumps J at rate `intensity`: Ψ(p) = i·drift·p - σ²p²/2 + λ(E e^{ipJ} - 1).

    For jumps of one fixed size, use `Atoms`.
    """

    sigma: Array = parameter()
    intensity: Array = parameter()
    jump_mean: Array = parameter()
    jump_std: Array = parameter()
    drift: Array = parameter(0.0)

    cutoff: ClassVar[int] = 0

    def driftless_exponent(self, p: Array) -> Array:
        jumps = jnp.expm1(1j * self.jump_mean * p - (self.jump_std * p) ** 2 / 2)
        return self.intensity * jumps - (self.sigma * p) ** 2 / 2

    def levy_density(self, x: Array) -> Array:
        score = jnp.clip(x - self.jump_mean, -40 * self.jump_std, 40 * self.jump_std) / self.jump_std
        return self.intensity / (math.sqrt(2 * math.pi) * self.jump_std) * jnp.exp(-(score**2) / 2)

    def peaks(self) -> Array:
        return jax.lax.stop_gradient(jnp.reshape(self.jump_mean, 1))

    def diffusion_variance(self) -> Array:
        return self.sigma**2

    def activity(self) -> Activity:
        return Activity(jnp.asarray(-1.0), self.intensity)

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
