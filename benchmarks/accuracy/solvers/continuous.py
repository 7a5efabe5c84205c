"""Knock-outs that are watched continuously.

For a rational exponent, the Laplace transform in the maturity is a sum of exp(root·x), whose coefficients solve one
linear system (as in Cai and Kou's mixed-exponential model). It is inverted on a vertical line with Euler's summation.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import stats

from benchmarks.accuracy.solvers.exponents import Asset
from benchmarks.accuracy.solvers.rational import Rational, rational

_MOST_TERMS = 5000
"""Many are needed only if the drift alone reaches a level or the strike just about at maturity."""


class KnockOut(NamedTuple):
    """Pays cash + (sign·(eˣ - 1))⁺ at maturity if x stays between the levels, and else the rebate."""

    maturity: float
    sign: int
    lower: float = -np.inf
    upper: float = np.inf
    cash: float = 0.0
    rebate: float = 0.0
    at_hit: bool = True


def watched_continuously(asset: Asset, claim: KnockOut, x: ndarray, fine: bool) -> ndarray:
    process, alive = rational(asset, fine), (x > claim.lower) & (x < claim.upper)
    # The inversion's aliasing error is exp(-damping).
    damping, count, terms, roots = 23.0 if fine else 21.0, 48 if fine else 40, [], None
    while True:
        for k in range(len(terms), count):
            q = (damping / 2 + 1j * np.pi * k) / claim.maturity
            roots = process.roots(q + asset.rate, roots)
            transform = _transform(process, asset, claim, q, roots, x[alive])
            terms.append((-1) ** k * transform.real * np.exp(damping / 2) / claim.maturity / (1 if k else 2))
        found, earlier = _euler_sum(terms), _euler_sum(terms[: count * 3 // 4])
        if count > _MOST_TERMS or np.all(np.abs(found - earlier).T < [1e-8, 1e-4, 1e-3] * (1 + np.abs(found).T)):
            break
        count = count * 3 // 2
    rows = np.zeros((3, len(x)))
    rows[0] = claim.rebate * (1 if claim.at_hit else np.exp(-asset.rate * claim.maturity))
    rows[:, alive] = found
    return rows


def _euler_sum(terms: list[ndarray]) -> ndarray:
    plain = len(terms) // 4
    return np.tensordot(stats.binom.sf(np.arange(len(terms)) - plain - 1, len(terms) - plain - 1, 0.5), terms, 1)


def _transform(process: Rational, asset: Asset, claim: KnockOut, q: complex, roots: ndarray, x: ndarray) -> ndarray:
    rises, powers = roots.real > 0, np.concatenate([roots, [0, 1]])
    # Without levels it is Σ amount·exp(power·x), with one set of amounts on each side of the strike.
    forward = np.concatenate([0 * roots, [-1 / (q + asset.rate), 1 / (q + asset.dividend)]])
    kink = abs(claim.sign) / (roots * (roots - 1) * process.exponent(roots)[1])
    below = np.append(kink * rises, [claim.cash / (q + asset.rate), 0]) - (claim.sign < 0) * forward
    above = np.append(-kink * ~rises, [claim.cash / (q + asset.rate), 0]) + (claim.sign > 0) * forward
    if claim.lower >= 0 or claim.upper <= 0:
        above = below = np.append(0 * roots, (above if claim.lower >= 0 else below)[-2:])

    def free(y: float) -> ndarray:
        amounts = above if y > 0 else below
        return amounts * np.exp(np.where(amounts == 0, 0, powers * y))

    # The levels add the exponentials that decay away from them. The sum, continued past a level, must give the
    # rebate on average over each kind of overshoot, and at the level itself.
    origins = np.where(rises, claim.upper, claim.lower)
    used, rebate = np.isfinite(origins), claim.rebate / (q if claim.at_hit else q + asset.rate)

    def added(y: float) -> ndarray:
        return np.exp(roots[used] * (y - origins[used]))

    matrix, target = [], []
    for level, side in ((claim.lower, -1), (claim.upper, 1)):
        if np.isfinite(level):
            poles = process.poles[side * process.poles.real > 0, None]
            overshoots = np.vstack([poles / (poles - powers), np.ones(len(powers))])
            matrix.append(overshoots[:, :-2][:, used] * added(level))
            target.append(rebate - overshoots @ free(level))
    amounts = np.linalg.solve(np.vstack(matrix), np.concatenate(target))
    orders = powers ** np.arange(3)[:, None]
    return np.transpose([orders @ free(y) + orders[:, :-2][:, used] @ (amounts * added(y)) for y in x])
