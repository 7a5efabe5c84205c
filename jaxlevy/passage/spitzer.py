"""The mean of a random walk's extreme, by Spitzer's identity: Σ zⁿ·E exp(Mₙ) = exp Σ zᵏ·E exp(Xₖ⁺)/k.

Each term is a European at the money. Its transform turns only with the drift, so a few nodes span many decades.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Period
from jaxlevy.numerics.special.elementary import complex_exp, computed_once
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.estimates import Estimate

_STEP, _NODES = 0.1, 161
"""The trapezoid rule in u, where the frequency is sinh(u)/2."""
_CIRCLE = 8
"""Cauchy's formula in z has this many points for each date."""


def option_on_extreme(period: Period, maturity: Array, count: int, side: Array) -> Estimate:
    """A call on the maximum or a put on the minimum of the spot now and on `count` equally spaced dates.

    It is at the money, and per unit of the spot.
    """
    (X, rate, dividend), dates, u = period, np.arange(1, count + 1), _STEP * np.arange(_NODES)
    times = maturity * dates / count
    exponent = computed_once(X.exponent_on_line(jnp.asarray(np.sinh(u) / 2), jnp.full((), 0.5)))
    moments = complex_exp(times[:, None] * exponent)
    # Lewis's integral for E min(exp X, 1), and how the rule with twice the step differs.
    weights = np.where(u > 0, 2, 1) * _STEP / (math.pi * np.cosh(u))
    smaller, change = matmul(moments.real, np.stack([weights, weights * (-1.0) ** np.arange(_NODES)], axis=1)).T
    gains = jnp.where(side > 0, jnp.exp((rate - dividend) * times) - smaller, smaller - 1)
    # Without this growth the series converges on the unit circle.
    growth = jax.lax.stop_gradient(jnp.maximum(rate - dividend, 0) * (side > 0)) * times
    size = _CIRCLE * count
    powers = np.exp(log_epsilon() * dates / (size + count))
    series = jnp.fft.rfft(jnp.pad((1 + gains) * jnp.exp(-growth) * (powers / dates), (1, size - count - 1)))
    mean = jnp.fft.irfft(complex_exp(series), size)[count] * jnp.exp(growth[-1]) / powers[-1]
    # Two rules may agree by luck on waves that neither follows. The last node stands for all beyond it.
    is_lost = times[:, None] * jnp.abs(jnp.diff(exponent.imag, prepend=0.0)) > 2 * math.pi - 1
    lost = jnp.sum(jnp.exp(times[:, None] * exponent.real) * weights * (is_lost + (u == u[-1]) / _STEP), axis=1)
    missed = jnp.abs(change) + lost / 4 + 10 * epsilon() / powers[-1]
    error = 2 * jnp.maximum(mean, 1) * jnp.sum(missed / dates)
    discount = jnp.exp(-rate * maturity)
    return Estimate(discount * side * (mean - 1), jax.lax.stop_gradient(discount * error))
