"""Brownian motion."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.levy.base import Model
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import NON_NEGATIVE, Interval, Parameter, parameter


class Brownian(Model):
    """Brownian motion with volatility `sigma`: Ψ(p) = i·drift·p - σ²p²/2."""

    sigma: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def driftless_exponent(self, p: Array) -> Array:
        return -((self.sigma * p) ** 2) / 2

    def closed_log_density(self, x: Array, t: Array) -> Array:
        return normal_log_density(x - self.drift * t, self.sigma**2 * t)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if not keeps_exponent_of(self, Brownian):
            return None
        return self.drift * t + self.sigma * jnp.sqrt(t) * random.normal_pair()[0]

    @property
    def is_brownian(self) -> bool:
        # A subclass may have changed its exponent, its triplet or its increments.
        return type(self) is Brownian

    def triplet(self) -> Triplet:
        return Triplet(self.sigma**2, None, self.drift, cutoff=0)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {"sigma": NON_NEGATIVE}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        return cls(jnp.sqrt(variance))


def normal_log_density(x: Array, variance: Array) -> Array:
    return -(x**2 / variance + jnp.log(2 * math.pi * variance)) / 2
