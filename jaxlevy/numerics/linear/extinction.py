"""When nothing is left of exp(tQ), for a Toeplitz generator Q: at such times a series would be long, and useless.

If Qφ ≤ g·φ for a positive φ, then survival is at most e^{gt}·max φ / min φ. Here φ depends on one axis at a time.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear import toeplitz
from jaxlevy.support.checks import epsilon, log_epsilon

# Both are per width of the grid.
_TILTS = (-24.0, -6.0, 6.0, 24.0)
_FREQUENCY = 2.4


def is_extinct(rates: Array, times: Array, by_diffusion: bool) -> Array:
    """For each time, whether survival is below rounding from every state.

    An exponential φ shows what a drift or long jumps do. `by_diffusion` tries a tilted cosine too.
    """
    bounds = []
    for marginal, n in zip(toeplitz.marginals(rates), toeplitz.grid_shape(rates), strict=True):
        jumps = jnp.arange(1 - n, n) / n
        # The rounding of the sums below, without which they would be no bounds.
        slack = 8 * epsilon() * jnp.max(jnp.abs(rates))
        growth = jnp.sum(marginal * jnp.exp(np.array(_TILTS)[:, None] * jumps), axis=1)
        bounds.append(jnp.min(times[:, None] * (growth + slack) + np.abs(_TILTS), axis=1))
        if by_diffusion:
            variance = jnp.maximum(jnp.sum(marginal * jumps**2), jnp.finfo(rates.dtype).tiny)
            tilt = jnp.clip(-jnp.sum(marginal * jumps) / variance, -12.0, 12.0)
            tilted, arch = marginal * jnp.exp(tilt * jumps), np.cos(_FREQUENCY * ((np.arange(n) + 0.5) / n - 0.5))
            slope = jnp.max(toeplitz.multiply(toeplitz.symbol(tilted), jnp.asarray(arch)) / arch)
            slack += 32 * epsilon() * jnp.sum(jnp.abs(tilted))
            bounds.append(times * (slope + slack) + jnp.abs(tilt) - math.log(arch[0]))
    return jnp.min(jnp.stack(bounds), axis=0) < log_epsilon()
