"""Which lattice points a killed chain keeps."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed import limits
from jaxlevy.support.checks import epsilon
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.meshes import call_users


@dataclasses.dataclass(frozen=True)
class Region:
    """A box of lattice points, or part of one. It is hashable, since it fixes the shapes of arrays."""

    shape: tuple[int, ...]
    packed_mask: bytes | None = dataclasses.field(default=None, repr=False)

    @functools.cached_property
    def inside(self) -> np.ndarray | None:
        """The mask of the states in the box; None if they fill it."""
        if self.packed_mask is None:
            return None
        bits = np.unpackbits(np.frombuffer(self.packed_mask, np.uint8), count=math.prod(self.shape))
        return bits.astype(bool).reshape(self.shape)

    @functools.cached_property
    def size(self) -> int:
        """The number of states."""
        return math.prod(self.shape) if self.inside is None else int(self.inside.sum())

    @property
    def flat_indices(self) -> np.ndarray | None:
        """The places of the states in the flattened box; None if they fill it."""
        return None if self.inside is None else np.flatnonzero(self.inside)

    def indices(self) -> np.ndarray:
        """The states in steps from the box's lowest corner, (size, d), in lexicographic order."""
        if self.inside is None:
            return np.indices(self.shape).reshape(len(self.shape), -1).T
        return np.argwhere(self.inside)

    def to_box(self, values: Array) -> Array:
        """From (..., size) to (..., *shape), with zeros where there is no state."""
        if self.inside is None:
            return values.reshape(*values.shape[:-1], *self.shape)
        rank = np.maximum(np.cumsum(self.inside.ravel(), dtype=np.int32) - 1, 0).reshape(self.shape)
        return jnp.where(self.inside, values[..., rank], 0.0)

    def to_states(self, values: Array) -> Array:
        """From (..., *shape) to (..., size)."""
        flat = values.reshape(*values.shape[: -len(self.shape)], math.prod(self.shape))
        return flat if self.inside is None else flat[..., self.flat_indices]


def slack() -> float:
    """The relative rounding error forgiven when a bound is compared with a lattice point."""
    return max(1e-12, 2 * epsilon())


def find_region(
    h: float, radius: float, lower: np.ndarray, upper: np.ndarray, where: Callable[[np.ndarray], Any] | None
) -> tuple[np.ndarray, Region]:
    """The points of hℤᵈ in a ball, a box and a predicate on (n, d) points: the lowest corner, and the region."""
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = np.maximum(lower, -radius) / h, np.minimum(upper, radius) / h
        corner = np.ceil(low - slack() * np.maximum(1, np.abs(low)))
        counts = np.floor(high + slack() * np.maximum(1, np.abs(high))) - corner + 1
    if not np.all(counts > 0):
        raise ValueError(_empty(h))
    shape = tuple(int(count) for count in np.minimum(counts, 1e18))
    limits.require_grid_size(shape)
    if where is None and (len(shape) == 1 or radius == math.inf):
        return corner, Region(shape)

    steps = corner + Region(shape).indices()
    inside = np.sqrt(np.sum(steps**2, axis=1)) <= radius / h * (1 + slack())
    if where is not None:
        inside &= _evaluate_predicate(where, h * steps)
    if not inside.any():
        raise ValueError(_empty(h))
    kept = np.nonzero(inside.reshape(shape))
    inside = inside.reshape(shape)[tuple(slice(axis.min(), axis.max() + 1) for axis in kept)]
    region = Region(inside.shape, None if inside.all() else np.packbits(inside).tobytes())
    return corner + [axis.min() for axis in kept], region


def _evaluate_predicate(where: Callable[[np.ndarray], Any], points: np.ndarray) -> np.ndarray:
    answer = evaluate_now(lambda: call_users(where, points))
    if isinstance(answer, jax.core.Tracer):
        raise ValueError(
            "where depends on a traced value, but it decides the number of states. "
            "Build it from Python or numpy numbers."
        )
    answer = np.asarray(answer)
    if answer.shape != (len(points),) or answer.dtype != bool:
        raise ValueError(
            f"where must return one bool for each of the {len(points)} points, got {answer.dtype} of shape "
            f"{answer.shape}. In several dimensions the coordinates are x[..., 0], x[..., 1] and so on."
        )
    return answer


def _empty(h: float) -> str:
    return f"No point of the lattice of step h = {h:g} lies in the region. Use a smaller h or a larger region."
