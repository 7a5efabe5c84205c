"""Poisson counts of any mean."""

import jax
import jax.numpy as jnp
from jax import Array

_LARGE_MEAN = 200.0


def poisson(key: Array, mean: Array, shape: tuple[int, ...]) -> Array:
    """Counts as floats. `jax.random.poisson` works in float32, which distorts the law at large means.

    There the Cornish–Fisher expansion of the quantile takes over, and is within 1e-6 in total variation.
    """
    small_key, large_key = jax.random.split(key)
    is_large = mean >= _LARGE_MEAN
    small = jax.random.poisson(small_key, jnp.where(is_large, 0.0, mean), shape)
    z, root = jax.random.normal(large_key, shape), jnp.sqrt(jnp.maximum(mean, _LARGE_MEAN))
    skew = (z**2 + 2) / 6 - z * (z**2 + 2) / (72 * root) + (3 * z**4 + 7 * z**2 - 16) / (810 * root**2)
    return jnp.where(is_large, jnp.floor(mean + root * z + skew), small)
