"""Products with a real block-circulant matrix, by FFT. It acts on arrays (..., rows, cells), both of even size.

Row k and row k + rows/2 are transformed together, as the parts of one complex row. On a CPU that takes half as long as
real transforms do, and its derivative is simpler.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def pair_spectra(spectra: Array) -> Array:
    """From the real FFTs (..., rows, angles) of the rows, the whole FFTs (..., rows/2, cells) of their pairs."""
    first, second = jnp.split(_whole(spectra), 2, axis=-2)
    return first + 1j * second


def pair_blocks(blocks: Array) -> Array:
    """From a matrix (..., rows, rows, angles) for each angle of a real FFT, what `multiply` takes."""
    first, second = jnp.split(pair_spectra(jnp.swapaxes(blocks, -2, -3)), 2, axis=-3)
    return jnp.concatenate([first - 1j * second, first + 1j * second], axis=-3) / 2


def multiply(paired_blocks: Array, values: Array, paired_spectra: Any = 0) -> Array:
    """The product, plus the function that has these spectra."""
    pairs = jnp.fft.fft(jax.lax.complex(*jnp.split(values, 2, axis=-2)))
    mirrored = jnp.roll(pairs[..., ::-1], 1, axis=-1).conj()
    rows = [part[..., k, None, :] for part in (pairs, mirrored) for k in range(pairs.shape[-2])]
    result = jnp.fft.ifft(sum((paired_blocks[..., k, :, :] * row for k, row in enumerate(rows)), paired_spectra))
    return jnp.concatenate([result.real, result.imag], axis=-2)


def _whole(spectra: Array) -> Array:
    # As in a real inverse FFT, only the real part counts at the angles 0 and π.
    is_own_mirror = np.arange(spectra.shape[-1]) % (spectra.shape[-1] - 1) == 0
    spectra = jnp.where(is_own_mirror, spectra.real, spectra)
    return jnp.concatenate([spectra, spectra[..., -2:0:-1].conj()], axis=-1)
