"""The tempered stable process with two independent sides."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity
from jaxlevy.processes.base import Growth
from jaxlevy.processes.levy.base import JumpModel, ModelJumps
from jaxlevy.processes.levy.cgmy import CGMY
from jaxlevy.processes.levy.tempered_side import TemperedSide
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, Interval, Parameter, parameter


class TemperedStable(JumpModel):
    """Jumps of density weight·e^{-decay·|x|}/|x|^{1+index}, with three parameters for each side.

    Ψ(p) = i·drift·p + ∫ (e^{ipx} - 1 - ipx) dλ, so `drift` is the mean per unit time. That is the only
    centring that stays finite at index 1 when the sides differ. A weight of 0 makes the process one-sided.
    """

    weight_up: Parameter = parameter()
    decay_up: Parameter = parameter()
    index_up: Parameter = parameter()
    weight_down: Parameter = parameter()
    decay_down: Parameter = parameter()
    index_down: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def _sides(self) -> tuple[Array, TemperedSide]:
        """Weights and shapes, as [down, up]."""
        decays, indices = jnp.stack([self.decay_down, self.decay_up]), jnp.stack([self.index_down, self.index_up])
        return jnp.stack([self.weight_down, self.weight_up]), TemperedSide(decays, indices)

    def _exponent(self, p: Array, linear: Array) -> Array:
        weights, sides = self._sides()
        # An absent side has no singularity, so keep its formula away from one.
        ip = jnp.stack([-1j * p, 1j * p], axis=-1)
        ip = jnp.where((weights == 0) & (ip == sides.decay), 0.0, ip)
        return jnp.sum(weights * (sides.power_part(ip) + linear * ip), axis=-1)

    def _finite_means(self) -> Array:
        _, sides = self._sides()
        return jnp.where(sides.index < 1, sides.moment(1), 0.0)

    def driftless_exponent(self, p: Array) -> Array:
        return self._exponent(p, self._sides()[1].compensator())

    def centred_exponent(self, p: Array) -> Array:
        _, sides = self._sides()
        return self._exponent(p + 0j, jnp.where(sides.steep, sides.compensator() + self._finite_means(), 0.0))

    def levy_density(self, x: Array) -> Array:
        up = x > 0
        decay, index = jnp.where(up, self.decay_up, self.decay_down), jnp.where(up, self.index_up, self.index_down)
        return jnp.where(up, self.weight_up, self.weight_down) * TemperedSide(decay, index).density(jnp.abs(x))

    def triplet_drift(self) -> Array:
        down, up = ModelJumps(self).moment(1, 1.0, math.inf)
        return self.drift - up + down

    def activity(self) -> Activity:
        weights, sides = self._sides()
        index = jnp.max(jnp.where(weights > 0, sides.index, -1.0))
        mass = jnp.sum(weights * jnp.where(sides.index < 0, sides.moment(0), 0.0))
        return Activity(index, jnp.where(index < 0, mass, jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        weights, sides = self._sides()
        down, up = jnp.where(weights > 0, sides.decay, jnp.inf)
        return -down, up

    def growth(self) -> Growth:
        down, up = self._sides()[0] * self._finite_means()
        return super().growth()._replace(velocity=self.drift - up + down)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        index = Interval(upper=2.0)
        return {
            "weight_up": NON_NEGATIVE,
            "decay_up": Interval(moment * (self.weight_up > 0)),
            "index_up": index,
            "weight_down": NON_NEGATIVE,
            "decay_down": POSITIVE,
            "index_down": index,
        }

    def density_ranges(self) -> dict[str, Interval]:
        # One index must be at least 0. A steep slope stands in for that corner, since a bound must be continuous.
        return {"index_down": Interval(-20 * jnp.maximum(self.index_up, 0.0) * (self.weight_up > 0), 2.0)}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        even = CGMY.typical(variance, skew, jump_size)
        return cls(even.C, even.M, even.Y, even.C, even.G, even.Y)
