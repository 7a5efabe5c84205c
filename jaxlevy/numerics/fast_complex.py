"""Complex functions for hot loops, without the guards against overflow that make XLA's slow."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.elementary import cosine, sine


def exp(z: Array) -> Array:
    return jnp.exp(z.real) * jax.lax.complex(cosine(z.imag), sine(z.imag))


def reciprocal(z: Array) -> Array:
    return jnp.conj(z) * (1 / (z.real**2 + z.imag**2))
