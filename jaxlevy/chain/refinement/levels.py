"""The expectation on ever finer lattices in one window, until its limit is known well enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.refinement.truncation import fits
from jaxlevy.chain.refinement.windows import Problem, Sample, Window
from jaxlevy.numerics.extrapolation import extrapolate

_LEAST_LEVELS = 4
# By dimension, the cells across the coarsest lattice: without barriers, and with them.
_FIRST_CELLS = {1: (256, 64), 2: (32, 16), 3: (32, 8)}
_CELLS_TO_CLEAR_AN_ATOM = 2**15


class Levels(NamedTuple):
    samples: list[Sample]
    coefficients: np.ndarray
    error: float
    limit: str
    """What stopped the refinement short of the tolerance: "size", "rounding", or nothing."""

    @property
    def value(self) -> float:
        return float(self.coefficients @ [sample.value for sample in self.samples])

    @property
    def lattice_value(self) -> float:
        """The value with the atoms of the law left blurred."""
        return float(self.coefficients @ [np.sum(sample.law * sample.weights) for sample in self.samples])


def refine_step(problem: Problem, window: Window, tol: float, max_states: int, report: Callable[[str], None]) -> Levels:
    h = _first_step(problem, window, max_states)
    samples: list[Sample] = []
    best = None
    while math.prod(cells := window.cells(h)) <= max_states and (problem.killed or cells[0] % 2 == 0):
        sample = problem.sample(window, h, problem.payoff.weights(window.faces[0], h, cells))
        if not math.isfinite(sample.value):
            return _stopped(best, samples, "rounding")
        samples.append(sample)
        h /= _factor(problem)
        progress = f"h = {sample.grid.h:.3g}, {sample.law.size:,} states"
        if len(samples) < _LEAST_LEVELS:
            report(progress)
            continue
        latest, noise = _estimate(problem, samples)
        report(f"{progress}, discretisation error {latest.error:.1e}")
        # A lattice that keeps the law's atoms clear of f's breaks lets `repeat` do without the exact part.
        blurs = problem.atomic and abs(latest.value + problem.exact_part - latest.lattice_value) > tol
        if latest.error <= tol and not (blurs and sample.law.size < _CELLS_TO_CLEAR_AN_ATOM):
            return latest
        if noise > max(latest.error / 2, tol):
            return _stopped(best if best and best.error < latest.error else latest, samples, "rounding")
        best = latest
    return _stopped(best, samples, "size")


def _factor(problem: Problem) -> float:
    """The ratio of each step to the next. In three dimensions, halving would leave too few useful lattices."""
    return 1.5 if problem.dim == 3 and not problem.killed else 2.0


def _first_step(problem: Problem, window: Window, max_states: int) -> float:
    sides = problem.payoff.barriers[1] - problem.payoff.barriers[0]
    # Between barriers the window is a power of two times their common unit, unless they cut it short.
    h = window.width / _FIRST_CELLS[problem.dim][problem.killed]
    if problem.dim > 1 and np.isfinite(sides).any():
        h = sides.min() / math.ceil(sides.min() / h - 1e-9)
        h = next(
            step for step in sides.min() / np.arange(round(sides.min() / h), 2**20) if _spans(problem, window, step)
        )
    while math.prod(window.cells(h / _factor(problem) ** (_LEAST_LEVELS - 1))) > max_states:
        if max(window.cells(2 * h)) < 16 or not _spans(problem, window, 2 * h):
            break
        h *= 2
    return float(h)


def _spans(problem: Problem, window: Window, h: float) -> bool:
    counts = (window.faces[1] - window.faces[0]) / h
    return fits(problem, h) and np.allclose(counts, np.round(counts), rtol=1e-9, atol=0)


def _stopped(best: Levels | None, samples: list[Sample], limit: str) -> Levels:
    if best is not None:
        return best._replace(limit=limit)
    if not samples:
        raise ValueError("Not even the coarsest lattice could be used. Raise max_states, or rescale the axes.")
    return Levels(samples, np.eye(len(samples))[-1], math.inf, limit)


def _estimate(problem: Problem, samples: list[Sample]) -> tuple[Levels, float]:
    """The limit of the samples so far, and the rounding in it."""
    values, noise = np.array([(sample.value, sample.noise) for sample in samples]).T
    order = 1 if problem.killed and not problem.variances.all() else 2
    # Without barriers a low order means that a break of f is on a peak of the law, or only too near it to tell.
    coefficients, error, rounding = extrapolate(values, noise, _factor(problem), order, 0.4 if problem.killed else 1.7)
    if (steps := problem.clearance / samples[-1].grid.h) < 4:
        # So near a barrier the differences show nothing, but a start a few steps further in bounds the value.
        error = 4 * abs(samples[-1].value) / steps
    if problem.killed:
        first = min(np.flatnonzero(coefficients)[0], len(samples) - 2)
        error += _masked_diffusion(problem, samples[first], values[first + 1] - values[first])
    return Levels(list(samples), coefficients, float(error + _split_atoms(problem, samples[-1])), ""), rounding


def _split_atoms(problem: Problem, sample: Sample) -> float:
    """Every lattice halves an atom that is on a jump of f, so comparing lattices can't show it."""
    if not problem.atomic or problem.atomic.value is not None:
        return 0.0
    weights, axes = sample.weights, range(problem.dim)
    bends = (np.diff(weights, 2, axis, np.take(weights, [0], axis), np.take(weights, [-1], axis)) for axis in axes)
    return 4 * float(np.sum(np.abs(sample.law) * sum(map(np.abs, bends))))


def _masked_diffusion(problem: Problem, coarse: Sample, change: float) -> float:
    """While the drift needs more diffusion than X has, the chain ignores X's own, and seems to tend to that limit."""
    h, error = coarse.grid.h, 0.0
    rates, _ = problem.rates(h, (1,) * problem.dim)
    for axis, variance in enumerate(problem.variances):
        down, _, up = np.moveaxis(rates, axis, 0).reshape(3, -1).sum(axis=1)
        if variance > 0 and min(down, up) < 1e-9 * max(down, up):
            error += 4 * abs(change) * variance / (h**2 * (down + up))
    return error
