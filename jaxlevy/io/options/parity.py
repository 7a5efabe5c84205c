"""Forwards and discount factors from put–call parity: call - put = discount·(forward - strike)."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from jaxlevy.io.options.base import by_expiry, is_live
from jaxlevy.io.tables.headings import CALL, PUT


class Pairs(NamedTuple):
    """The strikes of one expiry that have both a call and a put."""

    strike: np.ndarray
    gap: np.ndarray
    """Call less put."""
    width: np.ndarray
    """The uncertainty of the gap, up to a factor."""


def calls_and_puts(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of one expiry, the live calls and puts with prices that share their strikes."""
    priced = rows[is_live(rows) & ~np.isnan(rows["price"])]
    calls, puts = priced[priced["kind"] == CALL], priced[priced["kind"] == PUT]
    _, in_calls, in_puts = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
    return calls[in_calls], puts[in_puts]


def paired(calls: np.ndarray, puts: np.ndarray) -> Pairs:
    width = np.hypot(calls["ask"] - calls["bid"], puts["ask"] - puts["bid"])
    # Without spreads, trust the pairs nearest the money, which are the cheapest.
    width = width if (width > 0).all() else calls["price"] + puts["price"]
    return Pairs(calls["strike"], calls["price"] - puts["price"], width)


def paired_expiries(rows: np.ndarray) -> list[tuple[float, np.ndarray, Pairs]]:
    """Each maturity that has any pairs, with a view of its rows and those pairs."""
    both = np.intersect1d(*(rows["maturity"][(rows["kind"] == kind) & (rows["price"] > 0)] for kind in (CALL, PUT)))
    return [(T, part, pairs) for T, part in by_expiry(rows, both) if len((pairs := pairs_of(part)).strike)]


def pairs_of(rows: np.ndarray) -> Pairs:
    return paired(*calls_and_puts(rows))


def fitted_line(pairs: Pairs) -> np.ndarray:
    """The slope and the intercept of a weighted line that ignores stale quotes; NaN with fewer than two pairs."""
    strike, gap, width = pairs
    half = len(strike) // 2
    if half == 0:
        return np.full(2, np.nan)
    slope = np.median((gap[-half:] - gap[:half]) / (strike[-half:] - strike[:half]))
    line = np.array([slope, np.median(gap - slope * strike)])
    for _ in range(3):
        keep = _inliers((gap - np.polyval(line, strike)) / width)
        if keep.sum() > 1:
            with contextlib.suppress(np.linalg.LinAlgError):
                line = np.polyfit(strike[keep], gap[keep], 1, w=1 / width[keep])
    return line


def implied_discount(pairs: Pairs, maturity: float) -> float:
    """Minus the line's slope; NaN if there is none, or it is absurd."""
    discount = -fitted_line(pairs)[0]
    return discount if -0.02 - maturity < np.log(discount) < 0.02 + 0.1 * maturity else math.nan


def implied_forward(pairs: Pairs, discount: float) -> float:
    """The weighted mean of the forwards that the pairs imply, stale ones apart."""
    forwards = pairs.strike + pairs.gap / discount
    keep = _inliers((forwards - np.median(forwards)) / pairs.width)
    weights = pairs.width[keep] ** -2
    return float((forwards[keep] * weights).sum() / weights.sum())


def _inliers(misses: np.ndarray) -> np.ndarray:
    return np.abs(misses) <= 5 * np.median(np.abs(misses))
