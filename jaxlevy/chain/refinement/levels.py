"""The expectation on ever finer lattices in one window, and its limit by Richardson extrapolation.

The error is expected to fall as h², or as h at a barrier without a diffusion. A further power is removed only where
the differences between lattices establish it.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.refinement.lattice_law import LatticeWindow
from jaxlevy.chain.refinement.truncation import fits
from jaxlevy.chain.refinement.windows import RefineTarget, WindowSum
from jaxlevy.numerics.extrapolation import extrapolate

_LEAST_LEVELS = 4
# By dimension, the cells across the coarsest lattice: without barriers, and with them.
_FIRST_CELLS = {1: (256, 64), 2: (32, 16), 3: (32, 8)}
_CELLS_TO_CLEAR_AN_ATOM = 2**15
# The lowest order to remove: without barriers, and with them. Without, a low order means that a break of f is on a
# peak of the law, or only too near it to tell.
_LEAST_ORDERS = (1.7, 0.4)


class StepLimit(NamedTuple):
    """The limit as h ↓ 0, as a combination of the sums on several lattices."""

    samples: list[WindowSum]
    coefficients: np.ndarray
    error: float
    stopped_by: str
    """What stopped the refinement short of the tolerance: "size", "rounding", or nothing."""

    @property
    def value(self) -> float:
        return float(self.coefficients @ [sample.value for sample in self.samples])

    @property
    def lattice_value(self) -> float:
        """The value with the atoms of the law left blurred."""
        return float(self.coefficients @ [np.sum(sample.law * sample.weights) for sample in self.samples])


def refine_step(target: RefineTarget, window: LatticeWindow, tol: float, max_states: int) -> StepLimit:
    window = window._replace(h=_first_step(target, window, max_states))
    samples: list[WindowSum] = []
    best = None
    while math.prod(window.cells) <= max_states and (target.killed or window.cells[0] % 2 == 0):
        sample = target.sum_on(window, target.function.weights(window))
        if not math.isfinite(sample.value):
            return _stopped(best, samples, "rounding")
        samples.append(sample)
        window = window._replace(h=window.h / _factor(target))
        progress = f"h = {sample.window.h:.3g}, {sample.law.size:,} states"
        if len(samples) < _LEAST_LEVELS:
            target.report(progress)
            continue
        latest, noise = _extrapolated(target, samples)
        target.report(f"{progress}, discretisation error {latest.error:.1e}")
        # A lattice that keeps the law's atoms clear of f's breaks lets `repeat` do without the exact part.
        blurs = target.atomic and abs(latest.value + target.exact_part - latest.lattice_value) > tol
        if latest.error <= tol and not (blurs and sample.law.size < _CELLS_TO_CLEAR_AN_ATOM):
            return latest
        if noise > max(latest.error / 2, tol):
            return _stopped(best if best and best.error < latest.error else latest, samples, "rounding")
        best = latest
    return _stopped(best, samples, "size")


def _factor(target: RefineTarget) -> float:
    """The ratio of each step to the next. In three dimensions, halving would leave too few useful lattices."""
    return 1.5 if target.dim == 3 and not target.killed else 2.0


def _first_step(target: RefineTarget, window: LatticeWindow, max_states: int) -> float:
    sides = target.barrier_gaps
    # Between barriers the window is a power of two times their common unit, unless they cut it short.
    h = window.width / _FIRST_CELLS[target.dim][target.killed]
    if target.dim > 1 and np.isfinite(sides).any():
        steps = sides.min() / np.arange(math.ceil(sides.min() / h - 1e-9), 2**20)
        h = next(step for step in steps if _spans(target, window, step))
    while math.prod(window._replace(h=h / _factor(target) ** (_LEAST_LEVELS - 1)).cells) > max_states:
        if max(window._replace(h=2 * h).cells) < 16 or not _spans(target, window, 2 * h):
            break
        h *= 2
    return float(h)


def _spans(target: RefineTarget, window: LatticeWindow, h: float) -> bool:
    counts = (window.faces[1] - window.faces[0]) / h
    return fits(target, h) and np.allclose(counts, np.round(counts), rtol=1e-9, atol=0)


def _stopped(best: StepLimit | None, samples: list[WindowSum], cause: str) -> StepLimit:
    if best is not None:
        return best._replace(stopped_by=cause)
    if not samples:
        raise ValueError("Not even the coarsest lattice could be used. Raise max_states, or rescale the axes.")
    return StepLimit(samples, np.eye(len(samples))[-1], math.inf, cause)


def _extrapolated(target: RefineTarget, samples: list[WindowSum]) -> tuple[StepLimit, float]:
    """The limit of the samples so far, and the rounding in it."""
    values, noise = np.array([(sample.value, sample.noise) for sample in samples]).T
    order = 1 if target.killed and not target.variances.all() else 2
    coefficients, error, rounding = extrapolate(values, noise, _factor(target), order, _LEAST_ORDERS[target.killed])
    if (steps := target.clearance / samples[-1].window.h) < 4:
        # So near a barrier the differences show nothing, but a start a few steps further in bounds the value.
        error = 4 * abs(samples[-1].value) / steps
    if target.killed:
        first = min(np.flatnonzero(coefficients)[0], len(samples) - 2)
        error += _masked_diffusion(target, samples[first], values[first + 1] - values[first])
    return StepLimit(list(samples), coefficients, float(error + _split_atoms(target, samples[-1])), ""), rounding


def _split_atoms(target: RefineTarget, sample: WindowSum) -> float:
    """Every lattice halves an atom that is on a jump of f, so comparing lattices can't show it."""
    if not target.atomic or target.atomic.value is not None:
        return 0.0
    weights, axes = sample.weights, range(target.dim)
    bends = (np.diff(weights, 2, axis, np.take(weights, [0], axis), np.take(weights, [-1], axis)) for axis in axes)
    return 4 * float(np.sum(np.abs(sample.law) * sum(map(np.abs, bends))))


def _masked_diffusion(target: RefineTarget, coarse: WindowSum, change: float) -> float:
    """While the drift needs more diffusion than X has, the chain ignores X's own, and seems to tend to that limit."""
    h, error = coarse.window.h, 0.0
    rates, _ = target.rates(h, (1,) * target.dim)
    for axis, variance in enumerate(target.variances):
        down, _, up = np.moveaxis(rates, axis, 0).reshape(3, -1).sum(axis=1)
        if variance > 0 and min(down, up) < 1e-9 * max(down, up):
            error += 4 * abs(change) * variance / (h**2 * (down + up))
    return error
