"""The `Randomness` of one key, which draws a Lévy process by its own formula or else by inversion."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.elementary import cosine, sine
from jaxlevy.processes.base import Process
from jaxlevy.sampling.by_inversion import inverted_increments
from jaxlevy.sampling.implicit_derivatives import (
    moving_across_counts,
    moving_as_inverse_gaussian,
    moving_as_quantiles,
)
from jaxlevy.sampling.uniforms import exponential, two_sided_uniform
from jaxlevy.sampling.variates import poisson_counts
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import scan


class Source:
    """It lives within one trace, and splits its key for each variable."""

    def __init__(self, key: Array, periods: int, count: int) -> None:
        self._key, self._shape = key, (periods, count)

    def _fresh_key(self) -> Array:
        self._key, key = jax.random.split(self._key)
        return key

    def uniform(self, *event_shape: int) -> tuple[Array, Array]:
        return two_sided_uniform(self._fresh_key(), (*self._shape, *event_shape))

    def exponential(self, *event_shape: int) -> Array:
        return exponential(self._fresh_key(), (*self._shape, *event_shape))

    def normal_pair(self, *event_shape: int) -> tuple[Array, Array]:
        """By Box and Muller's formula, which is faster than JAX's and reaches further into the tails."""
        radius, (side, near) = jnp.sqrt(2 * self.exponential(*event_shape)), self.uniform(*event_shape)
        return radius * side * sine(2 * math.pi * near), radius * cosine(2 * math.pi * near)

    def correlated_normal(self, covariance: Array) -> Array:
        dim = len(covariance)
        return matmul(jnp.concatenate(self.normal_pair(-(-dim // 2)), axis=-1)[..., :dim], _root(covariance))

    def inverse_gaussian_and_normal(self, shape: Array) -> tuple[Array, Array]:
        """By Michael, Schucany and Haas's two roots, whose product is 1."""
        (first, second), (side, near) = self.normal_pair(), self.uniform()
        half = first**2 / (2 * jax.lax.stop_gradient(shape))
        larger = 1 + half + jnp.sqrt(half) * jnp.sqrt(half + 2)
        is_larger = (side > 0) & (near * (1 + larger) < 1)
        return moving_as_inverse_gaussian(shape, jnp.where(is_larger, larger, 1 / larger)), second

    def poisson(self, mean: Array, is_smoothed: Any = False) -> Array:
        return poisson_counts(self._fresh_key(), mean, self._shape[1], is_smoothed)

    def increments(self, X: Process, t: Array) -> Array | None:
        if (draws := X.closed_draws(self, t)) is not None or X.event_shape:
            return draws
        return inverted_increments(X, self._fresh_key(), jnp.zeros(len(t)), t[:, 0], self._shape[1])

    def as_quantiles(self, X: Process, t: Array, offsets: Array, where: Array) -> Array:
        return jnp.where(where, moving_as_quantiles(X, t, offsets, where), offsets)

    def across_counts(self, counts: Array, mean: Array, draws: Array, normal_law: Any) -> Array:
        return moving_across_counts(draws, mean, counts, 2 * self.uniform()[1], normal_law)


def _root(covariance: Array) -> Array:
    """R with RᵀR = covariance, by Cholesky's method. An axis that the earlier ones determine gets a row of zeros."""
    floors = 8 * len(covariance) * epsilon() * jax.lax.stop_gradient(jnp.diag(covariance))

    def eliminate(rest: Array, axis: Array) -> tuple[Array, Array]:
        is_free = rest[axis, axis] > floors[axis]
        row = jnp.where(is_free, rest[axis] / jnp.sqrt(jnp.where(is_free, rest[axis, axis], 1.0)), 0.0)
        return rest - row[:, None] * row, row

    return scan(eliminate, (covariance + covariance.T) / 2, jnp.arange(len(covariance)))[1]
