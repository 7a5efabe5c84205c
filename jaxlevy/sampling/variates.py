"""Poisson, gamma and inverse Gaussian draws.

A centred one has parameters of its own for each element, and is returned less its mean, which may be so large that the
draw itself would have no digits left for the difference.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.poisson import cornish_fisher_excess, poisson_quantile
from jaxlevy.sampling.implicit_derivatives import nan_slope, undifferentiable
from jaxlevy.support.checks import NON_NEGATIVE, epsilon
from jaxlevy.support.control_flow import any_in_batch, cond, while_loop

ROWS = 16
"""The arrays are (ROWS, n). A round of rejection retries one element of each column, since few are rejected."""
# Past this mean the Cornish–Fisher expansion is within 2e-5 of the Poisson distribution function.
_LARGE_MEAN = 32.0
_TERMS_AT_ONCE = 8
# Below this the logarithm of Marsaglia and Tsang's ratio cancels, and its leading term is used.
_SMALL_STEP = 0.01


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1."""
    return jax.random.uniform(key, shape) + epsilon() / 2


def poisson_counts(key: Array, mean: Array, count: int, is_smoothed: Any) -> Array:
    """(periods, count, ...) for means (periods, 1, ...). The derivative is NaN, or 0 where `is_smoothed`."""
    held = jax.lax.stop_gradient(mean)[:, 0]
    counts = poisson_quantile(jax.random.uniform(key, (count, *held.shape)), held)
    return jnp.swapaxes(counts, 0, 1) + undifferentiable(mean, nan_slope(jnp.logical_not(is_smoothed)))


def centred_poisson(key: Array, mean: Array) -> Array:
    level, is_large = open_uniform(key, mean.shape), mean > _LARGE_MEAN
    small = jnp.where(is_large, 0.0, mean)

    def add_terms(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, term, left, count = state
        for later in range(_TERMS_AT_ONCE):
            # Rounding may leave a level above the sum of all the terms.
            left = jnp.where((term < epsilon() / 8) & (first > small), 0.0, left - term)
            count, term = count + (left > 0), term * small * (1 / (first + later))
        return first + _TERMS_AT_ONCE, term, left, count

    def expansion() -> Array:
        fraction = mean - jnp.floor(mean)
        return jnp.floor(fraction + cornish_fisher_excess(level - epsilon() / 2, jnp.maximum(mean, 1.0))) - fraction

    start: tuple[Array, ...] = jnp.ones(()), jnp.exp(-small), level, jnp.zeros_like(mean)
    count = while_loop(lambda state: jnp.any(state[2] > 0), add_terms, start)[-1]
    return jnp.where(is_large, cond(any_in_batch(is_large.any()), expansion, lambda: mean), count - mean)


def centred_gamma(key: Array, shape: Array) -> Array:
    """By Marsaglia and Tsang's rejection. A shape below 1 is raised by 1, and the draw scaled by a uniform's power."""
    is_small, keys = shape < 1, jax.random.split(key, 3)
    raised = shape + is_small

    def propose(key: Array, raised: Array) -> Array:
        """NaN where it is rejected."""
        size, (first, second) = raised - 1 / 3, jax.random.split(key)
        step = jax.random.normal(first, size.shape) / (3 * jnp.sqrt(size))
        log_ratio = jnp.log(1 + step) - step * (1 - step * (1 / 2 - step / 3))
        log_ratio = jnp.where(jnp.abs(step) < _SMALL_STEP, -(step**4) / 4, log_ratio)
        accepted = jax.random.uniform(second, size.shape) < jnp.exp(3 * size * log_ratio)
        return jnp.where(accepted, size * step * (3 + step * (3 + step)) - 1 / 3, jnp.nan)

    def pending(found: Array) -> Array:
        return jnp.isnan(found) & NON_NEGATIVE.contains(shape)

    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        (turn, found), rows = state, jnp.arange(ROWS)[:, None]
        row = jnp.max(jnp.where(pending(found), rows, -1), axis=0)
        again = propose(jax.random.fold_in(keys[1], turn), raised[row, jnp.arange(row.size)])
        return turn + 1, jnp.where(rows == row, again, found)

    found = while_loop(lambda state: pending(state[1]).any(), retry, (jnp.asarray(0), propose(keys[0], raised)))[1]

    def lowered() -> Array:
        power = jnp.exp(jnp.log(open_uniform(keys[2], shape.shape)) / shape)
        return jnp.where(is_small, (raised + found) * jnp.where(shape > 0, power, 0.0) - shape, found)

    return cond(any_in_batch(is_small.any()), lowered, lambda: found)


def centred_inverse_gaussian(key: Array, mean: Array, dispersion: Array) -> Array:
    """By Michael, Schucany and Haas's two roots. The variance is `dispersion` times the mean, which may be 0."""
    first, second = jax.random.split(key)
    half = dispersion * jax.random.normal(first, mean.shape) ** 2 / 2
    above = half + jnp.sqrt(half) * jnp.sqrt(half + 2 * mean)
    share = mean / jnp.where(mean > 0, mean + above, 1.0)
    return jnp.where(jax.random.uniform(second, mean.shape) * (1 + share) < 1, -above * share, above)
