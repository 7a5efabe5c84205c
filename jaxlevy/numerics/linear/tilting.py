"""exp(tQ)f on the line by exponential tilting, for an f that grows exponentially, as a call's payoff does.

An FFT spreads its rounding errors evenly, so the largest values of f would drown the rest. Dividing f by e^{θx}
flattens it, and leaves Q Toeplitz with its rates times e^{θk}. The errors then follow the size of f.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.propagator import Propagation

_LEAST_SPREAD = 3.0
"""f is left alone unless its values are typically e^-this of its largest, not counting zeros."""
_MOST_GROWTH = 3.0
"""The tilted chain may grow by e^this, which its errors do too."""


def tilted_action(
    action: Callable[..., Propagation], rates: Array, f: Array, times: Array, inside: Array | None
) -> Propagation:
    """An `action` like `exponential_action`, for one axis."""
    n = f.shape[-1]
    jumps = jnp.arange(1 - n, n) / n
    tilts = _tilt(jax.lax.stop_gradient(f)) * np.array([1, 0.75, 0.5, 0.25, 0])
    growths = jnp.sum(jax.lax.stop_gradient(rates) * jnp.exp(tilts[:, None] * jumps), axis=1)
    growths = jnp.where(tilts == 0, 0.0, jnp.maximum(growths, 0.0))
    chosen = jnp.argmax(growths * jnp.max(times) <= _MOST_GROWTH)
    tilt, growth = tilts[chosen], growths[chosen]

    envelope = jnp.exp(tilt * jumps[n - 1 :] - jnp.maximum(tilt, 0.0))
    tilted = rates * jnp.exp(tilt * jumps) - jnp.where(jumps == 0, growth, 0.0)
    value, error = action(tilted, f / envelope, times, inside)
    gain = jnp.exp(growth * times)
    return Propagation(value * envelope * gain.reshape(-1, *[1] * f.ndim), error * jax.lax.stop_gradient(gain))


def _tilt(f: Array) -> Array:
    """The steepest exponential, per width of the grid, that peaks at one end and nearly bounds every function."""
    n, limits = f.shape[-1], jnp.finfo(f.dtype)
    sizes = jnp.abs(f).reshape(-1, n)
    sizes = jnp.max(sizes / jnp.maximum(jnp.max(sizes, axis=1, keepdims=True), limits.tiny), axis=0)
    depth = -jnp.log(sizes)
    spread = jnp.sum(jnp.where(sizes > 0, depth, 0.0)) / jnp.maximum(jnp.sum(sizes > 0), 1)
    distance = jnp.arange(n) / n
    down, up = jnp.min((1 + depth) / jnp.stack([distance, distance[::-1]]), axis=1)
    slope = jnp.minimum(jnp.maximum(down, up), jnp.minimum(4 * spread, np.log(limits.max) / 4))
    return jnp.where(spread > _LEAST_SPREAD, jnp.where(up > down, slope, -slope), 0.0)
