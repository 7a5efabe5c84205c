"""American puts by Carr's randomisation, extrapolated in the number of steps.

A step of exponential length is solved exactly by Wiener–Hopf factors (Boyarchenko and Levendorskii): average over the
supremum, compare with the reward, and average over the infimum. It assumes one boundary, so a rate of at least 0.
"""

import functools

import numpy as np
from numpy import ndarray

from benchmarks.accuracy.solvers.dated import spot_cells
from benchmarks.accuracy.solvers.exponents import Asset
from benchmarks.accuracy.solvers.mesh import Mesh
from benchmarks.accuracy.solvers.mixtures import Mixture
from benchmarks.accuracy.solvers.rational import Rational, rational

_STAGES = 4
"""Towards maturity the step halves whenever the time left falls to a quarter, this many times."""


def american_put(asset: Asset, maturity: float, x: ndarray, fine: bool) -> ndarray:
    mesh = _mesh(asset, maturity, boundaries(asset, maturity), x, fine)
    randomisation = _Randomisation(rational(asset, fine), asset, maturity, mesh)
    # The error grows with the premium for early exercise, and so with the maturity.
    fewest = (16 if maturity < 0.4 else 32) * (2 if fine else 1)
    values = [randomisation.run(fewest * factor)[0] for factor in (1, 2, 4)]
    # These weights cancel errors of first and second order in the step.
    return mesh.evaluate(np.tensordot(np.array([1, -6, 8]) / 3, values, 1), x)


def boundaries(asset: Asset, maturity: float) -> ndarray:
    """Rough ones, from today to maturity."""
    process, path = rational(asset, False), np.array([-3 * asset.spread()[1] * np.sqrt(maturity), 0])
    for _ in range(2):
        mesh = _mesh(asset, maturity, path, np.zeros(0), False)
        path = _Randomisation(process, asset, maturity, mesh).run(16)[1]
    return path


def _mesh(asset: Asset, maturity: float, path: ndarray, x: ndarray, fine: bool) -> Mesh:
    """Fine along the boundary's `path`, and along that of the strike's kink, which the drift carries."""
    deviation, count = asset.spread()[1] * np.sqrt(maturity), 20 if fine else 15
    carried = np.clip(-asset.drift * maturity, path.min(), 4 * deviation + x.max(initial=0))
    tracks = [np.linspace(*ends, count, retstep=True) for ends in ((path.min(), path.max()), (0, carried))]
    least = min(deviation, abs(path[0]) + 1e-5) / 50
    points = np.array([path[-1], path[0], 0])
    anchors = np.concatenate([*(track for track, _ in tracks), points, x])
    along = [np.full(count, max(1.5 * abs(spacing), least)) for _, spacing in tracks]
    sizes = np.concatenate([*along, np.full(3, least), spot_cells(x, np.append(points, carried), deviation / 3)])
    return Mesh(np.zeros(1), anchors, sizes, *((0.8, 7) if fine else (1.0, 6)))


class _Randomisation:
    def __init__(self, process: Rational, asset: Asset, maturity: float, mesh: Mesh) -> None:
        self._process, self._rate, self._maturity, self._mesh = process, asset.rate, maturity, mesh
        self._operators = functools.cache(self._build)

    def run(self, steps: int) -> tuple[ndarray, ndarray]:
        """Today's value and the boundaries, with steps of maturity/(4·steps) or less."""
        mesh, path = self._mesh, []
        value = mesh.between(-np.inf, 0) * (mesh.one - mesh.exp)
        for stage in range(_STAGES, -1, -1):
            over_supremum, reward, over_infimum = self._operators(4 * steps * 2**stage)
            for _ in range((4 if stage == _STAGES else 3) * steps // 2**stage):
                value, boundary = mesh.exercise((over_supremum @ value.ravel()).reshape(value.shape), reward)
                value = (over_infimum @ value.ravel()).reshape(value.shape)
                path.append(boundary)
        return value, np.array(path[::-1])

    def _build(self, steps: int) -> tuple[ndarray, ndarray, ndarray]:
        q, mesh = steps / self._maturity, self._mesh
        roots = self._process.roots(q + self._rate)
        supremum, infimum = (_extremum(side * roots, side * self._process.poles) for side in (1, -1))
        shrinkage = np.sum(infimum.masses * infimum.decays / (infimum.decays + 1)).real
        over_supremum = q / (q + self._rate) * mesh.convolution(up=supremum)
        return over_supremum, mesh.one - mesh.exp / shrinkage, mesh.convolution(down=infimum)


def _extremum(roots: ndarray, poles: ndarray) -> Mixture:
    """The law of the supremum, by partial fractions of Π(1 - u/pole)/Π(1 - u/root) over the right half-plane."""
    roots, poles = roots[roots.real > 0], poles[poles.real > 0]
    others = 1 - roots[:, None] / roots
    np.fill_diagonal(others, 1)
    return Mixture(np.exp(np.log(1 - roots[:, None] / poles).sum(axis=1) - np.log(others).sum(axis=1)), roots)
