"""Options on the running maximum or minimum of a process with independent increments, watched continuously.

At an independent exponential time, X is the sum of its supremum S and an independent copy I of its infimum, whose laws
are the Wiener–Hopf factors. With constant coefficients, that is the Laplace transform of the answer.

Otherwise, if Y is the later maximum as seen from such a time, the maximum from now is S + max(I + Y, 0). Periods of
exponential length give an error in whole powers of their mean, which is extrapolated away (Carr, 1998).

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
from jaxlevy.passage.spectrum import inversion_floor, passband, sample
from jaxlevy.passage.wiener_hopf import factors_of
from jaxlevy.support.checks import epsilon, is_float32
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import SPOT_MOVE, Attempt

_PARTS, _FEW_PARTS = (2, 3, 4, 6, 8, 12), (2, 4, 8, 16)
"""Into how many periods each pass cuts a run. The second is for float32, as it amplifies rounding less."""
_STAGE_SHARES = 8.0, 1.0
"""Of the limit's distance from two earlier stages. These covered the error of random CGMY models."""
_ROUNDINGS = 30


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
        growth = life.dividend - life.rate
        self.spectrum = sample(lambda p: _weighted(life, p), maturity, radius, index, resolution, growth)
        self.line = line = self.spectrum.line
        # Cauchy's formula, for a function that vanishes at 0.
        self.kernel = line.weights * (1 + 1j * line.reciprocals) * (1 / (2 * math.pi * (1 + line.frequencies**2)))
        self.exponent = dynamics.derive(self._exponent)

    def _exponent(self, period: Period) -> Array:
        values = _weighted(period, self.line.nodes)
        return (jnp.minimum(values.real, 0) + np.array([[1j], [-1j]]) * values.imag)[..., None]

    def _upper_part(self, values: Array) -> tuple[Array, Array]:
        """`GradedLine.upper_part`; and its value at ξ = i, where the weight cancels."""
        return computed_once(self.line.upper_part(values)), jnp.sum(values * self.kernel).real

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
            return WeightedLaw(
                complex_exp(log_mean + jnp.where(is_upper, rising, logarithm - rising)), jnp.exp(log_mean)
            )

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
        """For a stack of laws, (laws, points): the real part is the call on the maximum, or the put less 1.

        The error is that of the first law's inversion: (2, points), of the value and of its change in a `SPOT_MOVE`.
        """
        line, ratio, mean = self.line, jnp.exp(x), value.mean[:, None]
        poles = (1 + 1j * line.reciprocals) * (1 / (1 + line.frequencies**2))
        transforms = (value.transform - mean[..., None, None]) * poles
        weights = jax.vmap(lambda at: self.spectrum.weights_at_spot(at, -self.side, self.resolution))(x)
        found = -((self.side < 0) * mean + ratio * jnp.sum(transforms[:, None] * weights, axis=(2, 3, 4)))
        first, held = jax.lax.stop_gradient(((transforms[0, 0] + transforms[0, 1].conj())[:, 0] / 2, jnp.abs(x)))
        held = jnp.maximum(held, self.spectrum.least_distance(-self.side, self.resolution))
        moves = jnp.stack([first, first * (SPOT_MOVE * line.nodes) ** 2 / 2])
        errors = jax.vmap(line.inversion_error, (0, None, None))(moves, held, passband(self.resolution))
        return Estimate(found, jax.lax.stop_gradient(ratio * errors))


def _weighted(period: Period, p: Array) -> Array:
    """The exponent with the asset as numeraire."""
    values = computed_once(period.process.exponent_on_line(jnp.append(p, 0), jnp.ones(())))
    return (values - values[-1].real)[:-1].reshape(p.shape)


def extreme_option(dynamics: Dynamics, claim: Any, x: Array, resolution: float) -> Attempt:
    """The value at `x` of a call on the maximum or a put on the minimum, in its units. It must be out of the money."""
    space = Extremes(dynamics, claim.maturity, claim.payout.sign, resolution)
    laws, floor = (_by_laplace if dynamics.is_stationary else _by_extrapolation)(space, claim)
    found, (missed, ripples) = space.evaluate(laws, x)
    value = found[0].real + (space.side < 0)
    changes, size, ratio = jax.lax.stop_gradient((found[1:], jnp.abs(value), jnp.exp(x)))
    error = jnp.sum(jnp.abs(changes), axis=0) + missed + floor(size) + _ROUNDINGS * epsilon() * (1 + ratio)
    return Attempt(*(dynamics.discount(0.0, claim.maturity) * part for part in (value, error, error + ripples)))


def _by_laplace(space: Extremes, claim: Claim) -> tuple[WeightedLaw, Any]:
    """The law at maturity and a change that shows its error, stacked; and the error that doesn't show."""
    spectrum, (_, rate, dividend) = space.spectrum, space.dynamics.over(0.0, claim.maturity)
    toward, away = factors_of(spectrum, jnp.append(spectrum.rates, spectrum.front_rates), space.side)[0]
    # The factors are those with the asset as numeraire, and so want their means: without the weight, a law has mass 1.
    rising = jnp.where(space.side > 0, toward, away)
    unweighted = 1 + jnp.sum(space.kernel * (rising - 1), axis=(0, 1))
    means = jnp.where(
        space.side > 0, 1 / (unweighted * (spectrum.rates + rate - dividend)), unweighted / spectrum.rates
    )
    kernels = spectrum.kernels(claim.maturity[None])[:, 0] * (means * jnp.exp((rate - dividend) * claim.maturity))
    kernels *= np.array([[1], [2]])  # The error is taken as twice the change, as for first passage.
    transforms = jnp.einsum("snq,fq->fsn", toward, kernels, precision="highest")[..., None]
    return WeightedLaw(transforms, jnp.sum(kernels, axis=1)), lambda size: inversion_floor(1 + size) * (1 + 4 * size)


def _by_extrapolation(space: Extremes, claim: Claim) -> tuple[WeightedLaw, Any]:
    """Likewise. The changes are from two earlier stages, since the last may change little by luck."""
    parts = np.array(_FEW_PARTS if is_float32() else _PARTS)
    timeline = _passes(space.dynamics, claim.maturity, parts, space.resolution)
    laws = roll_back(space, Claim(claim.payout, claim.maturity), timeline)[0]
    best, *cruder = (cancelling_weights(tuple(range(1, len(parts) - less)), 1 / parts) for less in range(3))
    rows = np.stack([best, *(share * (best - each) for share, each in zip(_STAGE_SHARES, cruder, strict=True))])
    laws = jax.tree.map(lambda part: jnp.tensordot(rows, part, 1, precision="highest"), laws)
    return laws, lambda size: _ROUNDINGS * epsilon() * np.abs(best).sum() * (1 + size)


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
        live=jnp.asarray(parts[level]),
        is_idle=None if plan.is_idle is None else plan.is_idle[run],
    )
