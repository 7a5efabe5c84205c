"""The normal inverse Gaussian process."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.bessel import scaled_bessel_k1
from jaxlevy.numerics.special.elementary import complex_sqrt, hypot
from jaxlevy.processes.levy.base import JumpModel, infinite_activity, typical_decays
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, parameter


class NIG(JumpModel):
    """Normal inverse Gaussian: Ψ(p) = i·drift·p + δ(√(α² - β²) - √(α² - (β + ip)²)), with |β| < α."""

    alpha: Parameter = parameter()
    beta: Parameter = parameter()
    delta: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    proportional_to = "delta"

    def driftless_exponent(self, p: Array) -> Array:
        up, down, ip = self.alpha - self.beta, self.alpha + self.beta, 1j * p
        # The difference of the roots, rationalised so that a large alpha cancels no digits.
        return self.delta * ip * (2 * self.beta + ip) / (jnp.sqrt(up * down) + complex_sqrt((up - ip) * (down + ip)))

    def closed_log_density(self, x: Array, t: Array) -> Array:
        x, scale = x - self.drift * t, self.delta * t
        radius, gamma = hypot(x, scale), jnp.sqrt((self.alpha - self.beta) * (self.alpha + self.beta))
        # α·radius - βx - γ·scale, rationalised likewise.
        asymmetry = self.alpha * x - self.beta * radius
        decay = asymmetry * (asymmetry / (self.alpha * radius - self.beta * x + gamma * scale))
        return jnp.log(scale / math.pi * scaled_bessel_k1(self.alpha * radius)) - 2 * jnp.log(radius) - decay

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        """Brownian motion with drift β, at an inverse Gaussian time."""
        if not keeps_exponent_of(self, NIG):
            return None
        scale, gamma = self.delta * t, jnp.sqrt((self.alpha - self.beta) * (self.alpha + self.beta))
        ratio, normal = random.inverse_gaussian_and_normal(scale * gamma)
        spread = jnp.sqrt(scale / gamma) * jnp.sqrt(ratio)
        return self.drift * t + spread * (self.beta * spread + normal)

    def levy_density(self, x: Array) -> Array:
        size = jnp.abs(x)
        decay = jnp.exp(-(self.alpha - jnp.sign(x) * self.beta) * size)
        return self.delta / math.pi * decay * scaled_bessel_k1(self.alpha * size) / size / size

    def activity(self) -> Activity:
        return infinite_activity(1.0)

    def strip(self) -> tuple[Array, Array]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {"alpha": Interval(moment / 2), "beta": Interval(-self.alpha, self.alpha - moment), "delta": POSITIVE}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        alpha = (up + down) / 2
        return cls(alpha, (down - up) / 2, variance * (up * down) ** 1.5 / alpha**2)
