"""Lévy measures on the line that have a density: everything follows from it by quadrature."""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import RULE_ORDER, Activity, CellSums, JumpRule, Measure
from jaxlevy.measures.univariate.cell_integrals import SideCells
from jaxlevy.measures.univariate.half_line import HalfLine, beyond
from jaxlevy.numerics.quadrature.panels import Panels, gauss_legendre
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.tables import Table

SIGNS = Table([-1.0, 1.0])
# Stands in for a breakpoint that lies on the other side, so that both sides have equally many.
_IDLE_BREAKPOINT = 1e3 * math.pi
_FREQUENCIES_AT_ONCE = 256


class LineDensity(Measure):
    """A measure λ(x) dx whose density is smooth apart from the origin and its breakpoints."""

    @abc.abstractmethod
    def density(self, x: Array) -> Array:
        """λ(x), elementwise, for x ≠ 0."""

    def breakpoints(self) -> Array:
        """Where the density has a jump, a kink or a narrow peak."""
        return jnp.zeros(0)

    def on_sides(self, fn: Callable[[HalfLine, Array], Any]) -> Any:
        """`fn(side, sign)` for the negative and the positive side, stacked."""

        def on_side(sign: Array) -> Any:
            points = sign * self.breakpoints()
            points = jnp.where((points > 0) & (points < jnp.inf), points, _IDLE_BREAKPOINT)
            return fn(HalfLine(lambda x: self.density(sign * x), points), sign)

        return jax.vmap(on_side)(jnp.asarray(SIGNS[:]))

    def _transform(self, build: Callable[..., Callable[[Array], Array]], p: Array, tilt: Array | None) -> Array:
        def on_side(side: HalfLine, sign: Array) -> Array:
            at = build(side, None if tilt is None else sign * tilt)
            return map_in_chunks(at, sign * p, _FREQUENCIES_AT_ONCE)

        return jnp.sum(self.on_sides(on_side), axis=0)

    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        return self._transform(lambda side, u: side.exponent(cutoff, u), p, tilt)

    def cumulant(self, u: Array, cutoff: Any) -> Array:
        return jnp.sum(self.on_sides(lambda side, sign: side.cumulant(cutoff, sign * u)), axis=0)

    def lattice_exponent(self, h: Array, p: Array, tilt: Array | None = None) -> Array:
        period = 2 * math.pi / h
        return self._transform(lambda side, u: SideCells(side, h).exponent(u), p - period * jnp.round(p / period), tilt)

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        down, up = self.on_sides(lambda side, _: SideCells(side, h).masses(half_width[0]))
        return jnp.concatenate([down[::-1], jnp.zeros(1), up])

    def cell_sums(self, h: Array) -> CellSums:
        sums, _ = self.on_sides(lambda side, _: SideCells(side, h).sums())
        odd = sums._replace(rounded_drift=SIGNS[:] * sums.rounded_drift, mean_gap=SIGNS[:] * sums.mean_gap)
        return jax.tree.map(jnp.sum, odd)

    def quadrature(self, edges: Array) -> JumpRule:
        def on_side(side: HalfLine, sign: Array) -> tuple[Array, Array, Array]:
            inner, outer = side.ends()
            # The power laws beyond the panels become two atoms, with their variance and their mass.
            rests = jnp.stack([beyond(inner, 2) / inner.edge**2, beyond(outer, 0)])
            return sign * side.edges(), sign * np.array([inner.edge, outer.edge]), rests

        own, ends, rests = (part.ravel() for part in self.on_sides(on_side))
        panels = Panels.between(jnp.sort(jnp.concatenate([own, edges])))
        is_covered = (jnp.abs(panels.centre) > jnp.abs(ends[0])) & (jnp.abs(panels.centre) < jnp.abs(ends[1]))
        sizes = jnp.where(is_covered, panels.nodes(RULE_ORDER), 1.0)
        weights = is_covered * panels.radius * gauss_legendre(RULE_ORDER)[1][:, None] * self.density(sizes)
        rows = jnp.ones((RULE_ORDER, 1))
        return JumpRule(jnp.hstack([sizes, rows * ends]), jnp.hstack([weights, rows * rests / RULE_ORDER]))

    def third_moment_gap(self, h: Array) -> Array:
        down, up = self.on_sides(lambda side, _: SideCells(side, h).sums()[1])
        return up - down

    def lopsidedness(self) -> Array:
        down, up = self.on_sides(lambda side, _: side.ends()[0].weight)
        imbalance = (up - down) / jnp.where(up + down > 0, up + down, 1.0)
        return -jnp.expm1(-((imbalance / 0.01) ** 2)) * self.steepness()

    def moment(self, power: int, lower: Any, upper: Any) -> Array:
        return self.on_sides(lambda side, _: side.moment(power, lower, upper))

    def absolute_moment(self, delta: Array) -> Array:
        return jnp.sum(self.moment(1, delta, 1.0))

    def small_jump_mean(self) -> Array:
        down, up = self.moment(1, 0.0, 1.0)
        return up - down

    def index(self) -> Array:
        return jnp.max(self.on_sides(lambda side, _: side.ends()[0].index))

    def activity(self) -> Activity:
        return Activity(self.index(), jnp.sum(self.moment(0, 0.0, math.inf)))
