"""Brownian motion in several dimensions on a stable or tempered stable clock."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.base import Activity
from jaxlevy.measures.multivariate.subordinated_jumps import SubordinatedJumps
from jaxlevy.numerics.special.elementary import complex_log1p, exprel, log_gamma, sine
from jaxlevy.numerics.special.normal_mixture import NormalMixture
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.levy.base import JumpModel, infinite_activity, typical_decays
from jaxlevy.processes.levy.stable import Stable
from jaxlevy.processes.multivariate.spatial_model import SpatialModel, apply, congruent
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import FINITE, POSITIVE, Interval, Parameter, nan_unless, parameter
from jaxlevy.support.entry import entry_point

_CLOCK_RANGES = {"alpha": Interval(0.0, 1.0, (True, False)), "decay": POSITIVE, "intensity": POSITIVE}


class NormalTemperedStable(SpatialModel):
    """θ·S + W(S), where W has `covariance` and the clock S has Lévy density intensity·e^{-decay·s}/s^{1+α}.

    Ψ(p) = i⟨drift, p⟩ + intensity·Γ(-α)·((decay + u)^α - decay^α), with u = ⟨p, covariance·p⟩/2 - i⟨θ, p⟩.
    `alpha` 0 is the variance gamma process and 1/2 the normal inverse Gaussian; the jumps have index 2α.

    >>> import jaxlevy as jl
    >>> X = jl.NormalTemperedStable(0, 1, 1, [0, 0], [[2, 0], [0, 2]])
    >>> round(float(jl.exponent(X, [1, 0]).real), 6)
    -0.693147
    """

    alpha: Parameter = parameter()
    decay: Parameter = parameter()
    intensity: Parameter = parameter()
    theta: Parameter = parameter()
    covariance: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    vectors = ("theta", "drift")

    def _jumps(self) -> SubordinatedJumps:
        symmetric = (self.covariance + self.covariance.T) / 2
        return SubordinatedJumps(self.alpha, self.decay, self.intensity, self.per_axis(self.theta), symmetric)

    def driftless_exponent(self, z: Sequence[Array]) -> Array:
        # The tilts with a moment fill an ellipse, which is less than the box that `strip` spans.
        tilt = jnp.stack([-jnp.imag(axis) for axis in z], axis=-1)
        growth = apply(tilt, self.theta + apply(self.covariance, tilt[..., None, :]) / 2)
        return nan_unless(growth < self.decay, self._jumps().principal_exponent(z))

    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        return self._jumps().mixture(t, for_density)

    def closed_log_density(self, x: Array, t: Array) -> Array:
        has_pole = (self.alpha == 0) & (self.intensity * t <= x.shape[-1] / 2)
        at_pole = has_pole & jnp.all(x == self.drift * t, axis=-1)
        return jnp.where(at_pole, jnp.inf, super().closed_log_density(x + at_pole[:, None], t))

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if not keeps_exponent_of(self, NormalTemperedStable):
            return None
        shown: Any = random.increments(_TemperedClock(self.alpha, self.decay, self.intensity), t)
        # After a short time the clock may show 0, where a root has no derivative.
        spread = jnp.where(shown == 0, 0.0, jnp.sqrt(jnp.where(shown == 0, 1.0, shown)))[..., None]
        return self.drift * t[..., None] + spread * (spread * self.theta + random.correlated_normal(self.covariance))

    @entry_point
    def triplet(self) -> Triplet:
        return Triplet(0, self._jumps(), self.drift + self._jumps().small_jump_mean())

    def strip(self) -> tuple[Array, Array]:
        return self._jumps().strip()

    def image(self, matrix: Array) -> Process:
        clock = self.alpha, self.decay, self.intensity
        theta, covariance = apply(matrix, self.theta), congruent(matrix, self.covariance)
        if len(matrix) > 1:
            return NormalTemperedStable(*clock, theta, covariance, apply(matrix, self.drift))
        return NormalTemperedStableMargin(*clock, covariance[0, 0], theta[0], apply(matrix, self.drift)[0])

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {**_CLOCK_RANGES, "theta": FINITE, "covariance": FINITE, "drift": FINITE}


class _TemperedClock(Process):
    """The clock of `NormalTemperedStable`, a stand-in for inversion."""

    alpha: Array
    decay: Array
    intensity: Array

    def exponent(self, p: Array) -> Array:
        log = complex_log1p(-1j * p / self.decay)
        scale = self.intensity * jnp.exp(log_gamma(1 - self.alpha)) * self.decay**self.alpha
        return -scale * log * exprel(self.alpha * log)

    def strip(self) -> tuple[Array, Array]:
        return jnp.asarray(-jnp.inf), self.decay

    def growth(self) -> Growth:
        return Growth.of(jnp.zeros(()), infinite_activity(self.alpha), False, math.pi / 2)

    def triplet(self) -> NoReturn:
        raise ValueError("The clock of NormalTemperedStable offers its exponent, but no triplet.")

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return _CLOCK_RANGES


class NormalTemperedStableMargin(JumpModel):
    """`NormalTemperedStable` on the line."""

    alpha: Parameter = parameter()
    decay: Parameter = parameter()
    intensity: Parameter = parameter()
    variance: Parameter = parameter()
    theta: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def _jumps(self) -> SubordinatedJumps:
        theta, covariance = jnp.reshape(self.theta, 1), jnp.reshape(self.variance, (1, 1))
        return SubordinatedJumps(self.alpha, self.decay, self.intensity, theta, covariance)

    def driftless_exponent(self, p: Array) -> Array:
        return self._jumps().principal_exponent([p])

    def levy_density(self, x: Array) -> Array:
        return self._jumps().density([x])

    def odd_density(self, x: Array) -> Array:
        even, odd = self._jumps().log_density_parts([x])
        sign = jnp.where(odd > 0, 1.0, -1.0)
        return -self.intensity * sign * jnp.exp(even + sign * odd) * jnp.expm1(-2 * sign * odd)

    def activity(self) -> Activity:
        return infinite_activity(2 * self.alpha)

    def strip(self) -> tuple[Array, Array]:
        lower, upper = self._jumps().strip()
        return lower[0], upper[0]

    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        theta = Interval(upper=self.decay - self.variance / 2) if moment else FINITE
        return {**_CLOCK_RANGES, "variance": POSITIVE, "theta": theta}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        down, up = typical_decays(skew, jump_size)
        decay = variance * down * up / 2
        return cls(0.25, decay, decay**0.75 / math.gamma(0.75), variance, variance * (down - up) / 2)


class IsotropicStable(SpatialModel):
    """The rotation-invariant stable process in `dim` dimensions: Ψ(p) = i⟨drift, p⟩ - (scale·|p|)^α.

    `alpha` 1 is the Cauchy process. For 2, use `MultiBrownian`.

    >>> import jaxlevy as jl
    >>> round(float(jl.exponent(jl.IsotropicStable(1, dim=2), [3, 4]).real), 12)
    -5.0
    """

    alpha: Parameter = parameter()
    scale: Parameter = parameter(1.0)
    drift: Parameter = parameter(0.0)
    dim: int = eqx.field(static=True, default=2, kw_only=True)

    covariances = ()

    def __check_init__(self) -> None:
        if not isinstance(self.dim, int | np.integer) or self.dim < 2:
            raise ValueError(f"dim must be an integer of at least 2, got {self.dim!r}. On the line, use Stable.")

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (self.dim,)

    def _jumps(self) -> SubordinatedJumps:
        half = self.alpha / 2
        covariance = 2 * self.scale**2 * np.eye(self.dim)
        return SubordinatedJumps(half, None, half * jnp.exp(-gammaln(1 - half)), jnp.zeros(self.dim), covariance)

    def driftless_exponent(self, z: Sequence[Array]) -> Array:
        return self._jumps().principal_exponent(z)

    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        return self._jumps().mixture(t, for_density)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        """Brownian motion at a positive stable time, which is drawn by Kanter's formula."""
        if not keeps_exponent_of(self, IsotropicStable):
            return None
        index, (side, near) = self.alpha / 2, random.uniform()
        angle = math.pi * jnp.where(side > 0, 1 - near, near)
        log_time = jnp.log(t / sine(math.pi * near)) / index + jnp.log(sine(index * angle))
        log_time += (1 / index - 1) * jnp.log(sine((1 - index) * angle) / random.exponential())
        normal = random.correlated_normal(2 * jnp.eye(self.dim))
        return self.drift * t[..., None] + self.scale * jnp.exp(log_time / 2)[..., None] * normal

    @entry_point
    def triplet(self) -> Triplet:
        return Triplet(0, self._jumps(), self.per_axis(self.drift))

    def image(self, matrix: Array) -> Process | None:
        if len(matrix) > 1:
            return None
        return Stable(self.alpha, 0, self.scale * (matrix**2).sum() ** 0.5, apply(matrix, self.drift)[0])

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"alpha": Interval(0.0, 2.0), "scale": POSITIVE, "drift": FINITE}
