"""Galerkin projection on piecewise Legendre polynomials, with the exact law between dates.

A value is a piecewise polynomial on an interval, and a + b·eˣ beyond either end. One period's expectation is a
block-circulant product, done by FFT, so the interval is periodic. Values are stored divided by exp(tilt·x), and
what crosses an end is corrected exactly. Only paths that leave and come back are then mistreated, so the interval
is short even when one tail is heavy.

It assumes independent increments and a risk-neutral drift. It converges fast where the value is smooth within cells.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.payouts import Formula, Option, Payout
from jaxlevy.induction.spaces.base import Space
from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.tables import Table
from jaxlevy.support.verify import Estimate

_POWERS = Table([0.0, 1.0])
_SAMPLES_PER_CELL = 32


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
        self.centres, self.ends = start + step * (np.arange(size) + 0.5), start + step * np.array([0, size])
        p = galerkin.frequencies(size) / step
        self.exponent = dynamics.derive(lambda at: computed_once(at.process.exponent_on_line(p, tilt) - at.rate))
        # The coefficients of 1 and of eˣ, and their stored sizes at either end.
        sizes = jnp.exp(_POWERS[:, None] * self.centres) * self._damping(self.centres)
        self.modes = self._mode_shapes(0.5)[..., None] * sizes[:, None]
        self.end_sizes = jnp.exp(_POWERS[:] * self.ends[:, None]) * self._damping(self.ends)[:, None]

    def _damping(self, x: Array) -> Array:
        """The factor that values at `x` are stored with."""
        return jnp.exp(-self.tilt * (x - jax.lax.stop_gradient(self.centres[self.size // 2])))

    def _mode_shapes(self, unit_at: float) -> Array:
        """The coefficients of the stored 1 and eˣ in a cell, scaled to be 1 at this fraction of its width."""
        nodes, project = galerkin.projection(galerkin.POLYNOMIALS + 2)
        slopes = (_POWERS[:] - self.tilt)[:, None] * self.step
        return jnp.sum(project * jnp.exp(slopes * (nodes - unit_at))[:, None], axis=-1)

    def _affine(self, constant: Any, slope: Any) -> CellValue:
        """The function constant + slope·eˣ."""
        weights = jnp.stack([constant, slope])
        return CellValue(constant * self.modes[0] + slope * self.modes[1], jnp.stack([weights, weights]))

    def project(self, payout: Payout) -> CellValue:
        if isinstance(payout, Formula):
            return self._sampled(payout)[0]
        sign, (constant, slope), position = payout.sign, payout.weights, -self.start / self.step
        cell = jnp.floor(position)
        kink = position - cell
        first, length = jnp.where(sign > 0, kink, 0), jnp.where(sign > 0, 1 - kink, kink)
        nodes, weights = unit_rule(galerkin.POLYNOMIALS + 2)
        y = computed_once(first + length * nodes)
        x = self.start + self.step * (jnp.clip(cell, 0, self.size) + y)
        heights = (constant + slope + slope * jnp.expm1(x)) * self._damping(x)
        kinked = jnp.sum(galerkin.legendre_values(y) * (weights * length * heights), axis=1)
        linear = self._affine(constant, slope)
        near = jnp.where(np.arange(self.size) == cell, kinked[:, None], linear.near * (sign * self.centres > 0))
        return CellValue(near, linear.far * (sign * self.ends[:, None] > 0))

    def _sampled(self, payout: Formula) -> tuple[CellValue, Array]:
        """Its projection, and its stored values at each cell's Gauss points."""
        nodes, project = galerkin.projection(_SAMPLES_PER_CELL)
        points = self.centres + self.step * (nodes[:, None] - 0.5)
        samples = payout.at(points) * self._damping(points)
        return CellValue(matmul(project, samples), self.asymptotes(payout)), samples

    def asymptotes(self, payout: Formula) -> Array:
        """The `far` part of its projection: the chords in the spot near either end."""
        outer = self.ends[:, None] + self.step * np.array([[0, -16], [0, 16]])
        heights, spots = payout.at(outer), jnp.exp(outer)
        slopes = (heights[:, 1] - heights[:, 0]) / (spots[:, 1] - spots[:, 0])
        return jnp.stack([heights[:, 0] - slopes * spots[:, 0], slopes], axis=1)

    def transition(self, s: Any, t: Any) -> CellTransition:
        period = self.dynamics.over(s, t)
        matrices = galerkin.convolution_change((t - s) * self.exponent(s, t), self.size)
        growth = jnp.expm1((s - t) * jnp.stack([period.rate, period.dividend]))
        # What crosses an end: the expectation of half a mode, less the half mode that it would grow into.
        shapes, ratios = self._mode_shapes(0.0)[..., None], (_POWERS[:] - self.tilt)[:, None] * self.step
        change = jnp.sum(matrices * shapes[:, None], axis=2) - growth[:, None, None] * shapes
        return CellTransition(matrices, change / -jnp.expm1(ratios - 1j * galerkin.angles(self.size))[:, None], growth)

    def expect(self, transition: CellTransition, value: CellValue) -> CellValue:
        spectrum = jnp.fft.rfft(value.near)
        excess = value.far[1] * self.end_sizes[1] - value.far[0] * self.end_sizes[0]
        products = [transition.matrices[:, j] * spectrum[j] for j in range(galerkin.POLYNOMIALS)]
        spectrum = sum(products, excess[0] * transition.inflow[0] + excess[1] * transition.inflow[1])
        return CellValue(value.near + jnp.fft.irfft(spectrum, self.size), value.far + value.far * transition.growth)

    def restrict(self, lower: Array, upper: Array) -> Callable[[CellValue, Array], CellValue]:
        """The levels must be on the edges of cells."""
        alive = CellValue(*((points > lower) & (points < upper) for points in (self.centres, self.ends[:, None])))
        one = self._affine(1.0, 0.0)
        return lambda value, amount: jax.tree.map(
            lambda keep, held, unit: jnp.where(keep, held, amount * unit), alive, value, one
        )

    def maximum(self, payout: Payout) -> Callable[[CellValue], tuple[CellValue, Array | None]]:
        if isinstance(payout, Option):
            return lambda held: self._exercised(held, payout)
        (reward, samples), (nodes, project) = self._sampled(payout), galerkin.projection(_SAMPLES_PER_CELL)

        def larger(held: CellValue) -> tuple[CellValue, None]:
            gain = samples - matmul(galerkin.legendre_table(nodes).T, held.near)
            near = held.near + matmul(project, _rounded_positive_part(gain))
            return CellValue(near, self._larger_far(held, reward)), None

        return larger

    def _exercised(self, held: CellValue, option: Option) -> tuple[CellValue, Array]:
        """The maximum in the money, and the roots that bound the region of exercise: NaN if there is none.

        The region is taken to be an interval. Its end nearer the strike comes first.
        """
        sign, reward = option.sign, self._affine(*option.weights)
        gain, depth = reward.near - held.near, sign * self.centres
        is_in_money = depth > -self.step / 2
        left, right = galerkin.end_values(gain)
        shallow, deep = jnp.where(sign > 0, left, right) > 0, jnp.where(sign > 0, right, left) > 0
        # Signs near the interval's ends mean nothing, so take the crossings nearest the strike.
        distances = jnp.where(jnp.stack([deep, shallow & ~deep]) & is_in_money, depth, jnp.inf)
        chosen, found = jnp.argmin(distances, axis=1), jnp.min(distances, axis=1) < jnp.inf
        kinked, roots = galerkin.positive_part(gain[:, chosen])
        gain = jnp.where((gain[0] > 0) & is_in_money, gain, 0)
        for k in range(2):
            gain = jnp.where(found[k] & (np.arange(self.size) == chosen[k]), kinked[:, k, None], gain)
        boundary = jnp.where(found, self.start + self.step * (chosen + roots), jnp.nan)
        return CellValue(held.near + gain, self._larger_far(held, reward)), boundary

    def _larger_far(self, first: CellValue, second: CellValue) -> Array:
        """Beyond each end, the function that is larger at that end."""
        gain = jnp.sum((second.far - first.far) * self.end_sizes, axis=1, keepdims=True)
        return jnp.where(gain > 0, second.far, first.far)

    def evaluate(self, value: CellValue, x: Array) -> Estimate:
        """The error is judged by the coefficients of highest degree."""
        position = (x - self.start) / self.step
        inside = (position >= 0) & (position < self.size)
        position = jnp.where(inside, position, 0)
        index = jnp.floor(position).astype(int)
        scale = 1 / self._damping(jnp.where(inside, x, self.start))
        coefficients = value.near[:, index] * scale
        near = jnp.sum(coefficients * galerkin.legendre_values(position - index), axis=0)
        far = jnp.where(x < self.centres[0], value.far[0, :, None], value.far[1, :, None])
        rounding = 10 * epsilon() * jnp.max(jnp.abs(value.near[0])) * scale
        error = jax.lax.stop_gradient(4 * jnp.max(jnp.abs(coefficients[-2:]), axis=0) + rounding)
        return Estimate(jnp.where(inside, near, far[0] + far[1] * jnp.exp(x)), jnp.where(inside, error, 0))


def _rounded_positive_part(samples: Array) -> Array:
    """max(f, 0) averaged over the gap between samples, which gives a moving root its second derivative."""
    steps = jnp.abs(jnp.diff(jax.lax.stop_gradient(samples), axis=0))
    width = jnp.minimum(jnp.concatenate([steps[:1], steps]), jnp.concatenate([steps, steps[-1:]]))
    is_near = jnp.abs(samples) < width / 2 - negligible()
    rounded = (samples + width / 2) ** 2 / jnp.where(is_near, 2 * width, 1)
    return jnp.where(is_near, rounded, jnp.maximum(samples, 0))
