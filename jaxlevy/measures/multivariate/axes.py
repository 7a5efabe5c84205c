"""The jumps of independent components: each lies on an axis."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Activity, CellSums, Measure
from jaxlevy.measures.multivariate.base import SeparableMeasure, Transform
from jaxlevy.measures.sums import concatenated
from jaxlevy.support.checks import all_of


class AxisJumps(SeparableMeasure):
    """The measure that is `margins[j]` on axis j. None stands for an axis without jumps."""

    margins: tuple[Measure | None, ...]

    points_at_once = 2**20

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (len(self.margins),)

    @property
    def has_closed_form(self) -> bool:
        return all(margin.has_closed_form for _, margin in self._present())

    def _present(self) -> list[tuple[int, Measure]]:
        return [(j, margin) for j, margin in enumerate(self.margins) if margin is not None]

    def list_atoms(self) -> tuple[Array, Array]:
        unit, found = np.eye(len(self.margins)), {j: margin.list_atoms() for j, margin in self._present()}
        return concatenated(*((points * unit[j], weights) for j, (points, weights) in found.items()))

    def reweigh_atoms(self, factor: Callable[[Array], Any]) -> Measure:
        def on_axis(margin: Measure | None, axis: np.ndarray) -> Measure | None:
            return margin and margin.reweigh_atoms(lambda points: factor(points * axis))

        return AxisJumps(tuple(map(on_axis, self.margins, np.eye(len(self.margins)))))

    def _per_axis(self, fn: Callable[[Measure], Any], absent: Any) -> Any:
        parts = [absent if margin is None else fn(margin) for margin in self.margins]
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *parts)

    def _summed(self, fn: Callable[[Measure, Array, Array | None], Array], tilt: Array | None) -> Transform:
        def at(p: Sequence[Array]) -> Array:
            parts = (fn(margin, p[j], None if tilt is None else tilt[j]) for j, margin in self._present())
            return sum(parts, jnp.zeros(jnp.broadcast_shapes(*(axis.shape for axis in p))))

        return at

    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        return self._summed(lambda margin, p, u: margin.exponent(p, cutoff, u), tilt)

    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        return self._summed(lambda margin, p, u: margin.lattice_exponent(h, p, u), tilt)

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        masses = jnp.zeros([2 * extent + 1 for extent in half_width])
        for j, margin in self._present():
            axis = *half_width[:j], slice(None), *half_width[j + 1 :]
            masses = masses.at[axis].set(margin.cell_masses(h, (half_width[j],)))
        return masses

    def cell_sums(self, h: Array) -> CellSums:
        sums = self._per_axis(lambda margin: margin.cell_sums(h), CellSums(*[jnp.zeros(())] * 5))
        return sums._replace(
            rate=sums.rate.sum(),
            small_jump_covariance=jnp.diag(sums.small_jump_covariance),
            covariance_gap=jnp.diag(sums.covariance_gap),
        )

    def small_jump_mean(self) -> Array:
        return self._per_axis(lambda margin: margin.small_jump_mean(), 0.0)

    def absolute_moment(self, delta: Array) -> Array:
        return self._per_axis(lambda margin: margin.absolute_moment(delta), 0.0).sum()

    def mixed_moment(self, delta: Array) -> Array:
        return jnp.zeros(())

    def lopsidedness(self) -> Array:
        return self._per_axis(lambda margin: margin.lopsidedness(), 0.0)

    def index(self) -> Array:
        return self._per_axis(lambda margin: margin.index(), -1.0).max()

    def activity(self) -> Activity:
        return Activity(self.index(), self._per_axis(lambda margin: margin.activity().mass, 0.0).sum())

    def strip(self) -> tuple[Array, Array]:
        return self._per_axis(lambda margin: margin.strip(), (-jnp.inf, jnp.inf))

    def is_valid(self) -> Array:
        return all_of(margin.is_valid() for _, margin in self._present())
