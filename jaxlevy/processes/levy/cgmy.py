"""The CGMY process."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.processes.levy.base import JumpModel, typical_decays
from jaxlevy.processes.levy.tempered_side import TemperedSide
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, parameter


class CGMY(JumpModel):
    """Jumps of density C·e^{-Mx}/x^{1+Y} upwards and C·e^{-G|x|}/|x|^{1+Y} downwards, with Y < 2.

    Ψ(p) = i·drift·p + CΓ(-Y)((M - ip)^Y - M^Y + (G + ip)^Y - G^Y), and its limit at Y = 0 and Y = 1.
    """

    C: Parameter = parameter()
    G: Parameter = parameter()
    M: Parameter = parameter()
    Y: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    proportional_to = "C"

    def driftless_exponent(self, p: Array) -> Array:
        # Both sides go through one formula, which halves the code to compile.
        axes = (2,) + (1,) * jnp.ndim(p)
        sides = TemperedSide(jnp.stack([self.G, self.M]).reshape(axes), self.Y)
        down, up = sides.power_part(np.array([-1j, 1j]).reshape(axes) * p)
        # The linear terms of the steep form, whose poles at Y = 1 cancel between the sides.
        log_ratio = jnp.log(self.M / self.G)
        linear = sides.compensator()[0] * log_ratio * exprel((self.Y - 1) * log_ratio)
        return self.C * (up + down - 1j * p * jnp.where(sides.steep, linear, 0.0))

    def levy_density(self, x: Array) -> Array:
        return self.C * TemperedSide(jnp.where(x > 0, self.M, self.G), self.Y).density(jnp.abs(x))

    def odd_density(self, x: Array) -> Array:
        slower, faster = jnp.where(self.M > self.G, self.G, self.M), jnp.where(self.M > self.G, self.M, self.G)
        difference = (self.G - self.M) * x * exprel((slower - faster) * x)
        return self.C * TemperedSide(slower, self.Y).density(x) * difference

    def activity(self) -> Activity:
        down, up = TemperedSide(self.G, self.Y), TemperedSide(self.M, self.Y)
        mass = jnp.where(self.Y < 0, down.moment(0) + up.moment(0), 0.0)
        return Activity(self.Y, jnp.where(self.Y < 0, self.C * mass, jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        return -self.G, self.M

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {"C": POSITIVE, "G": POSITIVE, "M": Interval(moment), "Y": Interval(upper=2.0)}

    def density_ranges(self) -> dict[str, Interval]:
        return {"Y": Interval(0.0, 2.0)}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        index = 0.7
        return cls(variance / (math.gamma(2 - index) * (down ** (index - 2) + up ** (index - 2))), down, up, index)
