"""A process with finitely many kinds of exponential jump that matches a model to about ten digits.

Its exponent is rational, so that the roots of κ(u) = q give its Wiener–Hopf factors exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import linalg, special

from benchmarks.accuracy.solvers.exponents import Asset, Side

_PANELS = 14
"""Each spans a factor e² of decay rates. Together they reach jumps of 1e-11, and smaller ones become variance."""
_SHIFT = 0.1
"""Panels are laid out in log(decay + this), since a stable law's decay rates begin at 0."""
_NEGLIGIBLE_LENGTH = 1e-13
"""Jumps that act like moving a level by less than this become variance too."""
_NODES, _WEIGHTS = special.roots_sh_legendre(20)


class Rational(NamedTuple):
    """κ(u) = mean·u + variance·u²/2 + Σ rate·u²/(pole·(pole - u))."""

    mean: float
    variance: float
    poles: ndarray
    rates: ndarray

    def exponent(self, u: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """κ, κ', and the matrix of 1/(pole - u)."""
        inverse, weights = 1 / (self.poles - u[:, None]), self.rates / self.poles
        ratios = inverse * u[:, None]
        slope = self.mean + self.variance * u + (ratios * (2 + ratios)) @ weights
        return u * (self.mean + self.variance * u / 2 + ratios @ weights), slope, inverse

    def roots(self, q: complex, start: ndarray | None = None) -> ndarray:
        """All solutions of κ(u) = q, by Aberth's iteration, perhaps from those for a nearby q."""
        if start is None:
            drift = self.mean - np.sum(self.rates / self.poles)
            outer = np.roots([self.variance / 2, drift, -q - np.sum(self.rates)])
            start = np.concatenate([self.poles, outer]) * (0.97 + 0.02j)
        roots, moving = start.copy(), np.arange(len(start))
        for _ in range(500):
            u = roots[moving]
            value, slope, inverse = self.exponent(u)
            gaps = u[:, None] - roots
            gaps[np.arange(len(u)), moving] = np.inf
            step = (value - q) / (slope - (value - q) * (inverse.sum(axis=1) + (1 / gaps).sum(axis=1)))
            roots[moving] -= step
            # The convergence is cubic, on the scale of the distance to the nearest pole.
            room = 1 / np.maximum(np.abs(inverse).max(axis=1, initial=0), 1 / np.abs(u))
            moving = moving[np.abs(step) > 1e-7 * room + 1e-14 * np.abs(u)]
            if not moving.size:
                return roots
        raise ArithmeticError(f"The roots of κ = {q} did not settle.")


def rational(asset: Asset, fine: bool) -> Rational:
    variance, poles, rates = asset.model.sigma**2, [asset.model.poles], [asset.model.rates]
    plain = asset.dual() if asset.is_dual else asset
    for side in asset.model.sides:
        decays, intensities, rest = _exponentials(side, 9 if fine else 7)
        whole = np.abs(plain.driftless(1j * decays)) + np.abs(plain.drift) * decays
        matters = intensities > _NEGLIGIBLE_LENGTH * whole * decays
        variance += rest + 2 * np.sum((intensities / decays**2)[~matters])
        poles.append(side.sign * decays[matters])
        rates.append(intensities[matters])
    poles, rates = np.concatenate(poles), np.concatenate(rates)
    if asset.is_dual:
        poles, rates = 1 - poles, rates * poles / (poles - 1)
    growth = variance / 2 + np.sum(rates / poles / (poles - 1)).real
    return Rational(asset.rate - asset.dividend - growth, variance, poles, rates)


def _exponentials(side: Side, order: int) -> tuple[ndarray, ndarray, float]:
    """Decay rates and intensities by a Gauss rule on each panel, and the variance of what lies beyond."""
    base = side.decay + _SHIFT
    ends = base * np.expm1(2.0 * np.arange(_PANELS + 1))
    cuts = np.unique(np.concatenate([ends, ends[1] * 0.25 ** np.arange(25), side.breaks]))
    s = (cuts[:-1, None] + np.diff(cuts)[:, None] * _NODES).ravel()
    variances = np.outer(np.diff(cuts), _WEIGHTS).ravel() * side.spectrum(s) / (side.decay + s) / (base + s) ** 2
    rules = []
    for panel in range(_PANELS):
        inside = (s > ends[panel]) & (s < ends[panel + 1])
        # Jumps far smaller than any distance to a level need fewer digits.
        count = int(np.clip(order + 4 - np.log(base) / 2 - panel, 3, order))
        rules.append(_gauss_rule(np.log(base + s[inside]), variances[inside], count))
    logs, masses = np.concatenate(rules, axis=1)
    last, doubled = side.spectrum(ends[-1] * np.array([1.0, 2.0]))
    rest = 2 * last / ends[-1] ** 2 / (2 - np.log2(doubled / last))
    return np.exp(logs) - _SHIFT, masses * np.exp(2 * logs), rest


def _gauss_rule(points: ndarray, masses: ndarray, count: int) -> tuple[ndarray, ndarray]:
    """The Gauss rule of a discrete measure, as the Ritz values of its Krylov space."""
    scaled = 2 * (points - points.min()) / np.ptp(points) - 1
    basis, _ = np.linalg.qr(np.sqrt(masses)[:, None] * np.polynomial.legendre.legvander(scaled, count - 1))
    nodes, vectors = linalg.eigh(basis.T @ (points[:, None] * basis))
    return nodes, masses.sum() * vectors[0] ** 2
