"""The drift that makes exp(X) a martingale."""

import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import with_extra_drift


def has_exponential_moment(X: Process) -> Array:
    """Whether E exp(X) < ∞, for each asset."""
    return jnp.all(X.strip()[1] >= 1)


def martingale_drift(X: Process) -> Array:
    """ω = -Ψ(-i), for each asset: the drift that makes exp(ωt + X_t) a martingale. NaN if there is none."""
    origin = jnp.zeros(X.event_shape)
    if X.event_shape:
        growth = jnp.stack([X.exponent_on_line(origin, tilt) for tilt in jnp.eye(X.event_shape[0])])
    else:
        growth = X.exponent_on_line(origin, jnp.ones(()))
    return -growth.real * jnp.where(has_exponential_moment(X), 1.0, jnp.nan)


def with_growth(X: Process, growth: Array) -> Process:
    """A Lévy process on the line, with the drift for which E exp(X_t) = exp(growth·t)."""
    return with_extra_drift(X, growth + martingale_drift(X))
