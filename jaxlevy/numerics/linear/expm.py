"""The dense matrix exponential, by scaling and squaring a Taylor polynomial, for a matrix of any norm."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.backend import matmul
from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.derivatives.adjoint import call_with_pullback

# Taylor's series to degree 19 leaves 1/20! at norm 1. Row j holds the coefficients of A^(5j), …, A^(5j+4).
_TAYLOR = [[1 / math.factorial(5 * row + k) for k in range(5)] for row in range(4)]
# So many last squarings are of exp(A) itself, which keeps the relative accuracy of entries that have decayed.
_PLAIN_SQUARINGS = 6


def expm(matrix: Array, is_toeplitz: bool = False) -> Array:
    """exp(A) by scaling and squaring, with as many squarings as A needs and derivatives in a few arrays.

    The diagonal is shifted first, so that for a generator every term is non-negative and nothing cancels. If A
    and every change in it `is_toeplitz`, a squaring takes half the work.
    """
    return call_with_pullback(_toeplitz_expm if is_toeplitz else _expm, _expm_pullback, None, matrix)


def stiff_expm(matrix: Array) -> Array:
    """exp(A) for rows of very different sizes. A is (m, m, ...), real or complex: small matrices may come in batches.

    It squares exp(A) - I, in which a slow row keeps its digits however often a fast one must be halved.
    """
    return call_with_pullback(_stiff_expm, _stiff_pullback, None, matrix)


def _square(matrix: Array) -> Array:
    return _product(matrix, matrix)


def _persymmetric_square(matrix: Array) -> Array:
    """Of a matrix that is symmetric about its antidiagonal. Half of the sum is the other half's mirror image."""
    size = len(matrix)
    half = (size + 1) // 2
    part = matmul(matrix[:, :half], matrix[:half] * np.where(2 * np.arange(half) + 1 == size, 0.5, 1)[:, None])
    return part + jnp.flip(part).T


def _expm(_: None, matrix: Array, square: Callable[[Array], Array] = _square) -> Array:
    identity = _identity(matrix)
    shift = jax.lax.stop_gradient(jnp.min(jnp.diagonal(matrix)))
    squarings, scale = _halvings(matrix - shift * identity)
    series = _taylor_less_identity(scale * (matrix - shift * identity), square) + identity
    return fori_loop(0, squarings, lambda _, power: square(power), jnp.exp(scale * shift) * series)


def _stiff_expm(_: None, matrix: Array) -> Array:
    identity, (squarings, scale) = _identity(matrix), _halvings(matrix)
    early = jnp.maximum(squarings - _PLAIN_SQUARINGS, 0)
    change = fori_loop(0, early, lambda _, e: _square(e) + 2 * e, _taylor_less_identity(scale * matrix))
    return fori_loop(early, squarings, lambda _, power: _square(power), change + identity)


def _identity(matrix: Array) -> Array:
    return jnp.expand_dims(jnp.eye(len(matrix), dtype=matrix.dtype), tuple(range(2, matrix.ndim)))


def _product(first: Array, second: Array) -> Array:
    return matmul(first, second) if first.ndim == 2 else jnp.sum(first[:, :, None] * second, axis=1)


def _halvings(matrix: Array) -> tuple[Array, Array]:
    """How often to halve it for a norm below 1, and the factor that this makes."""
    sums = jnp.sum(jnp.abs(jax.lax.stop_gradient(matrix)), axis=1)
    norm = jnp.max(jnp.where(jnp.isfinite(sums), sums, 0.0), initial=0.0)
    squarings = jnp.maximum(jnp.frexp(norm)[1], 0)
    return squarings, jnp.ldexp(jnp.ones_like(norm), -squarings)


def _taylor_less_identity(matrix: Array, square: Callable[[Array], Array] = _square) -> Array:
    powers = [_identity(matrix), matrix]
    for degree in range(2, 6):
        powers.append(_product(powers[-1], matrix) if degree % 2 else square(powers[degree // 2]))
    rows = [[0.0, *_TAYLOR[0][1:]], *_TAYLOR[1:]]
    blocks = [sum(c * power for c, power in zip(row, powers[:5], strict=True)) for row in rows]
    series = jnp.asarray(blocks.pop())
    while blocks:
        series = _product(series, powers[5]) + blocks.pop()
    return series


def _pullback(exponential: Callable[[None, Array], Array], _: None, matrix: Array, cotangent: Array) -> Array:
    """The adjoint of the Fréchet derivative at A is the Fréchet derivative at Aᵀ."""
    return jax.jvp(lambda a: exponential(None, a), (jnp.swapaxes(matrix, 0, 1),), (cotangent,))[1]


_expm_pullback, _stiff_pullback = (functools.partial(_pullback, kernel) for kernel in (_expm, _stiff_expm))
_toeplitz_expm = functools.partial(_expm, square=_persymmetric_square)
