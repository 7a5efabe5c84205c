"""From moments to cumulants."""

import math

import jax.numpy as jnp
from jax import Array


def cumulants_of_moments(moments: Array) -> Array:
    """Both start at the first, along a first axis."""
    found: list[Array] = []
    for n, moment in enumerate(moments):
        found.append(moment - sum(math.comb(n, k) * found[k] * moments[n - 1 - k] for k in range(n)))
    return jnp.stack(found)
