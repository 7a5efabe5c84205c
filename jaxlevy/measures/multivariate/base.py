"""What a measure in several dimensions states: its transforms, as functions of the components of p."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Measure
from jaxlevy.support.batching.chunks import map_in_chunks

Transform = Callable[[Sequence[Array]], Array]
"""A function of the d components of p, given as arrays that broadcast against one another."""


class SeparableMeasure(Measure):
    """A measure whose transforms are sums of products over the axes, and so far cheaper on a tensor grid."""

    points_at_once: ClassVar[int] = 256

    @abc.abstractmethod
    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        """`exponent`, with all that doesn't depend on p done once."""

    @abc.abstractmethod
    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        """`lattice_exponent`, likewise."""

    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        return self.at_points(self.transform(cutoff, tilt), p)

    def lattice_exponent(self, h: Array, p: Array, tilt: Array | None = None) -> Array:
        return self.at_points(self.lattice_transform(h, tilt), p)

    def exponent_on_grid(self, axes: tuple[Array, ...], cutoff: Any, tilt: Array | None = None) -> Array:
        return self.transform(cutoff, tilt)(jnp.ix_(*axes))

    def lattice_exponent_on_grid(self, h: Array, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        return self.lattice_transform(h, tilt)(jnp.ix_(*axes))

    def at_points(self, transform: Transform, p: Array) -> Array:
        return map_in_chunks(lambda rows: transform(list(rows.T)), jnp.asarray(p), self.points_at_once, 1)
