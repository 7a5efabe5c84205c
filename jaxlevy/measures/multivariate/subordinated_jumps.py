"""The jumps of Brownian motion run on a tempered stable clock."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.base import Activity, Measure, shifted
from jaxlevy.measures.multivariate.shell_density import ShellDensity, first_moments
from jaxlevy.measures.multivariate.spatial import components, dot, quadratic_form
from jaxlevy.numerics.quadrature.shells import OUTER_EDGE, widths
from jaxlevy.numerics.quadrature.stable_clock import clock_rule
from jaxlevy.numerics.special.bessel import log_scaled_bessel_k
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.numerics.special.normal_mixture import NormalMixture
from jaxlevy.support.backend import matmul


class SubordinatedJumps(ShellDensity):
    """∫ N(s·theta, s·covariance)·intensity·e^{-decay·s}·s^{-1-alpha} ds.

    `decay` is None for a stable clock, and `theta` must then be zero.
    """

    alpha: Array
    decay: Array | None
    intensity: Array
    theta: Array
    covariance: Array

    has_closed_form = True

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.theta)

    def log_density_parts(self, x: Sequence[Array]) -> tuple[Array, Array]:
        """The even and the odd part of log λ(x)."""
        precision = jnp.linalg.inv(self.covariance)
        asymmetry = matmul(precision, self.theta)
        order, square = self.alpha + len(x) / 2, quadratic_form(precision, x)
        even = -order * jnp.log(square / 2) - jnp.linalg.slogdet(2 * math.pi * self.covariance)[1] / 2
        if self.decay is None:
            return even + gammaln(order), jnp.zeros_like(even)
        z = jnp.sqrt(2 * self.decay + jnp.sum(asymmetry * self.theta)) * jnp.sqrt(square)
        return even + log_scaled_bessel_k(order, z) - z, dot(asymmetry, x)

    def density(self, x: Sequence[Array]) -> Array:
        even, odd = self.log_density_parts(x)
        return self.intensity * jnp.exp(even + odd)

    def principal_exponent(self, z: Sequence[Array]) -> Array:
        """The principal value of ∫ (e^{i⟨z,x⟩} - 1) dλ: the clock's Laplace exponent at the Brownian one."""
        clock = quadratic_form(self.covariance, z) / 2 - 1j * dot(self.theta, z)
        scale = -self.intensity * jnp.exp(gammaln(1 - self.alpha))
        if self.decay is None:
            power = jnp.where(clock == 0, 1.0, clock) ** self.alpha
            return jnp.where(clock == 0, 0.0, scale / self.alpha * power)
        log = jnp.log1p(clock / self.decay)
        return scale * self.decay**self.alpha * log * exprel(self.alpha * log)

    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        """The law at time `t` of the process with `principal_exponent`: a normal one for each time on the clock."""
        steepness = centring = self.decay
        if self.decay is not None:
            theta, covariance = jax.lax.stop_gradient((self.theta, self.covariance))
            steepness = self.decay + jnp.sum(theta * matmul(jnp.linalg.pinv(covariance), theta)) / 2
            centring = steepness if for_density else self.decay
        rate = t * self.intensity * jnp.exp(gammaln(1 - self.alpha))
        log_times, log_weights = clock_rule(self.alpha, rate, self.decay, centring, steepness)
        times = jnp.exp(log_times)[:, None]
        return NormalMixture(log_weights, times * self.theta, times[..., None] * self.covariance, True, (True, True))

    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        z = components(shifted(p, tilt))
        return self.principal_exponent(z) - 1j * cutoff * dot(self.small_jump_mean(), z)

    def exponent_on_grid(self, axes: tuple[Array, ...], cutoff: Any, tilt: Array | None = None) -> Array:
        return Measure.exponent_on_grid(self, axes, cutoff, tilt)

    def small_jump_mean(self) -> Array:
        """A principal value where the variation is infinite: the whole mean less that of the large jumps."""
        if self.decay is None:
            return jnp.zeros(self.event_shape)
        whole = self.theta * self.intensity * jnp.exp(gammaln(1 - self.alpha)) * self.decay ** (self.alpha - 1)
        sizes = widths(1 / OUTER_EDGE, 1, self.resolution.outer // 2 + 2)
        large = self.over_shells(first_moments, sizes)
        return whole - large.sum(0)

    def index(self) -> Array:
        return jnp.asarray(2 * self.alpha)

    def activity(self) -> Activity:
        return Activity(self.index(), jnp.asarray(jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        if self.decay is None:
            return jnp.zeros(self.event_shape), jnp.zeros(self.event_shape)
        root = jnp.sqrt(self.theta**2 + 2 * self.decay * jnp.diag(self.covariance))
        return -2 * self.decay / (root - self.theta), 2 * self.decay / (root + self.theta)

    def is_valid(self) -> Array:
        clock = self.alpha > 0 if self.decay is None else (self.alpha >= 0) & (self.decay > 0)
        return clock & (self.alpha < 1) & (self.intensity >= 0)
