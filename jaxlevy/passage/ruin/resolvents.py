"""The Laplace transforms of scale functions and of the chance of ruin, for a process with no upward jumps.

Each has the form step/θ + Σ (constant + ramp/θ)/(ψ(θ) - rate), over one rate or several.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.passage.ruin.filters import series_in_time
from jaxlevy.passage.ruin.roots import complex_right_inverse, lundberg_bound, right_inverse
from jaxlevy.passage.ruin.traits import PathTraits
from jaxlevy.processes.base import Process
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon


class Resolvents(NamedTuple):
    """The transform of f·exp(-log_scale), for an f that grows at most about as exp(abscissa·x).

    The first row of the coefficients gives f. Any others give functions whose norm is an error in f.
    """

    abscissa: Array
    log_scale: Array
    rates: Array
    step: Array
    constants: Array
    ramps: Array

    def at(self, theta: Array, exponent: Array, size: Array) -> tuple[Array, Array]:
        """(rows, nodes), and the rounding error of the first row if ψ is a sum of terms of this `size`."""
        inverse, over_theta = 1 / (exponent - self.rates[:, None]), 1 / theta
        values = self._weighed(inverse, over_theta) + self.step[:, None] * over_theta
        magnitudes = jax.lax.stop_gradient((inverse, over_theta, self.constants[0], self.ramps[0], self.step[0]))
        inverse, over_theta, constants, ramps, step = map(jnp.abs, magnitudes)
        terms = (constants[:, None] + ramps[:, None] * over_theta) * inverse * (1 + size * inverse)
        return values, epsilon() * (step * over_theta + jnp.sqrt(jnp.sum(terms**2, axis=0)))

    def slopes(self, theta: Array, exponent: Array) -> Array:
        """The first two Taylor coefficients of the first row in ψ: (2, nodes)."""
        inverse = 1 / (exponent - self.rates[:, None])
        return jax.vmap(lambda power: self._weighed(power, 1 / theta)[0])(jnp.stack([-(inverse**2), inverse**3]))

    def _weighed(self, terms: Array, over_theta: Array) -> Array:
        if self.rates.size == 1:
            return (self.constants + self.ramps * over_theta) * terms
        constant, ramp = jnp.split(matmul(jnp.concatenate([self.constants, self.ramps]), terms), 2)
        return constant + ramp * over_theta

    def near_zero(self, traits: PathTraits, x: Array) -> Array:
        """The tangents at 0 from the right, (rows, points). A huge number stands for an infinite slope."""
        start = jnp.where(traits.is_rough, 0.0, 1 / jnp.where(traits.is_rough, 1.0, traits.premium))
        steep = jnp.where(traits.variance > 0, 2 / traits.variance, math.sqrt(jnp.finfo(x.dtype).max))
        slopes = jnp.where(traits.has_finite_rate, (traits.rate + self.rates) * start**2, steep)
        slope = jnp.sum(self.constants * slopes + self.ramps * start, axis=1)
        return (self.step + jnp.sum(self.constants, axis=1) * start).real[:, None] + slope.real[:, None] * x


def _single(abscissa: Array, rate: Array, step: float, constant: Any) -> Resolvents:
    one = jnp.ones((1, 1))
    return Resolvents(abscissa, jnp.zeros(()), rate[None], step * one[0], constant * one, 0 * one)


def of_scale_function(X: Process, traits: PathTraits, q: Array) -> Resolvents:
    return _single(right_inverse(X, traits.velocity, q), q, 0.0, 1.0)


def of_ultimate_ruin(X: Process, traits: PathTraits) -> Resolvents:
    """1 - mean·W. Its transform has no pole at 0, so the line can pass to the left of that, where nothing cancels."""
    return _single(-lundberg_bound(X, traits.velocity)[0], jnp.zeros(()), 1.0, -traits.mean)


def of_ruin_by(X: Process, traits: PathTraits, t: Array, capital: Array) -> Resolvents:
    """The Fourier series in time that inverts (Z - qW/Φ)/q, tilted for capitals near this one."""
    decay, growth = lundberg_bound(X, traits.velocity, (t, capital))
    rates, (fine, change), log_scale = series_in_time(t, growth)
    # The change from fewer terms oscillates in time, so it is taken in both phases.
    parts = rates, complex_right_inverse(X, traits.velocity, rates), jnp.stack([fine, change, 1j * change])
    rates, roots, weights = (jnp.concatenate([part, part.conj()], axis=-1) for part in parts)
    return Resolvents(-decay, log_scale, rates, jnp.sum(weights / rates, axis=1).real, -weights / roots, weights)
