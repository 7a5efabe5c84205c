"""The Fourier sum of weights at uneven points: each is spread over nearby nodes, and an FFT does the rest.

The kernel is the exponential of a semicircle, of Barnett, Magland and af Klinteberg (2019). Lengths are in nodes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import computed_once, horner
from jaxlevy.support.tables import per_precision

EXACT_BAND = np.pi / 2
"""Up to this many radians per node, the error is about 1e-11 of the weights' total size."""
_WIDTH, _DEGREE = 12, 12
_SHARPNESS = 2.3 * _WIDTH


def _kernel(distance: np.ndarray) -> np.ndarray:
    return np.exp(_SHARPNESS * (np.sqrt(1 - (2 * distance / _WIDTH) ** 2) - 1))


@per_precision
def _pieces() -> np.ndarray:
    """(degree + 1, width): the kernel at each node that it reaches, in powers of the place in a cell, from -1 to 1."""
    places = chebyshev.chebpts1(_DEGREE + 1)
    heights = _kernel(np.arange(1, _WIDTH + 1) - _WIDTH / 2 - (places[:, None] + 1) / 2)
    return np.linalg.solve(np.vander(places, increasing=True), heights)


@per_precision
def _correction(size: int, count: int) -> np.ndarray:
    """One over the kernel's transform."""
    (nodes, weights), angles = unit_rule(64), 2 * np.pi * np.arange(count) / size
    distances = nodes * _WIDTH / 2
    return 1 / (np.cos(angles[:, None] * distances) @ (_WIDTH * weights * _kernel(distances)))


def uneven_transform(weights: Array, places: Array, size: int, count: int) -> Array:
    """Σ weights·exp(-2πi·k·places/size) for 0 ≤ k < count. The places are from 0 to `size`."""
    cells = jnp.floor(jax.lax.stop_gradient(places))
    within = computed_once(2 * (places - cells) - 1)
    parts = weights[:, None] * horner(list(_pieces()), within[:, None])
    rows = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
    # The first node that a point reaches is stored at the index of its cell, so the array starts early and runs over.
    spread = jax.lax.scatter_add(
        jnp.zeros_like(parts, shape=size + _WIDTH), cells.astype(jnp.int32)[:, None], parts, rows, mode="clip"
    )
    periodic = spread[:size] + jnp.pad(spread[size:], (0, size - _WIDTH))
    delay = np.exp(2j * np.pi * np.arange(count) * (_WIDTH // 2 - 1) / size)
    return jnp.fft.rfft(periodic)[:count] * (delay * _correction(size, count))
