"""Normal jumps in several dimensions, at a finite rate.

Sums over the lattice come from Poisson's formula: rounding multiplies the characteristic function by a sinc
on each axis and adds its aliases. Each margin is summed exactly however narrow it is, so only the dependence
between the axes is cut off after a few aliases.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxlevy.measures.base import Activity, CellSums
from jaxlevy.measures.multivariate.base import SeparableMeasure, Transform
from jaxlevy.measures.multivariate.spatial import components, dot, mixed_product, quadratic_form, tilt_axes
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.numerics.special.normal import cell_probabilities, cube_rule
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import negligible
from jaxlevy.support.control_flow import any_in_batch, cond, scan
from jaxlevy.support.meshes import for_gradient


class NormalJumps(SeparableMeasure):
    """intensity·N(mean, covariance)."""

    intensity: Array
    mean: Array
    covariance: Array

    has_closed_form = True
    points_at_once = 2**16

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.mean)

    @property
    def _aliases(self) -> int:
        return {1: 0, 2: 6, 3: 2}.get(self.event_shape[0], 1)

    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        return self.transform(cutoff, tilt)(components(p))

    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        def at(p: Sequence[Array]) -> Array:
            z = tilt_axes(p, tilt)
            jumps = self.intensity * jnp.expm1(1j * dot(self.mean, z) - quadratic_form(self.covariance, z) / 2)
            is_zero = isinstance(cutoff, int) and cutoff == 0
            return jumps if is_zero else jumps - 1j * cutoff * dot(self.small_jump_mean(), z)

        return at

    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        mean, covariance = self.mean / h, self.covariance / h**2
        variances = jnp.diag(covariance)
        span = range(-self._aliases, self._aliases + 1)
        aliases = np.array(list(itertools.product(span, repeat=len(variances))))
        nearest = np.sum(np.maximum(2 * np.abs(aliases) - 1, 0) ** 2, axis=1) * math.pi**2
        matters = nearest * jnp.linalg.eigvalsh(jax.lax.stop_gradient(covariance))[0] < 70

        def at(p: Sequence[Array]) -> Array:
            z = [h * axis - 2 * math.pi * jnp.round(h * axis / (2 * math.pi)) + 0j for axis in p]
            z = z if tilt is None else [axis - 1j * h * tilt[j] for j, axis in enumerate(z)]

            @jax.checkpoint
            def dependence(alias: Array) -> Array:
                q = [axis + 2 * math.pi * alias[j] for j, axis in enumerate(z)]
                common = math.prod([jnp.exp(1j * mean[j] * axis) * _sinc(axis / 2) for j, axis in enumerate(q)])
                apart = math.prod([jnp.exp(-variances[j] / 2 * axis**2) for j, axis in enumerate(q)])
                form = quadratic_form(covariance, [axis.real for axis in q] if tilt is None else q)
                return common * (jnp.exp(-form / 2) - apart)

            def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
                return cond(any_in_batch(row[1]), lambda: total + dependence(row[0]), lambda: total), None

            margins: Any = math.prod([_rounded_normal(mean[j], variances[j], axis) for j, axis in enumerate(z)])
            return self.intensity * scan(add, margins - 1, (jnp.asarray(aliases), matters))[0]

        return at

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        chances = cell_probabilities(self.mean / h, self.covariance / h**2, half_width)
        return self.intensity * chances.at[half_width].set(0.0)

    def cell_sums(self, h: Array) -> CellSums:
        mean, covariance = self.mean / h, self.covariance / h**2
        offset = mean - jnp.round(mean)
        rounded, rounded_covariance = _rounded_moments(offset, covariance, self._aliases)
        bias = h * (offset - rounded)
        small = self.small_jump_mean()
        points, weights = cube_rule(self.mean, self.covariance, jnp.minimum(h / 2, 1.0))
        central = cell_probabilities(mean, covariance, (0,) * len(mean)).sum()
        mean_square_gap = jnp.outer(self.mean, self.mean) - jnp.outer(self.mean - bias, self.mean - bias)
        return CellSums(
            rate=self.intensity * (1 - central),
            small_jump_covariance=self.intensity * matmul(points.T * weights, points),
            rounded_drift=small - self.intensity * self._small_jump_bias(h, bias),
            mean_gap=self.intensity * bias - small,
            covariance_gap=self.intensity * (self.covariance - h**2 * rounded_covariance + mean_square_gap),
        )

    def _small_jump_bias(self, h: Array, bias: Array) -> Array:
        """E[(x - s(x))·1[x is small]], with the term in h² that the cube's faces add for wide jumps."""
        mean = for_gradient(self.mean, self.covariance)
        probability, slope = jax.value_and_grad(lambda m: cube_rule(m, self.covariance, 1.0)[1].sum())(mean)
        sawtooth = ((1 / h - jnp.round(1 / h)) ** 2 - 1 / 12) * h**2 / 2
        return bias * probability - jnp.where(jnp.diag(self.covariance) > h**2, sawtooth * slope, 0.0)

    def _over_cube(self, radius: Any) -> tuple[Array, Array]:
        points, weights = cube_rule(self.mean, self.covariance, radius)
        return points, self.intensity * weights

    def small_jump_mean(self) -> Array:
        points, weights = self._over_cube(1.0)
        return matmul(weights, points)

    def absolute_moment(self, delta: Array) -> Array:
        points, weights = jax.vmap(self._over_cube)(jnp.stack([jnp.minimum(delta, 1.0), 1.0]))
        return jnp.diff(jnp.sum(weights * jnp.sqrt(jnp.sum(points**2, -1) + negligible()), axis=1))[0]

    def mixed_moment(self, delta: Array) -> Array:
        points, weights = self._over_cube(delta)
        return jnp.sum(weights * mixed_product(components(points)))

    def activity(self) -> Activity:
        return Activity(jnp.asarray(-1.0), jnp.asarray(self.intensity))

    def strip(self) -> tuple[Array, Array]:
        return jnp.full(self.event_shape, -jnp.inf), jnp.full(self.event_shape, jnp.inf)

    def is_valid(self) -> Array:
        return jnp.asarray(self.intensity >= 0)


def _sinc(z: Array) -> Array:
    return jnp.exp(-1j * z) * exprel(2j * z)


def _window(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The integers that a normal variable of variance under 1/4 rounds to, and their probabilities."""
    cells = jnp.round(mean)[..., None] + np.arange(-5, 6)
    edges = jnp.round(mean)[..., None] + np.arange(-5.5, 6)
    scores = (edges - mean[..., None]) / jnp.sqrt(jnp.maximum(variance, negligible()))[..., None]
    return cells, jnp.diff(ndtr(scores))


def _rounded_normal(mean: Array, variance: Array, z: Array) -> Array:
    """E exp(iz·round(J)) for normal J and |Re z| ≤ π."""
    cells, probabilities = _window(mean, variance)
    q = z[..., None] + 2 * math.pi * np.arange(-2, 3)
    wide = jnp.sum(jnp.exp(1j * mean * q - variance * q**2 / 2) * _sinc(q / 2), axis=-1)
    return jnp.where(variance < 0.25, jnp.sum(probabilities * jnp.exp(1j * z[..., None] * cells), axis=-1), wide)


def _rounded_moments(mean: Array, covariance: Array, aliases: int) -> tuple[Array, Array]:
    """The mean and covariance of round(J): the derivatives at 0 of the lattice's characteristic function."""
    variances, count = jnp.diag(covariance), max(aliases, 2)
    m = np.concatenate([np.arange(-count, 0), np.arange(1, count + 1)])
    q, signs = 2 * math.pi * m, (-1.0) ** m
    shifted = signs * jnp.exp(1j * mean[:, None] * q)
    terms = shifted * jnp.exp(-variances[:, None] * q**2 / 2)
    bias, ripple = jnp.sum(terms.imag / q, axis=1), jnp.sum(terms.real, axis=1)
    wide = variances * (1 + 2 * ripple) + 1 / 12 + 2 * jnp.sum(terms.real / q**2, axis=1) - bias**2

    cells, probabilities = _window(mean, variances)
    first = jnp.where(variances < 0.25, jnp.sum(probabilities * cells, axis=1), mean + bias)
    second = jnp.where(variances < 0.25, jnp.sum(probabilities * cells**2, axis=1) - first**2, wide)

    apart = -(variances[:, None, None, None] * q[:, None] ** 2 + variances[:, None, None] * q**2) / 2
    dependence = jnp.exp(apart - covariance[..., None, None] * np.outer(q, q)) - jnp.exp(apart)
    both = jnp.sum((shifted / q)[:, None, :, None] * (shifted / q)[:, None, :] * dependence, axis=(2, 3)).real
    mixed = covariance * (1 + ripple[:, None] + ripple) - both
    return first, jnp.where(np.eye(len(mean), dtype=bool), second, mixed)
