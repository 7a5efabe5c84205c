"""The user's function, evaluated on the host."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxlevy.chain.refinement.lattice_law import LatticeWindow
from jaxlevy.numerics.quadrature.splines import spline_weights
from jaxlevy.support.checks import is_traced
from jaxlevy.support.meshes import call_users

# Outside `jit`, a function written with jax.numpy compiles for each shape that it meets.
_SMALL_BATCH, _LARGE_BATCH = 2**12, 2**16
_FAR_DOUBLINGS = 56


class NotFiniteError(ValueError):
    """f is infinite or NaN at a point where it is needed."""


class HostFunction(NamedTuple):
    """The f of E f(X_t), with the barriers that a path must stay between."""

    f: Callable[[Any], Any]
    event_shape: tuple[int, ...]
    barriers: np.ndarray
    """[lower, upper] × axis, infinite where there is none. Beyond them f keeps its value on them."""
    breakpoints: np.ndarray
    accuracy: float
    support: tuple[float, float] = (-math.inf, math.inf)
    """On the line, f is taken as 0 outside this interval."""

    @property
    def has_barriers(self) -> bool:
        return bool(np.isfinite(self.barriers).any())

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """f at points (m, d), which must be finite."""
        values = self.unchecked(points)
        if not np.isfinite(values).all():
            culprit = np.flatnonzero(~np.isfinite(values))[0]
            raise NotFiniteError(
                f"f must be finite, but f({points[culprit].squeeze()}) = {values[culprit]}. "
                "Define it with jnp.where even at points that X can't reach, and check that E |f(X_t)| is finite."
            )
        return values

    def unchecked(self, points: np.ndarray) -> np.ndarray:
        if self.has_barriers:
            points = np.clip(points, *self.barriers)
        size = _SMALL_BATCH if len(points) <= _LARGE_BATCH else _LARGE_BATCH
        batches = [self._batch(points[first : first + size], size) for first in range(0, len(points), size)]
        values = np.concatenate([np.zeros(0), *batches])
        if np.isinf(self.support).all():
            return values
        return np.where((points[:, 0] > self.support[0]) & (points[:, 0] < self.support[1]), values, 0.0)

    def _batch(self, points: np.ndarray, size: int) -> np.ndarray:
        padded = np.concatenate([points, np.broadcast_to(points[-1], (size - len(points), points.shape[1]))])
        with np.errstate(all="ignore"):
            values = call_users(self.f, padded.reshape(size, *self.event_shape))
        if is_traced(values):
            raise ValueError("f depends on a traced value. Call refine outside jit, grad and vmap.")
        values = np.asarray(values)
        if values.dtype.kind not in "fiub" or values.shape not in ((), (size,)):
            raise ValueError(
                f"f must return one real number for each point, but from shape {(size, *self.event_shape)} it "
                f"returned {values.dtype} of shape {values.shape}. In several dimensions, use x[..., 0] and so on."
            )
        return np.broadcast_to(values.astype(float), size)[: len(points)]

    def weights(self, window: LatticeWindow) -> np.ndarray:
        """What stands for f at the window's lattice points."""
        corner, h, cells, edges = window.faces[0], window.h, window.cells, self.breakpoints
        if not self.event_shape:
            # Even a coarse lattice must see a narrow feature of f, and those nearer 0 are usually narrower.
            width = h * cells[0]
            graded = np.outer([-width, width], 2.0 ** -np.arange(4, 20, 1 / 24)).ravel()
            edges = np.concatenate([edges, graded, corner + width * np.arange(1024) / 1024])
        return spline_weights(self.__call__, corner, h, cells, self.accuracy, edges)

    def sizes(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """How large f is for a path that leaves a box by each face, [low, high] × axis.

        That is the largest |f| in those directions if it is bounded, and otherwise that out to twice the radius.
        """
        directions = np.array([way for way in itertools.product((-1, 0, 1), repeat=len(centre)) if any(way)])
        distances = radius * 2.0 ** np.arange(-1, _FAR_DOUBLINGS, 0.25)
        points = (centre + distances[:, None, None] * directions).reshape(-1, len(centre))
        sizes = np.abs(self.unchecked(points)).reshape(len(distances), -1)
        largest = np.maximum.accumulate(np.where(np.isnan(sizes), np.inf, sizes))
        is_bounded = np.isfinite(largest[-1]) & (largest[-1] <= 2 * largest[len(distances) // 2])
        sizes = np.where(is_bounded, largest[-1], np.clip(largest[np.argmax(distances >= 2 * radius)], 1.0, 1e300))
        return np.array([[sizes[way == side].max() for way in directions.T] for side in (-1, 1)])

    def growth(self, centre: float, radius: float) -> np.ndarray:
        """On the line, the exponential rates at which |f| grows to the left and to the right; 0 if it is slow."""
        points = centre + radius * np.outer([-1, 1], np.linspace(0, 1, 64))
        near, far = np.abs(self(points.reshape(-1, 1))).reshape(2, 2, -1).max(axis=-1).T
        ratio = far / np.maximum(near, 1.0)
        return np.where(ratio > 20, 2 * np.log(np.maximum(ratio, 1.0)) / radius, 0.0)
