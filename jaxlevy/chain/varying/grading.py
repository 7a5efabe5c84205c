"""States that crowd where a value varies fast, and thin out geometrically and then faster in the tails."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.bisection import bisect
from jaxlevy.numerics.quadrature.panels import lagrange_values

# Beyond about exp of this many scales from the centre, even geometric spacing would waste states.
_SATURATION = 3.0
_BISECTIONS = 36
# The states from which a value is interpolated, and the points in a cell at which a function is averaged.
_STENCIL, _SAMPLES = 8, 64


class Grading(NamedTuple):
    """A smooth rising map of [low, high] onto [0, 1], under which the states are evenly spaced."""

    low: Array
    high: Array
    centre: Array
    scale: Array
    foci: Array
    """Further points (k,) around which states crowd."""
    widths: Array
    """(k,): how closely, at most `scale`."""
    weights: Array

    def _stretched(self, x: Array) -> Array:
        whole = _SATURATION * jnp.arcsinh(jnp.arcsinh((x - self.centre) / self.scale) / _SATURATION)
        offsets = x[..., None] - self.foci
        return whole + jnp.sum(
            self.weights * (jnp.arcsinh(offsets / self.widths) - jnp.arcsinh(offsets / self.scale)), -1
        )

    def share(self, x: Array) -> Array:
        """The map, continued as a constant."""
        first, last = self._stretched(jnp.stack([self.low, self.high]))
        inside = jnp.where(x < self.low, self.low, jnp.where(x > self.high, self.high, x))
        return (self._stretched(inside) - first) / (last - first)

    def nodes(self, count: int) -> Array:
        """The `count` + 1 states from `low` to `high`. They move with the ends and the foci in a derivative."""
        fixed, shares = jax.lax.stop_gradient(self), np.arange(1, count) / count

        def at(angle: Array) -> Array:
            return fixed.centre + fixed.scale * jnp.sinh(angle)

        ends = jnp.arcsinh((jnp.stack([fixed.low, fixed.high]) - fixed.centre) / fixed.scale)
        angles = bisect(lambda angle: fixed.share(at(angle)) > shares, ends[:, None] + 0 * shares, _BISECTIONS)
        x = at(jnp.mean(angles, axis=0))
        # A step of Newton's method brings the first derivative, and a second step the next two.
        for _ in range(2):
            share, slope = jax.jvp(self.share, (x,), (jnp.ones_like(x),))
            x -= (share - shares) / slope
        return jnp.concatenate([self.low[None], x, self.high[None]])


class Grid(NamedTuple):
    """The states of one chain."""

    grading: Grading
    nodes: Array
    """(n,), of which those after the `last` repeat it."""
    last: Array

    def interpolation(self, x: Array) -> tuple[Array, Array]:
        """For `x` (points,), the numbers (points, k) of inner states around each, and their weights."""
        position = self.last * jax.lax.stop_gradient(self.grading.share(x))
        first = jnp.clip(jnp.floor(position + 1 - _STENCIL / 2).astype(int), 1, self.last - _STENCIL)
        near = first[:, None] + np.arange(_STENCIL)
        return near, jax.vmap(lagrange_values)(self.nodes[near], x)

    def above(self, level: Array) -> Array:
        """The indicator (..., n) of the states above a `level` (...), averaged so that its error is regular."""
        index, position = np.arange(len(self.nodes)), self.last * self.grading.share(level)[..., None]
        inside = (level > self.nodes[0]) & (level < self.nodes[-1])
        smooth = jnp.where(index == 0, 0.0, jnp.where(index >= self.last, 1.0, _spline_integral(index - position)))
        return jnp.where(inside[..., None], smooth, (level <= self.nodes[0])[..., None])

    def averaged(self, fn: Callable[[Array], Array]) -> Array:
        """A function with kinks and jumps anywhere, averaged around each state with a hat: (n,)."""
        shares = (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES
        widths = jnp.diff(self.nodes)
        values = fn(self.nodes[:-1] + shares * widths) * widths / _SAMPLES
        total = jnp.append(jnp.sum((1 - shares) * values, 0), 0) + jnp.append(0, jnp.sum(shares * values, 0))
        index, lengths = np.arange(len(self.nodes)), (jnp.append(widths, 0) + jnp.append(0, widths)) / 2
        is_inner = (index > 0) & (index < self.last)
        return jnp.where(is_inner, total / jnp.where(is_inner, lengths, 1.0), fn(self.nodes))


def _spline_integral(y: Any) -> Array:
    """The integral of the cubic B-spline up to y: a step at 0, smoothed over two states on each side."""
    size = -jnp.where(y > 0, y, -y)
    tail = (jnp.maximum(size + 2, 0) ** 4 - 4 * jnp.maximum(size + 1, 0) ** 4) / 24
    return jnp.where(y > 0, 1 - tail, tail)
