"""Uniform draws that are precise at both ends, and their logarithms, written so that XLA fuses and vectorises them.

On the CPU, `jax.random.bits` loops over whole arrays and `jnp.log` is a scalar call: most of the time of a simple draw.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import computed_once, horner
from jaxlevy.support.checks import float_dtype, is_float32

# The constants of Threefry-2x32 (Salmon, Moraes, Dror and Shaw, 2011).
_ROTATIONS, _PARITY = ((13, 15, 26, 6), (17, 29, 16, 24)), 0x1BD11BDA
# atanh(s)/s in powers of s², exact to rounding for |s| ≤ 0.18.
_ATANH_SERIES = [1 / (2 * k + 1) for k in range(11)]


def threefry(words: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """JAX's own generator: 64 random bits for each pair of 32-bit counters, under a key of two words."""
    schedule = words[0], words[1], words[0] ^ words[1] ^ np.uint32(_PARITY)
    first, second = first + schedule[0], second + schedule[1]
    for stage in range(1, 6):
        for turn in _ROTATIONS[(stage - 1) % 2]:
            first += second
            second = first ^ ((second << np.uint32(turn)) | (second >> np.uint32(32 - turn)))
        first, second = first + schedule[stage % 3], second + (schedule[(stage + 1) % 3] + np.uint32(stage))
    return first, second


@jax.jit(static_argnums=1)
def two_sided_uniform(key: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A sign, and a size in (0, 1/2]: the nearer end of (0, 1), and the distance. That is at least 2^-65."""
    rows, columns = (jax.lax.broadcasted_iota(np.uint32, (shape[0], math.prod(shape[1:])), axis) for axis in (0, 1))
    high, low = (half.astype(np.int32) for half in threefry(jax.random.bits(key, (2,), np.uint32), rows, columns))
    signed = computed_once((high.astype(float_dtype()) + (low.astype(float_dtype()) + 0.5) * 2.0**-32) * 2.0**-32)
    return jnp.where(signed > 0, 1.0, -jnp.ones(())).reshape(shape), jnp.minimum(jnp.abs(signed), 0.5).reshape(shape)


def exponential(key: Array, shape: tuple[int, ...]) -> Array:
    """Of mean 1, and relatively precise near 0 too."""
    side, near = two_sided_uniform(key, shape)
    return computed_once(-_log(jnp.where(side > 0, near, 1 - near), jnp.where(side > 0, near - 1, -near)))


def logistic(key: Array, shape: tuple[int, ...]) -> Array:
    """The logits of uniform draws."""
    side, near = two_sided_uniform(key, shape)
    return side * jnp.log((1 - near) / near)


def _log(x: Array, less_one: Array) -> Array:
    """log x for normal numbers x ≤ 1, given x - 1, from the binary exponent and a series."""
    whole, digits = (np.int32, 23) if is_float32() else (np.int64, 52)
    bits = jax.lax.bitcast_convert_type(x, whole)
    power = (bits - np.array(math.sqrt(0.5), x.dtype).view(whole)[()]) >> digits
    excess = jnp.where(power == 0, less_one, jax.lax.bitcast_convert_type(bits - (power << digits), x.dtype) - 1)
    ratio = excess * (1 / (2 + excess))
    return power.astype(np.int32).astype(x.dtype) * math.log(2) + 2 * ratio * horner(_ATANH_SERIES, ratio * ratio)
