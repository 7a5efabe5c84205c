"""Cells that are divided again and again around one spot's path, the levels and the exercise boundary.

Galerkin's error is a product: what the cells miss of the value, times what they miss of the law of the paths that are
still alive. That law is rough only where the drift carries the spot, and where paths are stopped. So finer cells are
needed only in windows around those few points, which move from date to date.

A function is its projection on the plain cells, plus a detail at each depth that has no moments over a parent cell. An
expectation maps details to what is near them, after the drift; so it is found in each window by FFT, as if the window
were periodic. This is the non-standard form of Beylkin, Coifman and Rokhlin (1991), on Alpert's multiwavelets.
It assumes no jumps of fixed sizes, unless a diffusion smooths them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.payouts import Option, Payout
from jaxlevy.induction.spaces.base import Space
from jaxlevy.induction.spaces.cell_row import CellRow
from jaxlevy.induction.spaces.cell_windows import DEPTHS, PARTS, Windows, joined, split
from jaxlevy.induction.spaces.cells import Cells, CellTransition, CellValue
from jaxlevy.numerics.linear.block_circulant import multiply, pair_blocks
from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import scan, select
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.tables import Table

_SAMPLES = 10
_PROBES = Table(14.0 * 2.0 ** np.arange(-23, 1))
"""Frequencies up to one that the finest cells barely hold, in radians per cell."""
# A law whose transform has fallen by this exponent leaves no details.
_SMOOTHED = 20.0
_NOISE, _LEAST_SIZE = 300, 0.05
"""Rounding errors add up to this many epsilons of a value, which counts as no smaller than a typical one."""
_LEAK = 2e-11
"""The share of a window's departure from its chord that turns up as false details."""
_LOST = 6e-9
"""The share of it that the windows' ends cut off, over all the dates."""


class NestedValue(NamedTuple):
    plain: CellValue
    fine: Array
    """(depths, polynomials, cells): the function on the windows' cells."""
    windows: Windows
    time: Array
    boundary: Array
    """Where exercise last began, which is where the next windows will look for it."""


class NestedTransition(NamedTuple):
    plain: CellTransition
    matrices: Array
    """For each depth, without the `shifts`."""
    shifts: Array
    """The whole number of parent cells that the drift covers."""
    length: Array


class NestedCells(Space):
    """`cells`, for a claim that is to be valued at the one point `x`, has these `levels`, and may be exercised."""

    def __init__(self, cells: Cells, x: Array, maturity: Array, levels: list[Array], has_exercise: bool) -> None:
        self.dynamics, self.cells = cells.dynamics, cells
        self.steps = cells.step / PARTS ** np.arange(1.0, DEPTHS + 1)
        self.finest_step = self.steps[-1]
        self.size = Windows.cell_count(1 + len(levels) + has_exercise)
        self.frequencies = galerkin.frequencies(self.size)

        def exponent_at(p: Array) -> Callable[[Any, Any], Array]:
            return self.dynamics.derive(lambda at: computed_once(at.process.exponent_on_line(p, cells.tilt) - at.rate))

        self.probes = jax.lax.stop_gradient(_PROBES[:] / self.finest_step)
        self.exponent, self.probed = exponent_at(self.frequencies / self.steps[:, None]), exponent_at(self.probes)
        self.x, self.maturity, self.levels = jax.lax.stop_gradient((x, maturity, levels))
        self.has_exercise = has_exercise

    def travel(self, s: Any, t: Any) -> Array:
        """Where an increment's law has its peak: from the phase at the highest frequency that it leaves."""
        logs = jax.lax.stop_gradient((t - s) * self.probed(s, t))
        return (logs.imag / self.probes)[jnp.sum(logs.real[1:] > -_SMOOTHED)]

    def _windows(self, time: Array, boundary: Array) -> Windows:
        points = jnp.stack([self.x + self.travel(0.0, time), *self.levels, *[boundary] * self.has_exercise])
        return Windows.around(jax.lax.stop_gradient((points - self.cells.start) / self.cells.step), self.cells.size)

    def _on_rows(self, fn: Callable[..., Any], windows: Windows, *values: Array) -> Any:
        def on_row(cells: Array, step: Array, *values: Array) -> Any:
            centres = self.cells.start + step * (cells + 0.5)
            return fn(self.cells.row._replace(centres=centres, step=step, sample_count=_SAMPLES), *values)

        return jax.vmap(on_row)(windows.cells, self.steps, *values)

    def project(self, payout: Payout) -> NestedValue:
        strike = jnp.zeros(())
        windows = self._windows(self.maturity, strike)
        fine = self._on_rows(lambda row: row.project(payout), windows)
        return NestedValue(*_agreeing(self.cells.project(payout), fine, windows), windows, self.maturity, strike)

    def transition(self, s: Any, t: Any) -> NestedTransition:
        shifts = jnp.round(self.travel(s, t) / jax.lax.stop_gradient(PARTS * self.steps))
        logs = (t - s) * self.exponent(s, t) - 1j * PARTS * shifts[:, None] * self.frequencies
        matrices = jax.vmap(lambda logs: galerkin.convolution_change(logs, self.size))(logs)
        paired, length = pair_blocks(computed_once(matrices)), jax.lax.stop_gradient(t - s)
        return NestedTransition(self.cells.transition(s, t), paired, shifts.astype(jnp.int32), length)

    def expect(self, transition: NestedTransition, value: NestedValue) -> NestedValue:
        before, time = value.windows, value.time - transition.length
        moved, after = before.moved(-transition.shifts), self._windows(time, value.boundary)
        is_inner = before.is_inner[:, None]
        # A straight line makes no details, but at a window's ends it would jump.
        bent = before.less_chords(value.fine)
        both = jnp.stack([bent, is_inner * (bent - split(joined(bent)))])
        both += multiply(transition.matrices, both)
        # The parents' own expectation has all but the details of the result, and what comes from details.
        whole, from_details = joined(both)
        details = is_inner * (both[0] - split(whole))

        def hand_up(finer: tuple[Array, Array], depth: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            (change, slots), (detail, own, parents) = finer, depth
            added = jnp.zeros_like(detail).at[:, slots].add(change, mode="drop")
            coarse = joined(added)
            return (own + coarse, parents), detail + added - split(coarse)

        nothing = jnp.zeros_like(whole[0]), moved.slots[0]
        (change, slots), details = scan(hand_up, nothing, (details, from_details, moved.slots), reverse=True)
        plain = self.cells.expect(transition.plain, value.plain)
        plain = plain._replace(near=plain.near.at[:, slots].add(change, mode="drop"))

        def hand_down(parents: Array, depth: tuple[Array, ...]) -> tuple[Array, Array]:
            detail, kept, slots = depth
            fine = split(parents) + detail.at[:, kept].get(mode="fill", fill_value=0)
            return fine.at[:, slots].get(mode="clip"), fine

        depths = details, moved.places_of(after.cells), jnp.roll(after.slots, -1, axis=0)
        return NestedValue(
            plain, scan(hand_down, plain.near[:, after.slots[0]], depths)[1], after, time, value.boundary
        )

    def restrict(self, lower: Array, upper: Array) -> Callable[[NestedValue, Array], NestedValue]:
        on_plain = self.cells.restrict(lower, upper)

        def restricted(value: NestedValue, amount: Array) -> NestedValue:
            def on_row(row: CellRow, held: Array) -> Array:
                return jnp.where((row.centres > lower) & (row.centres < upper), held, row.affine(amount, 0.0))

            fine = self._on_rows(on_row, value.windows, value.fine)
            return value._replace(plain=on_plain(value.plain, amount), fine=fine)

        return restricted

    def ratcheted(self, value: NestedValue, side: Array, amount: Array) -> NestedValue:
        at_zero = self._on_rows(CellRow.at_zero, value.windows, value.fine)[-1]

        def on_row(row: CellRow, held: Array) -> Array:
            return jnp.where(side * row.centres > 0, row.affine(-side * amount, side * amount + at_zero), held)

        fine = self._on_rows(on_row, value.windows, value.fine)
        return value._replace(plain=self.cells.ratcheted(value.plain, side, amount, at_zero), fine=fine)

    def maximum(self, payout: Payout) -> Callable[[NestedValue], tuple[NestedValue, Array | None]]:
        on_plain = self.cells.maximum(payout, self.x)

        def exercised(row: CellRow, held: Array, is_inner: Array) -> tuple[Array, Array]:
            if isinstance(payout, Option):
                return row.exercised(held, row.affine(*payout.weights), payout, is_inner)
            return row.larger(held, row.samples(payout), self.x, is_inner)

        def larger(value: NestedValue) -> tuple[NestedValue, Array | None]:
            (plain, ends), windows = on_plain(value.plain), value.windows
            fine, roots = self._on_rows(exercised, windows, value.fine, windows.is_inner)
            found = functools.reduce(lambda found, finer: jnp.where(jnp.isnan(finer), found, finer), roots, ends)
            boundary = jax.lax.stop_gradient(jnp.where(jnp.isnan(found[0]), value.boundary, found[0]))
            return NestedValue(*_agreeing(plain, fine, windows), windows, value.time, boundary), found

        return larger

    def evaluate(self, value: NestedValue, x: Array) -> Estimate:
        terms, errors = self.expand(value, x, 1)
        return Estimate(terms[0], errors[0])

    def expand(self, value: NestedValue, x: Array, count: int) -> Estimate:
        """As for `Cells`. Each term comes from the finest cells that change it by more than their own noise."""
        cells, windows, found = self.cells, value.windows, self.cells.expand(value.plain, x, count)
        position = (x - cells.start) / self.steps[:, None]
        index = jnp.floor(position)
        places = windows.places_of(index.astype(jnp.int32))
        places = jnp.where(jnp.take_along_axis(windows.is_inner, places, 1, mode="clip"), places, self.size)
        coefficients = jnp.take_along_axis(value.fine, places[:, None], axis=2, mode="clip")
        expansion = jax.vmap(functools.partial(cells.expansion, x=x, count=count))
        expansions = expansion(coefficients, position - index, self.steps)
        bends = jnp.abs(windows.less_chords(value.fine)[:, 0]).reshape(DEPTHS, -1, Windows.cell_count(1)).max(axis=2)
        bends = jnp.take_along_axis(bends, places // Windows.cell_count(1), 1, mode="clip")
        noises = _NOISE * epsilon() * (jnp.abs(found.value[0]) + _LEAST_SIZE) + _LEAK * bends / cells.row.damping(x)

        def one_deeper(found: Estimate, depth: tuple[Array, ...]) -> tuple[Estimate, None]:
            terms, errors, noise, step, place = depth
            change, is_held = jnp.abs(terms - found.value), place < self.size
            noise = noise * galerkin.term_sizes(count)[:, None] / step ** np.arange(count)[:, None]
            # A change that the coarser cells saw no sign of must be plainer still.
            is_new = change > noise * jnp.where(change > 10 * found.error, 10, 1)
            # And less will do if these cells are clearly smooth where the coarser ones were rough.
            is_new = is_held & (is_new | ((found.error > noise / 2) & (errors < found.error / 10)))
            error = jnp.where(is_held, jnp.minimum(found.error, 2 * change + errors), found.error)
            return select(is_new, Estimate(terms, errors), found._replace(error=error)), None

        found = scan(one_deeper, found, (*expansions, noises, self.steps, places))[0]
        return found._replace(error=jax.lax.stop_gradient(found.error.at[0].add(self.lost_details(value))))

    def lost_details(self, value: NestedValue) -> Array:
        """What leaves the windows: a little always, and much with jumps of fixed sizes, which show as ripples in Ψ."""
        cells, windows, widest = self.cells, value.windows, value.fine[0]
        ripples = galerkin.ripples(self.maturity * cells.exponent(0.0, self.maturity), cells.size)
        details = jnp.abs(widest - split(joined(widest))) * windows.is_inner[0]
        lost = jnp.minimum(ripples, 1) * details + _LOST * jnp.abs(windows.less_chords(value.fine)[0])
        return jnp.max(lost / cells.row.damping(cells.start + self.steps[0] * windows.cells[0]))


def _agreeing(plain: CellValue, fine: Array, windows: Windows) -> tuple[CellValue, Array]:
    """With each parent cell made the projection of its parts."""

    def hand_up(finer: tuple[Array, Array], depth: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (parents, slots), (own, own_slots) = finer, depth
        own = own.at[:, slots].set(parents, mode="drop")
        return (joined(own), own_slots), own

    nothing = joined(fine[0]), jnp.full_like(windows.slots[0], fine.shape[-1])
    (parents, slots), fine = scan(hand_up, nothing, (fine, windows.slots), reverse=True)
    return plain._replace(near=plain.near.at[:, slots].set(parents, mode="drop")), fine
