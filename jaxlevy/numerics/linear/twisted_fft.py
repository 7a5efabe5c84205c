"""Real polynomials at the N roots of z^N = i.

A product of two then comes back with its first N coefficients as the real part and the rest as the imaginary part. So
nothing wraps around, and the FFTs are half as long as with padding. A long transform is Bailey's four steps, less the
transposes at either end: the values are in an order of their own, and short FFTs fit in a cache.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import turn
from jaxlevy.support.backend import tuning


def fft_length(minimum: float, odd_parts: Sequence[int] = (1, 3, 5, 9, 15, 25, 27)) -> int:
    """The least even length from `minimum` up that is a power of two times a small, smooth odd number."""
    return min(odd << max(1, math.ceil(math.log2(minimum / odd))) for odd in odd_parts)


class Roots(NamedTuple):
    """Coefficients are laid out by columns of a table, which for a short transform has one row."""

    powers: Array
    """(rows, columns): those of the first root."""
    twiddles: Array | None

    @classmethod
    def at_least(cls, count: int) -> Self:
        if fft_length(count) <= tuning().longest_fft:
            return cls(turn(np.pi / 2 / fft_length(count) * jnp.arange(fft_length(count))[None]), None)
        # A transpose is slow if a row's length is nearly a power of two, since rows then share a line of the cache.
        rows = fft_length(math.sqrt(count), (15, 25, 27, 45))
        columns = fft_length(count / rows, (15, 25, 27, 35, 45, 63, 75, 81))
        step, products = np.pi / (rows * columns), jnp.outer(jnp.arange(columns), jnp.arange(rows))
        return cls(turn(step / 2 * _laid_out(jnp.arange(rows * columns), rows)), turn(-2 * step * products))

    @property
    def size(self) -> int:
        return self.powers.size

    def values(self, coefficients: Array) -> Array:
        """(..., N), from the real or complex (..., n)."""
        padding = [(0, 0)] * (coefficients.ndim - 1) + [(0, self.size - coefficients.shape[-1])]
        return self._forward(_laid_out(jnp.pad(coefficients, padding), len(self.powers)))

    def coefficients(self, values: Array, count: int) -> Array:
        """The first `count` of a real polynomial of degree below 2N."""
        return self._backward(values).swapaxes(-1, -2).reshape(values.shape)[..., :count]

    def truncated(self, values: Array, count: int) -> Array:
        """The values of the polynomial that has only those."""
        is_kept = _laid_out(jnp.arange(self.size), len(self.powers)) < count
        return self._forward(jnp.where(is_kept, self._backward(values), 0))

    def _forward(self, table: Array) -> Array:
        return _in_stages(jnp.fft.fft, self.powers * table, self.twiddles).reshape(*table.shape[:-2], self.size)

    def _backward(self, values: Array) -> Array:
        twiddles = None if self.twiddles is None else jnp.conj(self.twiddles).T
        table = values.reshape(*values.shape[:-1], *(self.powers if twiddles is None else twiddles.T).shape)
        return (jnp.conj(self.powers) * _in_stages(jnp.fft.ifft, table, twiddles)).real


def _laid_out(vector: Array, rows: int) -> Array:
    return vector.reshape(*vector.shape[:-1], vector.shape[-1] // rows, rows).swapaxes(-1, -2)


def _in_stages(transform: Callable[[Array], Array], table: Array, twiddles: Array | None) -> Array:
    return transform(table) if twiddles is None else transform(transform(table).swapaxes(-1, -2) * twiddles)
