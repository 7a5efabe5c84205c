"""A periodic grid in the log-prices of several assets, and how wide it has to be.

The grid is no function of the parameters, as far as derivatives go. Its step changes only in jumps, and its
points are multiples of the step whatever the spots are, so differences of prices agree with their derivatives.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.spatial import dot, outer_product
from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.numerics.special.fade import fade_table
from jaxlevy.processes.base import Process

EDGE = 0.06
"""The part of the box, on each side, that the law should hardly reach."""
_WIDEST = 40.0
_NARROWEST = 1e-4
_STEPS_PER_OCTAVE = 8


class PeriodicBox(NamedTuple):
    """`size` points on each axis, at `step`·(`first` + k). It is periodic."""

    first: Array
    step: Array
    size: int

    @classmethod
    def around(cls, centre: Array, step: Array, size: int) -> "PeriodicBox":
        return cls(jnp.round(jax.lax.stop_gradient(centre) / step) - size // 2, step, size)

    def prices(self, shift: Array | float = 0.0) -> Array:
        """eˣ at the points, each moved by `shift` steps: of shape (size, …, size, d)."""
        axes = jnp.exp(self.step[:, None] * ((self.first + shift)[:, None] + jnp.arange(self.size)))
        return jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)

    def offset(self, x: Array) -> Array:
        """How many steps `x` is from the first point."""
        return x / self.step - self.first

    def smoothed_at(self, transform: Array, x: Array) -> Array:
        """The function with this real FFT, after `low_pass`, at the point `x`."""
        return interpolate(transform * low_pass(self.size, len(x)), self.offset(x))


def resampler(source: PeriodicBox, target: PeriodicBox) -> Callable[[Array], Array]:
    """From values on one box, after a batch axis, to `smoothed_at` every point of another."""
    points = target.step[:, None] * (target.first[:, None] + jnp.arange(target.size))
    offsets = source.offset(points.T).T
    (angle,) = angles(source.size, 1)
    matrices = from_transform(low_pass(source.size, 1) * complex_exp(-1j * offsets[..., None] * angle), 1)

    def resample(values: Array) -> Array:
        for matrix in matrices:
            values = jnp.tensordot(values, matrix, (1, 1), precision="highest")
        return values

    return resample


def from_transform(transform: Array, dimension: int) -> Array:
    """The real function nearest to one with this real FFT, over the last `dimension` axes.

    The highest frequency is its own opposite, so a multiplier there breaks the symmetry F(-p) = conj F(p). A CPU's
    inverse FFT discards what is not symmetric, but cuFFT's result is then undefined.
    """
    others = tuple(range(-dimension, -1))
    for end in (0, -1):
        plane = transform[..., end, None]
        mirrored = jnp.roll(jnp.flip(plane, others), 1, others)
        transform = transform.at[..., end].set((plane + jnp.conj(mirrored))[..., 0] / 2)
    return jnp.fft.irfftn(transform, axes=(*others, -1))


def empty_transform(size: int, dimension: int) -> Array:
    return jnp.zeros((size,) * (dimension - 1) + (size // 2 + 1,), complex)


def angles(size: int, dimension: int) -> list[np.ndarray]:
    """Frequency times step, along each axis of a real FFT."""
    return [2 * np.pi * np.fft.fftfreq(size)] * (dimension - 1) + [2 * np.pi * np.fft.rfftfreq(size)]


def low_pass(size: int, dimension: int, band: float = 1.0) -> Array:
    """A filter that is flat at 0 and gone by `band` times the highest frequency. It spreads a point by 25 steps."""
    return outer_product([np.exp(-18 * (angle / (band * np.pi)) ** 8) for angle in angles(size, dimension)])


def phases(offset: Array, size: int) -> Array:
    """⟨angle, offset⟩ at each frequency of a real FFT."""
    return dot(offset, jnp.meshgrid(*angles(size, len(offset)), indexing="ij", sparse=True))


def waves(offset: Array, size: int) -> Array:
    """e^{i⟨angle, offset⟩}: on a transform, a move by `offset` steps."""
    return outer_product([jnp.exp(1j * angle * offset[j]) for j, angle in enumerate(angles(size, len(offset)))])


def interpolate(transform: Array, offset: Array) -> Array:
    """The function with this real FFT, at `offset` steps from the first point."""
    size = len(transform)
    mirrored = np.where(np.arange(size // 2 + 1) % (size // 2) == 0, 1.0, 2.0)
    return jnp.sum((transform * waves(offset, size)).real * mirrored) / size ** len(offset)


def interior(size: int, dimension: int) -> Array:
    """1 inside the box, falling smoothly to 0 across its edge."""
    depth = np.minimum(np.arange(size) + 0.5, size - 0.5 - np.arange(size)) / (EDGE * size)
    return outer_product([fade_table(6 * math.sqrt(2) * (0.5 - depth))] * dimension)


def exponent_on(X: Process, drift: Array, step: Array, size: int) -> Array:
    """The exponent of X plus a drift, at the frequencies of a real FFT."""
    axes = tuple(angle / step[j] for j, angle in enumerate(angles(size, len(step))))
    return X.exponent_on_grid(axes) + 1j * phases(drift / step, size)


def peak_velocity(exponent: Array, step: Array) -> Array:
    """How fast the peak of the law moves: Im Ψ(p)/p at a high frequency along each axis."""
    size, dimension = len(exponent), len(step)
    index = size // 8
    turned = exponent[tuple(index * np.eye(dimension, dtype=int))].imag
    return jax.lax.stop_gradient(turned) * step / (2 * np.pi * index / size)


def step_for(width: Array, size: int) -> Array:
    """The step at which the box covers `width` inside its edges."""
    return jnp.exp2(jnp.ceil(_STEPS_PER_OCTAVE * jnp.log2(width / ((1 - 2 * EDGE) * size))) / _STEPS_PER_OCTAVE)


def payoff_growth(fn: Callable[[Array], Array], spot: Array) -> Array:
    """The powers of 1/S and of S that bound the payoff far from the spots, to the nearest half."""
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=len(spot))))
    probes = np.array([[-3.0, -6.0], [3.0, 6.0]])[..., None, None] * corners
    peaks = jnp.max(jnp.abs(fn(spot * np.exp(probes))), axis=-1)
    powers = jnp.log(peaks[:, 1] / peaks[:, 0]) / 3
    return jnp.round(2 * jnp.clip(jnp.where(jnp.isfinite(powers), powers, 0.0), 0.0, 4.0)) / 2


def extent(X: Process, drift: Array, maturity: Array, growth: Array, rarity: float) -> tuple[Array, Array]:
    """Per axis, the log-returns outside which the paths add about e^-rarity to a payoff, by Chernoff's bound."""
    dimension = len(drift)
    signs = np.array([-1.0, 1.0])[:, None, None]
    limit = jnp.abs(jnp.stack([jnp.broadcast_to(end, dimension) for end in X.strip()]))[..., None]
    # These tilts are spaced by ratios near 0, and crowd towards the end of the strip.
    free = np.geomspace(0.25, 4e4, 36)
    tilts = free / (1 + free / limit)
    vectors = (signs * tilts)[..., None] * np.eye(dimension)[:, None, :]
    cumulant = jax.lax.map(
        lambda tilt: X.exponent_on_line(jnp.zeros(dimension), tilt).real,
        vectors.reshape(-1, dimension),
        batch_size=tilts.size if X.has_closed_form else None,
    ).reshape(tilts.shape)
    cumulant = jnp.maximum(maturity * (cumulant + signs * tilts * drift[:, None]), 0.0)
    power = jnp.minimum(growth[:, None, None], 0.75 * limit)

    def bound(rarity: Array | float) -> Array:
        distances = (cumulant + rarity) / (tilts - power)
        return jnp.clip(jnp.min(jnp.where(distances > 0, distances, jnp.inf), axis=-1), _NARROWEST, _WIDEST)

    # What leaves on one side comes back on the other, where the payoff may be far larger.
    distance = bound(rarity)
    distance = bound(rarity + (power * distance[..., None])[::-1])
    # The bound is tight on an axis that only drifts, but a filter spreads even that point.
    distance = jnp.maximum(distance, 1.25 * signs[..., 0] * maturity * drift)
    distance = jnp.maximum(distance, 0.4 * distance[::-1])
    return -distance[0], distance[1]
