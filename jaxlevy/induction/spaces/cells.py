"""Galerkin projection on piecewise Legendre polynomials, with the exact law between dates.

A value is a piecewise polynomial on an interval, and a + b·eˣ beyond either end. One period's expectation is a
block-circulant product, done by FFT, so the interval is periodic. Values are stored divided by exp(tilt·x), and
what crosses an end is corrected exactly. Only paths that leave and come back are then mistreated, so the interval
is short even when one tail is heavy.

It assumes independent increments and a risk-neutral drift. It converges fast where the value is smooth within cells.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.payouts import Formula, Option, Payout
from jaxlevy.induction.spaces.base import Space, lowered
from jaxlevy.induction.spaces.cell_row import POWERS, CellRow
from jaxlevy.numerics.linear.block_circulant import multiply, pair_blocks, pair_spectra
from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.checks import clamp, epsilon
from jaxlevy.support.estimates import Estimate

_STOPPING = 6.0
"""Against nested cells, this covered the error of random barriers, touches and Bermudans."""
_EDGE = 0.02
"""Likewise for lookbacks, against Spitzer's identity."""
_factorial = np.vectorize(math.factorial, [float])


def exp_terms(x: Array, count: int) -> Array:
    """The first terms of the Taylor series of eˣ, along the last axis but one."""
    return jnp.exp(x) / _factorial(np.arange(count))[:, None]


class CellValue(NamedTuple):
    near: Array
    """(polynomials, cells): the coefficients."""
    far: Array
    """(2, 2): the weights of 1 and of eˣ, below the interval and above it."""


class CellTransition(NamedTuple):
    """What the discounted expectation over one period adds to a value."""

    matrices: Array
    inflow: Array
    growth: Array


class Cells(Space):
    """`size` cells of width `step`, from `start`."""

    def __init__(self, dynamics: Dynamics, start: Array, step: Array, size: int, tilt: Array) -> None:
        self.dynamics, self.start, self.step, self.size, self.tilt = dynamics, start, step, size, tilt
        self.finest_step = step
        self.centres, self.ends = start + step * (np.arange(size) + 0.5), start + step * np.array([0, size])
        p = galerkin.frequencies(size) / step
        self.exponent = dynamics.derive(lambda period: self._exponent(period, p))
        self.row = CellRow(self.centres, step, tilt, jax.lax.stop_gradient(self.centres[size // 2]))
        self.modes = computed_once(self.row.modes())
        # The stored sizes of 1 and of eˣ at either end.
        self.end_sizes = jnp.exp(POWERS[:] * self.ends[:, None]) * self.row.damping(self.ends)[:, None]

    def _exponent(self, period: Period, p: Array) -> Array:
        return computed_once(period.process.exponent_on_line(p, self.tilt) - period.rate)

    def _affine(self, constant: Any, slope: Any) -> CellValue:
        """The function constant + slope·eˣ."""
        weights = jnp.stack([constant, slope])
        return CellValue(self.row.affine(constant, slope), jnp.stack([weights, weights]))

    def project(self, payout: Payout) -> CellValue:
        if isinstance(payout, Formula):
            return CellValue(self.row.project(payout), self.asymptotes(payout))
        return CellValue(self.row.project(payout), jnp.stack(payout.weights) * (payout.sign * self.ends[:, None] > 0))

    def asymptotes(self, payout: Formula) -> Array:
        """The `far` part of its projection: the chords in the spot near either end."""
        outer = self.ends[:, None] + self.step * np.array([[0, -16], [0, 16]])
        heights, spots = payout.at(outer), jnp.exp(outer)
        slopes = (heights[:, 1] - heights[:, 0]) / (spots[:, 1] - spots[:, 0])
        return jnp.stack([heights[:, 0] - slopes * spots[:, 0], slopes], axis=1)

    def transition(self, s: Any, t: Any) -> CellTransition:
        return self.with_inflow(galerkin.convolution_change((t - s) * self.exponent(s, t), self.size), s, t)

    def with_inflow(self, matrices: Array, s: Any, t: Any) -> CellTransition:
        period = self.dynamics.over(s, t)
        growth = jnp.expm1((s - t) * jnp.stack([period.rate, period.dividend]))
        # What crosses an end: the expectation of half a mode, less the half mode that it would grow into.
        shapes, ratios = self.row.mode_shapes(0.0)[..., None], (POWERS[:] - self.tilt)[:, None] * self.step
        change = jnp.sum(matrices * shapes[:, None], axis=2) - growth[:, None, None] * shapes
        inflow = change / -jnp.expm1(ratios - 1j * galerkin.angles(self.size))[:, None]
        return CellTransition(pair_blocks(computed_once(matrices)), pair_spectra(inflow), growth)

    def expect(self, transition: CellTransition, value: CellValue) -> CellValue:
        excess = value.far[1] * self.end_sizes[1] - value.far[0] * self.end_sizes[0]
        inflow = excess[0] * transition.inflow[0] + excess[1] * transition.inflow[1]
        near = value.near + multiply(transition.matrices, value.near, inflow)
        return CellValue(near, value.far + value.far * transition.growth)

    def restrict(self, lower: Array, upper: Array) -> Callable[[CellValue, Array], CellValue]:
        """The levels must be on the edges of cells."""
        alive = CellValue(*((points > lower) & (points < upper) for points in (self.centres, self.ends[:, None])))
        one = self._affine(1.0, 0.0)
        return lambda value, amount: jax.tree.map(
            lambda keep, held, unit: jnp.where(keep, held, amount * unit), alive, value, one
        )

    def maximum(self, payout: Payout, x: Any = 0.0) -> Callable[[CellValue], tuple[CellValue, Array]]:
        """A formula may be exercised in many intervals: both ends are then the one nearest to `x`."""
        if isinstance(payout, Option):
            reward = self._affine(*payout.weights)

            def exercised(held: CellValue) -> tuple[CellValue, Array]:
                near, ends = self.row.exercised(held.near, reward.near, payout)
                return CellValue(near, self._larger_far(held.far, reward.far)), ends

            return exercised
        samples, far = self.row.samples(payout), self.asymptotes(payout)

        def larger(held: CellValue) -> tuple[CellValue, Array]:
            near, ends = self.row.larger(held.near, samples, x)
            return CellValue(near, self._larger_far(held.far, far)), ends

        return larger

    def ratcheted(self, value: CellValue, side: Array, amount: Array, at_zero: Array | None = None) -> CellValue:
        """0 must be on the edge of a cell."""
        at_zero = self.row.at_zero(value.near) if at_zero is None else at_zero
        weights = jnp.stack([-side * amount, side * amount + at_zero])
        near = jnp.where(side * self.centres > 0, weights[0] * self.modes[0] + weights[1] * self.modes[1], value.near)
        return CellValue(near, jnp.where(side * self.ends[:, None] > 0, weights, value.far))

    def remap(self, value: CellValue, amount: Array, levels: list[Array]) -> CellValue:
        """Each cell is integrated in parts, between the points to which the kinks and jumps have moved."""
        spots = jnp.exp(jnp.minimum(jnp.array([-jnp.inf, 0.0, *levels]), self.ends[1])) + amount
        breaks = jnp.sort(jnp.log(jnp.maximum(spots, jnp.exp(self.ends[0]) / 2)))
        edges = clamp(0.5 + (breaks[:, None] - self.centres) / self.step, 0.0, 1.0)
        edges = jnp.concatenate([jnp.zeros((1, self.size)), edges, jnp.ones((1, self.size))])
        (nodes, weights), widths = unit_rule(galerkin.POLYNOMIALS + 2), jnp.diff(edges, axis=0)
        y = computed_once(edges[:-1] + widths * nodes[:, None, None])
        x = self.centres + self.step * (y - 0.5)
        heights = Cells.expand(self, value, lowered(x, amount).ravel(), 1).value.reshape(x.shape) * self.row.damping(x)
        near = jnp.sum(galerkin.legendre_values(y) * computed_once(heights * widths * weights[:, None, None]), (1, 2))
        constant, slope = value.far[:, 0], value.far[:, 1] * (jnp.exp(self.ends) > amount)
        return CellValue(near, jnp.stack([constant - slope * amount, slope], axis=1))

    def _larger_far(self, first: Array, second: Array) -> Array:
        """Beyond each end, the function that is larger at that end."""
        return jnp.where(jnp.sum((second - first) * self.end_sizes, axis=1, keepdims=True) > 0, second, first)

    def evaluate(self, value: CellValue, x: Array) -> Estimate:
        terms, errors = self.expand(value, x, 1)
        return Estimate(terms[0], errors[0])

    def expand(self, value: CellValue, x: Array, count: int) -> Estimate:
        """The first terms (count, points) of the value's Taylor series at `x`, and their errors."""
        position = (x - self.start) / self.step
        inside = (position >= 0) & (position < self.size)
        position = jnp.where(inside, position, 0)
        index, x_inside = jnp.floor(position).astype(int), jnp.where(inside, x, self.start)
        terms, errors = self.expansion(value.near[:, index], position - index, self.step, x_inside, count)
        rounding = 10 * epsilon() * jnp.max(jnp.abs(value.near[0])) / self.row.damping(x_inside)
        far = jnp.where(x < self.centres[0], value.far[0, :, None], value.far[1, :, None])
        orders = np.arange(count)[:, None]
        beyond = far[0] * (orders == 0) + far[1] * exp_terms(x, count)
        errors = jax.lax.stop_gradient(jnp.where(inside, errors + rounding * (orders == 0), 0))
        return Estimate(jnp.where(inside, terms, beyond), errors)

    def unsmoothed(self, period: Array) -> Array:
        """The share of a wave that the cells barely hold which is left after one `period`."""
        logs = period * self.exponent(0.0, period)[..., galerkin.probe_index(self.size)]
        return jax.lax.stop_gradient(jnp.exp(jnp.max(logs.real)))

    def stopping_error(self, value: CellValue, stops: Array, period: Array, x: Array) -> Array:
        """About the error at `x` from stopping paths at the points `stops`, where the value is too rough for a cell.

        A law that smooths over a cell in one `period` leaves none.
        """
        value, stops, period, x, step = jax.lax.stop_gradient((value, stops, period, x, self.step))
        highest = self.row.roughness(value.near)
        # Roughness counts where paths are stopped, and around the spot, whose own cell may look smooth by luck.
        cells = jnp.abs(self.centres - x[:, None]) / step
        is_stop = jnp.any(jnp.abs(self.centres - stops[:, None]) < 1.1 * step, axis=0)
        shares = jnp.where(is_stop, 1 / jnp.maximum(cells, 1), 0) + jnp.where(cells < 1.5, 0.5, 0)
        return jax.lax.stop_gradient(
            _STOPPING * self.unsmoothed(period) * jnp.max(jnp.where(shares > 0, highest * shares, 0), axis=1)
        )

    def edge_error(self, period: Array) -> Array:
        """About the error from reading the value at a kink, which one `period` may round off too finely to show."""
        return _EDGE * jax.lax.stop_gradient(self.step) * self.unsmoothed(period)

    def expansion(self, coefficients: Array, y: Array, step: Array, x: Array, count: int) -> Estimate:
        """`expand`, within cells at the fractions `y` of their width. The highest degrees show the errors."""
        coefficients, orders = coefficients / self.row.damping(x), np.arange(count)
        per_step = (step ** -orders.astype(float))[:, None]
        terms = galerkin.taylor_terms(coefficients, y, count) * per_step
        lags = np.maximum(orders[:, None] - orders, 0)
        terms = jnp.sum((np.tri(count) / _factorial(lags) * self.tilt**lags)[..., None] * terms, axis=1)
        highest = jnp.max(jnp.abs(coefficients[-2:]), axis=0)
        return Estimate(terms, jax.lax.stop_gradient(highest * galerkin.term_sizes(count)[:, None] * per_step))
