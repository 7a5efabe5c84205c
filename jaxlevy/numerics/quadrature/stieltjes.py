"""∫ f dg over a panel, from the values of f and g at its Chebyshev points."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxlevy.numerics.quadrature.panels import gauss_legendre
from jaxlevy.support.backend import matmul
from jaxlevy.support.tables import Table, per_precision

_DEGREE = 16
NODES = Table((1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2)
"""The points on [0, 1]. They include the ends, so that adjacent panels lose none of g's increase."""
SCOUTS = Table(np.arange(1, 1024) / 1024)
"""Further points, at which a cheap function can be checked. The halves of a panel keep those that it had."""


@per_precision
def _to_coefficients() -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(2 * NODES[:] - 1, _DEGREE))


@per_precision
def _pairing() -> np.ndarray:
    """Entry [i, j] is ∫ l_i dl_j for the Lagrange polynomials l."""
    nodes, weights = gauss_legendre(_DEGREE + 1)
    lagrange = _to_coefficients()
    return (chebyshev.chebval(nodes, lagrange) * weights) @ chebyshev.chebval(nodes, chebyshev.chebder(lagrange)).T


@per_precision
def _to_scouts() -> np.ndarray:
    return chebyshev.chebval(2 * SCOUTS[:] - 1, _to_coefficients())


def stieltjes(f: Array, g: Array) -> Array:
    """∫ f dg for the interpolants of values along the last axis."""
    return jnp.sum(matmul(f, _pairing()) * (g - g[..., :1]), axis=-1)


def roughness(values: Array) -> Array:
    """The size of the interpolant's last three coefficients: an estimate of its error."""
    return jnp.abs(matmul(values, _to_coefficients()[-3:].T)).sum(axis=-1)


def misfit(values: Array, at_scouts: Array) -> Array:
    """The interpolant's mean distance from the function, which shows a feature that lies between two nodes."""
    return jnp.abs(matmul(values - values[..., :1], _to_scouts()) - (at_scouts - values[..., :1])).mean(axis=-1)
