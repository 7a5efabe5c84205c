"""Richardson extrapolation: the limit of values computed at ever smaller steps h. Host arrays only.

It assumes that the steps fall by a constant factor, and that the error is a sum of powers of h. `limit_weights` is for
powers that are known; `extrapolate` reads them from the values, and gives a cautious estimate of its error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_SLOWEST_RATIO = 0.95
_SAFETY = 2.0
_MOST_ELIMINATIONS = 3


class Limit(NamedTuple):
    coefficients: np.ndarray
    """The estimate is this combination of the values."""
    error: float
    noise: float
    """The part of the error that comes from rounding."""


def extrapolate(values: np.ndarray, noise: np.ndarray, factor: float, order: int, least_order: float) -> Limit:
    """Remove powers of h from the error for as long as the differences between values establish them.

    Args:
        values: at least four, the finest last.
        noise: the rounding error of each.
        factor: the ratio of each step to the next.
        order: the power of h that theory expects first.
        least_order: no lower power is removed.
    """

    def eliminations(column: np.ndarray, depth: int) -> Iterator[tuple[np.ndarray, float]]:
        """Ever more extrapolated columns, whose rows combine the values; each with the fastest decay to believe."""
        with np.errstate(divide="ignore", invalid="ignore"):
            differences = np.diff(column @ values)
            orders = np.log(differences[:-1] / differences[1:]) / math.log(factor)
        if not depth or len(orders) < 2 or not np.all(np.isfinite(orders[-2:]) & (orders[-2:] >= least_order)):
            return
        last, whole = orders[-1], round(orders[-1])
        candidates = []
        if whole and abs(last - whole) < 0.15 and abs(orders[-2] - whole) < 0.4:
            candidates.append(_richardson(column, factor**-whole))
        if len(orders) > 2 and np.all((np.abs(orders[-3:] - last) < 0.15) & (orders[-3:] > 0)):
            # Aitken's method: each row takes the order that it observes.
            candidates.append(_richardson(column[-4:], factor ** -orders[-3:, None]))
        for candidate in candidates:
            yield candidate, factor**-last
            yield from eliminations(candidate, depth - 1)

    plain = np.eye(len(values))
    expected = _richardson(plain, factor**-order)
    columns = [(plain, factor**-order), (expected, factor ** -(order + 1))]
    columns += eliminations(expected, _MOST_ELIMINATIONS - 1)
    # Faster decay than expected is a passing cancellation, so the expected power must still be removed first.
    if abs(values[-1] - values[-2]) > abs(values[-2] - values[-3]) * factor ** -(order + 0.05):
        columns += eliminations(plain, _MOST_ELIMINATIONS)
    return min((_judge(column, values, noise, fastest) for column, fastest in columns), key=lambda limit: limit.error)


def limit_weights(orders: tuple[float, ...], levels: int) -> np.ndarray:
    """Weights on values at steps that halve, coarsest first, which cancel errors of these orders.

    Only the finest len(orders) + 1 values are used.
    """
    return cancelling_weights(orders, 0.5 ** np.arange(levels))


def cancelling_weights(orders: tuple[float, ...], steps: ArrayLike) -> np.ndarray:
    """Likewise for any falling `steps`."""
    steps = np.asarray(steps, float)
    used = steps[-len(orders) - 1 :] / steps[-1]
    weights = np.linalg.solve(used ** np.append(0, orders)[:, None], np.eye(len(used))[0])
    return np.pad(weights, (len(steps) - len(used), 0))


def _richardson(column: np.ndarray, ratio: float | np.ndarray) -> np.ndarray:
    return (column[1:] - ratio * column[:-1]) / (1 - ratio)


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
    if len(sizes) > 2 and sizes[0] > 0:
        fastest = max(fastest, min(sizes[1] / sizes[0], 0.5))
    latest = np.max(sizes[::-1] * fastest ** np.arange(len(sizes)))
    return Limit(column[-1], float(latest * _SAFETY * max(1.0, ratio / (1 - ratio))) + rounding, rounding)
