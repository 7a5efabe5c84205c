"""Forwards and discount factors from put–call parity: call - put = discount·(forward - strike)."""

import math
from typing import NamedTuple

import numpy as np


class Pairs(NamedTuple):
    """The strikes of one expiry that have both a call and a put."""

    strike: np.ndarray
    gap: np.ndarray
    """Call less put."""
    width: np.ndarray
    """The uncertainty of the gap, up to a factor."""


def implied_discount(pairs: Pairs, maturity: float) -> float:
    """Minus the slope of a weighted line that ignores stale quotes; NaN if there is none, or it is absurd."""
    strike, gap, width = pairs
    half = len(strike) // 2
    if half == 0:
        return math.nan
    slope = np.median((gap[-half:] - gap[:half]) / (strike[-half:] - strike[:half]))
    line = np.array([slope, np.median(gap - slope * strike)])
    for _ in range(3):
        keep = _inliers((gap - np.polyval(line, strike)) / width)
        if keep.sum() > 1:
            line = np.polyfit(strike[keep], gap[keep], 1, w=1 / width[keep])
    is_plausible = math.exp(-0.02 - maturity) < -line[0] < math.exp(0.02 + 0.1 * maturity)
    return -line[0] if is_plausible else math.nan


def implied_forward(pairs: Pairs, discount: float) -> float:
    """The weighted mean of the forwards that the pairs imply, stale ones apart."""
    forwards = pairs.strike + pairs.gap / discount
    keep = _inliers((forwards - np.median(forwards)) / pairs.width)
    return float(np.average(forwards[keep], weights=pairs.width[keep] ** -2))


def _inliers(misses: np.ndarray) -> np.ndarray:
    return np.abs(misses) <= 5 * np.median(np.abs(misses))
