"""Toeplitz matrices in any dimension: products by FFT and, on the line, the inverse.

A matrix T on a grid of shape (n₁, …, n_d) is given by its `diagonals`, of shape (2n₁-1, …, 2n_d-1) with the
main diagonal at the centre: (T v)ᵢ = Σₖ diagonals[centre + k]·vᵢ₊ₖ. Vectors may have leading batch axes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.checks import epsilon

_SEARCH_DIRECTIONS = 8
_MAX_ITERATIONS = 200


def grid_shape(diagonals: Array) -> tuple[int, ...]:
    """The shape of the vectors on which the matrix acts."""
    return tuple((length + 1) // 2 for length in diagonals.shape)


def fft_length(minimum: int) -> int:
    """The least even length from `minimum` up that is a power of two times a small, smooth odd number."""
    return min(odd << max(1, math.ceil(math.log2(minimum / odd))) for odd in (1, 3, 5, 9, 15, 25, 27))


def dense(diagonals: Array, indices: np.ndarray | None = None) -> Array:
    """The matrix itself, or its rows and columns at the given flat `indices` of the grid."""
    shape = grid_shape(diagonals)
    points = np.unravel_index(np.arange(math.prod(shape)) if indices is None else indices, shape)
    offsets = jnp.asarray(np.ravel_multi_index(points, diagonals.shape))
    return diagonals.ravel()[diagonals.size // 2 + offsets[None, :] - offsets[:, None]]


def symbol(diagonals: Array) -> Array:
    """Σₖ diagonals[centre + k]·e^{i⟨k,p⟩} on a real FFT's half grid: the eigenvalues of a circulant that holds T."""
    padded = jnp.pad(jnp.flip(diagonals), [(0, fft_length(length) - length) for length in diagonals.shape])
    return jnp.fft.rfftn(jnp.roll(padded, [1 - n for n in grid_shape(diagonals)], range(diagonals.ndim)))


def multiply(symbol: Array, vector: Array) -> Array:
    """T v, given the symbol of T. Transforms skip the rows that are padding, or that would be thrown away."""
    shape = vector.shape[-symbol.ndim :]
    length = 2 * symbol.shape[-1] - 2
    transform = jnp.fft.rfft(vector, length)
    for axis in range(-2, -symbol.ndim - 1, -1):
        transform = jnp.fft.fft(transform, symbol.shape[axis], axis)
    transform = transform * symbol
    for axis in range(-symbol.ndim, -1):
        transform = jax.lax.slice_in_dim(jnp.fft.ifft(transform, axis=axis), 0, shape[axis], axis=axis)
    return jnp.fft.irfft(transform, length)[..., : shape[-1]]


class Inverse(NamedTuple):
    """T⁻¹ on the line by the Gohberg–Semencul formula, L₁U₁ - L₂U₂ with triangular Toeplitz factors.

    Each pair of real factors travels as one complex one, so that calling this on a vector takes four FFTs.
    """

    upper: Array
    """The symbol of U₁ + iU₂."""
    lower: Array
    """The symbol of L₁ + iL₂."""

    def __call__(self, vector: Array) -> Array:
        return _convolve(self.lower, _convolve(self.upper, vector)).real


def invert(diagonals: Array) -> tuple[Inverse, Array]:
    """T⁻¹ and its relative error, for a T on the line whose symbol has a positive real part.

    The error is infinite if the iteration for the first and last columns of T⁻¹ failed.
    """
    (n,) = grid_shape(diagonals)
    padded = jnp.pad(jnp.flip(diagonals), (0, fft_length(2 * n - 1) - (2 * n - 1)))
    spectrum = jnp.fft.fft(jnp.roll(padded, 1 - n))
    columns, error = _end_columns(jax.lax.stop_gradient(spectrum), n)
    return _from_columns(_follow(spectrum, columns)), error


def resolvent(diagonals: Array, step: Array) -> tuple[Inverse, Array]:
    """(I - step·T)⁻¹ and its relative error, for a generator T on the line and a step that isn't negative."""
    centre = jnp.arange(len(diagonals)) == len(diagonals) // 2
    return invert(jnp.where(centre, 1.0, 0.0) - step * diagonals)


def _convolve(spectrum: Array, vector: Array) -> Array:
    return jnp.fft.ifft(spectrum * jnp.fft.fft(vector, len(spectrum)))[..., : vector.shape[-1]]


def _from_columns(columns: Array) -> Inverse:
    """The inverse whose first and last columns are the real and imaginary parts of `columns`."""
    first, last = columns.real, columns.imag
    length = fft_length(2 * len(columns) - 1)
    lower = jax.lax.complex(first, jnp.pad(last[:-1], (1, 0))) / first[0]
    upper = jax.lax.complex(last[::-1], jnp.pad(first[:0:-1], (1, 0)))
    return Inverse(length * jnp.fft.ifft(upper, length), jnp.fft.fft(lower, length))


@jax.custom_jvp
def _follow(spectrum: Array, columns: Array) -> Array:
    """The end columns of T⁻¹, already found, as a function of T."""
    return columns


@_follow.defjvp
def _follow_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    columns = _follow(*primals)
    change = _convolve(tangents[0], columns)
    solved = _from_columns(columns)(jnp.stack([change.real, change.imag]))
    return columns, -jax.lax.complex(solved[0], solved[1])


def _end_columns(spectrum: Array, n: int) -> tuple[Array, Array]:
    """Solve T x = e₁ + i·eₙ by minimal residuals, preconditioned by the inverse of the circulant that holds T.

    The preconditioned matrix differs from the identity only through the two ends, so about ten steps do.
    """
    reciprocal = 1 / spectrum
    tolerance = 50 * epsilon()

    def pack(pair: Array) -> Array:
        return jax.lax.complex(pair[:n], pair[n:])

    def precondition(vector: Array) -> Array:
        result = _convolve(reciprocal, vector)
        return jnp.concatenate([result.real, result.imag])

    def dot(left: Array, right: Array) -> Array:
        return jnp.matmul(left, right, precision="highest")

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, solution, residual = state[:3]
        return (count < _MAX_ITERATIONS) & (dot(residual, residual) > tolerance**2 * scale)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, residual, directions, images = state
        image = precondition(_convolve(spectrum, pack(residual)))
        overlap = dot(images, image)
        direction, image = residual - dot(overlap, directions), image - dot(overlap, images)
        norm = jnp.sqrt(dot(image, image))
        direction, image = direction / norm, image / norm
        length, slot = dot(image, residual), count % _SEARCH_DIRECTIONS
        directions = jax.lax.dynamic_update_index_in_dim(directions, direction, slot, 0)
        images = jax.lax.dynamic_update_index_in_dim(images, image, slot, 0)
        return count + 1, solution + length * direction, residual - length * image, directions, images

    index = jnp.arange(2 * n)
    start = precondition(pack(((index == 0) | (index == 2 * n - 1)).astype(spectrum.real.dtype)))
    scale = dot(start, start)
    empty = jnp.zeros((_SEARCH_DIRECTIONS, 2 * n), start.dtype)
    state = (jnp.asarray(0), jnp.zeros_like(start), start, empty, empty)
    _, solution, residual, *_ = jax.lax.while_loop(unfinished, improve, state)
    error = jnp.sqrt(dot(residual, residual) / scale)
    return pack(solution), jnp.where(error <= 2 * tolerance, error, jnp.inf)
