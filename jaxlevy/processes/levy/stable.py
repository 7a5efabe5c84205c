"""Stable processes."""

import math
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.special.elementary import complex_log, exprel, horner, sinc_remainder
from jaxlevy.processes.base import Growth
from jaxlevy.processes.levy.base import JumpModel
from jaxlevy.processes.levy.stable_angles import stable_factors
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, choice, parameter
from jaxlevy.support.control_flow import select

# log(Γ(2 + δ)·sinc(πδ/2))/δ in powers of δ; 1.2020569… is ζ(3).
_LOG_RATIO_SERIES = [
    1 - np.euler_gamma,
    math.pi**2 / 24 - 1 / 2,
    (1 - 1.2020569031595942) / 3,
    7 * math.pi**4 / 2880 - 1 / 4,
]
# Nearer to 2, a single large return would dominate the first steps of a fit.
_LIGHTEST_START = 1.8
# Nearer to 1, the edge of a one-sided law is too far from its mass to matter to a fit.
_ONE_SIDED_BELOW = 0.8


class Stable(JumpModel):
    """The stable process with index `alpha` in (0, 2] and skewness `beta` in [-1, 1].

    With `form="S1"`, scipy's default, Ψ(p) = i·drift·p - |scale·p|^α (1 - iβ·sign(p)·tan(πα/2)), with
    -(2/π)·log|p| for the tangent at α = 1. With `form="S0"`, X₁ is shifted so that its law is continuous in α.
    """

    alpha: Parameter = parameter()
    beta: Parameter = parameter()
    scale: Parameter = parameter()
    drift: Parameter = parameter(0.0)
    form: str = choice("form", "S1", "S0")

    def _tangent(self) -> Array:
        """tan(πα/2), but 0 at α = 1, where it is not used."""
        at_one = self.alpha == 1
        return jnp.where(at_one, 0.0, self._regular_tangent() / jnp.where(at_one, 1.0, 1 - self.alpha))

    def _regular_tangent(self) -> Array:
        """(1 - α)·tan(πα/2), which is 2/π at α = 1."""
        angle = math.pi / 2 * (self.alpha - 1)
        return 2 / math.pi * jnp.cos(angle) / (1 + sinc_remainder(angle))

    def _shift(self) -> Array:
        """The drift of the S1 form over that of the S0 form."""
        at_one = 2 / math.pi * jnp.log(self.scale)
        return self.beta * self.scale * jnp.where(self.alpha == 1, at_one, self._tangent())

    def _exponent(self, p: Array, strictly_stable: Any) -> Array:
        """The S1 exponent where `strictly_stable`, else the S0 one, continued from each half of the real axis."""
        side = jnp.where(jnp.real(p) < 0, -1.0, 1.0)
        w = jnp.where(p == 0, 1.0, side * self.scale * p)
        log = complex_log(w)
        power = jnp.exp(self.alpha * log)
        continuous = -self._regular_tangent() * w * log * exprel((self.alpha - 1) * log)
        odd = jnp.where(strictly_stable, self._tangent() * power, continuous)
        return jnp.where(p == 0, -self.diffusion_variance() * p**2 / 2, 1j * self.beta * side * odd - power)

    def driftless_exponent(self, p: Array) -> Array:
        if self.form == "S0":
            return self._exponent(p, False)
        return self._exponent(p, self.alpha != 1) + 1j * p * jnp.where(self.alpha == 1, self._shift(), 0.0)

    def _is_far_from_one(self) -> Array:
        """Whether the law is centred as in S1. Near α = 1 that centre runs away from the mass, and S0's stays."""
        return jnp.abs(self.alpha - 1) > 0.02

    def centred_exponent(self, p: Array) -> Array:
        return self._exponent(p + 0j, self._is_far_from_one())

    def growth(self) -> Growth:
        shift = self._shift() * (1.0 * (self.form == "S1") - self._is_far_from_one())
        return super().growth()._replace(velocity=self.drift + shift, tail_index=self.alpha)

    def bulk_velocity(self, t: Array) -> Array:
        """From the phase of the transform where it has fallen to e^-3. That is near the mode for every α."""
        rate = jnp.log(t / 3) / self.alpha
        growth = (1 - self.alpha) * rate
        from_s0 = self.beta * self.scale * self._regular_tangent() * rate * exprel(growth)
        if self.form == "S0":
            return from_s0
        return jnp.where(self._is_far_from_one(), self._shift() * jnp.exp(growth), self._shift() + from_s0)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        """By Chambers, Mallows and Stuck's formula: in the S1 form far from α = 1, and in the S0 form near it."""
        if not keeps_exponent_of(self, Stable):
            return None
        gap, skew, is_far = 1 - self.alpha, self.beta * self._regular_tangent(), self._is_far_from_one()
        symmetric, cosine, versine, ratio = stable_factors(self.alpha, self.beta, *random.uniform())
        log_ratio, log_growth = jnp.log(ratio / random.exponential()) / self.alpha, jnp.log(t) / self.alpha
        skewed = jnp.where(is_far, self.beta * self._tangent() * cosine, -skew * versine)
        # In the S0 form, what is left of β·tan(πα/2) times the power below, less t, as α goes to 1.
        log = jnp.where(is_far, 0.0, log_ratio + log_growth)
        draws = jnp.exp(gap * log_ratio + log_growth) * (symmetric + skewed) + skew * t * log * exprel(gap * log)
        return self.growth().velocity * t + self.scale * draws

    def levy_density(self, x: Array) -> Array:
        weight = jnp.sin(math.pi / 2 * (2 - self.alpha)) / math.pi * (1 + self.beta * jnp.sign(x))
        log_scale = gammaln(1 + self.alpha) + self.alpha * jnp.log(self.scale)
        return weight * jnp.exp(log_scale - (1 + self.alpha) * jnp.log(jnp.abs(x)))

    def diffusion_variance(self) -> Array:
        return jnp.where(self.alpha == 2, 2 * self.scale**2, 0.0)

    def triplet_drift(self) -> Array:
        excess = self.alpha - 1
        near = jnp.abs(excess) < 2e-3
        far = jnp.where(near, 0.5, excess)
        direct = (gammaln(2 + far) + jnp.log1p(sinc_remainder(math.pi / 2 * far))) / far
        rate = jnp.log(self.scale) + jnp.where(near, horner(_LOG_RATIO_SERIES, excess), direct)
        centred = -self.beta * self.scale * self._regular_tangent() * rate * exprel(excess * rate)
        return self.drift + centred + (self._shift() if self.form == "S1" else 0.0)

    def activity(self) -> Activity:
        gaussian = self.alpha == 2
        return Activity(jnp.where(gaussian, -1.0, self.alpha), jnp.where(gaussian, 0.0, jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        gaussian = self.alpha == 2
        lower = jnp.where(gaussian | (self.beta == 1), -jnp.inf, 0.0)
        return lower, jnp.where(gaussian | (self.beta == -1), jnp.inf, 0.0)

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        most_skew = 1.0 - 2.0 * moment * (self.alpha < 2)
        return {
            "alpha": Interval(0.0, 2.0, closed=(False, True)),
            "beta": Interval(-1.0, most_skew, closed=(True, True)),
            "scale": POSITIVE,
        }

    def estimated(self, returns: Array, dt: Array, variant: Array) -> Self:
        """α and the scale from the log-moments of differences (Zolotarev, 1986), and β from the tails."""
        gaps = jnp.abs(returns - jnp.roll(returns, 1))
        logs, count = jnp.log(jnp.where(gaps > 0, gaps, 1.0)), jnp.sum(gaps > 0)
        mean = jnp.sum(logs) / count
        variance = jnp.sum(logs**2) / count - mean**2
        alpha = jnp.maximum(6 * variance / math.pi**2 - 0.5, _LIGHTEST_START**-2) ** -0.5
        scale = jnp.exp(mean - np.euler_gamma * (1 / alpha - 1) - jnp.log(2 * dt) / alpha)

        # The mode is the middle of the shortest run of so many returns.
        ordered, size = jnp.sort(returns), returns.size
        run = jnp.ceil(size * alpha**2 / 8 * 2**variant).astype(int)
        first = jnp.argmin(jnp.where(np.arange(size) + run < size, jnp.roll(ordered, -run) - ordered, jnp.inf))
        mode = ordered[first + run // 2]
        above, below = jnp.maximum(ordered[-1 - size // 30] - mode, 0), jnp.maximum(mode - ordered[size // 30], 0)
        beta = 0.9 * (above**alpha - below**alpha) / (above**alpha + below**alpha)

        X = eqx.tree_at(lambda X: (X.alpha, X.beta, X.scale), self, (alpha, beta, scale))
        X = eqx.tree_at(lambda X: X.drift, X, mode / dt - X.bulk_velocity(dt))

        # A return on the wrong side of a nearly one-sided law's edge stays there: each one makes a local maximum.
        side = jnp.sign(beta)
        extreme, further = (jnp.where(side > 0, ordered[k], ordered[-1 - k]) for k in (0, size // 3))
        is_one_sided = (alpha < _ONE_SIDED_BELOW) & (side * (mode - extreme) < side * (further - mode))
        return select(is_one_sided & (variant > 0.5), X._one_sided(side, extreme, size, dt), X)

    def _one_sided(self, side: Array, extreme: Array, count: int, dt: Array) -> Self:
        """With nearly all jumps to this `side`, and the edge of the law just beyond the `extreme` of so many draws."""
        alpha = jnp.minimum(self.alpha, _ONE_SIDED_BELOW)
        unit = self.scale * (dt / jnp.cos(math.pi / 2 * alpha)) ** (1 / alpha)
        # The distribution function near the edge is about exp(-(1 - α)(α·unit/x)^(α/(1 - α))).
        gap = unit * alpha * ((1 - alpha) / math.log(count)) ** (1 / alpha - 1)
        X = eqx.tree_at(lambda X: X.beta, self, 0.999 * side)
        return eqx.tree_at(lambda X: X.drift, X, (extreme - side * gap) / dt + (self.form == "S0") * X._shift())

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        return cls(1.7, skew, 0.6 * jnp.sqrt(variance))
