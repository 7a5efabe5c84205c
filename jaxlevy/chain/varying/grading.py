"""States that crowd where a value varies fast, and thin out geometrically and then faster in the tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.control_flow import fori_loop

# Beyond about exp of this many scales from the centre, even geometric spacing would waste states.
_SATURATION = 3.0
_BISECTIONS = 36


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

        def halve(_: Array, bracket: Array) -> Array:
            middle = jnp.mean(bracket, axis=0)
            is_above = fixed.share(at(middle)) > shares
            return jnp.where(is_above == np.array([[False], [True]]), middle, bracket)

        ends = jnp.arcsinh((jnp.stack([fixed.low, fixed.high]) - fixed.centre) / fixed.scale)
        x = at(jnp.mean(fori_loop(0, _BISECTIONS, halve, ends[:, None] + 0 * shares), axis=0))
        # A step of Newton's method brings the first derivative, and a second step the next two.
        for _ in range(2):
            share, slope = jax.jvp(self.share, (x,), (jnp.ones_like(x),))
            x -= (share - shares) / slope
        return jnp.concatenate([self.low[None], x, self.high[None]])
