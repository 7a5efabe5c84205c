"""Smooth filters, which make the Fourier series of a Laplace inversion converge wherever the function is smooth."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.fade import fade
from jaxlevy.support.checks import is_float32, log_epsilon

ROUGHER = 0.75
"""A sum is checked against the one with this share of its terms."""
CHANGES = 4
"""The change between the two is multiplied by this. An error that falls only as 1/terms is three times the change."""
# The period of the series in time, in horizons.
_HORIZONS = 4


def low_pass(position: Any) -> Array:
    """Falls from 1 at 0 to 0 at 1, as the normal distribution function, and is flat to rounding at both ends."""
    return fade((position - 0.5) * fade_deviations())


def fade_deviations() -> float:
    return 10.0 if is_float32() else 16.0


def _damping() -> float:
    """Over one period. Aliases fall by so many nats, and rounding errors grow by a quarter of them."""
    return -(0.8 if is_float32() else 0.65) * log_epsilon()


def series_in_time(t: Array, growth: Array) -> tuple[Array, Array, Array]:
    """Rates q, weights (2, rates) and a log-scale, for a function of time that grows at most at the rate `growth`.

    If its transform is F, the function is 2·Re Σ weights[0]·F(q), and its error about 2·|Σ weights[1]·F(q)|.
    """
    count, horizon = 48 if is_float32() else 112, jax.lax.stop_gradient(t)
    terms, period = np.arange(count) + 0.5, _HORIZONS * horizon
    rates = growth + (_damping() + 2j * math.pi * terms) / period
    fine, rough = low_pass(terms / count / np.array([[1], [ROUGHER]]))
    waves = jnp.exp((rates - growth) * t + growth * (t - horizon)) / period
    return rates, jnp.stack([fine, CHANGES * (fine - rough)]) * waves, growth * horizon


def with_alias_in_time(value: Array, error: Array) -> Array:
    """Both, with the error that `series_in_time` makes by taking in a share of the value a period later."""
    return jnp.stack([value, error + 2 * _HORIZONS * math.exp(-_damping()) * jnp.abs(value)])
