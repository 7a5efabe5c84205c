"""The normal law in several dimensions, on boxes. The covariance may be singular.

The distribution function is a Gauss–Legendre integral of Plackett's identity (Biometrika, 1954).
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxlevy.numerics.quadrature.panels import gauss_legendre, unit_rule
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.control_flow import cond, scan

MOST_CELL_DIMENSIONS = 5
_WIDEST = 8.0


def normal_cdf(z: Array, covariance: Array) -> Array:
    """P(Z ≤ z) for centred normal Z, with z of shape (..., d).

    Plackett's identity gives the derivative along the path from independence to the given correlation as a
    sum over pairs of axes, each a normal density times such a probability in d - 2 dimensions.
    """
    dim = z.shape[-1]
    if not dim:
        return jnp.ones(z.shape[:-1])
    # An axis of variance 0 gets a scale so small that it acts as a step.
    scales = jnp.sqrt(jnp.maximum(jnp.diag(covariance), negligible()))
    z = jnp.clip(z / scales, -5 * _WIDEST, 5 * _WIDEST)
    independent = jnp.prod(ndtr(z), axis=-1)
    if dim < 2:
        return independent
    coupling = covariance / jnp.outer(scales, scales) * (1 - np.eye(dim))
    nodes, weights = unit_rule({2: 32, 3: 20}.get(dim, 10))
    # Cubing clusters the nodes at the end of the path, where the correlation may become singular.
    path, weights = 1 - nodes**3, 3 * weights * nodes**2
    pairs = list(itertools.combinations(range(dim), 2))
    orders = np.array([[*pair, *(k for k in range(dim) if k not in pair)] for pair in pairs])

    @jax.checkpoint
    def slope(order: Array, along: Array) -> Array:
        y, ordered = z[..., order], coupling[order][:, order]
        # Stopping just short of the end keeps a singular correlation invertible.
        matrix = jnp.eye(dim) + jnp.minimum(along, 1 - 16 * epsilon()) * ordered
        rho = matrix[0, 1]
        rest = (1 - rho) * (1 + rho)
        innovation, loading = y[..., 1] - rho * y[..., 0], matrix[2:, 1] - rho * matrix[2:, 0]
        density = jnp.exp(-(y[..., 0] ** 2 + innovation**2 / rest) / 2) / (2 * math.pi * jnp.sqrt(rest))
        mean = y[..., :1] * matrix[2:, 0] + innovation[..., None] * loading / rest
        left = matrix[2:, 2:] - jnp.outer(matrix[2:, 0], matrix[2:, 0]) - jnp.outer(loading, loading) / rest
        return ordered[0, 1] * density * normal_cdf(y[..., 2:] - mean, left)

    steps = np.repeat(orders, len(path), axis=0), np.tile(path, len(pairs)), np.tile(weights, len(pairs))
    return scan(lambda total, row: (total + row[2] * slope(*row[:2]), None), independent, steps)[0]


def cell_probabilities(mean: Array, covariance: Array, half_width: tuple[int, ...]) -> Array:
    """The probabilities of the unit cells around the integer points with |k_j| ≤ half_width[j]."""
    dim = len(half_width)
    if dim > MOST_CELL_DIMENSIONS:
        raise ValueError(
            f"Normal jumps in {dim} dimensions need over {4**dim:,} quadrature nodes a cell; the limit is "
            f"{MOST_CELL_DIMENSIONS} dimensions. Discretize a linear_image in fewer."
        )
    centres = [np.arange(-extent, extent + 1) - mean[j] for j, extent in enumerate(half_width)]
    is_wide = jnp.linalg.eigvalsh(jax.lax.stop_gradient(covariance))[0] > 0.5

    def from_density() -> Array:
        safe = jnp.where(is_wide, covariance, np.eye(dim))
        precision = jnp.linalg.inv(safe)
        nodes, weights = gauss_legendre(6 if dim <= 2 else 4)
        shifts = np.array(list(itertools.product(nodes / 2, repeat=dim)))
        shares = np.prod(list(itertools.product(weights / 2, repeat=dim)), axis=1)

        @jax.checkpoint
        def density(shift: Array) -> Array:
            x = jnp.meshgrid(*(axis + shift[j] for j, axis in enumerate(centres)), indexing="ij", sparse=True)
            return jnp.exp(-sum(precision[i, j] / 2 * x[i] * x[j] for i in range(dim) for j in range(dim)))

        start = jnp.zeros([len(axis) for axis in centres])
        total = scan(lambda total, row: (total + row[1] * density(row[0]), None), start, (shifts, shares))
        return total[0] * jnp.exp(-jnp.linalg.slogdet(2 * math.pi * safe)[1] / 2)

    def from_cdf() -> Array:
        edges = [jnp.append(axis - 0.5, axis[-1] + 0.5) for axis in centres]
        cells = normal_cdf(jnp.stack(jnp.meshgrid(*edges, indexing="ij"), axis=-1), covariance)
        for axis in range(dim):
            cells = jnp.diff(cells, axis=axis)
        return jnp.where(cells < 0, 0.0, cells)

    return cond(is_wide, from_density, from_cdf)


def cube_rule(mean: Array, covariance: Array, radius: Array | float) -> tuple[Array, Array]:
    """Points (n, d) and weights (n,) for the normal law on [-radius, radius]^d, an axis at a time.

    Each interval is split at 0, so that an integrand may have kinks on the axes.
    """
    (dim,) = mean.shape
    # A singular covariance needs a little more on its diagonal to have a Cholesky factor.
    jitter = 64 * epsilon() * jnp.diag(covariance) + negligible()
    factor = jnp.linalg.cholesky(covariance + jnp.diag(jitter))
    nodes, node_weights = unit_rule({1: 32, 2: 32, 3: 16, 4: 6}.get(dim, 2))
    points, weights = mean[None], jnp.ones(1)
    for j in range(dim):
        cuts = jnp.clip((radius * np.array([-1, 0, 1]) - points[:, j, None]) / factor[j, j], -_WIDEST, _WIDEST)
        scores = cuts[:, :2, None] + jnp.diff(cuts)[..., None] * nodes
        shares = node_weights * jnp.exp(-(scores**2) / 2)
        shares *= jnp.diff(ndtr(cuts))[..., None] / shares.sum(-1, keepdims=True)
        points = (points[:, None, None] + scores[..., None] * factor[:, j]).reshape(-1, dim)
        weights = (weights[:, None, None] * shares).ravel()
    return points, weights
