"""Which cells are divided, at each depth: a window of parent cells around each of a few points.

A cell is known by its index among all those of its width. Windows that would overlap are pushed apart, and the cells of
one depth lie in one array, in order.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.support.tables import per_precision

DEPTHS, PARTS = 4, 8
"""A parent cell has this many parts, so the finest cells are 4,096 times narrower than the plain ones."""
_WIDTH = 12
_MARGIN = 3
"""The parent cells at the end of a window. Beyond them, a jump at that end leaves details of 1e-9 of its size."""


class Windows(NamedTuple):
    starts: Array
    """(depths, points): the first parent cell of each."""

    @classmethod
    def around(cls, positions: Array, count: int) -> Self:
        """For points at these `positions` among `count` plain cells."""
        room = _WIDTH * np.arange(len(positions), dtype=np.int32)
        positions = jnp.clip(jnp.sort(jnp.nan_to_num(positions)), _WIDTH // 2, count - _WIDTH // 2 - room[-1])
        starts = jnp.round(positions * PARTS ** np.arange(DEPTHS)[:, None]).astype(jnp.int32) - _WIDTH // 2
        is_earlier = np.tri(len(room), dtype=bool)
        return cls(jnp.max(jnp.where(is_earlier, (starts - room)[:, None], starts[:, :1, None]), axis=2) + room)

    @staticmethod
    def cell_count(points: int) -> int:
        return points * _WIDTH * PARTS

    def moved(self, shifts: Array) -> Self:
        """By a number of parent cells at each depth."""
        return self._replace(starts=self.starts + shifts[:, None])

    @property
    def parents(self) -> Array:
        return (self.starts[..., None] + np.arange(_WIDTH, dtype=np.int32)).reshape(DEPTHS, -1)

    @property
    def cells(self) -> Array:
        return (PARTS * self.starts[..., None] + np.arange(_WIDTH * PARTS, dtype=np.int32)).reshape(DEPTHS, -1)

    @property
    def is_inner(self) -> Array:
        """Which cells are well away from any gap between windows."""
        parents = self.parents
        span = jnp.roll(parents, -_MARGIN, axis=1) - jnp.roll(parents, _MARGIN, axis=1)
        return jnp.repeat(span == 2 * _MARGIN, PARTS, axis=1)

    def less_chords(self, values: Array) -> Array:
        """`values` (depths, polynomials, cells), less the chord across each run of windows that touch."""
        length, order = _WIDTH * PARTS, np.arange(self.starts.shape[1])
        runs = self.starts - _WIDTH * order
        is_joined = runs[..., None] == runs[:, None]
        first, last = jnp.min(jnp.where(is_joined, order, len(order)), -1), jnp.max(is_joined * order, -1)
        blocks = values.reshape(*values.shape[:2], len(order), length)
        low = jnp.sum((first[..., None] == order) * blocks[:, None, 0, :, 0], -1)
        high = jnp.sum((last[..., None] == order) * blocks[:, None, 0, :, -1], -1)
        slopes = ((high - low) / (length * (last - first + 1) - 1))[..., None]
        means = low[..., None] + slopes * (length * (order - first)[..., None] + np.arange(length))
        degrees = np.arange(galerkin.POLYNOMIALS)[:, None, None]
        chords = (degrees == 0) * means[:, None] + (degrees == 1) / np.sqrt(12) * slopes[:, None]
        return (blocks - chords).reshape(values.shape)

    def places_of(self, cells: Array) -> Array:
        """Where in each depth's array these cells (depths, n) are: past its end if they are in no window."""
        return _places(self.starts, cells)

    @property
    def slots(self) -> Array:
        """Where each depth's parents are in the array of the depth above, which for the first is the plain cells."""
        parents = self.parents
        beyond = np.iinfo(np.int32).max
        return jnp.concatenate(
            [jnp.where(parents[:1] < 0, beyond, parents[:1]), _places(self.starts[:-1], parents[1:])]
        )


def _places(starts: Array, cells: Array) -> Array:
    length, count = _WIDTH * PARTS, starts.shape[1]
    offsets = cells[..., None] - PARTS * starts[:, None]
    places = offsets + length * np.arange(count, dtype=np.int32)
    return jnp.min(jnp.where((offsets >= 0) & (offsets < length), places, length * count), axis=-1)


@per_precision
def _division() -> np.ndarray:
    """Entry [i, j, k] is coefficient i, on part k of a cell, of the cell's polynomial j."""
    nodes, project = galerkin.projection(galerkin.POLYNOMIALS)
    return np.stack([project @ galerkin.legendre_table((k + nodes) / PARTS).T for k in range(PARTS)], axis=-1)


def split(parents: Array) -> Array:
    """The same function on the cells' parts: (..., polynomials, n) to (..., polynomials, n·PARTS)."""
    parts = jnp.einsum("ijk,...jn->...ink", _division(), parents, precision=jax.lax.Precision.HIGHEST)
    return parts.reshape(*parents.shape[:-1], -1)


def joined(parts: Array) -> Array:
    """The projection on the parents: the left inverse of `split`."""
    parts = parts.reshape(*parts.shape[:-1], -1, PARTS)
    return jnp.einsum("ijk,...ink->...jn", _division() / PARTS, parts, precision=jax.lax.Precision.HIGHEST)
