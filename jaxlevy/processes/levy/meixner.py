"""The Meixner process."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import complex_log1p
from jaxlevy.processes.levy.base import JumpModel, infinite_activity, typical_decays
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, parameter


class Meixner(JumpModel):
    """Meixner: Ψ(p) = i·drift·p + 2d·log(cos(b/2) / cosh((ap - ib)/2)), with |b| < π."""

    a: Parameter = parameter()
    b: Parameter = parameter()
    d: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    proportional_to = "d"

    def driftless_exponent(self, p: Array) -> Array:
        half = self.a * p / 2
        near = jnp.abs(jnp.real(half)) + jnp.abs(jnp.imag(half)) < 0.25
        small = jnp.where(near, half, 0.0)
        near_log = complex_log1p(2 * jnp.sinh(small / 2) ** 2 - 1j * jnp.tan(self.b / 2) * jnp.sinh(small))
        # log cosh w = w + log((1 + e^{-2w})/2) on the right half-plane: no overflow and no branch jump.
        w = jnp.where(jnp.real(half) < 0, -1, 1) * (half - 0.5j * self.b)
        far_log = w + complex_log1p(jnp.exp(-2 * w)) - jnp.log(2 * jnp.cos(self.b / 2))
        return -2 * self.d * jnp.where(near, near_log, far_log)

    def levy_density(self, x: Array) -> Array:
        size = jnp.abs(x) / self.a
        decay = jnp.exp(-(math.pi - jnp.sign(x) * self.b) * size)
        return 2 * self.d * decay / jnp.abs(x) / -jnp.expm1(-2 * math.pi * size)

    def activity(self) -> Activity:
        return infinite_activity(1.0)

    def strip(self) -> tuple[Array, Array]:
        return -(math.pi + self.b) / self.a, (math.pi - self.b) / self.a

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {
            "a": Interval(0.0, 2 * math.pi) if moment else POSITIVE,
            "b": Interval(-math.pi, math.pi - moment * self.a),
            "d": POSITIVE,
        }

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        a, b = 2 * math.pi / (up + down), math.pi * (down - up) / (up + down)
        return cls(a, b, 2 * variance * (jnp.cos(b / 2) / a) ** 2)
