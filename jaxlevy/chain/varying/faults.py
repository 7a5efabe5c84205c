"""Why a graded chain refuses a process, or found it unsound: an invalid state, which is named, or an explosion."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.reach import SPOT_DIGITS
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime, is_valid_at, refuse_state
from jaxlevy.support.checks import epsilon, is_traced, log_epsilon

_EXPLODES = (
    "{} explodes: it may run off to infinity in this time{}. Make its drift and volatility grow no faster than the "
    "state, and its jumps' tails lighter; or use a shorter time, or stop it at a level."
)


def process_refusal(X: Process) -> str | None:
    """Why no chain on fixed states takes the process, or None."""
    name = type(X).__name__
    if not (X.has_transition or X.has_clock or X.varies_with_state):
        return (
            f"{name} gives only the law at each time, and this depends on how it moves between times. It is taken by "
            'the laws, by calibrate, and by price for a European with method="auto" and no cash dividends.'
        )
    if X.switch_times is None:
        return (
            f'{name} changes all the while, which neither a continuous level nor method="chain" takes. In price, give '
            "the level dates; or use a Piecewise model."
        )
    return None


def explain_fault(error: Array, X: Process, starts: Any, moment: float = 0.0, levels: Any = (-np.inf, np.inf)) -> None:
    """If a concrete error is NaN though the arguments were checked, raise the `ValueError` that says why."""
    if not X.varies_with_state or is_traced(error) or not np.isnan(np.asarray(error)).any():
        return
    start = np.broadcast_to(starts, np.shape(error))[np.isnan(np.asarray(error))][0]
    _refuse_journey(X, float(start), moment, np.min(levels[0]), np.max(levels[1]))


def _refuse_journey(X: Process, start: float, moment: float, lower: float, upper: float) -> NoReturn:
    distances = np.append(0, np.geomspace(1e-5, -SPOT_DIGITS * log_epsilon() if moment else 1e9, 1500))
    states = (start + np.outer(distances, [-1, 1])).ravel()
    states = states[((states > lower) & (states < upper)) | (states == start)]
    is_valid, speeds = map(np.asarray, _inspect(X, states, moment))
    if is_valid.all():
        raise ValueError(_EXPLODES.format(type(X).__name__, ""))
    first = int(np.argmin(is_valid))
    if np.any(speeds[:first] > epsilon() ** -2):
        raise ValueError(_EXPLODES.format(type(X).__name__, f", and overflows at the state x = {states[first]:.6g}"))
    refuse_state(X, states[first], moment)


@jax.jit(static_argnums=2)
def _inspect(X: Process, states: Array, moment: float) -> tuple[Array, Array]:
    def at(x: Array) -> tuple[Array, Array]:
        speeds = each_regime(lambda local: jnp.abs(local.triplet().drift) + local.triplet().covariance, X.at_state(x))
        return is_valid_at(X, x, moment), jnp.max(speeds)

    return jax.lax.map(at, states, batch_size=256)
