"""Laws as mixtures of complex exponentials, and the Europeans that follow from them in closed form.

The trapezoidal rule for Fourier inversion, on a hyperbola that bends towards the side where exp(-ux) decays, is such a
mixture. It holds at every distance from the law's centre, however sharp the peak there.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from benchmarks.accuracy.solvers.exponents import Asset

_HIGHEST_FREQUENCY = 1e11
"""Moves too small for it count as none."""
_WIDEST_ANGLE = 0.35
"""Twice this is short of π/4, beyond which a normal law's transform grows."""
_GROWTH = 5.0
"""The logarithm of the factor by which the integrand may rise along a contour, which is lost to cancellation."""


class Mixture(NamedTuple):
    """The density Re Σ mass·decay·exp(-decay·y) of distances y > 0."""

    masses: ndarray
    decays: ndarray


class Law(NamedTuple):
    """A move of `centre`, and then up, or down, or with the remaining mass nowhere."""

    centre: float
    up: Mixture
    down: Mixture


def law(asset: Asset, t: float, fine: bool) -> Law:
    """That of the log-return over a time `t`, on the most bent contours that it allows."""
    for angle in _WIDEST_ANGLE * (1 if fine else 0.9) * 0.7 ** np.arange(12):
        for speed in (asset.spread()[0], asset.drift):
            up, down = (_mixture(asset, t, speed, side, angle, 32 if fine else 27) for side in (1, -1))
            if up and down:
                return Law(speed * t, up, down)
    raise ArithmeticError("No contour suits this law.")


def _mixture(asset: Asset, t: float, speed: float, side: int, angle: float, digits: float) -> Mixture | None:
    # The contours with angles from 0 to twice this one pass between a payoff's pole, at 0 or 1, and the strip's end.
    pole, end = (1, asset.strip[1]) if side > 0 else (0, asset.strip[0])
    scale = min(0.9 * abs(end - pole), 1 / (asset.spread()[1] * np.sqrt(t)), 4) / np.sin(2 * _WIDEST_ANGLE)
    step = 2 * np.pi * angle / digits
    y = np.arange(step / 2, np.log(2 * _HIGHEST_FREQUENCY / scale), step)
    u, outermost = (pole + side * scale * np.sin(bend + 1j * side * y) for bend in (angle, 2 * angle))
    with np.errstate(all="ignore"):
        logs, worst = (t * (asset.driftless(v) + (asset.drift - speed) * v) for v in (u, outermost))
    needed = np.logical_and.accumulate(~(logs.real < -digits - 8))
    if not np.all(worst.real[needed] < _GROWTH + max(logs[0].real, 0)):
        return None
    masses = np.exp(logs[needed]) * (scale * np.cos(angle + 1j * side * y) / (side * u))[needed] * step / np.pi
    return Mixture(masses, side * u[needed])


def european(asset: Asset, maturity: float, sign: int, pays: str, x: ndarray, fine: bool) -> ndarray:
    """A call (`sign` 1) or put (-1) that pays "cash", the "asset", or their "difference"."""
    cash, shares = {"cash": (1, 0), "asset": (0, 1), "difference": (-sign, sign)}[pays]
    move, discount, orders = law(asset, maturity, fine), np.exp(-asset.rate * maturity), np.arange(3)[:, None]
    columns = []
    for start in x:
        # The tail beyond the strike gives the option that is out of the money, and parity the other.
        side = 1 if start + move.centre < 0 else -1
        masses, decays = move.up if side > 0 else move.down
        terms = masses * (cash + shares * decays / (decays - side)) * np.exp(-decays * abs(start + move.centre))
        tail = discount * ((side * decays) ** orders @ terms).real
        whole = shares * np.exp(start - asset.dividend * maturity) + cash * discount * np.array([1, 0, 0])
        columns.append(tail if side == sign else whole - tail)
    return np.transpose(columns)
