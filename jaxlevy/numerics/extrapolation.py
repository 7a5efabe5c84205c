"""The limit of values computed at steps h, h/2, h/4, …, and a cautious estimate of its error. Host arrays only."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SLOWEST_RATIO = 0.95
_SAFETY = 2.0
_MOST_ELIMINATIONS = 3


class Limit(NamedTuple):
    coefficients: np.ndarray
    """The estimate is this combination of the values."""
    error: float
    noise: float
    """The part of the error that comes from rounding."""


def extrapolate(values: np.ndarray, noise: np.ndarray, order: int, least_order: float) -> Limit:
    """Remove powers of h from the error for as long as the differences between values establish them.

    Args:
        values: at least four, the finest last.
        noise: the rounding error of each.
        order: the power of h that theory expects first.
        least_order: no lower power is removed.
    """
    plain = np.eye(len(values))
    columns = [(plain, 2.0**-order), *_eliminations(plain, values, least_order, _MOST_ELIMINATIONS)]
    expected = _richardson(plain, 2.0**-order)
    columns += [(expected, 2.0 ** -(order + 1)), *_eliminations(expected, values, least_order, _MOST_ELIMINATIONS - 1)]
    return min((_judge(column, values, noise, fastest) for column, fastest in columns), key=lambda limit: limit.error)


def _richardson(column: np.ndarray, ratio: float | np.ndarray) -> np.ndarray:
    return (column[1:] - ratio * column[:-1]) / (1 - ratio)


def _eliminations(
    column: np.ndarray, values: np.ndarray, least_order: float, depth: int
) -> Iterator[tuple[np.ndarray, float]]:
    """Ever more extrapolated columns, whose rows combine the values; each with the fastest decay to believe of it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        differences = np.diff(column @ values)
        orders = -np.log2(differences[1:] / differences[:-1])
    if not depth or len(orders) < 2 or not np.all(np.isfinite(orders[-2:]) & (orders[-2:] >= least_order)):
        return
    last, whole = orders[-1], round(orders[-1])
    candidates = []
    if whole and abs(last - whole) < 0.15 and abs(orders[-2] - whole) < 0.4:
        candidates.append(_richardson(column, 2.0**-whole))
    if len(orders) > 2 and np.all((np.abs(orders[-3:] - last) < 0.15) & (orders[-3:] > 0)):
        # Aitken's method: each row takes the order that it observes.
        candidates.append(_richardson(column[-4:], 2.0 ** -orders[-3:, None]))
    for candidate in candidates:
        yield candidate, 2.0 ** -(last + 1)
        yield from _eliminations(candidate, values, least_order, depth - 1)


def _judge(column: np.ndarray, values: np.ndarray, noise: np.ndarray, fastest: float) -> Limit:
    """The error of a column's last entry, from its last differences. One that is small by luck doesn't count."""
    steps = np.diff(column[-4:], axis=0)
    differences = steps @ values
    sizes = np.maximum(np.abs(differences) - np.abs(steps) @ noise, 0.0)
    rounding = float((np.abs(column[-1]) + np.abs(steps[-1])) @ noise)
    ratio = 0.0
    if sizes[-1] > 0:
        with np.errstate(divide="ignore"):
            ratio = (sizes[-1] / sizes[0]) ** (1 / (len(sizes) - 1))
            ratio = max(ratio, differences[-1] / differences[-2])
    is_monotone = abs(np.sum(np.sign(differences))) == len(differences)
    if is_monotone and sizes[0] > 0 and np.all(np.diff(sizes) > 0):
        return Limit(column[-1], math.inf, rounding)
    ratio = min(ratio, _SLOWEST_RATIO)
    latest = np.max(sizes[::-1] * fastest ** np.arange(len(sizes)))
    return Limit(column[-1], float(latest * _SAFETY * max(1.0, ratio / (1 - ratio))) + rounding, rounding)
