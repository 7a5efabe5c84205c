"""The drift that makes exp(X) a martingale."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process, require_ranges
from jaxlevy.processes.triplet import with_extra_drift
from jaxlevy.support.checks import is_traced
from jaxlevy.support.concrete import evaluate_now

WHY_MOMENT = "Prices need E exp(X) < ∞, or the asset has no finite forward."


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


def require_exponential_moment(X: Process, maturity: Any = None) -> None:
    """Raise `ValueError`, naming the parameter or the `maturity`, if a concrete `X` has E exp(X) = ∞."""
    if X.varies_with_state or not X.is_stationary or not X.has_transition:
        X.require_forward(maturity)
        return
    if parts := X.at_state(0.0) if not X.is_levy else X.summands if len(X.summands) > 1 else X.axis_processes:
        for part in parts:
            require_exponential_moment(part)
        return
    require_ranges(X, 1, WHY_MOMENT)
    if not X.ranges_cover_moments and (least := upper_end(X)) is not None and not least > 1:
        raise ValueError(
            f"E exp(uX) is finite only up to u = {least:.4g} for this {type(X).__name__}. {WHY_MOMENT} "
            "Make the Lévy measure's upper tail decay faster than exp(-x)."
        )


def upper_end(X: Process) -> float | None:
    """The least upper end of the strip; None if it can't be read."""
    upper = X if is_traced(X) else evaluate_now(lambda: _upper_end(X))
    # A density may close over a traced value.
    return None if is_traced(upper) else float(np.asarray(upper).min())


@jax.jit
def _upper_end(X: Process) -> Array:
    return X.strip()[1]
