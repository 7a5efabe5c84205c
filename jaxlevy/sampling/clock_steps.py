"""Draws of a CIR clock: its rate v, the time ∫v dt that it shows, and the noise ∫√v dW that drove it.

The rate moves exactly, as a gamma variable whose shape is raised by a Poisson count. Given both ends and the count, the
integral is the sum of two independent parts (the gamma expansion of Glasserman and Kim, conditioned on the count as by
Choi and Kwok). Each is drawn as an inverse Gaussian variable of its exact mean and variance: the only approximation.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.sampling.variates import ROWS, centred_gamma, centred_inverse_gaussian, centred_poisson
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.control_flow import fori_loop, scan

MOST_STEPS = 100_000
"""Between two times."""
# Steps for each unit of sigma²·time/(v0 + kappa·theta·t). The law at t is then right to about 1e-4.
_STEPS_PER_SPREAD = 1.5
# Paths that are stepped together, so that they stay in the cache.
_CHUNK = 8192
# Terms of the series for the integral's moments. With kappa·step ≤ 1, each is about 40 times less than the last.
_ZETAS = [np.pi**2 / 6, np.pi**4 / 90, *(float(np.sum(np.arange(1.0, 2000) ** -(2 * n))) for n in range(3, 15))]


def step_counts(clock: Any, t: Array, lengths: Array) -> Array:
    """For the periods of these lengths that end at the times t."""
    # The integral up to t has features as fine as (supply/sigma)², and a step blurs those below (sigma·step)².
    supply = clock.v0 + clock.kappa * clock.theta * t
    rate = jnp.where(supply > 0, jnp.maximum(_STEPS_PER_SPREAD * clock.sigma**2 / supply, clock.kappa), 0.0)
    return jnp.where(lengths > 0, jnp.maximum(jnp.ceil(rate * lengths), 1.0), 0.0)


def clock_increments(clock: Any, key: Array, lengths: Array, steps: Array, count: int, is_path: bool) -> Array:
    """The time shown and the noise over each period: (2, periods, count). Unless `is_path`, each starts afresh."""
    chunks = -(-count // _CHUNK)
    shape = ROWS, -(-count // (chunks * ROWS))
    start = jnp.full(shape, clock.v0)

    def period(rate: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        key, length, steps = row

        def advance(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            rate, shown, noise = _step(clock, jax.random.fold_in(key, index), state[0], length / steps)
            return rate, state[1] + shown, state[2] + noise

        rate, *totals = fori_loop(0, steps.astype(int), advance, (rate, jnp.zeros(shape), jnp.zeros(shape)))
        return rate if is_path else start, jnp.stack(totals)

    def chunk(key: Array) -> Array:
        return scan(period, start, (jax.random.split(key, len(lengths)), lengths, steps))[1]

    found = jax.lax.map(chunk, jax.random.split(key, chunks))
    return found.transpose(2, 1, 0, 3, 4).reshape(2, len(lengths), -1)[..., :count]


def _step(clock: Any, key: Array, rate: Array, h: Array) -> tuple[Array, Array, Array]:
    """The next rate, the time shown and the noise, which is a difference over sigma: so each part is kept centred."""
    keys, kappa, inflow = jax.random.split(key, 3), clock.kappa, clock.kappa * clock.theta
    # At this floor the rate is deterministic to rounding, and the noise is normal.
    sigma = jnp.maximum(clock.sigma, epsilon() * jnp.sqrt((jnp.max(rate) + inflow * h + negligible()) / h))
    span = h * jnp.where(kappa * h > epsilon(), -jnp.expm1(-kappa * h) / (kappa * h), 1.0)
    scale, degrees = sigma**2 * span / 2, 2 * inflow / sigma**2
    mean_count = rate * jnp.exp(-kappa * h) / scale
    extra = centred_poisson(keys[0], mean_count)
    count = jnp.round(mean_count + extra)
    gamma = centred_gamma(keys[1], degrees + count)
    later, surprise = scale * jnp.maximum(degrees + count + gamma, 0.0), scale * (extra + gamma)

    per_end, per_count, dispersions = _bridge_moments(kappa * h)
    per_end, per_count = per_end * h, per_count * (sigma * h) ** 2
    means = jnp.stack([per_end * (rate + later), per_count * (degrees + 2 * count)])
    parts = centred_inverse_gaussian(keys[2], means, dispersions[:, None, None] * (sigma * h) ** 2)
    shown, excess = jnp.maximum(means + parts, 0.0), per_end * surprise + 2 * per_count * extra + parts[0] + parts[1]
    return later, shown[0] + shown[1], (surprise + kappa * excess) / sigma


def _bridge_moments(decay: Array) -> tuple[Array, Array, Array]:
    """At sigma = step = 1 and kappa = `decay` ≤ 1: the two parts' means for each unit, and variances over means.

    They are sums over n ≥ 1 of powers of n² + (decay/2π)², expanded in the latter, as the closed forms cancel.
    """
    x, order = -((decay / (2 * np.pi)) ** 2), np.arange(len(_ZETAS) - 1.0)

    def series(weights: Any, first: int) -> Array:
        return jnp.polyval(jnp.asarray((weights * np.array(_ZETAS[first : first + len(order)]))[::-1]), x)

    per_end, per_count = 2 / np.pi**2 * series(order + 1, 0), series(1.0, 0) / (2 * np.pi**2)
    variances = series((order + 1) * (order + 2), 1) / np.pi**4, series(order + 1, 1) / (4 * np.pi**4)
    return per_end, per_count, jnp.stack([variances[0] / per_end, variances[1] / per_count])
