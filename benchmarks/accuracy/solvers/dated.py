"""Knock-outs and Bermudan puts on equally spaced dates, by backward induction in a frame that moves with the drift.

In that frame the sharp features of nearly straight paths stand still, and the mesh has an edge at each.
"""

import numpy as np
from numpy import ndarray

from benchmarks.accuracy.solvers.continuous import KnockOut
from benchmarks.accuracy.solvers.exponents import Asset
from benchmarks.accuracy.solvers.mesh import Mesh
from benchmarks.accuracy.solvers.mixtures import Law, law

_SMALLEST_CELL = 2e-5
"""On a narrower one, rounding would show in the second derivative."""


def spot_cells(x: ndarray, features: ndarray, widest: float) -> ndarray:
    """Widths on which the value is a polynomial about each spot."""
    return np.clip(np.abs(x[:, None] - features).min(axis=1) / 6, _SMALLEST_CELL, max(widest, _SMALLEST_CELL))


def watched_on_dates(asset: Asset, claim: KnockOut, dates: int, x: ndarray, fine: bool) -> ndarray:
    period = claim.maturity / dates
    move = law(asset, period, fine)
    shifts = move.centre * np.arange(1, dates + 1)
    levels = np.concatenate([level - shifts for level in (claim.lower, claim.upper) if np.isfinite(level)])
    mesh = _mesh(asset, move, period, dates, levels, x, fine)
    step = np.exp(-asset.rate * period) * mesh.convolution(move.up, move.down)
    # A call with no upper level is held less a forward, so that it is bounded.
    forwards = int(claim.sign > 0 and claim.upper == np.inf)
    sign = -1 if forwards else claim.sign
    in_the_money = mesh.between(-shifts[-1], np.inf) == (sign > 0)
    value = claim.cash * mesh.one + in_the_money * sign * (np.exp(shifts[-1]) * mesh.exp - mesh.one)
    for left, shift in zip(period * np.arange(dates), shifts[::-1], strict=True):
        discount = np.exp(-asset.rate * left)
        dead = claim.rebate * (1 if claim.at_hit else discount) * mesh.one
        dead -= forwards * (np.exp(shift - asset.dividend * left) * mesh.exp - discount * mesh.one)
        value = np.where(mesh.between(claim.lower - shift, claim.upper - shift), value, dead)
        value = (step @ value.ravel()).reshape(value.shape)
    rows = mesh.evaluate(value, x) + forwards * np.exp(x - asset.dividend * claim.maturity)
    rows[0] -= forwards * np.exp(-asset.rate * claim.maturity)
    return rows


def bermudan_put(asset: Asset, maturity: float, dates: int, x: ndarray, fine: bool) -> ndarray:
    return _exercise(asset, maturity, bermudan_boundaries(asset, maturity, dates), x, fine)[0]


def bermudan_boundaries(asset: Asset, maturity: float, dates: int) -> ndarray:
    """The put's, on each date. The second pass has edges where the first found them."""
    boundaries = np.zeros(dates)
    for _ in range(2):
        boundaries = _exercise(asset, maturity, boundaries, np.zeros(0), False)[1]
    return boundaries


def _exercise(asset: Asset, maturity: float, guesses: ndarray, x: ndarray, fine: bool) -> tuple[ndarray, ndarray]:
    dates, period = len(guesses), maturity / len(guesses)
    move = law(asset, period, fine)
    shifts, boundaries = move.centre * np.arange(1, dates + 1), np.zeros(dates)
    mesh = _mesh(asset, move, period, dates, guesses - shifts, x, fine)
    step = np.exp(-asset.rate * period) * mesh.convolution(move.up, move.down)
    value = mesh.between(-np.inf, -shifts[-1]) * (mesh.one - np.exp(shifts[-1]) * mesh.exp)
    for date in reversed(range(dates)):
        if date < dates - 1:
            value, boundary = mesh.exercise(value, mesh.one - np.exp(shifts[date]) * mesh.exp)
            boundaries[date] = boundary + shifts[date]
        value = (step @ value.ravel()).reshape(value.shape)
    return mesh.evaluate(value, x), boundaries


def _mesh(asset: Asset, move: Law, period: float, dates: int, levels: ndarray, x: ndarray, fine: bool) -> Mesh:
    deviation, edges = asset.spread()[1] * np.sqrt(period), np.append(levels, -move.centre * dates)
    # What is sharp on one date lies at the level of the next, so cells as wide as the gaps between them will do.
    gaps = np.abs(levels[:, None] - edges)
    gaps = np.minimum(np.min(gaps, axis=1, where=gaps > 0, initial=np.inf), deviation)
    travel = max(1.01 * abs(move.centre), _SMALLEST_CELL)
    beside_levels = np.append(np.maximum(gaps, travel), min(travel, deviation))
    # Many dates make many edges, and a fine mesh by themselves.
    if dates < 100:
        beside_levels /= 2
    sizes = np.concatenate([beside_levels, spot_cells(x, edges, deviation * np.sqrt(dates) / 3)])
    return Mesh(edges, np.concatenate([edges, x]), sizes, *((0.8, 8) if fine else (1.0, 6)))
