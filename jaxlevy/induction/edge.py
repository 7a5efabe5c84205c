"""An American's value next to the edge of the exercise region, where its Bermudans have their edges on either side.

At a fixed spot, some of them wait and some exercise, so their values have no expansion in the spacing of the dates. At
a fixed distance from each one's own edge, they do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.bermudans import Terms, combined, limit_of
from jaxlevy.induction.spaces.nested_cells import NestedCells
from jaxlevy.support.control_flow import select
from jaxlevy.support.estimates import Estimate

_NOISE = 5e-10
"""What the many short steps on nested cells add up to."""
_KINKS = 20
"""This share of the drift over the maturity spans a dozen of the finest Bermudan's dates."""


class ExerciseEdge(NamedTuple):
    """For each point, the end of today's exercise region that is nearer to it."""

    places: Array
    """(levels, points)."""
    is_known: Array
    """Whether every Bermudan has it."""
    outward: Array
    """1 if the holder waits above it, and -1 if below."""
    distance: Array
    """Outward, from that of the finest Bermudan."""
    width: Array
    """That of the band in which the Bermudans, or the cells, disagree about it."""

    @classmethod
    def nearest(cls, ends: Array, is_real: Array, x: Array, sign: Array, step: Array) -> Self:
        ends, outward = jnp.where(is_real, ends, 0), sign * np.array([-1, 1])
        absent = np.array([[np.inf], [-np.inf]])
        distances = jnp.where(is_real[-1, :, None], outward[:, None] * (x - ends[-1, :, None]), absent)
        side = jnp.argmax(distances, axis=0)
        places, is_known = ends[:, side], jnp.all(is_real, axis=0)[side]
        width = jnp.where(is_known, jnp.abs(places[0] - places[-1]), 0) + step / 2
        return cls(places, is_known, outward[side], jnp.max(distances, axis=0), width)

    @property
    def is_deep(self) -> Array:
        return self.distance <= -3 * self.width

    @property
    def is_near(self) -> Array:
        return ~self.is_deep & (self.distance < 4 * self.width)

    @classmethod
    def at(cls, places: Array, x: Array, step: Array) -> Self:
        """For an edge at these `places` (levels,), taking each point to be on the side where the holder waits."""
        ends = jnp.broadcast_to(places[:, None], (len(places), len(x)))
        is_known = jnp.broadcast_to(~jnp.any(jnp.isnan(places)), x.shape)
        ends = jnp.where(is_known, ends, 0)
        width = jnp.abs(ends[0] - ends[-1]) + step / 2
        return cls(ends, is_known, jnp.sign(x - ends[-1]), jnp.where(is_known, jnp.abs(x - ends[-1]), jnp.inf), width)

    @property
    def place(self) -> Estimate:
        """The American's own edge."""
        return limit_of(self.places)

    @property
    def is_regular(self) -> Array:
        """Whether the Bermudans' edges converge to it, as they don't where exercise gains next to nothing."""
        return self.is_known & (self.place.error < self.width / 2)

    @property
    def is_between(self) -> Array:
        return self.is_regular & (self.distance < 2 * self.width)


def excess_beside(
    edge: ExerciseEdge, space: NestedCells, values: Any, x: Array, count: int, reward: Callable[[Array], Any]
) -> Terms:
    """The limit of the `values` less the terms of `reward`: at `x`, or by distance from the edge if better."""
    (place, uncertainty), is_regular, orders = edge.place, edge.is_regular, np.arange(count)[:, None]
    moved = x + jnp.where(is_regular, edge.places - place, 0)
    # If paths drift straight to the edge, a Bermudan's curvature is all in a kink for each date. This spans many.
    gap = jnp.minimum(jnp.abs(moved[-1] - edge.places[-1]) / 2, jnp.abs(space.travel(0.0, space.maturity)) / _KINKS)
    gap = jax.lax.stop_gradient(gap + space.finest_step)
    points = jnp.concatenate([x + 0 * moved, moved, moved - gap, moved + gap], axis=1)
    expanded = jax.vmap(lambda value, at: space.expand(value, at, count))(values, points)
    levels = jnp.split(expanded.value - reward(points[:, None]), 4, axis=2)
    misses = jnp.split(expanded.error[-1], 4, axis=1)

    at_x, aligned = (Terms(*limit_of(levels[k]), misses[k]) for k in range(2))
    slopes = (orders + 1) * jnp.abs(jnp.roll(jax.lax.stop_gradient(aligned.value), -1, axis=0))
    aligned = aligned._replace(error=aligned.error + is_regular * uncertainty * slopes)
    found = select(edge.is_between | (aligned.error < at_x.error), aligned, at_x)
    bends = (levels[2] + levels[3] - 2 * levels[1])[:, 0] / (2 * gap**2)
    error = jax.lax.stop_gradient(jnp.abs(bends[-1] - bends[-2]) + _NOISE / gap**2)
    spanned = Terms(combined(bends, (1,)), error, (misses[2][0] + misses[3][0]) / gap**2)
    is_spanned = (orders == 2) & (spanned.error + spanned.cell_error < found.error)
    excess, error, cell_error = select(is_spanned, spanned, found)
    return Terms(excess, (error + cell_error).at[0].add(_NOISE), cell_error)
