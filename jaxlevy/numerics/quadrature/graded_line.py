"""Fourier analysis of functions that are smooth except at one point, on panels of graded frequencies.

Such a function's transform F(ξ) = ∫ f(x) exp(-iξx) dx, with x measured from that point, doesn't oscillate, so a
few hundred nodes follow it over twenty decades. Values have shape (2, nodes, columns): at ξ, then at -ξ.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.galerkin import projection
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, differentiation, lagrange_values, unit_rule
from jaxlevy.numerics.special.elementary import computed_once, sine
from jaxlevy.numerics.special.fade import fade
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.tables import Table

_SIDES = Table([1.0, -1.0])
# The low pass falls from 1 to 0 as the normal distribution function, over so many radians and standard deviations.
# A second derivative multiplies whatever it leaks by the square of the frequency.
_FADE, _FADE_DEVIATIONS = 120.0, 15.0


def _along_panels(edges: Array, position: Any) -> tuple[Array, Array]:
    """The frequencies at a `position` from 0 to 1 in each panel, and their derivatives in it: (panels, positions)."""
    starts, ends = edges[:-1, None], edges[1:, None]
    widths = computed_once(jnp.log(ends / jnp.where(starts > 0, starts, ends)))
    frequencies = computed_once(jnp.where(starts > 0, starts * jnp.exp(widths * position), ends * position))
    return frequencies, jnp.where(starts > 0, widths * frequencies, ends)


def _position(edges: Array, frequency: Array) -> Array:
    """The inverse of `_along_panels`, in every panel: (panels, frequencies)."""
    starts, ends = edges[:-1, None], edges[1:, None]
    bases = jnp.where(starts > 0, starts, ends / 2)
    return jnp.where(starts > 0, jnp.log(frequency / bases) / jnp.log(ends / bases), frequency / ends)


def unresolved(values: Array) -> Array:
    """On each panel, about the largest error of the polynomial through `values` (..., panels, order)."""
    last = projection(PANEL_ORDER, PANEL_ORDER)[1][-2:]
    return jnp.sum(jnp.abs(jnp.sum(values[..., None, :] * last, axis=-1)), axis=-1)


def analytic_ellipse(missed: Array) -> Array:
    """From what is `unresolved` on a panel, the size of Bernstein's ellipse that reaches the nearest singularity."""
    return jnp.clip(missed - 300 * epsilon(), 1e-16, 0.03) ** (-1 / (PANEL_ORDER - 1))


class GradedLine(NamedTuple):
    """Panels from 0 up, and their mirror image. Distances are resolved down to `passband` over the last edge.

    Past the first panel, functions are polynomials in the logarithm of the frequency, which suits power laws.
    """

    edges: Array
    nodes: Array
    stretch: Array
    """At each node, the derivative of the frequency in the position along its panel."""
    reciprocals: Array
    """1/ξ, laid out as `frequencies`."""
    cauchy: Array
    """1/(η² - ξ²) between the nodes, and 0 on the diagonal."""

    @classmethod
    def between(cls, edges: Array) -> "GradedLine":
        nodes, stretch = (part.ravel() for part in _along_panels(edges, unit_rule(PANEL_ORDER)[0]))
        is_diagonal = jnp.arange(nodes.size)[:, None] == jnp.arange(nodes.size)
        gaps = jnp.where(is_diagonal, jnp.inf, (nodes - nodes[:, None]) * (nodes + nodes[:, None]))
        return cls(edges, nodes, stretch, _SIDES[:, None, None] / nodes[:, None], 1 / gaps)

    @property
    def weights(self) -> Array:
        """Those of the integral over the frequencies: (nodes, 1)."""
        return (self.stretch.reshape(-1, PANEL_ORDER) * unit_rule(PANEL_ORDER)[1]).reshape(-1, 1)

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
        scale = _SIDES[:, None, None] / self.stretch[:, None]
        return sums[..., :-1] - values * sums[..., -1:] + weights * scale * slopes.reshape(values.shape)

    def upper_part(self, values: Array) -> Array:
        """The part that is analytic above the real axis, of a function that vanishes at 0; it vanishes there too."""
        principal = self.divided_differences(values * self.reciprocals, self.weights)
        # What lies past the last edge is tiny, but its second derivative beside a level is not.
        principal += (values[0, -1] + values[1, -1] - 2 * values) / self.edges[-1]
        return values / 2 - 0.5j / math.pi * self.frequencies * principal

    def interpolation(self, points: Array) -> Array:
        """Weights (nodes, points) that give a function at positive frequencies from its values at the nodes."""
        is_inside = (self.edges[:-1, None] <= points) & (points < self.edges[1:, None])
        position = jnp.sum(jnp.where(is_inside, _position(self.edges, points), 0), axis=0)
        weights = computed_once(lagrange_values(unit_rule(PANEL_ORDER)[0], position))
        return (is_inside[:, None] * weights.T).reshape(-1, points.size)

    def inversion(self, distance: Array, passband: float, shift: Array | None = None) -> Array:
        """Weights that give f(distance) from its transform, for a `distance` that is not 0.

        As f is smooth there, frequencies above passband/distance are faded out. They would add only noise, which
        each derivative in `distance` would amplify. With a `shift`, f is replaced by its Taylor polynomial of
        degree 2, and taken that much further on.
        """
        size = jnp.abs(jax.lax.stop_gradient(distance))
        nodes, weights = unit_rule(8 * math.ceil((passband + _FADE) / 16))
        # Wide panels hold only power laws, which can be faded out sooner.
        starts, ends = self.edges[:-1], self.edges[1:]
        is_detailed = ((starts / ends) ** 2 > starts[-1] / ends[-1]) & (starts * size < passband)
        passed = jnp.minimum(size * jnp.max(ends * is_detailed), passband)
        used = computed_once(jnp.clip(_position(self.edges, (passed + _FADE) / size), 0, 1))
        frequencies = jnp.where(used > 0, _along_panels(self.edges, used * nodes)[0], 1 / size)
        kept = fade(((frequencies * size - passed) / _FADE - 0.5) * _FADE_DEVIATIONS)
        waves = sine(frequencies * distance + np.array([math.pi / 2, 0])[:, None, None])
        if shift is not None:
            waves, turn = computed_once(waves), frequencies * shift
            waves = (1 - turn**2 / 2) * waves - _SIDES[:, None, None] * turn * waves[::-1]
        own_nodes, _ = unit_rule(PANEL_ORDER)
        parts = matmul(kept * used * weights / (2 * math.pi) * waves, lagrange_values(own_nodes, nodes))
        # One panel is cut short, and its weights are for nodes that have shrunk with it.
        shrunk = lagrange_values(own_nodes, jnp.max(jnp.where(used < 1, used, 0)) * own_nodes)
        parts = jnp.where(used < 1, jnp.sum(parts[..., None] * shrunk, axis=-2), parts)
        real, imaginary = computed_once(parts.reshape(2, -1, 1) * self.stretch[:, None])
        return real + 1j * _SIDES[:, None, None] * imaginary

    def inversion_error(self, values: Array, distance: Array, passband: float) -> Array:
        """About what the panels miss in inverting a real function's transform `values` (nodes,) at each distance."""
        missed = unresolved((values * self.stretch).reshape(-1, PANEL_ORDER))
        size = jnp.abs(distance)[..., None]
        # The first polynomial that a panel lacks is orthogonal to slower waves, and averaged out by faster ones.
        turns = size * jnp.diff(self.edges) / (2 * PANEL_ORDER)
        overlap = jnp.minimum(jnp.minimum(turns, 1) ** 4, 1 / turns) / PANEL_ORDER
        # On the first panel what is missed may be a singularity at 0, which has no such orthogonality.
        overlap = jnp.where(self.edges[:-1] > 0, overlap, 1)
        return jnp.sum(jnp.where(size * self.edges[:-1] < passband + _FADE, missed * overlap, 0), axis=-1) / math.pi

    def beyond(self, values: Array, weights: Array, side: Array) -> Array:
        """The transform, measured from there, of f past the distance whose `inversion` gave `weights`.

        `side` is the sign of that distance.
        """
        return 1j * side * self.divided_differences(values, weights)
