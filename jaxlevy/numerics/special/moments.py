"""Arithmetic of moments and cumulants."""

import math

import jax
import jax.numpy as jnp
from jax import Array


def cumulants_of_moments(moments: Array) -> Array:
    """Both start at the first, along a first axis."""
    found: list[Array] = []
    for n, moment in enumerate(moments):
        found.append(moment - sum(math.comb(n, k) * found[k] * moments[n - 1 - k] for k in range(n)))
    return jnp.stack(found)


def split_divergent(cumulants: Array) -> tuple[Array, Array]:
    """The finite ones and the others, each 0 elsewhere. A divergent one must not spoil the derivatives of the rest."""
    is_finite = jnp.isfinite(cumulants)
    return jnp.where(is_finite, cumulants, 0.0), jax.lax.stop_gradient(jnp.where(is_finite, 0.0, cumulants))
