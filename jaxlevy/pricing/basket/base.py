"""What the European and the American part of a price on several assets share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.twisted_fft import fft_length
from jaxlevy.processes.base import Process
from jaxlevy.support.meshes import call_users

MAX_POINTS = 2**24
"""The most points in one box."""


class Shifts(NamedTuple):
    """A lattice of shifts within one cell. Every axis and diagonal sees all of them as different."""

    size: int
    generator: tuple[int, ...]

    def points(self) -> np.ndarray:
        return np.outer(np.arange(self.size), self.generator) % self.size / self.size


class GridSizes(NamedTuple):
    """The sizes of the grids."""

    size: int
    """Points on each axis of a European's boxes."""
    zoom: int
    """How many times smaller each band's box is than the last."""
    few: Shifts
    many: Shifts
    exercise_size: int
    """Points on each axis of an American's wide box."""
    near_size: int
    """And of its fine one."""
    near_zoom: int
    dates: int
    rarity: float = 15.0


_SIZES = {
    2: GridSizes(256, 4, Shifts(13, (1, 5)), Shifts(233, (1, 89)), 320, 128, 4, 64),
    3: GridSizes(80, 2, Shifts(11, (1, 3, 5)), Shifts(101, (1, 16, 40)), 80, 60, 3, 32),
}


def sizes_for(dimension: int, resolution: float, american: bool) -> GridSizes:
    if dimension not in _SIZES:
        raise ValueError(f"A Payoff is priced on one to three assets, but X has {dimension}. Use fewer factors.")
    sizes = _SIZES[dimension]
    size, exercise_size = (fft_length(math.ceil(n * resolution)) for n in (sizes.size, sizes.exercise_size))
    if (points := max(size, american * exercise_size) ** dimension) > MAX_POINTS:
        raise ValueError(
            f"resolution={resolution:g} needs a grid of {points:,} points for {dimension} assets, and the limit is "
            f"{MAX_POINTS:,}. Use a lower resolution; with_error doubles it."
        )
    # A band's box must hold the 25 steps on each side over which the band before it spreads a point.
    size = max(size, _SIZES[3].size)
    return sizes._replace(
        size=size,
        zoom=min(sizes.zoom, size // 40),
        exercise_size=max(exercise_size, 48),
        near_size=max(fft_length(math.ceil(sizes.near_size * resolution)), 48),
        dates=4 * math.ceil(sizes.dates * resolution / 4),
        rarity=sizes.rarity + 3 * math.log2(resolution),
    )


class BasketClaim(NamedTuple):
    """One contract in one market, but for the spots."""

    X: Process
    payoff: Callable[[Array], Array]
    drift: Array
    rate: Array
    maturity: Array
    lower: Array
    upper: Array
    """The log-returns on each axis that a box has to hold."""
    departure: Callable[[Array], tuple[Array, Array]] | None = None
    """With curves: the factors by which a time's discount and forwards differ from those at the flat rates."""

    def reward(self, prices: Array, date: Array) -> Array:
        """The payoff at this fraction of the maturity, in the prices and the money of the flat rates."""
        if self.departure is None:
            return self.payoff(prices)
        discount, forwards = self.departure(date * self.maturity)
        return discount * self.payoff(prices * forwards)


def evaluate_payoff(fn: Callable[[Array], Array], prices: Array) -> Array:
    # A flat list of points, on which indexing the wrong axis can't go unnoticed.
    points = prices.reshape(-1, prices.shape[-1])
    values = jnp.asarray(call_users(fn, points))
    if values.shape not in ((), (len(points),)) or jnp.iscomplexobj(values):
        raise ValueError(
            f"fn must take spots of shape (..., {prices.shape[-1]}) to real payoffs of shape (...), but it took "
            f"{points.shape} to {values.dtype} of shape {values.shape}. Use spots[..., 0], or axis=-1."
        )
    return jnp.broadcast_to(values, len(points)).reshape(prices.shape[:-1]).astype(prices.dtype)
