"""Kou's double-exponential jump diffusion."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.levy.base import JumpDiffusion, typical_decays
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, Interval, Parameter, parameter


class Kou(JumpDiffusion):
    """A diffusion with exponential jumps at rate `intensity`, upwards with probability `p_up`.

    The etas are decay rates: Ψ(p) = i·drift·p - σ²p²/2 + iλp(p_up/(η_up - ip) - (1 - p_up)/(η_down + ip)).
    """

    p_up: Parameter = parameter()
    eta_up: Parameter = parameter()
    eta_down: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    proportional_to = "intensity"

    def driftless_exponent(self, p: Array) -> Array:
        ip = 1j * p
        # A side without jumps has no pole, so keep its formula away from one.
        up = jnp.where((self.p_up * self.intensity == 0) & (ip == self.eta_up), 1.0, self.eta_up - ip)
        down = jnp.where(((1 - self.p_up) * self.intensity == 0) & (ip == -self.eta_down), 1.0, self.eta_down + ip)
        jumps = ip * (self.p_up / up - (1 - self.p_up) / down)
        return self.intensity * jumps - (self.sigma * p) ** 2 / 2

    def levy_density(self, x: Array) -> Array:
        decay = jnp.where(x > 0, self.eta_up, self.eta_down)
        return self.intensity * jnp.where(x > 0, self.p_up, 1 - self.p_up) * decay * jnp.exp(-decay * jnp.abs(x))

    def strip(self) -> tuple[Array, Array]:
        down, up = self.intensity * (1 - self.p_up), self.intensity * self.p_up
        return jnp.where(down > 0, -self.eta_down, -jnp.inf), jnp.where(up > 0, self.eta_up, jnp.inf)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        return {
            "sigma": NON_NEGATIVE,
            "intensity": NON_NEGATIVE,
            "p_up": Interval(0.0, 1.0, closed=(True, True)),
            "eta_up": Interval(moment * (self.intensity * self.p_up > 0)),
            "eta_down": POSITIVE,
        }

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        return cls(jnp.sqrt(variance / 2), variance / (2 * jump_size**2), 0.5 + 0.3 * skew, up, down)
