"""One side of a tempered stable Lévy density, e^{-decay·x}/x^{1+index}, smooth in the index through 0 and 1."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.elementary import complex_expm1, complex_log1p, computed_apart, exprel, log_gamma


class TemperedSide(NamedTuple):
    """The density e^{-decay·x}/x^{1+index} on x > 0. The fields broadcast."""

    decay: Array
    index: Array  # type: ignore[assignment]  # hides tuple.index

    @property
    def steep(self) -> Array:
        """Whether `power_part` is the form that is regular at index 1, rather than at 0."""
        return self.index >= 0.8

    def _magnitude(self) -> Array:
        """Γ(2 - index)·decay^index. Every other Γ follows from it, so that only one is compiled."""
        return jnp.exp(log_gamma(2 - self.index) + self.index * jnp.log(self.decay))

    def _scale(self) -> Array:
        return self._magnitude() / jnp.where(self.steep, self.index, self.index - 1)

    def power_part(self, ip: Array) -> Array:
        """Γ(-index)·(decay - ip)^index up to a constant and, if `steep`, a linear term; 0 at the origin."""
        z = ip * (1 / self.decay)
        log = computed_apart(complex_log1p(-z))
        power = log * exprel(jnp.where(self.steep, self.index - 1, self.index) * log, complex_expm1)
        return computed_apart(self._scale() * jnp.where(self.steep, 1 - z, 1.0) * power)

    def compensator(self) -> Array:
        """The c for which `power_part` + c·ip is ∫ (e^{ipx} - 1 - ipx) dλ."""
        return self._scale() / self.decay

    def moment(self, power: int) -> Array:
        """∫ x^power dλ, for a power of 0 or 1. It is infinite unless power > index."""
        exists = self.index < power
        divisor = (1 - self.index) * (self.decay if power else -self.index)
        return jnp.where(exists, self._magnitude() / jnp.where(exists, divisor, 1.0), jnp.inf)

    def density(self, size: Array) -> Array:
        return jnp.exp(-self.decay * size - (1 + self.index) * jnp.log(size))
