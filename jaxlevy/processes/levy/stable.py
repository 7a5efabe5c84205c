"""Stable processes."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import complex_log, exprel, horner, sinc_remainder
from jaxlevy.processes.base import Growth
from jaxlevy.processes.levy.base import JumpModel
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, choice, parameter

# log(Γ(2 + δ)·sinc(πδ/2))/δ in powers of δ; 1.2020569… is ζ(3).
_LOG_RATIO_SERIES = [
    1 - np.euler_gamma,
    math.pi**2 / 24 - 1 / 2,
    (1 - 1.2020569031595942) / 3,
    7 * math.pi**4 / 2880 - 1 / 4,
]


class Stable(JumpModel):
    """The stable process with index `alpha` in (0, 2] and skewness `beta` in [-1, 1].

    With `form="S1"`, scipy's default, Ψ(p) = i·drift·p - |scale·p|^α (1 - iβ·sign(p)·tan(πα/2)), with
    -(2/π)·log|p| for the tangent at α = 1. With `form="S0"`, X₁ is shifted so that its law is continuous in α.
    """

    alpha: Parameter = parameter()
    beta: Parameter = parameter()
    scale: Parameter = parameter()
    drift: Parameter = parameter(0.0)
    form: str = choice("form", "S1", "S0")

    def _tangent(self) -> Array:
        """tan(πα/2), but 0 at α = 1, where it is not used."""
        at_one = self.alpha == 1
        return jnp.where(at_one, 0.0, self._regular_tangent() / jnp.where(at_one, 1.0, 1 - self.alpha))

    def _regular_tangent(self) -> Array:
        """(1 - α)·tan(πα/2), which is 2/π at α = 1."""
        angle = math.pi / 2 * (self.alpha - 1)
        return 2 / math.pi * jnp.cos(angle) / (1 + sinc_remainder(angle))

    def _shift(self) -> Array:
        """The drift of the S1 form over that of the S0 form."""
        at_one = 2 / math.pi * jnp.log(self.scale)
        return self.beta * self.scale * jnp.where(self.alpha == 1, at_one, self._tangent())

    def _exponent(self, p: Array, strictly_stable: Any) -> Array:
        """The S1 exponent where `strictly_stable`, else the S0 one, continued from each half of the real axis."""
        side = jnp.where(jnp.real(p) < 0, -1.0, 1.0)
        w = jnp.where(p == 0, 1.0, side * self.scale * p)
        log = complex_log(w)
        power = jnp.exp(self.alpha * log)
        continuous = -self._regular_tangent() * w * log * exprel((self.alpha - 1) * log)
        odd = jnp.where(strictly_stable, self._tangent() * power, continuous)
        return jnp.where(p == 0, -self.diffusion_variance() * p**2 / 2, 1j * self.beta * side * odd - power)

    def driftless_exponent(self, p: Array) -> Array:
        if self.form == "S0":
            return self._exponent(p, False)
        return self._exponent(p, self.alpha != 1) + 1j * p * jnp.where(self.alpha == 1, self._shift(), 0.0)

    def _is_far_from_one(self) -> Array:
        """Whether the law is centred as in S1. Near α = 1 that centre runs away from the mass, and S0's stays."""
        return jnp.abs(self.alpha - 1) > 0.02

    def centred_exponent(self, p: Array) -> Array:
        return self._exponent(p + 0j, self._is_far_from_one())

    def growth(self) -> Growth:
        shift = self._shift() * (1.0 * (self.form == "S1") - self._is_far_from_one())
        return super().growth()._replace(velocity=self.drift + shift)

    def levy_density(self, x: Array) -> Array:
        weight = jnp.sin(math.pi / 2 * (2 - self.alpha)) / math.pi * (1 + self.beta * jnp.sign(x))
        log_scale = gammaln(1 + self.alpha) + self.alpha * jnp.log(self.scale)
        return weight * jnp.exp(log_scale - (1 + self.alpha) * jnp.log(jnp.abs(x)))

    def diffusion_variance(self) -> Array:
        return jnp.where(self.alpha == 2, 2 * self.scale**2, 0.0)

    def triplet_drift(self) -> Array:
        excess = self.alpha - 1
        near = jnp.abs(excess) < 2e-3
        far = jnp.where(near, 0.5, excess)
        direct = (gammaln(2 + far) + jnp.log1p(sinc_remainder(math.pi / 2 * far))) / far
        rate = jnp.log(self.scale) + jnp.where(near, horner(_LOG_RATIO_SERIES, excess), direct)
        centred = -self.beta * self.scale * self._regular_tangent() * rate * exprel(excess * rate)
        return self.drift + centred + (self._shift() if self.form == "S1" else 0.0)

    def activity(self) -> Activity:
        gaussian = self.alpha == 2
        return Activity(jnp.where(gaussian, -1.0, self.alpha), jnp.where(gaussian, 0.0, jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        gaussian = self.alpha == 2
        lower = jnp.where(gaussian | (self.beta == 1), -jnp.inf, 0.0)
        return lower, jnp.where(gaussian | (self.beta == -1), jnp.inf, 0.0)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        most_skew = 1.0 - 2.0 * moment * (self.alpha < 2)
        return {
            "alpha": Interval(0.0, 2.0, closed=(False, True)),
            "beta": Interval(-1.0, most_skew, closed=(True, True)),
            "scale": POSITIVE,
        }

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        return cls(1.7, skew, 0.6 * jnp.sqrt(variance))
