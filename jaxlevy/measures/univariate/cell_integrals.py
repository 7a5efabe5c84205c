"""A density on (0, ∞), cut into the cells of a lattice.

Sums over all cells are split by a smooth partition of unity. Near the origin, the cutoff and each
breakpoint, the cells are integrated one by one. Elsewhere the density is smooth on the scale of a cell, so
by Poisson's summation formula the rounding error x - s(x) averages out, to about 1e-12. This takes a fixed
number of nodes, whatever h is and however heavy the tail.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import CellSums, shifted
from jaxlevy.measures.univariate.half_line import HalfLine, beyond
from jaxlevy.numerics.quadrature.panels import Panels
from jaxlevy.numerics.special.elementary import sinc_remainder, sine_and_versine

# All in cells. The partition is a normal distribution function that has settled at both ends of a window.
_ORIGIN_WINDOW = 128
_WINDOW = 41
_FADE_WIDTH = 2.5
_FADE_HALF_WIDTH = 18
# Past the origin's window, a density too steep for this many nodes a cell has underflowed.
_FAR_ORDER = 6


class SideCells(NamedTuple):
    """One side of a Lévy density on the lattice of step h."""

    side: HalfLine
    h: Array

    def masses(self, count: int) -> Array:
        """λ of the cells 1 to `count`."""
        panels, cell = self._panels()
        parts = panels.integrals(self.side.density(panels.nodes()))
        slot = jnp.where(cell <= count, cell, 0).astype(int)
        windowed = jax.ops.segment_sum(parts, slot, count + 1)[1:]
        if count <= _ORIGIN_WINDOW:
            return windowed
        index = jnp.arange(1, count + 1, dtype=windowed.dtype)
        whole = Panels(index * self.h, self.h / 2)
        plain = whole.integrals(self.side.density(whole.nodes(_FAR_ORDER)))
        return jnp.where(self._in_window(index), windowed, plain)

    def sums(self) -> tuple[CellSums, Array]:
        """The lattice sums, and ∫ (x³ - s³) dλ over the small jumps."""
        panels, cell = self._panels()
        x, s, h = panels.nodes(), cell * self.h, self.h
        far = self._far_share(x, cell)
        near, small, central = 1 - far, panels.centre < 1, cell == 0
        rounded = near * s + far * x
        weights = [
            jnp.broadcast_to(~central, x.shape),
            jnp.where(small & central, x**2, 0.0),
            jnp.where(small, rounded, 0.0),
            jnp.where(small, 0.0, near * (x - s)),
            near * (x - s) * (x + s) - far * h**2 / 12,
            jnp.where(small, near * (x - s) * (x * x + x * s + s * s) - far * x * h**2 / 4, 0.0),
        ]
        totals = jnp.sum(panels.integrals(jnp.stack(weights) * self.side.density(x)), axis=-1)
        rate, variance, drift, large_gap, variance_gap, third_gap = totals
        inner, outer = self.side.ends()
        core, tail = beyond(inner, 2), beyond(outer, 0)
        gaps = large_gap - drift, variance_gap + core - tail * h**2 / 12
        return CellSums(rate + tail, variance + core, drift, *gaps), third_gap

    def exponent(self, tilt: Array | None) -> Callable[[Array], Array]:
        """p ↦ Σ λ(A_s)(e^{izs} - 1) at z = p - i·tilt, for |p| ≤ π/h."""
        panels, cell = self._panels()
        x = panels.nodes()
        values, far = self.side.density(x), self._far_share(x, cell)
        far_mass = jnp.sum(panels.integrals(values * far)) + beyond(self.side.ends()[1], 0)

        listed = self._window_cells()
        repeats = jnp.sum(listed[:, None] == listed, axis=1)
        members = (listed[:, None] == cell) & (cell > 0)
        masses = jnp.sum(jnp.where(members, panels.integrals(values * (1 - far)), 0.0), axis=1) / repeats
        sizes = listed * self.h
        growth = jnp.zeros(()) if tilt is None else jnp.where(masses > 0, tilt * sizes, 0.0)
        tilted, excess = masses * jnp.exp(growth), jnp.sum(masses * jnp.expm1(growth))

        def far_density(x: Array) -> Array:
            return self.side.density(x) * self._far_share(x, jnp.round(x / self.h))

        far_exponent = self.side._replace(density=far_density).exponent(0, tilt, self._fade_edges())

        def at(p: Array) -> Array:
            sine, versine = sine_and_versine(p[..., None] * sizes)
            near = excess + jnp.sum(tilted * (1j * sine - versine), axis=-1)
            # Rounding to the lattice multiplies the transform of a smooth density by sinc(zh/2).
            shrinkage = _sinc_less_one(shifted(p, tilt) * self.h / 2)
            return near + (1 + shrinkage) * far_exponent(p) + shrinkage * far_mass

        return at

    def _anchors(self) -> Array:
        """The cells that hold the cutoff and the breakpoints."""
        return jnp.round(jnp.append(self.side.breakpoints, 1.0) / self.h)

    def _window_cells(self, before: int = 0) -> Array:
        around = jnp.maximum(self._anchors()[:, None] + np.arange(-_WINDOW - before, _WINDOW + 1), 0)
        return jnp.concatenate([jnp.arange(_ORIGIN_WINDOW + 1, dtype=around.dtype), around.ravel()])

    def _in_window(self, cell: Array) -> Array:
        anchored = jnp.abs(cell[..., None] - self._anchors()) <= _WINDOW
        return (cell <= _ORIGIN_WINDOW) | jnp.any(anchored, axis=-1)

    def _panels(self) -> tuple[Panels, Array]:
        """Panels that don't straddle a cell's edge within the windows, and the cell of each."""
        panels = Panels.between(self.side.edges((self._window_cells(before=1) + 0.5) * self.h))
        return panels, jnp.round(panels.centre / self.h)

    def _far_share(self, x: Array, cell: Array) -> Array:
        position = x / self.h
        share = _fade(position - (_ORIGIN_WINDOW - _FADE_HALF_WIDTH))
        for anchor in self._anchors():
            share = share * _fade(jnp.abs(position - anchor) - (_WINDOW - _FADE_HALF_WIDTH))
        return jnp.where(self._in_window(cell), share, 1.0)

    def _fade_edges(self) -> Array:
        fade = np.linspace(-2 * _FADE_HALF_WIDTH, 0, 7)
        around = self._anchors()[:, None] + np.concatenate([-_WINDOW - fade, _WINDOW + fade])
        return jnp.maximum(jnp.append(around.ravel(), _ORIGIN_WINDOW + fade), 1.0) * self.h


def _fade(distance: Array) -> Array:
    return 0.5 + 0.5 * jax.lax.erf(jnp.clip(distance, -40, 40) / (_FADE_WIDTH * np.sqrt(2)))


def _sinc_less_one(z: Array) -> Array:
    near = jnp.abs(z) < 1
    far_z = jnp.where(near, 1.0, z)
    return jnp.where(near, sinc_remainder(jnp.where(near, z, 0.0)), jnp.sin(far_z) / far_z - 1)
