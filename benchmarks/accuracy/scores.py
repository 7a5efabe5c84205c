"""The targets, and answers held against them."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from benchmarks.accuracy.cases import STRIKE, Case


class Target(NamedTuple):
    """A `share` of the prices must be within `tolerance`, and all within `limit`."""

    tolerance: float
    share: float
    limit: float
    per_spot: bool
    """Whether errors are measured in the spot, and not in the case's unit."""


FLOAT64, FLOAT32 = Target(1e-6, 0.995, 1e-5, False), Target(1e-4, 1.0, 1e-4, True)
COVERED = 0.99
"""The share of the errors that `with_error` must cover."""
JUDGEABLE = 0.2
"""A reference judges a price only if its uncertainty is at most this share of the tolerance."""
HEADER = (
    "| kind | inputs | unsure references | within tolerance | beyond the limit | NaN | worst | delta | gamma | "
    "error covered |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|"
)


def delta_tolerance(delta: ndarray, unit: float) -> ndarray:
    """1e-3, with the spot in strikes and the price in units; relative where delta exceeds 1, as a digital's does."""
    return 1e-3 * np.maximum(np.abs(delta), unit / STRIKE)


def gamma_tolerance(gamma: ndarray, unit: float) -> ndarray:
    """1%, but no less than 1e-3 in the same units as delta's, since gamma passes through 0."""
    return np.maximum(1e-2 * np.abs(gamma), 1e-3 * unit / STRIKE**2)


class Scores:
    """Each of `misses` is an error over what is allowed: infinite for a NaN, and NaN where there is no judging."""

    def __init__(self, cases: list[Case], answers: list[ndarray], target: Target, greeks: bool, errors: bool) -> None:
        self._inputs, self._target = [case.describe(spot) for case in cases for spot in case.spots], target
        self._found = np.concatenate(answers)
        self._true = np.concatenate([np.array(case.references, float) for case in cases])
        units = np.concatenate([case.spots if target.per_spot else [case.unit] * len(case.spots) for case in cases])
        (_, estimate, _, _), (_, uncertainty, delta, gamma) = self._found.T, self._true.T
        gaps = np.abs(self._found - self._true).T

        def miss(gap: ndarray, allowed: ndarray, judged: ndarray) -> ndarray:
            return np.where(judged, np.where(np.isnan(gap / allowed), np.inf, gap / allowed), np.nan)

        self._sure = uncertainty <= JUDGEABLE * target.tolerance * units
        self.misses = {
            "price": miss(gaps[0], target.tolerance * units, self._sure),
            "delta": miss(gaps[2], delta_tolerance(delta, units), greeks & ~np.isnan(delta)),
            "gamma": miss(gaps[3], gamma_tolerance(gamma, units), greeks & ~np.isnan(gamma)),
            "with_error": miss(gaps[0], estimate + uncertainty, errors & self._sure),
        }
        # An unsure reference still convicts a price that is beyond the limit by ten times its uncertainty.
        self._beyond = gaps[0] > target.limit * units + np.where(self._sure, 0, 10 * uncertainty)

    def share(self, name: str) -> tuple[int, int]:
        """How many pass, and how many are judged."""
        return int(np.sum(self.misses[name] <= 1)), int(np.sum(~np.isnan(self.misses[name])))

    def meets_targets(self) -> bool:
        needed = {"price": self._target.share, "delta": 1, "gamma": 1, "with_error": COVERED}
        enough = all(self.share(name)[0] >= share * self.share(name)[1] for name, share in needed.items())
        return enough and not self._beyond.any() and not np.isnan(self._found[:, 0]).any()

    def row(self, kind: str) -> str:
        def cell(name: str) -> str:
            passed, judged = self.share(name)
            return f"{passed / judged:.1%} of {judged}" if judged else ""

        prices = self.misses["price"]
        worst = np.max(prices[np.isfinite(prices)], initial=0) * self._target.tolerance
        cells = [kind, len(prices), np.sum(~self._sure), cell("price"), np.sum(self._beyond)]
        cells += [np.sum(np.isnan(self._found[:, 0])), f"{worst:.1e}", cell("delta"), cell("gamma"), cell("with_error")]
        return f"| {' | '.join(map(str, cells))} |"

    def worst(self, count: int) -> list[str]:
        """The largest misses of each quantity, and the inputs with unsure references, as arguments of `price`."""
        lines = []
        for (name, misses), column in zip(self.misses.items(), (0, 2, 3, 0), strict=True):
            for i in np.argsort(-misses)[: min(count, np.sum(misses > 1))]:
                lines.append(f"{name} misses {misses[i]:.3g}-fold: {self._compare(i, column)}")
        return lines + [f"unsure reference: {self._compare(i, 0)}" for i in np.flatnonzero(~self._sure)[:count]]

    def _compare(self, i: int, column: int) -> str:
        found, true = (
            f"{row[column]:.9g}" + f" ± {row[1]:.1e}" * (column == 0) for row in (self._found[i], self._true[i])
        )
        return f"{found.removesuffix(' ± nan')} for {true}\n    {self._inputs[i]}"
