"""A random clock whose rate is a square-root diffusion."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.checks import Parameter, parameter


class CIR(eqx.Module):
    """The clock ∫v dt, whose rate starts at `v0` and follows dv = kappa·(theta - v) dt + sigma·√v dW."""

    kappa: Parameter = parameter()
    theta: Parameter = parameter()
    sigma: Parameter = parameter()
    v0: Parameter = parameter(1.0)

    def log_transform(self, exponent: Array, t: Array, tilt: Any = 0.0) -> Array:
        b = self.kappa - tilt * self.sigma
        d = jnp.sqrt(b * b - 2 * self.sigma**2 * exponent + 0j)
        g, decay = (b - d) / (b + d), jnp.exp(-d * t)
        mean = self.kappa * self.theta * ((b - d) * t - 2 * jnp.log((1 - g * decay) / (1 - g)))
        return (mean + self.v0 * (b - d) * (1 - decay) / (1 - g * decay)) / self.sigma**2
