"""Toeplitz matrices in any dimension: products by FFT and, on the line, the inverse.

A matrix T on a grid of shape (n₁, …, n_d) is given by its `diagonals`, of shape (2n₁-1, …, 2n_d-1) with the
main diagonal at the centre: (T v)ᵢ = Σₖ diagonals[centre + k]·vᵢ₊ₖ. Vectors may have leading batch axes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.twisted_fft import Roots, fft_length
from jaxlevy.numerics.special.elementary import complex_exp, complex_log
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import while_loop
from jaxlevy.support.derivatives.rules import custom_jvp

_SEARCH_DIRECTIONS = 8
_MAX_ITERATIONS = 96
# On a larger grid the whole matrix would take too much memory for the sake of a part.
_MOST_POINTS_TO_LAY_OUT = 2048


def grid_shape(diagonals: Array) -> tuple[int, ...]:
    """The shape of the vectors on which the matrix acts."""
    return tuple((length + 1) // 2 for length in diagonals.shape)


def dense(diagonals: Array, indices: np.ndarray | None = None) -> Array:
    """The matrix itself, or its rows and columns at the given flat `indices` of the grid."""
    shape = grid_shape(diagonals)
    if indices is not None and math.prod(shape) > _MOST_POINTS_TO_LAY_OUT:
        offsets = jnp.asarray(np.ravel_multi_index(np.unravel_index(indices, shape), diagonals.shape))
        return diagonals.ravel()[diagonals.size // 2 + offsets[None, :] - offsets[:, None]]
    # Copies of period 2n, cut into rows of 2n - 1, slip by one place a row. Unlike a gather's, the gradient of
    # that is no scatter.
    matrix = diagonals
    for n in shape:
        matrix = jnp.moveaxis(matrix, 0, -1)
        rest = matrix.shape[:-1]
        copies = jnp.tile(jnp.pad(matrix, [(0, 0)] * len(rest) + [(0, 1)]), n)
        matrix = copies[..., : n * (2 * n - 1)].reshape(*rest, n, 2 * n - 1)[..., n - 1 :]
    rows_first = [*range(0, matrix.ndim, 2), *range(1, matrix.ndim, 2)]
    matrix = matrix.transpose(rows_first).reshape(math.prod(shape), -1)
    if indices is None:
        return matrix
    return matrix.at[indices].get(unique_indices=True).at[:, indices].get(unique_indices=True)


def marginals(diagonals: Any) -> list[Any]:
    """For each axis, the sums over all the others. Of a chain's rates, they are the rates of each coordinate."""
    axes = tuple(range(diagonals.ndim))
    return [diagonals.sum(axes[:axis] + axes[axis + 1 :]) for axis in axes]


def circulant_spectrum(row: Any, periods: Sequence[int], xp: Any = jnp) -> Any:
    """Σₖ row[centre + k]·e^{-i⟨k,p⟩} on the half grid of a real FFT with these periods, each at least the row's length.

    Of a chain's rates it is the characteristic exponent at -p. The centre is at length // 2 on each axis, and `xp`
    is `jax.numpy` or `numpy`.
    """
    padded = xp.pad(row, [(0, period - length) for period, length in zip(periods, row.shape, strict=True)])
    return xp.fft.rfftn(xp.roll(padded, [-(length // 2) for length in row.shape], range(row.ndim)))


def symbol(diagonals: Array) -> Array:
    """Σₖ diagonals[centre + k]·e^{i⟨k,p⟩} on a real FFT's half grid: the eigenvalues of a circulant that holds T.

    The first axis comes last, as `multiply` needs it.
    """
    return jnp.moveaxis(circulant_spectrum(jnp.flip(diagonals), list(map(fft_length, diagonals.shape))), 0, -1)


def multiply(symbol: Array, vector: Array) -> Array:
    """T v, given the symbol of T. Transforms skip the rows that are padding, or that would be thrown away."""
    first = -symbol.ndim
    *others, last = vector.shape[first:]
    transform = jnp.fft.rfft(vector, fft_length(2 * last - 1))
    # XLA transforms only the last axis, so the axes take turns there.
    for n in reversed(others):
        transform = jnp.fft.fft(jnp.moveaxis(transform, -1, first), fft_length(2 * n - 1))
    transform = transform * symbol
    for n in others:
        transform = jnp.moveaxis(jnp.fft.ifft(transform)[..., :n], first, -1)
    return jnp.fft.irfft(transform, fft_length(2 * last - 1))[..., :last]


class ToeplitzInverse(NamedTuple):
    """T⁻¹ on the line by the Gohberg–Semencul formula, L₁U₁ - L₂U₂ with triangular Toeplitz factors."""

    upper: Array
    """The transforms of U₁ and U₂."""
    lower: Array
    """The transforms of L₁ and -L₂."""
    roots: Roots

    def __call__(self, vector: Array) -> Array:
        roots, n = jax.lax.stop_gradient(self.roots), vector.shape[-1]
        both = self.lower * roots.truncated(self.upper * roots.values(vector[..., None, :]), n)
        return roots.coefficients(both[..., 0, :] + both[..., 1, :], n)


def resolvent(diagonals: Array, step: Array) -> tuple[ToeplitzInverse, Array]:
    """(I - step·T)⁻¹ and its relative error, for a generator T on the line and a step that isn't negative.

    The error is infinite if the iteration for the first and last columns of the inverse failed.
    """
    (n,) = grid_shape(diagonals)
    roots = Roots.at_least(n)
    length = roots.size
    # Modulo z^length - i, the power z^-k is -i·z^(length - k).
    below, above = jnp.pad(diagonals[:n][::-1], (0, length - n)), jnp.pad(diagonals[n:][::-1], (length - n + 1, 0))
    spectrum = 1 - step * roots.values(jax.lax.complex(below, -above))
    columns, error = _end_columns(roots, jax.lax.stop_gradient(spectrum), n)
    return _from_columns(roots, _follow(roots, spectrum, columns)), error


def _convolve(roots: Roots, spectrum: Array, vector: Array) -> Array:
    return roots.coefficients(spectrum * roots.values(vector), vector.shape[-1])


def _from_columns(roots: Roots, columns: Array) -> ToeplitzInverse:
    """The inverse with these first and last columns."""
    first, last = columns
    factors = [last[::-1], jnp.pad(first[:0:-1], (1, 0)), first / first[0], -jnp.pad(last[:-1], (1, 0)) / first[0]]
    transforms = roots.values(jnp.stack(factors))
    return ToeplitzInverse(jnp.conj(transforms[:2]), transforms[2:], roots)


@custom_jvp
def _follow(roots: Roots, spectrum: Array, columns: Array) -> Array:
    """The end columns of T⁻¹, already found, as a function of T."""
    return columns


@_follow.defjvp
def _follow_jvp(primals: tuple[Roots, Array, Array], tangents: tuple[Any, Array, Array]) -> tuple[Array, Array]:
    roots, columns = primals[0], _follow(*primals)
    return columns, -_from_columns(roots, columns)(_convolve(roots, tangents[1], columns))


def _half_line_columns(roots: Roots, spectrum: Array, n: int) -> Array:
    """What the end columns of T⁻¹ would be if the ends were far apart: the Wiener–Hopf factors of 1/symbol."""
    log = complex_log(spectrum)
    one_sided = roots.coefficients(jnp.stack([log, jnp.conj(log)]), roots.size)
    first, last = roots.coefficients(complex_exp(-roots.values(one_sided)), n)
    return jnp.stack([first, last[::-1] * (first[0] / last[0])])


def _end_columns(roots: Roots, spectrum: Array, n: int) -> tuple[Array, Array]:
    """Solve T x = e₁ and eₙ by minimal residuals, preconditioned by the inverse that the half line suggests.

    Two steps do if the ends hardly feel each other, and about ten if they do, however fine the grid.
    """
    guess = _half_line_columns(roots, spectrum, n)
    precondition = _from_columns(roots, guess)
    # The residual stalls a few rounding errors above zero.
    tolerance = 50 * epsilon()

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, _, residual = state[:3]
        return (count < _MAX_ITERATIONS) & (matmul(residual, residual) > tolerance**2 * scale)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, residual, directions, images = state
        image = precondition(_convolve(roots, spectrum, residual.reshape(2, n))).ravel()
        slot = count % _SEARCH_DIRECTIONS
        earlier = jnp.arange(_SEARCH_DIRECTIONS) < slot
        overlap = earlier * matmul(images, image)
        direction, image = residual - matmul(overlap, directions), image - matmul(overlap, images)
        norm = jnp.sqrt(matmul(image, image))
        direction, image = direction / norm, image / norm
        length = matmul(image, residual)
        directions = jax.lax.dynamic_update_index_in_dim(directions, direction, slot, 0)
        images = jax.lax.dynamic_update_index_in_dim(images, image, slot, 0)
        return count + 1, solution + length * direction, residual - length * image, directions, images

    start = guess.ravel()
    scale = matmul(start, start)
    empty = jnp.zeros((_SEARCH_DIRECTIONS, 2 * n), start.dtype)
    state: tuple[Array, ...] = (jnp.asarray(0), jnp.zeros_like(start), start, empty, empty)
    _, solution, residual, *_ = while_loop(unfinished, improve, state)
    error = jnp.sqrt(matmul(residual, residual) / scale)
    return solution.reshape(2, n), jnp.where(error <= 2 * tolerance, error, jnp.inf)
