"""Elementary functions as polynomials. On the CPU, XLA calls a scalar library routine for each of these."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special import horner

# sin(πu)/u for |u| ≤ 1/2, in powers of u².
_SINE_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sine_of_half_turns(half_turns: Array) -> Array:
    u = half_turns - 2 * jnp.floor(half_turns * 0.5 + 0.5)
    u = jnp.maximum(jnp.minimum(u, 1 - u), -1 - u)
    return u * horner(_SINE_SERIES, u * u)


@jax.custom_jvp
def sine(x: Array) -> Array:
    """sin x, exact for an x within a few rounding errors of the one given."""
    return _sine_of_half_turns(x * (1 / math.pi))


@jax.custom_jvp
def cosine(x: Array) -> Array:
    """cos x, with an absolute error of a few rounding errors in x or in 1."""
    return _sine_of_half_turns(x * (1 / math.pi) + 0.5)


@sine.defjvp
def _sine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    return sine(*primals), cosine(*primals) * tangents[0]


@cosine.defjvp
def _cosine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    return cosine(*primals), -sine(*primals) * tangents[0]


def exponential_ripple(z: Array) -> Array:
    """|e^z| - Re e^z."""
    return 2 * jnp.exp(jnp.real(z)) * sine(jnp.imag(z) / 2) ** 2
