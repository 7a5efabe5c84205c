"""Fit a process to returns by maximum likelihood."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.coordinates import Bounds, Fixed
from jaxlevy.calibration.likelihood import FilteredLikelihood, Likelihood, SeriesLikelihood
from jaxlevy.calibration.objective import Search, form_of
from jaxlevy.calibration.results import Fit
from jaxlevy.calibration.search import fitted
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import FINITE, POSITIVE, checked, is_traced
from jaxlevy.support.entry import entry_point


@entry_point
def fit(
    X0: Any,
    returns: Any,
    dt: Any = 1,
    *,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    starts: int = 2,
    max_steps: int | None = None,
    optimizer: Any = None,
) -> Fit:
    """Maximise Σ `log_density`(X, returnsᵢ, dtᵢ) over the parameters of `X0`, its drift included.

    `returns` are log returns. `dt` is the time that each spans, as one number or an array, in the unit that the
    parameters are to have: 1/252 gives yearly parameters from daily returns. Standard errors come from the
    observed information. The other arguments are as in `calibrate`.

    For an `OrnsteinUhlenbeck`, pass the series of its levels in place of returns, with a `dt` for each change; the
    likelihood is that given the first. For `RegimeSwitching` it comes from the forward filter, which starts in the
    regime `start` and takes each regime to last through a return.

    >>> import jaxlevy as jl
    >>> result = jl.fit(jl.Brownian, [0.02, -0.01, 0.04, -0.01])
    >>> print(f"{result.model.drift:.4f} {result.model.sigma:.4f} {result.log_likelihood:.4f}")
    0.0100 0.0212 9.7368
    """
    search = Search.of(X0, _likelihood(form_of(X0), returns, dt), fixed, bounds, starts, max_steps, optimizer)
    result = _fit(search)
    search.require_started(result.log_likelihood, "The likelihood, which needs a density above 0 at each return, is")
    return result


def _likelihood(X0: Process, returns: Any, dt: Any) -> Likelihood:
    if X0.is_levy:
        return Likelihood(*checked_sample(returns, dt))
    if not X0.varies_with_state and not (X0.has_transition and X0.is_stationary):
        raise ValueError(
            f"fit needs returns that are independent and alike, or a state that it can see or filter. Those of "
            f"{type(X0).__name__} depend on the date or on the past. Use calibrate, for option quotes."
        )
    if not X0.has_transform:
        raise ValueError(
            f"fit needs the characteristic function of X0 in closed form, which this {type(X0).__name__} hasn't. "
            "Use calibrate, for option quotes."
        )
    if not X0.varies_with_state:
        return FilteredLikelihood(*checked_sample(returns, dt))
    series = checked("the series", returns, FINITE, "Leave out missing values.")
    if series.ndim != 1 or series.size < 3:
        raise ValueError(f"The series must be a vector of at least 3 levels, got shape {series.shape}.")
    return SeriesLikelihood(*checked_sample(series[1:] - series[:-1], dt), series[:-1])


def checked_sample(returns: Any, dt: Any) -> tuple[Array, Array]:
    returns = checked("returns", returns, FINITE, "Leave out missing values.")
    dt = checked("dt", dt, POSITIVE)
    if returns.ndim != 1 or returns.size < 2:
        raise ValueError(
            f"returns must be a vector of at least 2, got shape {returns.shape}. Use jax.vmap for a batch."
        )
    if dt.shape not in ((), returns.shape):
        raise ValueError(f"dt must be one number, or one for each of {returns.size} returns, got shape {dt.shape}.")
    if not is_traced(returns, dt) and np.ptp(np.asarray(returns) / np.asarray(dt)) == 0:
        raise ValueError("returns are all the same, so the likelihood has no maximum. Check the column.")
    return returns, dt


@jax.jit
def _fit(search: Search) -> Fit:
    (fields, found, _), count = fitted(search), search.objective.returns.size  # type: ignore[attr-defined]
    return Fit(**fields, log_likelihood=-count * found.cost, observations=jnp.asarray(count))
