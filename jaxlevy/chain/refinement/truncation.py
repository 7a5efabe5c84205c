"""The choice of a window, and the part of the expectation that lies beyond it.

The window doubles until its deficit (the chance of a jump too long for it) and the mass near its faces are too small
to matter. A heavy tail can take a window too wide to cover with a fine lattice. What each doubling adds, a tail
correction, is then found on a lattice as coarse as that window, since only long jumps get there.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.refinement.host_function import HostFunction, NotFiniteError
from jaxlevy.chain.refinement.lattice_law import FADE_START, LatticeWindow, bulk, fading
from jaxlevy.chain.refinement.windows import RefineTarget, WindowSum

# By dimension: the cells across a window, and the doublings within which corrections are avoided.
_CELLS = {1: 2048, 2: 128, 3: 32}
_PLAIN_DOUBLINGS = {1: 4, 2: 0, 3: 0}
_NARROWEST, _WIDEST = 2.0**-36, 2.0**60
_DEVIATIONS_ACROSS, _LARGEST_DEFICIT = 16, 0.05
_DOUBLINGS_WITH_BARRIERS = 4


class TailCorrection(NamedTuple):
    """What a window adds to the one half as wide."""

    outer: WindowSum
    inner: WindowSum
    error: float

    @property
    def value(self) -> float:
        return self.outer.value - self.inner.value


class WindowChoice(NamedTuple):
    window: LatticeWindow
    tails: list[TailCorrection]
    error: float


def choose_truncation(target: RefineTarget, tol: float) -> WindowChoice:
    """A window, the tail corrections beyond it, and the error that these leave: within `tol` if that is possible."""
    function, (centre, width) = target.function, _first_window(target)
    first = _place(target, function, centre, width)
    tails: list[TailCorrection] = []
    outer = target.sum_on(first, function.weights(first))
    largest_core, settled, previous = math.inf, 0.0, math.inf
    while True:
        bounds = _leaks(target, function, outer)
        if (tilts := outer.window.tilts) is not None:
            # Further out an exponential f would overflow, so a side that has converged is left as it stands.
            done = (tilts != 0) & (bounds[:, 0] < tol / 8)
            if done.any():
                function = function._replace(support=tuple(np.where(done, centre[0], function.support)))
                largest_core, settled = min(largest_core, len(tails)), settled + 2 * bounds[done].sum()
                bounds[done] = 0.0
        bound = float(bounds.sum())
        remainder = bound / (1 - max(bound / previous, 0.5)) if bound < 0.999 * previous else math.inf
        target.report(f"window {width:.3g} wide, truncation error {remainder:.1e}")
        if remainder <= tol / 4 or not _can_double(target, width, len(tails)):
            break
        try:
            tail = _tail_correction(target, function, outer.window, _place(target, function, centre, 2 * width))
        except NotFiniteError:
            if len(tails) == 0 and not np.isinf(function.unchecked(centre + 2 * width * np.eye(target.dim))).any():
                raise
            break
        if not math.isfinite(tail.error):
            break
        tails.append(tail)
        outer, width, previous = tail.outer, 2 * width, bound
    if math.isinf(remainder):
        return WindowChoice(first, [], math.inf)
    chosen = _split(target, first, tails, tol / 2, largest_core)
    return chosen._replace(error=chosen.error + remainder + settled)


def _split(
    target: RefineTarget, first: LatticeWindow, tails: list[TailCorrection], tol: float, largest: float
) -> WindowChoice:
    """Drop the corrections that don't matter, and take into the window those that coarse lattices get wrong."""
    dropped = 0.0
    while tails and (more := dropped + 2 * abs(tails[-1].value) + tails[-1].error) <= tol / 4:
        dropped, tails = more, tails[:-1]
    errors = dropped + np.append(np.cumsum([tail.error for tail in tails[::-1]])[::-1], 0.0)
    if len(tails) <= _PLAIN_DOUBLINGS[target.dim]:
        core = len(tails)
    else:
        # A wider window costs resolution, so it must buy a real gain.
        core = int(np.argmax(errors <= tol))
        most = _DOUBLINGS_WITH_BARRIERS if target.killed or target.dim > 1 else 3 * _DOUBLINGS_WITH_BARRIERS
        core = core if core <= most else int(np.argmax(errors <= 2 * errors[most]))
    core = int(min(core, largest))
    return WindowChoice(tails[core - 1].outer.window if core else first, tails[core:], float(errors[core]))


def _first_window(target: RefineTarget) -> tuple[np.ndarray, float]:
    """The centre and width of a window that holds the bulk of the law, and with barriers the way there."""
    cells = _CELLS[target.dim]
    half_width = (cells // 2,) * target.dim
    # Where jumps are rare, the window should still hold most of them.
    allowed = _LARGEST_DEFICIT * min(1.0, target.t * target.jump_rate) if target.t else 1.0

    def survey(width: float) -> tuple[np.ndarray, float]:
        means, variances = bulk(*target.rates(width / cells, half_width), target.t, width / cells)
        needed = _DEVIATIONS_ACROSS * math.sqrt(max(*variances, 0.0)) + 2 * target.killed * np.max(np.abs(means))
        if target.deficits(width / cells, half_width).max() > allowed:
            needed = max(needed, 2 * width)
        return np.zeros(target.dim) if target.killed else np.array(means), needed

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
    sides = target.barrier_gaps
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


def fits(target: RefineTarget, h: float) -> bool:
    """Whether a lattice of this step has a point on each barrier, and some between them."""
    counts = target.barrier_gaps / h
    return all(math.isinf(count) or (count > 3.5 and abs(count - round(count)) < 1e-9 * count) for count in counts)


def _can_double(target: RefineTarget, width: float, doublings: int) -> bool:
    coarsest = 4 * width / _CELLS[target.dim]
    is_blind = doublings >= _DOUBLINGS_WITH_BARRIERS and coarsest > target.clearance
    return 2 * width <= _WIDEST and not is_blind and fits(target, coarsest)


def _place(target: RefineTarget, function: HostFunction, centre: np.ndarray, width: float) -> LatticeWindow:
    """A window around the centre, between the barriers, whose faces are on every lattice that has a point on them."""
    lower, upper = function.barriers
    anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    low = anchor + width / 8 * np.round((centre - width / 2 - anchor) / (width / 8))
    low = np.maximum(np.minimum(low, upper - width), lower)
    window = LatticeWindow(np.stack([low, np.minimum(low + width, upper)]), width / _CELLS[target.dim], centre)
    if target.dim > 1:
        return window
    growth = np.minimum(function.growth(centre[0], width / 2), np.abs(target.strip))
    growth *= open_faces(function, window)[:, 0]
    return window._replace(tilts=growth * [-1, 1] if growth.any() else None)


def open_faces(function: HostFunction, window: LatticeWindow) -> np.ndarray:
    """Which faces, [low, high] × axis, are not on a barrier."""
    return np.abs(window.faces - function.barriers) > 1e-9 * window.width


def near_faces(is_open: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Masks of the points near each open face, [low, high] × axis × grid."""
    positions = [np.linspace(-1, 1, n, endpoint=False) for n in shape]
    grids = np.stack(np.meshgrid(*positions, indexing="ij"))
    return np.stack([grids < -FADE_START, grids > FADE_START]) & is_open.reshape(2, -1, *[1] * len(shape))


def _leaks(target: RefineTarget, function: HostFunction, sample: WindowSum) -> np.ndarray:
    """What may be lost through each face: the part of E |f| near it, and its deficit times the size of f beyond."""
    window, shape = sample.window, sample.law.shape
    is_open = open_faces(function, window)
    fades = 1.0 if target.killed else np.maximum(fading(shape, closed=False), 1e-3)
    parts = np.abs(sample.law * sample.weights) / fades
    # A path that leaves may come back, by a jump or round the circle, so f counts even where it is 0 outside.
    inside = float(parts.sum()) + min(4 * float(np.mean(np.abs(sample.weights))), 1 + float(parts.sum()))
    near = np.sum(near_faces(is_open, shape) * (parts + inside * np.abs(sample.law)), tuple(range(2, 2 + len(shape))))
    near = np.maximum(near - sample.noise * math.sqrt(parts.size), 0.0)
    deficits = target.deficits(window.h, (_CELLS[target.dim] // 2,) * target.dim)
    return near + is_open * deficits * np.maximum(function.sizes(window.centre, window.width / 2), inside)


def _tail_correction(
    target: RefineTarget, function: HostFunction, inner: LatticeWindow, outer: LatticeWindow
) -> TailCorrection:
    """What `outer` adds to `inner` on one lattice. A lattice twice as coarse gives its error."""
    if inner.tilts is not None:
        inner = inner._replace(tilts=inner.tilts * np.isinf(function.support))

    def on_lattice(step: float) -> TailCorrection:
        wide, narrow = outer._replace(h=step), inner._replace(h=step)
        weights = function.weights(wide)
        first = np.round((inner.faces[0] - outer.faces[0]) / step).astype(int)
        part = weights[tuple(slice(start, start + n) for start, n in zip(first, narrow.cells, strict=True))]
        with np.errstate(over="ignore", invalid="ignore"):
            whole, core = target.sum_on(wide, weights), target.sum_on(narrow, part)
        return TailCorrection(whole, core, whole.noise + core.noise)

    fine, coarse = on_lattice(outer.h), on_lattice(2 * outer.h)
    change = abs(fine.value - coarse.value) * (2 if target.killed else 1)
    return fine._replace(error=fine.error + change + abs(fine.value) * (outer.h / target.clearance))
