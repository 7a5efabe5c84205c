"""Gauss rules and polynomial interpolation on panels, and integrals of power laws for what lies beyond them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.support.tables import per_precision

PANEL_ORDER = 16


@per_precision
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1]."""
    return legendre.leggauss(order)


def unit_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = gauss_legendre(order)
    return (nodes + 1) / 2, weights / 2


def lagrange_values(nodes: Any, y: Any) -> Any:
    """The weights, along a new last axis, that interpolate at `y` from values at `nodes`. Host arrays stay so."""
    is_same = np.eye(nodes.size)
    scales = (1 - is_same) / (nodes[:, None] - nodes + is_same)
    return ((y[..., None, None] - nodes) * scales + is_same).prod(axis=-1)


def lobatto_nodes(order: int) -> np.ndarray:
    """The Gauss–Lobatto nodes on [-1, 1], which include the ends."""
    return np.concatenate([[-1], legendre.Legendre.basis(order - 1).deriv().roots().real, [1]])


def to_legendre(nodes: np.ndarray) -> np.ndarray:
    """The matrix from values at nodes in [-1, 1] to the Legendre coefficients of their interpolant."""
    return np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))


@per_precision
def differentiation(order: int) -> np.ndarray:
    """The matrix from values at the Gauss–Legendre nodes on [-1, 1] to the slopes there of their interpolant."""
    nodes, _ = gauss_legendre(order)
    return legendre.legvander(nodes, order - 2) @ legendre.legder(np.eye(order)) @ to_legendre(nodes)


class Panels(NamedTuple):
    """Intervals with a Gauss–Legendre rule on each. Values at the nodes have shape (order, panels)."""

    centre: Array
    radius: Array

    @classmethod
    def between(cls, edges: Any) -> "Panels":
        """The panels between consecutive, ascending edges."""
        edges = jnp.asarray(edges)
        return cls((edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2)

    def nodes(self, order: int = PANEL_ORDER) -> Array:
        return self.centre + self.radius * gauss_legendre(order)[0][:, None]

    def integrals(self, values: Array) -> Array:
        """The integral over each panel of the function with these values at the nodes."""
        weights = gauss_legendre(values.shape[-2])[1][:, None]
        return self.radius * jnp.sum(weights * values, axis=-2)


def decaying_integral(rate: Array, length: Any) -> Array:
    """∫ e^{-rate·y} dy over [0, length], where `length` may be infinite: a power law in y = |log x|."""
    endless = jnp.isinf(length)
    span = jnp.where(endless, 0.0, length)
    whole = jnp.where(rate > 0, 1 / jnp.where(rate > 0, rate, 1.0), jnp.inf)
    return jnp.where(endless, whole, span * exprel(-rate * span))
