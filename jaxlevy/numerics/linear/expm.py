"""The dense matrix exponential, by scaling and squaring a Taylor polynomial, for a matrix of any norm."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.backend import matmul
from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.derivatives.adjoint import call_with_pullback

# Taylor's series to degree 19 leaves 1/20! at norm 1. Row j holds the coefficients of A^(5j), …, A^(5j+4).
_TAYLOR = [[1 / math.factorial(5 * row + k) for k in range(5)] for row in range(4)]


def expm(matrix: Array) -> Array:
    """exp(A) by scaling and squaring, with as many squarings as A needs and derivatives in a few arrays.

    The diagonal is shifted first, so that for a generator every term is non-negative and nothing cancels.
    """
    return call_with_pullback(_expm, _pullback, None, matrix)


def _expm(_: None, matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    shift = jax.lax.stop_gradient(jnp.min(jnp.diagonal(matrix)))
    shifted = matrix - shift * identity
    norm = jax.lax.stop_gradient(jnp.max(jnp.sum(jnp.abs(shifted), axis=1)))
    squarings = jnp.maximum(jnp.frexp(norm)[1], 0)
    scale = jnp.ldexp(jnp.ones_like(norm), -squarings)

    powers = [identity, scale * shifted]
    for _power in range(4):
        powers.append(matmul(powers[-1], powers[1]))
    blocks = [sum(c * power for c, power in zip(row, powers[:5], strict=True)) for row in _TAYLOR]
    series = jnp.asarray(blocks.pop())
    while blocks:
        series = matmul(series, powers[5]) + blocks.pop()
    return fori_loop(0, squarings, lambda _, power: matmul(power, power), jnp.exp(scale * shift) * series)


def _pullback(_: None, matrix: Array, cotangent: Array) -> Array:
    """The adjoint of the Fréchet derivative at A is the Fréchet derivative at Aᵀ."""
    return jax.jvp(lambda a: _expm(None, a), (matrix.T,), (cotangent,))[1]
