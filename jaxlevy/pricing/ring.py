"""Backward induction in the log-price, with the exact law between dates.

A value function is a piecewise polynomial on an interval and a + b·eˣ beyond either end. It is stored divided
by exp(tilt·x), and the interval is closed into a ring. Only paths that reach the seam *and come back* are then
mistreated, so the ring is short even when one tail is heavy.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature import galerkin as cells
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.pricing.reach import Extent, extent
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon
from jaxlevy.support.tables import Table

_POWERS = Table([0.0, 1.0])


class Value(NamedTuple):
    """Coefficients on the ring, and `far[side, c]`: the weight of exp(c·x) below and above it."""

    near: Array
    far: Array


class Transition(NamedTuple):
    """What the discounted expectation over one period adds to a value."""

    matrices: Array
    inflow: Array
    growth: Array


def ring_extent(X: Process, maturity: Array, resolution: float) -> Extent:
    """How far paths go, but for a probability that falls as the resolution rises."""
    return extent(X, maturity, 0.53 * -math.log(epsilon()) + 2 * math.log2(resolution))


def hull(reach: Extent, x: Array, features: Array) -> tuple[Array, Array]:
    """The interval that matters, for spots at `x` and a contract with these kinks and levels.

    Features that no path meets are left out, and so are spots from which no path meets a feature.
    """
    first, last = jnp.min(features), jnp.max(features)
    low, high = (jnp.clip(spot, first - reach.up, last + reach.down) for spot in (jnp.min(x), jnp.max(x)))
    return jnp.clip(first, low - reach.down, low), jnp.clip(last, high, high + reach.up)


class Ring(NamedTuple):
    """Cells of width `step` from `start`, with the discounted exponent at the frequencies that they need."""

    start: Array
    step: Array
    tilt: Array
    centres: Array
    exponent: Array
    far_exponent: Array
    modes: Array
    """The coefficients of exp(c·x), for c = 0 and 1."""
    seam: Array
    """`seam[side, c]` is the stored size of exp(c·x) at either end."""

    @property
    def size(self) -> int:
        return self.centres.shape[-1]

    @property
    def ends(self) -> Array:
        return self.start + self.step * np.array([0, self.size])

    def damping(self, x: Array) -> Array:
        """The factor that values at `x` are stored with."""
        return jnp.exp(-self.tilt * (x - jax.lax.stop_gradient(self.centres[self.size // 2])))

    def affine(self, constant: Array, slope: Array) -> Value:
        """The function constant + slope·eˣ."""
        weights = jnp.stack([constant, slope])
        return Value(constant * self.modes[0] + slope * self.modes[1], jnp.stack([weights, weights]))

    def vanilla(self, sign: Array) -> Value:
        """The function max(sign·(eˣ - 1), 0)."""
        position = -self.start / self.step
        cell = jnp.floor(position)
        kink = position - cell
        first, length = jnp.where(sign > 0, kink, 0), jnp.where(sign > 0, 1 - kink, kink)
        nodes, weights = cells.unit_rule(cells.TERMS + 2)
        y = computed_once(first + length * nodes)
        x = self.start + self.step * (jnp.clip(cell, 0, self.size) + y)
        kinked = jnp.sum(cells.legendre_values(y) * (weights * length * sign * jnp.expm1(x) * self.damping(x)), axis=1)
        linear = self.affine(-sign, sign)
        near = jnp.where(np.arange(self.size) == cell, kinked[:, None], linear.near * (sign * self.centres > 0))
        return Value(near, linear.far * (sign * self.ends[:, None] > 0))

    def transition(self, period: Array) -> Transition:
        matrices = cells.convolution_change(period * self.exponent, self.size)
        growth = jnp.expm1(period * self.far_exponent)
        # What crosses the seam: the expectation of half a mode, less the half mode that it would grow into.
        ratio = (_POWERS[:] - self.tilt)[:, None] * self.step
        nodes, project = cells.projection(cells.TERMS + 2)
        shape = jnp.sum(project * jnp.exp(ratio * nodes)[:, None], axis=-1)[..., None]
        change = jnp.sum(matrices * shape[:, None], axis=2) - growth[:, None, None] * shape
        return Transition(matrices, change / -jnp.expm1(ratio - 1j * cells.angles(self.size))[:, None], growth)

    def expect(self, transition: Transition, value: Value) -> Value:
        """The value one period earlier."""
        spectrum = jnp.fft.rfft(value.near)
        excess = value.far[1] * self.seam[1] - value.far[0] * self.seam[0]
        terms = [transition.matrices[:, j] * spectrum[j] for j in range(cells.TERMS)]
        spectrum = sum(terms, excess[0] * transition.inflow[0] + excess[1] * transition.inflow[1])
        return Value(value.near + jnp.fft.irfft(spectrum, self.size), value.far + value.far * transition.growth)

    def evaluate(self, value: Value, x: Array) -> tuple[Array, Array]:
        """The function at a vector of points, and its error, judged by its highest terms there."""
        position = (x - self.start) / self.step
        inside = (position >= 0) & (position < self.size)
        position = jnp.where(inside, position, 0)
        index = jnp.floor(position).astype(int)
        scale = 1 / self.damping(jnp.where(inside, x, self.start))
        terms = value.near[:, index] * scale
        near = jnp.sum(terms * cells.legendre_values(position - index), axis=0)
        far = jnp.where(x < self.centres[0], value.far[0, :, None], value.far[1, :, None])
        rounding = 10 * epsilon() * jnp.max(jnp.abs(value.near[0])) * scale
        error = jax.lax.stop_gradient(4 * jnp.max(jnp.abs(terms[-2:]), axis=0) + rounding)
        return jnp.where(inside, near, far[0] + far[1] * jnp.exp(x)), jnp.where(inside, error, 0)


def lay_ring(
    X: Process,
    rate: Array,
    dividend: Array,
    reach: Extent,
    interval: tuple[Array, Array],
    size: int,
    anchor: Array,
    span: Array | None = None,
) -> Ring:
    """A ring around `interval` with cells that end at `anchor`, and at `anchor + span` unless that is 0."""
    low, high = jax.lax.stop_gradient(interval)
    # A tilt halfway between the two moments damps both ways round alike, but it costs digits.
    tilts = (reach.rises[:, None] - reach.falls) / 2
    half_lengths = (high - low) / 2 + reach.round_trips
    lost = jnp.abs(tilts - 0.5) * (half_lengths + (high - low) / 2)
    budget = jnp.maximum(-0.4 * math.log(epsilon()) - 4, jnp.min(lost))
    best = jnp.argmin(jnp.where(lost <= budget, half_lengths, jnp.inf))
    # Rounding keeps the cells still when an input is nudged, so that differences agree with derivatives.
    length = 2 ** (jnp.ceil(8 * jnp.log2(2 * half_lengths.ravel()[best])) / 8)
    tilt, margin = tilts.ravel()[best], jnp.minimum(0.25, 0.5 / length)
    tilt = jnp.where(jnp.abs(tilt) < margin, margin, jnp.where(jnp.abs(tilt - 1) < margin, 1 - margin, tilt))
    tilt, step = computed_once(tilt), computed_once(length / size)
    if span is not None:
        count = jnp.floor(jax.lax.stop_gradient(span) / step)
        step = computed_once(jnp.where(span > 0, span / jnp.maximum(count, 1), step))
    start = computed_once(anchor + step * (jnp.round(((low + high) / 2 - anchor) / step) - size // 2))
    centres = start + step * (np.arange(size) + 0.5)
    exponent = computed_once(X.exponent_on_line(cells.frequencies(size) / step, tilt) - rate)
    ring = Ring(start, step, tilt, centres, exponent, -jnp.stack([rate, dividend]), start, start)
    nodes, project = cells.projection(cells.TERMS + 2)
    shapes = jnp.sum(project * jnp.exp((_POWERS[:] - tilt)[:, None] * step * (nodes - 0.5))[:, None], axis=-1)
    sizes = jnp.exp(_POWERS[:, None] * centres) * ring.damping(centres)
    seam = jnp.exp(_POWERS[:] * ring.ends[:, None]) * ring.damping(ring.ends)[:, None]
    return ring._replace(modes=shapes[..., None] * sizes[:, None], seam=seam)


def larger_far(ring: Ring, first: Value, second: Value) -> Array:
    """Beyond each end, the function that is larger at that end."""
    gain = jnp.sum((second.far - first.far) * ring.seam, axis=1, keepdims=True)
    return jnp.where(gain > 0, second.far, first.far)


def exercise(ring: Ring, held: Value, sign: Array) -> tuple[Value, Array]:
    """max(held, sign·(eˣ - 1)), and the ends of the region where exercise is better: NaN if there is none.

    The region is an interval. Its end nearer the strike comes first; the other needs negative rates.
    """
    payoff = ring.affine(-sign, sign)
    gain, depth = payoff.near - held.near, sign * ring.centres
    is_in_money = depth > -ring.step / 2
    left, right = cells.end_values(gain)
    shallow, deep = jnp.where(sign > 0, left, right) > 0, jnp.where(sign > 0, right, left) > 0
    # Signs near the seam mean nothing, so take the crossings nearest the strike.
    distances = jnp.where(jnp.stack([deep, shallow & ~deep]) & is_in_money, depth, jnp.inf)
    chosen = jnp.argmin(distances, axis=1)
    kinked, roots = cells.positive_part(gain[:, chosen])
    index = np.arange(ring.size)
    gain = jnp.where((gain[0] > 0) & is_in_money, gain, 0)
    found = jnp.min(distances, axis=1) < jnp.inf
    for k in range(2):
        gain = jnp.where(found[k] & (index == chosen[k]), kinked[:, k, None], gain)
    boundary = jnp.where(found, ring.start + ring.step * (chosen + roots), jnp.nan)
    return Value(held.near + gain, larger_far(ring, held, payoff)), boundary
