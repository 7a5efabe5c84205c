"""The law of the matched chain in a window of its lattice.

Without barriers the lattice moves with the drift and the window is made periodic, so that the law is the inverse FFT
of the chain's characteristic function. With barriers it is the killed chain's, from the forward equation. Functions
that take `xp` run on numpy arrays while refining, so that new sizes compile nothing, and on traced ones in `repeat`.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.chain.killed.region import Region
from jaxlevy.chain.killed.toeplitz_generator import ToeplitzGenerator
from jaxlevy.chain.schemes.build import build_chain
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.quadrature.panels import lagrange_values
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import nan_unless
from jaxlevy.support.tables import Table

_STENCIL = Table(np.arange(-2, 4))
FADE_START = 0.7
"""The share of the way from the middle of a window to its faces beyond which jumps and weights fade out."""
_LEAST_KILLED_SIZE, _KILLED_SIZE_FACTOR = 2**12, 8


class LatticeWindow(NamedTuple):
    """A box outside which paths are given up, and in it the lattice points faces[0] + k·h."""

    faces: Any
    """[low, high] × axis."""
    h: Any
    centre: Any
    """Where the bulk of the law is."""
    tilts: Any = None
    """On the line, the θ under which each half is computed as law·e^(θx), since f would magnify rounding; or None."""

    @property
    def width(self) -> float:
        return float(np.max(self.faces[1] - self.faces[0]))

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(round(side / self.h) for side in self.faces[1] - self.faces[0])

    def offsets(self, cells: int) -> Any:
        """On the line, the lattice points as seen from the centre."""
        return self.faces[0, 0] - self.centre[0] + self.h * np.arange(cells)

    def untilting(self, xp: Any, cells: int) -> Any:
        """The factors e^(-θx) that undo the tilts."""
        offsets = self.offsets(cells)
        return xp.exp(-xp.where(offsets < 0, *self.tilts) * offsets)


class SplitChain(NamedTuple):
    """A matched chain without its atoms, and those. Rounding an atom to its cell would cost an order."""

    chain: Chain
    points: Array
    weights: Array


@jax.jit(static_argnames="moving")
def split_chain(X: Process, h: Array, moving: bool) -> SplitChain:
    triplet, dim = X.triplet(), math.prod(X.event_shape)
    points, weights = jnp.zeros((0, dim)), jnp.zeros(0)
    if triplet.measure is not None and triplet.measure.has_atoms:

        def is_central(points: Array) -> Array:
            return jnp.max(jnp.abs(points), axis=1) < h / 2

        points, weights = triplet.measure.list_atoms()
        weights *= ~is_central(points)
        small = weights * (jnp.max(jnp.abs(points), axis=1) <= 1)
        drift = triplet.drift - triplet.cutoff * jnp.sum(small[:, None] * points, axis=0).reshape(X.event_shape)
        rest = triplet.measure.reweigh_atoms(is_central)
        triplet = eqx.tree_at(lambda x: (x.measure, x.drift), triplet, (rest, drift))
    return SplitChain(build_chain(triplet, h, "matched", moving)[0], points, nan_unless(X.is_valid(), weights))


@jax.jit(static_argnames="half_width")
def rates_of(split: SplitChain, half_width: tuple[int, ...]) -> Array:
    """`Chain.rates`, with each atom shared among the lattice points around it by interpolation."""
    rates = split.chain.rates(half_width)
    if not split.weights.size:
        return rates
    limits, dim = np.array(half_width), len(half_width)
    positions = jnp.clip(split.points / split.chain.h, -limits - 8, limits + 8)
    choices = np.array(list(itertools.product(range(len(_STENCIL)), repeat=dim)))
    shares = lagrange_values(_STENCIL[:], positions - jnp.floor(positions))[:, np.arange(dim), choices]
    slots = jnp.floor(positions).astype(int)[:, None] + _STENCIL[choices] + limits
    amounts = split.weights[:, None] * jnp.prod(shares, axis=-1) * jnp.all(slots >= 0, axis=-1)
    rates = rates.at[tuple(jnp.moveaxis(slots, -1, 0))].add(amounts, mode="drop")
    return rates.at[half_width].add(-jnp.sum(split.weights))


def longest_jump(cells: tuple[int, ...], killed: bool) -> tuple[int, ...]:
    """The half-width of the rates that a window of so many cells needs."""
    return tuple(n - 2 if killed else n // 2 for n in cells)


def window_law(xp: Any, rates: Any, velocity: Any, t: Any, window: LatticeWindow, killed: bool) -> Any:
    """P(Xʰ_t = x) at the window's points. A start between lattice points is shared among them by interpolation."""
    engine = _killed_law if killed else _circle_law
    if window.tilts is None:
        return engine(xp, rates, velocity, t, window, 0.0)
    lower, upper = (engine(xp, rates, velocity, t, window, tilt) for tilt in window.tilts)
    return xp.where(window.offsets(len(lower)) < 0, lower, upper) * window.untilting(xp, len(lower))


def fading(shape: tuple[int, ...], closed: bool) -> np.ndarray:
    """1 in the middle of a box and 0 on its faces, where its last point is if `closed`.

    It is smooth, so that a window cuts every lattice alike.
    """
    distances = (np.abs(np.linspace(-1, 1, n, endpoint=closed)) for n in shape)
    ramps = (np.clip((distance - FADE_START) / (1 - FADE_START), 0.0, 1.0) for distance in distances)
    return functools.reduce(np.multiply.outer, [1 - y**3 * (10 - 15 * y + 6 * y**2) for y in ramps])


def bulk(rates: Any, velocity: Any, t: Any, h: Any) -> tuple[list[Any], list[Any]]:
    """On each axis, the mean and variance of the chain without the jumps that fade out."""
    marginals, axes = toeplitz.marginals(rates * fading(rates.shape, closed=True)), range(rates.ndim)
    sizes = [h * np.arange(-(n // 2), n // 2 + 1) for n in rates.shape]
    means = [t * (velocity[axis] + (marginals[axis] * sizes[axis]).sum()) for axis in axes]
    return means, [t * (marginals[axis] * sizes[axis] ** 2).sum() for axis in axes]


def _tilted(xp: Any, rates: Any, growth: Any) -> Any:
    if rates.ndim > 1:
        return rates
    return rates * xp.exp(xp.minimum(growth * np.arange(-(len(rates) // 2), len(rates) // 2 + 1), 700.0))


def _start(xp: Any, position: Any, growth: Any) -> tuple[Any, Any]:
    """The lattice points around a position in cells, and their tilted shares of it."""
    first, nodes = xp.floor(position), _STENCIL[:]
    return first + nodes, lagrange_values(nodes, position - first) * xp.exp(growth * (first + nodes - position))


def _circle_law(xp: Any, rates: Any, velocity: Any, t: Any, window: LatticeWindow, tilt: Any) -> Any:
    axes, shape = tuple(range(rates.ndim)), tuple(n - 1 for n in rates.shape)
    kept = _tilted(xp, rates * fading(rates.shape, closed=True), tilt * window.h)[(slice(-1),) * rates.ndim]
    exponent = t * toeplitz.circulant_spectrum(kept, shape, xp) + tilt * (velocity[0] * t - window.centre[0])
    at_origin = np.eye(1, math.prod(shape)).reshape(shape)
    # On a very coarse lattice the chain hardly moves, and expm1 keeps its small chances of moving accurate.
    law = at_origin + xp.fft.irfftn(xp.expm1(exponent), shape, axes)
    for axis, n in enumerate(shape):
        points, shares = _start(xp, (velocity[axis] * t - window.faces[0, axis]) / window.h, tilt * window.h)
        law = xp.roll(law, (points[0] % n).astype(int), axis)
        law = sum(shares[j] * xp.roll(law, j, axis) for j in range(len(_STENCIL)))
    return law


def _killed_law(xp: Any, rates: Any, _: Any, t: Any, window: LatticeWindow, tilt: Any) -> Any:
    """The window's first point, and the one after its last, are on its faces, where the chain is dead."""
    start = xp.ones(())
    for axis, n in enumerate(rates.shape):
        points, shares = _start(xp, -window.faces[0, axis] / window.h, tilt * window.h)
        start = start[..., None] * xp.sum(shares * (np.arange(1, n // 2 + 2)[:, None] == points), axis=1)
    rates, growth = _tilted(xp, rates, tilt * window.h), 0.0
    if window.tilts is not None:
        growth = xp.maximum(xp.sum(rates), 0.0)
        rates = rates - growth * (np.arange(len(rates)) == len(rates) // 2)
    forward = _on_standard_size if xp is np and rates.ndim == 1 else _forward
    return xp.exp(growth * t) * xp.pad(xp.asarray(forward(rates, start, t)), (1, 0))


@jax.jit
def _forward(rates: Array, start: Array, t: Array) -> Array:
    generator = ToeplitzGenerator(rates, Region(start.shape)).transposed()
    return generator.propagate(start.ravel(), t, "structured").value.reshape(start.shape)


def _on_standard_size(rates: np.ndarray, start: np.ndarray, t: float) -> np.ndarray:
    """`_forward` on one of a few sizes, each of which compiles once: the chain keeps to every so-many-th state."""
    cells = len(start) + 1
    size = _LEAST_KILLED_SIZE
    while size < cells:
        size *= _KILLED_SIZE_FACTOR
    stride, wide_rates, wide_start = size // cells, np.zeros(2 * size - 3), np.zeros(size - 1)
    wide_rates[size - 2 + stride * np.arange(2 - cells, cells - 1)], wide_start[stride - 1 :: stride] = rates, start
    return np.asarray(_forward(wide_rates, wide_start, np.asarray(t)))[stride - 1 :: stride]
