"""Options on a weighted sum of later spots, as sums of waves in the log-strike.

From one fixing back to the one before, Y = log(sum/its mean) gains an independent increment, and is then mapped to
log(a + (1 - a)·exp(Y)), where a is the fixing's share (Carverhill and Clewlow, 1990). That map is a smooth contraction,
so low frequencies of the result depend only on low frequencies of Y. A band of them is therefore carried exactly,
however rough the law over one period, and only the law of the whole sum has to fit in it.

A value is the transform of the out-of-the-money option on exp(Y), which keeps the mass and the mean exact whatever is
cut off a heavy tail. It assumes independent increments.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import TailBounds, tail_bounds
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.spaces.base import Space
from jaxlevy.numerics.quadrature.spreading import EXACT_BAND, uneven_transform
from jaxlevy.numerics.special.elementary import complex_exp, computed_once
from jaxlevy.numerics.special.fade import fade_table
from jaxlevy.processes.martingale import with_growth
from jaxlevy.support.checks import epsilon
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import default_tolerance

_CHERNOFF = 0.1
"""A tail is at most about this share of Chernoff's bound."""
_HELD, _FADE_DEVIATIONS = 0.8 * math.pi, 11
"""Between `EXACT_BAND` and this many radians per node, waves fade out as a normal tail over so many deviations."""
_CENTRE, _TAPER = 0.8, 0.04
"""The mean and the deviation of the low pass that gives prices, as shares of `EXACT_BAND`."""


class Band(NamedTuple):
    """`size` nodes over one period of log-strikes, and the orders s = tilt - iω of the moments E exp(sY) they hold."""

    start: Array
    period: Array
    tilt: Array
    size: int
    bounds: TailBounds
    """Those of the log-spot less its forward, which hold for Y by convexity."""
    rarity: Array
    """Tails that are worth exp(-rarity) are given up."""

    @classmethod
    def covering(cls, dynamics: Dynamics, maturity: Array, resolution: float, power: Any, goal: Any) -> Self:
        """For averages of the spot up to the `maturity`, to a `power` of at most 1. Tails worth `goal` are kept."""
        rarity = -jnp.log(jnp.clip(goal, epsilon(), default_tolerance() / 10))
        bounds = tail_bounds(with_growth(dynamics.over(0.0, maturity).process, jnp.zeros(())), maturity, rarity)
        power = jax.lax.stop_gradient(power)
        bounds = bounds._replace(rises=bounds.rises / power, falls=bounds.falls / power)
        (upward, downward), tilts = rarity + bounds.log_moments, np.array([[0.5], [1.5]])
        tops = jnp.min(jnp.where(bounds.rises > tilts, upward / (bounds.rises - tilts), jnp.inf), axis=1)
        # A fixing squeezes low strikes together, which makes them matter less by two orders.
        bottom = jnp.min(downward / (bounds.falls + 2))
        periods = jnp.maximum(tops + bottom, jnp.min(downward / (bounds.falls + tilts), axis=1))
        best = jnp.argmin(periods)
        # Rounded, the nodes stay put when an input is nudged. The ripples of the kink at 0 need room on both sides.
        period = 2 ** (jnp.ceil(8 * jnp.log2(periods[best])) / 8)
        start = period * (jnp.clip(jnp.round(32 * tops[best] / periods[best]), 6, 26) / 32 - 1)
        size = 32 * max(4, round(16 * resolution))
        start, period, tilt = computed_once(jnp.stack([start, period, 0.5 + best]))
        return cls(start, period, tilt, size, bounds, rarity)

    def angles(self, highest: float = EXACT_BAND) -> np.ndarray:
        """Frequencies up to this one, in radians per node."""
        return np.arange(0, highest, 2 * math.pi / self.size)

    def orders(self, highest: float = EXACT_BAND) -> Array:
        return self.tilt - 1j * self.angles(highest) * (self.size / self.period)

    def puts(self, moments: Array, mean: Any, y: Array) -> Estimate:
        """E(1 - exp(Y - y))⁺ from the `moments` at the `orders` and E exp(Y); and the errors of three Taylor terms.

        This is the trapezoid rule on Lewis's integral. The images of the intrinsic value are taken out exactly.
        """
        s, deviations = self.orders(), (self.angles() / EXACT_BAND - _CENTRE) / _TAPER
        top = self.start + self.period
        inside = jnp.where((y > self.start) & (y < top), y, 0.0)
        terms = computed_once(moments / (s * (s - 1)) * (np.where(self.angles() > 0, 2, 1) / self.period))
        terms = terms * complex_exp(-s * inside[:, None])
        images = 1 / jnp.expm1(self.tilt * self.period), 1 / jnp.expm1((self.tilt - 1) * self.period)
        ratio = mean * jnp.exp(-inside)
        found = jnp.sum(terms.real * fade_table(deviations), axis=1) + 1 + images[0] - ratio * (1 + images[1])
        found = jnp.where(inside == y, found, jnp.where(y > 0, 1 - mean * jnp.exp(-jnp.abs(y)), 0.0))
        # What lies beyond the low pass is taken to fall off no slower than a kink's transform.
        edge = np.exp(-(deviations**2) / 2) / (_TAPER * math.sqrt(2 * math.pi))
        beyond = jnp.abs(jnp.sum(jax.lax.stop_gradient(terms) * edge, axis=1)) * (inside == y)
        rounding = 10 * epsilon() * (1 + jnp.abs(images[0]) + ratio * jnp.abs(images[1]) + jnp.exp(-self.tilt * inside))
        errors = beyond * jnp.stack([1, jnp.abs(s[-1]), jnp.abs(s[-1]) ** 2 / 2])[:, None]
        return Estimate(found, jax.lax.stop_gradient(errors.at[0].add(rounding + self._tails(y))))

    def _tails(self, y: Array) -> Array:
        """What is cut off or wraps round, per unit of the strike."""

        def log_chance_below(level: Array) -> Array:
            return jnp.min(self.bounds.log_moments[1] + self.bounds.falls * level[:, None], axis=1)

        cut = log_chance_below(jnp.minimum(y, self.start)) + jnp.where(y < self.start, 0, 2 * self.start - y)
        wrapped = log_chance_below(jnp.minimum(y - self.period, self.start)) - self.tilt * self.period
        return _CHERNOFF * (jnp.exp(-self.rarity) + jnp.exp(cut) + jnp.exp(wrapped))


class WaveValue(NamedTuple):
    transform: Array
    """(E exp(sY) - 1)/(s(s - 1)): that of the out-of-the-money option, times exp((tilt - 1)·y)."""
    mean: Array
    """That of the sum, in units of the spot."""
    weight: Array
    """That of the fixings in the sum."""


class Waves(Space):
    def __init__(self, dynamics: Dynamics, band: Band) -> None:
        self.dynamics, self.band, self.orders = dynamics, band, band.orders(_HELD)
        self.poles = computed_once(1 / (self.orders * (self.orders - 1)))
        self.cumulant = dynamics.derive(self._cumulant)
        self.nodes = band.start + band.period * np.arange(band.size) / band.size
        self.spots = computed_once(jnp.exp(self.nodes))
        # Transforms are measured from 0, and the nodes from the start.
        self.phases = computed_once(complex_exp((self.orders - band.tilt) * band.start))
        self.untilt = computed_once(jnp.exp((2 - band.tilt) * self.nodes))

    def _cumulant(self, period: Period) -> Array:
        """That of the log-spot less its forward."""
        values = period.process.exponent_on_line(self.orders.imag, self.band.tilt)
        return computed_once(values - (period.rate - period.dividend) * self.orders)

    def project(self, payout: Any) -> WaveValue:
        """The empty sum."""
        return WaveValue(jnp.zeros_like(self.orders), jnp.zeros(()), jnp.zeros(()))

    def transition(self, s: Any, t: Any) -> tuple[Array, Array]:
        _, rate, dividend = self.dynamics.over(s, t)
        return complex_exp((t - s) * self.cumulant(s, t)), jnp.exp((rate - dividend) * (t - s))

    def expect(self, transition: tuple[Array, Array], value: WaveValue) -> WaveValue:
        """It is not discounted."""
        moments, growth = transition
        return WaveValue(moments * value.transform + (moments - 1) * self.poles, growth * value.mean, value.weight)

    def averaged(self, value: WaveValue, weight: Array) -> WaveValue:
        band, mean = self.band, value.mean + (weight - value.weight)
        kept = value.mean / jnp.where(mean > 0, mean, 1.0)
        fade = fade_table(_FADE_DEVIATIONS * ((band.angles(_HELD) - EXACT_BAND) / (_HELD - EXACT_BAND) - 0.5))
        faded = jnp.pad(value.transform * (self.phases.conj() * fade), (0, band.size // 2 + 1 - fade.size))
        options = jnp.fft.irfft(faded, band.size)
        moved = computed_once(jnp.log((1 - kept) + kept * self.spots))
        # Each option is worth `kept` times as much at its new strike, and the strikes are closer together.
        weights = options * (kept**2 * self.untilt * jnp.exp((band.tilt - 2) * moved))
        places = (moved - band.start) * (band.size / band.period)
        return WaveValue(uneven_transform(weights, places, band.size, fade.size) * self.phases, mean, weight)

    def evaluate(self, value: WaveValue, x: Array) -> Estimate:
        """The put per unit of its strike, where x = log(spot/strike), with the errors (3, points) of `Band.puts`."""
        moments = (1 + value.transform / self.poles)[: self.band.angles().size]
        return self.band.puts(moments, 1.0, -x - jnp.log(value.mean))
