"""Options on the running maximum or minimum of a process with independent increments, watched continuously.

At an independent exponential time, X is the sum of its supremum S and an independent copy I of its infimum. So if Y
is the later maximum, seen from then, the maximum seen from now is S + max(I + Y, 0). Periods of exponential length
give an error in whole powers of their mean, which is extrapolated away (Carr, 1998).

Laws are weighted by exp(Y), which needs no more than a finite forward, and held as transforms on a graded line.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.base import Space
from jaxlevy.induction.timeline import Timeline, cut_timeline
from jaxlevy.numerics.extrapolation import cancelling_weights
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once, exprel
from jaxlevy.passage.spectrum import passband, sample
from jaxlevy.support.checks import epsilon, is_float32
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import SPOT_MOVE, Attempt


class WeightedLaw(NamedTuple):
    """E exp((1 + iξ)·Y), on the line and at ξ = 0."""

    transform: Array
    mean: Array

    def plus(self, other: "WeightedLaw") -> "WeightedLaw":
        """That of the sum of independent variables."""
        return WeightedLaw(self.transform * other.transform, self.mean * other.mean)


class Extremes(Space):
    """The law of the logarithm of the extreme on this `side`, over the spot."""

    def __init__(self, dynamics: Dynamics, maturity: Array, side: Array, resolution: float) -> None:
        self.dynamics, self.side, self.resolution = dynamics, side, resolution
        life = dynamics.over(0.0, maturity)
        lowest, highest = life.process.strip()
        radius, index = jnp.minimum(1 - lowest, highest - 1), life.process.growth().index
        self.spectrum = sample(lambda p: _weighted(life, p), maturity, radius, index, resolution, jnp.zeros(()))
        self.line = self.spectrum.line
        self.exponent = dynamics.derive(self._exponent)

    def _exponent(self, period: Period) -> Array:
        values = _weighted(period, self.line.nodes)
        return (jnp.minimum(values.real, 0) + np.array([[1j], [-1j]]) * values.imag)[..., None]

    def _upper_part(self, values: Array) -> tuple[Array, Array]:
        """`GradedLine.upper_part`; and its value at ξ = i, where the weight cancels."""
        line = self.line
        kernel = line.weights * line.reciprocals[0] * (line.frequencies[0] + 1j) * (1 / (1 + line.frequencies[0] ** 2))
        return computed_once(line.upper_part(values)), jnp.sum(values[0] * kernel).real / math.pi

    def project(self, payout: Any) -> WeightedLaw:
        return WeightedLaw(jnp.ones_like(self.spectrum.exponent), jnp.ones(()))

    def transition(self, s: Any, t: Any) -> tuple[WeightedLaw, WeightedLaw]:
        """The extreme on the side, and that on the other, at a time whose rate makes the forward exact."""
        _, rate, dividend = self.dynamics.over(s, t)
        growth = (rate - dividend) * (t - s)
        logarithm = computed_once(-complex_log(1 - (t - s) * exprel(growth) * self.exponent(s, t)))
        rising, unweighted = self._upper_part(logarithm)

        def law(is_upper: Array) -> WeightedLaw:
            log_mean = jnp.where(is_upper, -unweighted, growth + unweighted)
            return WeightedLaw(complex_exp(log_mean + jnp.where(is_upper, rising, logarithm - rising)), jnp.exp(log_mean))

        return law(self.side > 0), law(self.side < 0)

    def expect(self, transition: tuple[WeightedLaw, WeightedLaw], value: WeightedLaw) -> WeightedLaw:
        """It is not discounted."""
        toward, away = transition
        moved = value.plus(away)
        upper, unweighted = self._upper_part(moved.transform - moved.mean)
        # What has crossed 0 is put there, so that the unweighted law keeps a mass of 1.
        mean = jnp.where(self.side > 0, 1 - unweighted, moved.mean + unweighted)
        stopped = jnp.where(self.side > 0, upper + mean, moved.transform - upper + unweighted)
        return WeightedLaw(stopped, mean).plus(toward)

    def evaluate(self, value: WeightedLaw, x: Array) -> Estimate:
        """The call on the maximum or the put on the minimum; for a stack of laws, (laws, points).

        The error is that of the last law's inversion: (2, points), of the value and of its change in a `SPOT_MOVE`.
        """
        line, ratio, mean = self.line, jnp.exp(x), value.mean[:, None]
        poles = (1 + 1j * line.reciprocals[0, :, 0]) * (1 / (1 + line.nodes**2))
        transforms = (value.transform[:, 0, :, 0] - mean) * poles
        weights = jax.vmap(lambda at: self.spectrum.weights_at_spot(at, -self.side, self.resolution)[0, :, 0])(x)
        found = (self.side < 0) * (1 - mean) - 2 * ratio * jnp.sum((transforms[:, None] * weights).real, axis=-1)
        last, held = jax.lax.stop_gradient((transforms[-1], jnp.abs(x)))
        held = jnp.maximum(held, self.spectrum.least_distance(-self.side, self.resolution))
        moves = jnp.stack([last, last * (SPOT_MOVE * line.nodes) ** 2 / 2])
        errors = jax.vmap(line.inversion_error, (0, None, None))(moves, held, passband(self.resolution))
        return Estimate(found, jax.lax.stop_gradient(ratio * errors))


def _weighted(period: Period, p: Array) -> Array:
    """The exponent with the asset as numeraire."""
    values = computed_once(period.process.exponent_on_line(jnp.append(p, 0), jnp.ones(())))
    return (values - values[-1].real)[:-1].reshape(p.shape)


def extreme_option(dynamics: Dynamics, claim: Any, x: Array, resolution: float) -> Attempt:
    """The value at `x` of a call on the maximum or a put on the minimum, in its units. It must be out of the money."""
    maturity, parts = claim.maturity, np.array([1, 2, 4] if is_float32() else PARTS)
    space = Extremes(dynamics, maturity, claim.payout.sign, resolution)
    laws = roll_back(space, Claim(claim.payout, maturity), _passes(dynamics, maturity, parts, resolution))[0]
    levels, (missed, ripples) = space.evaluate(laws, x)
    best, cruder = (cancelling_weights(tuple(range(1, len(parts) - less)), 1 / parts)[:, None] for less in (0, 1))
    change = jnp.abs(jnp.sum((best - cruder) * jax.lax.stop_gradient(levels), axis=0))
    error = change + missed + 30 * epsilon() * np.abs(best).sum() * (1 + jnp.exp(jax.lax.stop_gradient(x)))
    found = Attempt(jnp.sum(best * levels, axis=0), error, error + ripples)
    return Attempt(*(dynamics.discount(0.0, maturity) * part for part in found[:3]))


PARTS = 2, 3, 4, 6, 8, 12


def _passes(dynamics: Dynamics, maturity: Array, parts: np.ndarray, resolution: float) -> Timeline:
    """One pass for each of the `parts`, into which it cuts the same runs."""
    runs = max(2, round(4 * resolution))
    # Coefficients that change all the while may be singular at the start.
    shares = np.ones(runs) if dynamics.is_stepwise else np.diff(np.arange(2 * runs + 1.0) ** 4)[::-1]
    plan = cut_timeline(maturity, shares, 1, dynamics)
    level, run = np.indices((len(parts), len(plan.ends))).reshape(2, -1)
    return plan._replace(
        ends=plan.ends[run],
        lengths=plan.lengths[run] / parts[level],
        acts=np.zeros((len(run), parts.max(), 0), bool),
        restarts=np.diff(level, prepend=0) > 0,
        live=parts[level],
        is_idle=None if plan.is_idle is None else plan.is_idle[run],
    )
