"""Paths of a process on a clock: first the clock, then the Lévy process over the times that it shows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.sampling.by_inversion import over_own_times
from jaxlevy.sampling.clock_steps import MOST_STEPS, clock_increments, step_counts
from jaxlevy.sampling.increments import over_periods, periods, positions, refuse_rough
from jaxlevy.support.checks import has_nan


def clocked_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """(count, times), for a process that offers its `clocking`."""
    draws, steps = _clocked_positions(X, key, t, count, is_path)
    if has_nan(draws):
        if (most := np.max(steps)) > MOST_STEPS:
            raise ValueError(
                f"The clock of {X!r} needs {most:.3g} steps between two of the times, and the limit is "
                f"{MOST_STEPS:,}. Use a smaller sigma or kappa, a larger v0, or times that are closer."
            )
        refuse_rough(X)
    return draws


@jax.jit(static_argnums=(3, 4))
def _clocked_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> tuple[Array, Array]:
    (X, t), keys = jax.lax.stop_gradient((X, t)), jax.random.split(key, 3)
    clock, clocked, steady, correlation = X.clocking()
    starts, ends, valid = periods(X, t, is_path)
    steps = step_counts(clock, ends, ends - starts)
    valid &= steps <= MOST_STEPS
    shown, noise = clock_increments(clock, keys[0], ends - starts, jnp.where(valid, steps, 0.0), count, is_path)
    if (triplet := clocked.triplet()).measure is None:
        rho = 0.0 if correlation is None else correlation
        own = jnp.sqrt((1 - rho**2) * triplet.covariance * shown) * jax.random.normal(keys[1], shown.shape)
        increments = triplet.drift * shown + rho * noise + own
    else:
        increments = over_own_times(clocked, keys[1], shown)
    if steady is not None:
        increments += over_periods(steady, keys[2], starts, ends, count)
    return positions(increments, valid, is_path), steps
