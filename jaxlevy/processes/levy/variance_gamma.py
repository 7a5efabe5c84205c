"""The variance gamma process."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import complex_log1p
from jaxlevy.processes.levy.base import JumpModel, infinite_activity, typical_decays
from jaxlevy.support.checks import FINITE, POSITIVE, Interval, Parameter, parameter


class VarianceGamma(JumpModel):
    """Brownian motion (`theta`, `sigma`) on a gamma clock of variance `nu` per unit time.

    Ψ(p) = i·drift·p - log(1 - iθνp + σ²νp²/2)/ν.
    """

    sigma: Parameter = parameter()
    nu: Parameter = parameter()
    theta: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def _scales(self) -> tuple[Array, Array]:
        """1/G and 1/M, the roots of the quadratic; the smaller comes from their product."""
        product, asymmetry = self.sigma**2 * self.nu / 2, self.theta * self.nu / 2
        larger = jnp.sqrt(asymmetry**2 + product) + jnp.where(asymmetry > 0, asymmetry, -asymmetry)
        smaller = product / larger
        return jnp.where(asymmetry > 0, smaller, larger), jnp.where(asymmetry > 0, larger, smaller)

    def driftless_exponent(self, p: Array) -> Array:
        # The quadratic is negative only on the imaginary axis, so the principal logarithm continues Ψ.
        return -complex_log1p(self.nu * p * (self.sigma**2 * p / 2 - 1j * self.theta)) / self.nu

    def levy_density(self, x: Array) -> Array:
        down, up = self._scales()
        return jnp.exp(-jnp.abs(x) * jnp.where(x > 0, 1 / up, 1 / down)) / jnp.abs(x) / self.nu

    def activity(self) -> Activity:
        return infinite_activity(0.0)

    def strip(self) -> tuple[Array, Array]:
        down, up = self._scales()
        return -1 / down, 1 / up

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        theta = Interval(upper=1 / self.nu - self.sigma**2 / 2) if moment else FINITE
        return {"sigma": POSITIVE, "nu": POSITIVE, "theta": theta}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        nu = (up**-2 + down**-2) / variance
        return cls(jnp.sqrt(2 / (up * down * nu)), nu, (1 / up - 1 / down) / nu)
