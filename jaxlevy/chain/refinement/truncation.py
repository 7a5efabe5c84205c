"""The choice of a window, and the part of the expectation that lies beyond it.

The window doubles until its deficit, and the mass near its faces, are too small to matter. A heavy tail can
take a window too wide to cover with a fine lattice. What each doubling adds, a shell, is then found on a
lattice as coarse as that window, since only long jumps reach it.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.refinement.host_function import NotFiniteError, Payoff
from jaxlevy.chain.refinement.lattice_law import bulk, fading
from jaxlevy.chain.refinement.windows import Problem, Sample, Window

# By dimension: the cells across a window, and the doublings within which shells are avoided.
_CELLS = {1: 2048, 2: 128, 3: 32}
_PLAIN_DOUBLINGS = {1: 4, 2: 0, 3: 0}
_NARROWEST, _WIDEST = 2.0**-36, 2.0**60
_DEVIATIONS_ACROSS, _LARGEST_DEFICIT = 16, 0.05
_DOUBLINGS_WITH_BARRIERS = 4


class Shell(NamedTuple):
    outer: Sample
    inner: Sample
    error: float

    @property
    def value(self) -> float:
        return self.outer.value - self.inner.value


class Truncation(NamedTuple):
    window: Window
    shells: list[Shell]
    error: float


def choose_truncation(problem: Problem, tol: float, report: Callable[[str], None]) -> Truncation:
    """A window, the shells beyond it, and the error that these leave: within `tol` if that is possible."""
    payoff, (centre, width) = problem.payoff, _first_window(problem)
    cells = _CELLS[problem.dim]
    windows = [_place(problem, payoff, centre, width)]
    shells: list[Shell] = []
    outer = problem.sample(windows[0], width / cells, _weights(payoff, windows[0], width / cells))
    largest_core, settled, previous = math.inf, 0.0, math.inf
    while True:
        bounds = _leaks(problem, payoff, windows[-1], outer)
        if windows[-1].tilts is not None:
            # Further out an exponential f would overflow, so a side that has converged is left as it stands.
            done = (windows[-1].tilts != 0) & (bounds[:, 0] < tol / 8)
            if done.any():
                payoff = payoff._replace(support=tuple(np.where(done, centre[0], payoff.support)))
                largest_core, settled = min(largest_core, len(shells)), settled + 2 * bounds[done].sum()
                bounds[done] = 0.0
        bound = float(bounds.sum())
        remainder = bound / (1 - max(bound / previous, 0.5)) if bound < 0.999 * previous else math.inf
        report(f"window {width:.3g} wide, truncation error {remainder:.1e}")
        if remainder <= tol / 4 or not _can_double(problem, width, len(shells)):
            break
        try:
            wider = _place(problem, payoff, centre, 2 * width)
            shell = _shell(problem, payoff, windows[-1], wider, 2 * width / cells)
        except NotFiniteError:
            if len(shells) == 0 and not np.isinf(payoff.unchecked(centre + 2 * width * np.eye(problem.dim))).any():
                raise
            break
        if not math.isfinite(shell.error):
            break
        windows.append(wider)
        shells.append(shell)
        outer, width, previous = shell.outer, 2 * width, bound
    if math.isinf(remainder):
        return Truncation(windows[0], [], math.inf)
    chosen = _split(problem, windows, shells, tol / 2, largest_core)
    return chosen._replace(error=chosen.error + remainder + settled)


def _split(problem: Problem, windows: list[Window], shells: list[Shell], tol: float, largest: float) -> Truncation:
    """Drop the shells that don't matter, and take into the window those that coarse lattices get wrong."""
    dropped = 0.0
    while shells and (more := dropped + 2 * abs(shells[-1].value) + shells[-1].error) <= tol / 4:
        dropped, shells = more, shells[:-1]
    errors = dropped + np.append(np.cumsum([shell.error for shell in shells[::-1]])[::-1], 0.0)
    if len(shells) <= _PLAIN_DOUBLINGS[problem.dim]:
        core = len(shells)
    else:
        # A wider window costs resolution, so it must buy a real gain.
        core = int(np.argmax(errors <= tol))
        most = _DOUBLINGS_WITH_BARRIERS if problem.killed or problem.dim > 1 else 3 * _DOUBLINGS_WITH_BARRIERS
        core = core if core <= most else int(np.argmax(errors <= 2 * errors[most]))
    core = int(min(core, largest))
    return Truncation(windows[core], shells[core:], float(errors[core]))


def _first_window(problem: Problem) -> tuple[np.ndarray, float]:
    """The centre and width of a window that holds the bulk of the law, and with barriers the way there."""
    cells = _CELLS[problem.dim]
    reach = (cells // 2,) * problem.dim
    # Where jumps are rare, the window should still hold most of them.
    allowed = _LARGEST_DEFICIT * min(1.0, problem.t * problem.jump_rate) if problem.t else 1.0

    def survey(width: float) -> tuple[np.ndarray, float]:
        means, variances = bulk(*problem.rates(width / cells, reach), problem.t, width / cells)
        needed = _DEVIATIONS_ACROSS * math.sqrt(max(*variances, 0.0)) + 2 * problem.killed * np.max(np.abs(means))
        if problem.deficits(width / cells, reach).max() > allowed:
            needed = max(needed, 2 * width)
        return np.zeros(problem.dim) if problem.killed else np.array(means), needed

    width, floor = 1.0, _NARROWEST
    centre, needed = survey(width)
    for _ in range(64):
        if needed == 0 or floor < width >= needed > width / 2 or (needed <= width <= 2 * floor):
            break
        if needed > width:
            floor = width
        width = min(max(_round_up(needed * 1.02), 1.25 * floor, width / 16), _WIDEST)
        centre, needed = survey(width)
    # A lattice far from the origin would lose its points to rounding.
    width = max(width, _round_up(np.max(np.abs(centre)) * 2.0**-20 + _NARROWEST))
    sides = problem.payoff.barriers[1] - problem.payoff.barriers[0]
    if np.isfinite(sides).any():
        unit = _common_unit(sides[np.isfinite(sides)])
        width = unit * 2.0 ** math.ceil(math.log2(min(width, sides.max()) / unit))
    return centre, width


def _round_up(width: float) -> float:
    """To a number with three binary digits, so that the steps are round numbers."""
    fraction, power = math.frexp(width)
    return math.ldexp(math.ceil(8 * fraction) / 8, power)


def _common_unit(sides: np.ndarray) -> float:
    """A length of which the distance between each pair of barriers is a small multiple."""
    ratios = [Fraction(side / sides.min()).limit_denominator(8) for side in sides]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    if parts > 8 or not np.allclose(np.array(ratios, float), sides / sides.min(), rtol=1e-12, atol=0):
        raise ValueError(
            f"The distances from lower to upper, {sides.tolist()}, fit no one lattice. "
            "Rescale the axes with jl.linear_image so that they are equal."
        )
    return float(sides.min()) / parts


def fits(problem: Problem, h: float) -> bool:
    """Whether a lattice of this step has a point on each barrier, and some between them."""
    counts = (problem.payoff.barriers[1] - problem.payoff.barriers[0]) / h
    return all(math.isinf(count) or (count > 3.5 and abs(count - round(count)) < 1e-9 * count) for count in counts)


def _can_double(problem: Problem, width: float, doublings: int) -> bool:
    coarsest = 4 * width / _CELLS[problem.dim]
    is_blind = doublings >= _DOUBLINGS_WITH_BARRIERS and coarsest > problem.clearance
    return 2 * width <= _WIDEST and not is_blind and fits(problem, coarsest)


def _place(problem: Problem, payoff: Payoff, centre: np.ndarray, width: float) -> Window:
    """A window around the centre, between the barriers, whose faces are on every lattice that has a point on them."""
    lower, upper = payoff.barriers
    anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    low = anchor + width / 8 * np.round((centre - width / 2 - anchor) / (width / 8))
    low = np.maximum(np.minimum(low, upper - width), lower)
    window = Window(np.stack([low, np.minimum(low + width, upper)]), centre, None)
    if problem.dim > 1:
        return window
    growth = np.minimum(payoff.growth(centre[0], width / 2), np.abs(problem.strip)) * open_faces(payoff, window)[:, 0]
    return window._replace(tilts=growth * [-1, 1] if growth.any() else None)


def open_faces(payoff: Payoff, window: Window) -> np.ndarray:
    return np.abs(window.faces - payoff.barriers) > 1e-9 * window.width


def _weights(payoff: Payoff, window: Window, h: float) -> np.ndarray:
    return payoff.weights(window.faces[0], h, window.cells(h))


def near_faces(is_open: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Masks of the points near each open face, [low, high] × axis × grid."""
    positions = [np.linspace(-1, 1, n, endpoint=False) for n in shape]
    grids = np.stack(np.meshgrid(*positions, indexing="ij"))
    return np.stack([grids < -0.7, grids > 0.7]) & is_open.reshape(2, -1, *[1] * len(shape))


def _leaks(problem: Problem, payoff: Payoff, window: Window, sample: Sample) -> np.ndarray:
    """What may be lost through each face: the part of E |f| near it, and its deficit times the size of f beyond."""
    is_open, shape = open_faces(payoff, window), sample.law.shape
    fades = 1.0 if problem.killed else np.maximum(fading(shape, closed=False), 1e-3)
    parts = np.abs(sample.law * sample.weights) / fades
    # A path that leaves may come back, by a jump or round the circle, so f counts even where it is 0 outside.
    inside = float(parts.sum()) + min(4 * float(np.mean(np.abs(sample.weights))), 1 + float(parts.sum()))
    near = np.sum(near_faces(is_open, shape) * (parts + inside * np.abs(sample.law)), tuple(range(2, 2 + len(shape))))
    near = np.maximum(near - sample.noise * math.sqrt(parts.size), 0.0)
    deficits = problem.deficits(sample.grid.h, (_CELLS[problem.dim] // 2,) * problem.dim)
    return near + is_open * deficits * np.maximum(payoff.sizes(window.centre, window.width / 2), inside)


def _shell(problem: Problem, payoff: Payoff, inner: Window, outer: Window, h: float) -> Shell:
    """What `outer` adds to `inner` on one lattice. A lattice twice as coarse gives its error."""
    if inner.tilts is not None:
        inner = inner._replace(tilts=inner.tilts * np.isinf(payoff.support))

    def on_lattice(step: float) -> Shell:
        weights = _weights(payoff, outer, step)
        first = np.round((inner.faces[0] - outer.faces[0]) / step).astype(int)
        part = weights[tuple(slice(start, start + n) for start, n in zip(first, inner.cells(step), strict=True))]
        with np.errstate(over="ignore", invalid="ignore"):
            wide, narrow = problem.sample(outer, step, weights), problem.sample(inner, step, part)
        return Shell(wide, narrow, wide.noise + narrow.noise)

    fine, coarse = on_lattice(h), on_lattice(2 * h)
    change = abs(fine.value - coarse.value) * (2 if problem.killed else 1)
    return fine._replace(error=fine.error + change + abs(fine.value) * (h / problem.clearance if problem.killed else 0))
