"""Fourier analysis of functions that are smooth except at one point, on panels of graded frequencies.

Such a function's transform F(ξ) = ∫ f(x) exp(-iξx) dx, with x measured from that point, doesn't oscillate, so a
few hundred nodes follow it over twenty decades. Values have shape (2, nodes, columns): at ξ, then at -ξ.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.galerkin import projection
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, differentiation, lagrange_values, unit_rule
from jaxlevy.numerics.special.elementary import computed_once, sine
from jaxlevy.support.backend import matmul
from jaxlevy.support.tables import Table

_SIDES = Table([1.0, -1.0])
# The low pass falls from 1 to 0 as the normal distribution function, over twelve of these radians.
_FADE = 10.0


def panel_nodes(edges: Array) -> Array:
    """The Gauss–Legendre nodes between ascending edges, of shape (panels, order)."""
    return edges[:-1, None] + jnp.diff(edges)[:, None] * unit_rule(PANEL_ORDER)[0]


def unresolved(values: Array) -> Array:
    """On each panel, about the largest error of the polynomial through `values` (panels, order)."""
    last = projection(PANEL_ORDER, PANEL_ORDER)[1][-2:]
    return jnp.sum(jnp.abs(jnp.sum(values[:, None] * last, axis=-1)), axis=-1)


class GradedLine(NamedTuple):
    """Panels from 0 up, and their mirror image. Distances are resolved down to `passband` over the last edge."""

    edges: Array
    nodes: Array
    reciprocals: Array
    """1/ξ, laid out as `frequencies`."""
    cauchy: Array
    """1/(η² - ξ²) between the nodes, and 0 on the diagonal."""

    @classmethod
    def between(cls, edges: Array) -> "GradedLine":
        nodes = computed_once(panel_nodes(edges)).ravel()
        is_diagonal = jnp.arange(nodes.size)[:, None] == jnp.arange(nodes.size)
        gaps = jnp.where(is_diagonal, jnp.inf, (nodes - nodes[:, None]) * (nodes + nodes[:, None]))
        return cls(edges, nodes, _SIDES[:, None, None] / nodes[:, None], 1 / gaps)

    @property
    def frequencies(self) -> Array:
        return _SIDES[:, None, None] * self.nodes[:, None]

    def divided_differences(self, values: Array, weights: Array) -> Array:
        """Σ weights(η)·(F(η) - F(ξ))/(η - ξ) over the nodes η, at every node ξ."""
        weighted = weights * jnp.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=1)
        # Even and odd parts halve the work, and real ones halve it again.
        even, odd = weighted[0] + weighted[1], self.nodes[:, None] * (weighted[0] - weighted[1])
        pair = jnp.where(_SIDES[:, None] > 0, even[:, None], odd[:, None])[:, None]
        parts = jnp.where(_SIDES[:, None, None] > 0, pair.real, pair.imag)
        parts = matmul(self.cauchy, parts.reshape(len(parts), -1)).reshape(parts.shape)
        pair = jax.lax.complex(parts[:, 0], parts[:, 1])
        sums = self.frequencies * pair[:, 0] + pair[:, 1] - weighted[::-1] * (self.reciprocals / 2)
        panels = values.reshape(2, -1, PANEL_ORDER, 1, values.shape[-1])
        slopes = jnp.sum(2 * differentiation(PANEL_ORDER).T[..., None] * panels, axis=2)
        scale = _SIDES[:, None, None, None] / jnp.diff(self.edges)[:, None, None]
        return sums[..., :-1] - values * sums[..., -1:] + weights * (slopes * scale).reshape(values.shape)

    def upper_part(self, values: Array) -> Array:
        """The part that is analytic above the real axis, of a function that vanishes at 0; it vanishes there too."""
        weights = (jnp.diff(self.edges)[:, None] * unit_rule(PANEL_ORDER)[1]).reshape(-1, 1)
        principal = self.divided_differences(values * self.reciprocals, weights)
        return values / 2 - 0.5j / math.pi * self.frequencies * principal

    def inversion(self, distance: Array, passband: float) -> Array:
        """Weights that give f(distance) from its transform, for a `distance` that is not 0.

        As f is smooth there, frequencies above passband/distance are faded out. They would add only noise, which
        each derivative in `distance` would amplify.
        """
        size = jnp.abs(jax.lax.stop_gradient(distance))
        starts, widths = self.edges[:-1, None], jnp.diff(self.edges)[:, None]
        used = jnp.clip(((passband + 12 * _FADE) / size - starts) / widths, 0, 1)
        nodes, weights = unit_rule(8 * math.ceil((passband + 12 * _FADE) / 16))
        frequencies = jnp.where(used > 0, starts + widths * used * nodes, 1 / size)
        fade = jax.lax.erfc(((frequencies * size - passband) / _FADE - 6) / math.sqrt(2)) / 2
        # Past the first panel it is ξF that is interpolated, so that the 1/ξ of a step is integrated exactly.
        sizes = fade * widths * used * weights / (2 * math.pi * jnp.where(starts > 0, frequencies, 1))
        waves = sizes * sine(frequencies * distance + np.array([math.pi / 2, 0])[:, None, None])
        own_nodes, _ = unit_rule(PANEL_ORDER)
        parts = matmul(waves, lagrange_values(own_nodes, nodes))
        # One panel is cut short, and its weights are for nodes that have shrunk with it.
        shrunk = lagrange_values(own_nodes, jnp.max(jnp.where(used < 1, used, 0)) * own_nodes)
        parts = jnp.where(used < 1, jnp.sum(parts[..., None] * shrunk, axis=-2), parts)
        real, imaginary = computed_once(parts * jnp.where(starts > 0, self.nodes.reshape(-1, PANEL_ORDER), 1))
        return real.reshape(-1, 1) + 1j * _SIDES[:, None, None] * imaginary.reshape(-1, 1)

    def beyond(self, values: Array, weights: Array, side: Array) -> Array:
        """The transform, measured from there, of f past the distance whose `inversion` gave `weights`.

        `side` is the sign of that distance.
        """
        return 1j * side * self.divided_differences(values, weights)
