"""The jumps of one factor of a factor model: they lie on a line through the origin."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Activity, CellSums
from jaxlevy.measures.multivariate.base import SeparableMeasure, Transform
from jaxlevy.measures.multivariate.spatial import atom_sum, dot, mixed_product, tails, tilt_axes, tilted
from jaxlevy.measures.univariate.line_density import SIGNS, LineDensity
from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import Panels
from jaxlevy.support.backend import matmul
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.tables import Table

# The line is followed from cell to cell this far. Beyond, its rounding on each axis is taken as uniform.
_NEAR_CELLS = 128
_FAR_EDGES = Table(np.concatenate([1.4 ** np.arange(16), 1.4**16 * 3.0 ** np.arange(12)]))
_LEAST_SLOPE = 1e-7


def scaled_strip(strip: tuple[Array, Array], factor: Array) -> tuple[Array, Array]:
    """The strip of factor·X from that of X."""
    ends = jax.lax.stop_gradient(jnp.stack(strip) if jnp.ndim(factor) == 0 else jnp.stack(strip)[:, None])
    ends = ends / jax.lax.stop_gradient(jnp.where(factor == 0, 1.0, factor))
    return jnp.where(factor == 0, -jnp.inf, ends.min(0)), jnp.where(factor == 0, jnp.inf, ends.max(0))


class ScaledDensity(LineDensity):
    """The image of a measure on the line under x ↦ factor·x. It is empty if the factor is 0."""

    source: LineDensity
    factor: Array

    def _divisor(self) -> Array:
        return jnp.where(self.factor == 0, 1.0, self.factor)

    def density(self, x: Array) -> Array:
        return (self.factor != 0) * self.source.density(x / self._divisor()) / jnp.abs(self._divisor())

    def breakpoints(self) -> Array:
        points = self.source.breakpoints()
        return jnp.where(jnp.isfinite(points), points, 0.0) * self._divisor()

    def drift_shift(self) -> Array:
        """What the drift at cutoff 1 gains, because other jumps are now the small ones."""
        edge = 1 / jnp.abs(self._divisor())
        down, up = self.source.moment(1, jnp.minimum(edge, 1.0), jnp.maximum(edge, 1.0))
        # At a factor of exactly ±1 the interval is empty, but the edge still moves with the factor.
        on_edge = (self.source.density(jnp.ones(())) - self.source.density(-jnp.ones(()))) * (edge - 1)
        return self.factor * jnp.where(edge == 1, on_edge, jnp.sign(edge - 1) * (up - down))

    def index(self) -> Array:
        return jnp.where(self.factor == 0, -1.0, self.source.index())

    def activity(self) -> Activity:
        return Activity(self.index(), jnp.where(self.factor == 0, 0.0, self.source.activity().mass))

    def strip(self) -> tuple[Array, Array]:
        return scaled_strip(self.source.strip(), self.factor)

    def is_valid(self) -> Array:
        return self.source.is_valid()


class RayJumps(SeparableMeasure):
    """The image of `line` under y ↦ y·direction, where the largest entry of `direction` is ±1."""

    line: LineDensity
    direction: Array

    points_at_once = 2048

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.direction)

    def _steps(self, h: Array) -> Array:
        """Per axis, the distance along the line between two crossings into the next cell."""
        return h / jnp.maximum(jnp.abs(self.direction), _LEAST_SLOPE)

    def _segments(self, h: Array) -> tuple[Array, Array, Array]:
        """The cells that the line passes near the origin (n, d), their masses (2, n), and where they end."""
        end = (_NEAR_CELLS - 0.5) * h
        crossings = jnp.outer(self._steps(h), jnp.arange(_NEAR_CELLS) + 0.5).ravel()
        crossings = jnp.sort(jnp.where(crossings < end, crossings, end))
        cells = jnp.round(jnp.outer((crossings[1:] + crossings[:-1]) / (2 * h), self.direction))
        return h * cells, -jnp.diff(tails(self.line, crossings)), end

    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        along = None if tilt is None else jnp.sum(self.direction * tilt)
        return lambda p: self.line.exponent(dot(self.direction, p), cutoff, along)

    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        cells, masses, end = self._segments(h)
        cells, masses = jnp.concatenate([-cells, cells]), masses.ravel()
        outwards = Panels.between(end * _FAR_EDGES[:])
        panels = Panels(jnp.outer(SIGNS[:], outwards.centre).ravel(), jnp.tile(outwards.radius, 2))
        values, beyond = self.line.density(panels.nodes()), tails(self.line, end * _FAR_EDGES[:])
        # Each panel is given its exact mass, in case it has a narrow peak.
        rough = panels.integrals(values)
        values *= jnp.where(rough > 1e-20, -jnp.diff(beyond).ravel() / jnp.where(rough > 1e-20, rough, 1.0), 1.0)
        far_mass = panels.integrals(values).sum()
        far = Expansion.of(
            panels, values if tilt is None else tilted(values, jnp.sum(self.direction * tilt) * panels.nodes())
        )
        rounds = self._steps(h) < 2 * end

        def at(p: Sequence[Array]) -> Array:
            p = [axis - 2 * math.pi / h * jnp.round(axis * h / (2 * math.pi)) for axis in p]
            z = tilt_axes(p, tilt)
            near = atom_sum(masses, cells, z)
            sincs = [jnp.where(rounds[j], jnp.sinc(axis * h / (2 * math.pi)), 1.0) for j, axis in enumerate(z)]
            smooth = map_in_chunks(far.transform, dot(self.direction, p), self.points_at_once)
            lost = jnp.where(dot(self.direction, p) == 0, 0.0, beyond[:, -1].sum())
            return near + functools.reduce(jnp.multiply, sincs, smooth) - far_mass - lost

        return at

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        # On each axis a cell holds an interval of the line. Their intersection lies between two tail masses.
        most, total = max(half_width), jnp.zeros(())
        crossings = jnp.outer(self._steps(h), jnp.arange(most + 1) + 0.5)
        beyond = tails(self.line, jnp.concatenate([jnp.full((len(half_width), 1), h / 2), crossings], axis=1))
        for side, sign in enumerate(SIGNS[:]):
            starts, stops = [], []
            for j, extent in enumerate(half_width):
                cells = np.arange(-extent, extent + 1)
                ahead = sign * self.direction[j] * cells >= 0
                starts.append(jnp.where(ahead, beyond[side, j, np.abs(cells)], 0.0))
                stops.append(beyond[side, j, np.abs(cells) + 1])
            start = functools.reduce(jnp.minimum, jnp.ix_(*starts))
            stop = functools.reduce(jnp.maximum, jnp.ix_(*stops))
            total = total + jnp.maximum(start - stop, 0.0)
        return total.at[half_width].set(0.0)

    def cell_sums(self, h: Array) -> CellSums:
        sums = jax.vmap(self.line.cell_sums)(self._steps(h))
        steepest, outer = jnp.argmax(jnp.abs(self.direction)), jnp.outer(self.direction, self.direction)
        cells, masses, end = self._segments(h)
        mixed = outer * self.line.moment(2, 0.0, end).sum() - matmul(cells.T * masses.sum(0), cells)
        return CellSums(
            rate=sums.rate[steepest],
            small_jump_covariance=outer * sums.small_jump_covariance[steepest],
            rounded_drift=self.direction * sums.rounded_drift,
            mean_gap=self.direction * sums.mean_gap,
            covariance_gap=jnp.where(np.eye(len(outer), dtype=bool), outer * sums.covariance_gap, mixed),
        )

    def small_jump_mean(self) -> Array:
        return self.direction * self.line.small_jump_mean()

    def absolute_moment(self, delta: Array) -> Array:
        return jnp.linalg.norm(self.direction) * self.line.absolute_moment(delta)

    def mixed_moment(self, delta: Array) -> Array:
        return mixed_product(list(self.direction)) * self.line.moment(2, 0.0, delta).sum()

    def lopsidedness(self) -> Array:
        return self.line.lopsidedness() * (self.direction != 0)

    def index(self) -> Array:
        return self.line.index()

    def activity(self) -> Activity:
        return self.line.activity()

    def strip(self) -> tuple[Array, Array]:
        return scaled_strip(self.line.strip(), self.direction)

    def is_valid(self) -> Array:
        return self.line.is_valid()
