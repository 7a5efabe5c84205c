"""The law of the matched chain in a window of its lattice.

Without barriers the lattice moves with the drift and the window is closed into a circle, where one FFT gives the
law. With barriers it is the killed chain's. Functions that take `xp` run on host arrays while refining, so that
new sizes compile nothing, and on traced ones when the computation is repeated.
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
from jaxlevy.chain.killed.toeplitz_generator import propagate
from jaxlevy.chain.schemes.discretize import build_chain
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.quadrature.panels import lagrange_values
from jaxlevy.processes.base import Process
from jaxlevy.support.tables import Table

_STENCIL = Table(np.arange(-2, 4))
_FADE_START = 0.7
_LEAST_KILLED_SIZE, _KILLED_SIZE_FACTOR = 2**12, 8


class Grid(NamedTuple):
    """The points corner + k·h of a window, whose shape is that of the arrays that go with it."""

    h: Any
    corner: Any
    centre: Any
    """Where the bulk of the law is."""
    tilts: Any
    """On the line, the θ under which each half is computed as law·e^(θx), since f would magnify rounding; or None."""


class Jumps(NamedTuple):
    """A matched chain without its atoms, and those. Rounding an atom to its cell would cost an order."""

    chain: Chain
    points: Array
    weights: Array


@functools.partial(jax.jit, static_argnames="moving")
def build_jumps(X: Process, h: Array, moving: bool) -> Jumps:
    triplet, dim = X.triplet(), math.prod(X.event_shape)
    points, weights = jnp.zeros((0, dim)), jnp.zeros(0)
    if triplet.measure is not None and triplet.measure.has_atoms:

        def is_central(points: Array) -> Array:
            return jnp.max(jnp.abs(points), axis=1) < h / 2

        points, weights = triplet.measure.list_atoms()
        weights *= ~is_central(points)
        small = weights * (jnp.max(jnp.abs(points), axis=1) <= 1)
        drift = triplet.drift - triplet.cutoff * jnp.sum(small[:, None] * points, axis=0).reshape(X.event_shape)
        triplet = eqx.tree_at(
            lambda x: (x.measure, x.drift), triplet, (triplet.measure.reweigh_atoms(is_central), drift)
        )
    return Jumps(build_chain(triplet, h, "matched", moving)[0], points, weights * jnp.where(X.is_valid(), 1, jnp.nan))


@functools.partial(jax.jit, static_argnames="reach")
def rates_of(jumps: Jumps, reach: tuple[int, ...]) -> Array:
    """`Chain.rates`, with each atom shared among the lattice points around it by interpolation."""
    rates = jumps.chain.rates(reach)
    if not jumps.weights.size:
        return rates
    positions = jnp.clip(jumps.points / jumps.chain.h, -np.array(reach) - 8, np.array(reach) + 8)
    choices = np.array(list(itertools.product(range(len(_STENCIL)), repeat=len(reach))))
    shares = lagrange_values(_STENCIL[:], positions - jnp.floor(positions))[:, np.arange(len(reach)), choices]
    slots = jnp.floor(positions).astype(int)[:, None] + _STENCIL[choices] + np.array(reach)
    amounts = jumps.weights[:, None] * jnp.prod(shares, axis=-1) * jnp.all(slots >= 0, axis=-1)
    return rates.at[tuple(jnp.moveaxis(slots, -1, 0))].add(amounts, mode="drop").at[reach].add(-jnp.sum(jumps.weights))


def reach_for(cells: tuple[int, ...], killed: bool) -> tuple[int, ...]:
    return tuple(n - 2 if killed else n // 2 for n in cells)


def window_law(xp: Any, rates: Any, velocity: Any, t: Any, grid: Grid, killed: bool) -> Any:
    """P(Xʰ_t = x) at the grid's points. A start between lattice points is shared among them by interpolation."""
    engine = _killed_law if killed else _circle_law
    if grid.tilts is None:
        return engine(xp, rates, velocity, t, grid, 0.0)
    lower, upper = (engine(xp, rates, velocity, t, grid, tilt) for tilt in grid.tilts)
    return xp.where(_offsets(grid, len(lower)) < 0, lower, upper) * untilting(xp, grid, len(lower))


def untilting(xp: Any, grid: Grid, cells: int) -> Any:
    offsets = _offsets(grid, cells)
    return xp.exp(-xp.where(offsets < 0, *grid.tilts) * offsets)


def fade(positions: np.ndarray) -> np.ndarray:
    """1 in the middle of [-1, 1] and 0 at its ends. It is smooth, so that a window cuts every lattice alike."""
    y = np.clip((np.abs(positions) - _FADE_START) / (1 - _FADE_START), 0.0, 1.0)
    return 1 - y**3 * (10 - 15 * y + 6 * y**2)


def fading(shape: tuple[int, ...], closed: bool) -> np.ndarray:
    """`fade` over a box, whose last point is on its end if `closed`."""
    return functools.reduce(np.multiply.outer, [fade(np.linspace(-1, 1, n, endpoint=closed)) for n in shape])


def bulk(rates: Any, velocity: Any, t: Any, h: Any) -> tuple[list[Any], list[Any]]:
    """On each axis, the mean and variance of the chain without the jumps that fade out."""
    marginals, axes = toeplitz.marginals(rates * fading(rates.shape, closed=True)), range(rates.ndim)
    sizes = [h * np.arange(-(n // 2), n // 2 + 1) for n in rates.shape]
    means = [t * (velocity[axis] + (marginals[axis] * sizes[axis]).sum()) for axis in axes]
    return means, [t * (marginals[axis] * sizes[axis] ** 2).sum() for axis in axes]


def _offsets(grid: Grid, cells: int) -> Any:
    return grid.corner[0] - grid.centre[0] + grid.h * np.arange(cells)


def _tilted(xp: Any, rates: Any, growth: Any) -> Any:
    if rates.ndim > 1:
        return rates
    return rates * xp.exp(xp.minimum(growth * np.arange(-(len(rates) // 2), len(rates) // 2 + 1), 700.0))


def _start(xp: Any, position: Any, growth: Any) -> tuple[Any, Any]:
    """The lattice points around a position in cells, and their tilted shares of it."""
    first, nodes = xp.floor(position), _STENCIL[:]
    return first + nodes, lagrange_values(nodes, position - first) * xp.exp(growth * (first + nodes - position))


def _circle_law(xp: Any, rates: Any, velocity: Any, t: Any, grid: Grid, tilt: Any) -> Any:
    axes, shape = tuple(range(rates.ndim)), tuple(n - 1 for n in rates.shape)
    kept = _tilted(xp, rates * fading(rates.shape, closed=True), tilt * grid.h)[(slice(-1),) * rates.ndim]
    exponent = t * toeplitz.circulant_spectrum(kept, shape, xp) + tilt * (velocity[0] * t - grid.centre[0])
    at_origin = np.zeros(shape)
    at_origin[(0,) * len(shape)] = 1.0
    # On a very coarse lattice the chain hardly moves, and expm1 keeps its small chances of moving accurate.
    law = at_origin + xp.fft.irfftn(xp.expm1(exponent), shape, axes)
    for axis, n in enumerate(shape):
        points, shares = _start(xp, (velocity[axis] * t - grid.corner[axis]) / grid.h, tilt * grid.h)
        law = xp.roll(law, (points[0] % n).astype(int), axis)
        law = sum(shares[j] * xp.roll(law, j, axis) for j in range(len(_STENCIL)))
    return law


def _killed_law(xp: Any, rates: Any, _: Any, t: Any, grid: Grid, tilt: Any) -> Any:
    """The grid's first point, and the one after its last, are on the window's faces, where the chain is dead."""
    start = xp.ones(())
    for axis, n in enumerate(rates.shape):
        points, shares = _start(xp, -grid.corner[axis] / grid.h, tilt * grid.h)
        start = start[..., None] * xp.sum(shares * (np.arange(1, n // 2 + 2)[:, None] == points), axis=1)
    rates, growth = _tilted(xp, rates, tilt * grid.h), 0.0
    if grid.tilts is not None:
        growth = xp.maximum(xp.sum(rates), 0.0)
        rates = rates - growth * (np.arange(len(rates)) == len(rates) // 2)
    forward = _on_standard_size if xp is np and rates.ndim == 1 else _forward
    return xp.exp(growth * t) * xp.pad(xp.asarray(forward(rates, start, t)), (1, 0))


@jax.jit
def _forward(rates: Array, start: Array, t: Array) -> Array:
    return propagate(jnp.flip(rates), start, t, method="structured").value


def _on_standard_size(rates: np.ndarray, start: np.ndarray, t: float) -> np.ndarray:
    """`_forward` on one of a few sizes, each of which compiles once: the chain keeps to every so-many-th state."""
    cells = len(start) + 1
    size = _LEAST_KILLED_SIZE
    while size < cells:
        size *= _KILLED_SIZE_FACTOR
    stride, wide_rates, wide_start = size // cells, np.zeros(2 * size - 3), np.zeros(size - 1)
    wide_rates[size - 2 + stride * np.arange(2 - cells, cells - 1)], wide_start[stride - 1 :: stride] = rates, start
    return np.asarray(_forward(wide_rates, wide_start, np.asarray(t)))[stride - 1 :: stride]
