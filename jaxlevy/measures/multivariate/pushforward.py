"""The image of a Lévy density in several dimensions under a matrix of full rank."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.shell_density import ShellDensity
from jaxlevy.measures.multivariate.spatial import components
from jaxlevy.measures.multivariate.spatial_density import ProbedDensity
from jaxlevy.measures.univariate.line_density import LineDensity
from jaxlevy.numerics.quadrature.panels import Panels, gauss_legendre
from jaxlevy.support.backend import matmul
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon

# A fibre ends at epsilon to minus this power, where even a power tail has next to no mass left.
_TAIL_DIGITS = 0.35


class MappedDensity(ProbedDensity):
    """The image of `source` under a matrix with at least two rows, and no more rows than columns."""

    source: ShellDensity
    matrix: Array

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.matrix)[:1]

    def density(self, x: Sequence[Array]) -> Array:
        return image_density(self.source, self.matrix, jnp.stack(list(x), axis=-1))

    def is_valid(self) -> Array:
        return self.source.is_valid()


class ProjectedDensity(LineDensity):
    """The image of `source` under a matrix with one row."""

    source: ShellDensity
    matrix: Array

    def density(self, x: Array) -> Array:
        return image_density(self.source, self.matrix, jnp.asarray(x)[..., None])

    def strip(self) -> tuple[Array, Array]:
        lower, upper = MappedDensity(self.source, self.matrix).strip()
        return lower[0], upper[0]

    def is_valid(self) -> Array:
        return self.source.is_valid()


def image_density(source: ShellDensity, matrix: Array, y: Array) -> Array:
    """The integral of the source's density over {x : matrix·x = y}, for y of shape (..., rows)."""
    rows, columns = matrix.shape
    # Any complement of the row space will do, so it needn't follow the matrix under differentiation.
    complement = jnp.linalg.qr(jax.lax.stop_gradient(matrix).T, mode="complete")[0][:, rows:]
    inverse = jnp.linalg.inv(jnp.concatenate([matrix, complement.T]))
    across, along, volume = inverse[:, :rows], inverse[:, rows:], jnp.exp(jnp.linalg.slogdet(inverse)[1])
    if rows == columns:
        return volume * source.density(components(matmul(y, across.T)))
    order = 64 if columns - rows == 1 else 32

    def fibre(point: Array) -> Array:
        """In coordinates r·sinh(τ), which resolve both a singularity at distance r and a far tail."""
        foot = matmul(across, point)
        radius = jax.lax.stop_gradient(jnp.linalg.norm(foot))
        end = jnp.arcsinh(epsilon() ** -_TAIL_DIGITS * jnp.maximum(1 / radius, 1.0))
        cuts = jnp.stack([-end, 0.0, end])
        if columns - rows == 1:  # The density may have a kink where the fibre crosses into another orthant.
            crossings = jnp.arcsinh(-foot / (radius * jnp.where(along[:, 0] == 0, 1e-20, along[:, 0])))
            cuts = jnp.concatenate([cuts, jnp.clip(crossings, -end / 2, end / 2)])
        panels = Panels.between(jnp.sort(jax.lax.stop_gradient(cuts)))
        tau = panels.nodes(order).ravel()
        weights = radius * jnp.cosh(tau) * jnp.outer(gauss_legendre(order)[1], panels.radius).ravel()
        offsets, weights = (
            jnp.meshgrid(*[axis] * (columns - rows), sparse=True) for axis in (radius * jnp.sinh(tau), weights)
        )
        x = [foot[j] + sum(along[j, k] * offset for k, offset in enumerate(offsets)) for j in range(columns)]
        return jnp.sum(functools.reduce(jnp.multiply, weights, source.density(x)))

    return volume * map_in_chunks(jax.vmap(fibre), y, int(2**20 / np.power(5 * order, columns - rows)) + 1, 1)
