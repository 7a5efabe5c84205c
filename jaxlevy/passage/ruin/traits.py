"""What the triplet of a Lévy process says of its paths: which way they jump, how they set out, and where they end."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, is_traced, octaves
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.derivatives.pointwise import with_forward_jacobian
from jaxlevy.support.eager import is_plain_call

# From this index on, a process's `velocity` may include the compensation of its small jumps.
_NEARLY_ROUGH = 0.97


class PathTraits(NamedTuple):
    """Every number is finite, and is 0 where it has no meaning."""

    is_valid: Array
    jumps_up: Array
    has_scale_function: Array
    is_rough: Array
    """Whether the paths have infinite variation."""
    can_fall: Array
    falls_at_once: Array
    """Whether a path is below its start at arbitrarily small times."""
    sinks: Array
    """Whether a path falls below every level in the end."""
    has_mean: Array
    has_finite_rate: Array
    activity: Array
    """The index of its `Growth`."""
    velocity: Array
    mean: Array
    variance: Array
    """That of the diffusion."""
    premium: Array
    """The slope between jumps, for finite variation."""
    rate: Array
    """That of the jumps, if there is no diffusion."""


def known_traits(X: Process) -> PathTraits:
    """They can be read whenever X is concrete, inside a caller's `jit` too, which then compiles only what X needs."""
    if is_plain_call() or is_traced(X):
        return _traits(X)
    found = evaluate_now(lambda: _traits(X))
    return found if is_traced(found) else jax.tree.map(lambda leaf: np.asarray(leaf)[()], found)


@jax.jit
def _traits(X: Process) -> PathTraits:
    # Reverse mode through the quadratures would take far longer to compile.
    table = with_forward_jacobian(_survey)(X, (jnp.zeros(1),))[0]
    (drift, variance, velocity, rate), index, sizes = (
        table[:4],
        jax.lax.stop_gradient(table[4]),
        table[5:].reshape(-1, 2),
    )
    cutoff = jax.eval_shape(lambda X: X.triplet(), X).cutoff
    jumps_down, jumps_up = jnp.any(sizes > 0, axis=0)
    endless_down, endless_up = jnp.isinf(sizes[1])
    finite = jnp.where(jnp.isinf(sizes[:2]), 0.0, sizes[:2])
    small, large = finite[:, 1] - finite[:, 0]

    is_rough, has_mean, has_finite_rate = index >= 1, ~endless_down & ~endless_up, rate < jnp.inf
    premium = jnp.where(index < _NEARLY_ROUGH, velocity, drift - cutoff * small)
    mean = drift + (1 - cutoff) * small + large
    # A drift that only cancels the jumps' leaves a rounding error of either sign.
    rounding = 16 * epsilon() * (jnp.abs(drift) + jnp.sum(finite, axis=1))
    premium = jnp.where(is_rough | (jnp.abs(premium) <= cutoff * rounding[0]), 0.0, premium)
    is_fair = mean <= (1 - cutoff) * rounding[0] + rounding[1]

    is_valid, can_fall = jax.lax.stop_gradient(X).is_valid(), jumps_down | (variance > 0) | (premium < 0)
    # Where the drift doesn't decide, the side with the heavier power does: Bertoin's test at 0, Erickson's at infinity.
    by_small_jumps = (premium == 0) & ~has_finite_rate & _keeps_up(sizes[2], sizes[3])
    by_large_jumps = endless_down & _keeps_up(sizes[4], sizes[5])
    return PathTraits(
        is_valid=is_valid,
        jumps_up=jumps_up,
        has_scale_function=is_valid & ~jumps_up & (is_rough | (premium > 0)),
        is_rough=is_rough,
        can_fall=can_fall,
        falls_at_once=is_rough | (premium < 0) | by_small_jumps,
        sinks=can_fall & jnp.where(has_mean, is_fair, by_large_jumps),
        has_mean=has_mean,
        has_finite_rate=has_finite_rate,
        activity=1.0 * index,
        velocity=velocity,
        mean=jnp.where(has_mean, mean, 0.0),
        variance=variance,
        premium=premium,
        rate=jnp.where(has_finite_rate, rate, 0.0),
    )


def _survey(X: Process, _: tuple[Array, ...]) -> Array:
    """One row: five numbers, and then ∫|x| dλ downward and upward over six bands of sizes."""
    triplet, growth = X.triplet(), X.growth()
    # Small and large jumps, and then two bands of sizes toward each extreme.
    far, further, furthest = 2.0 ** (octaves() * np.array([0.7, 0.85, 1.0]))
    lower = np.array([0, 1, 1 / further, 1 / furthest, far, further])
    upper = np.array([1, np.inf, 1 / far, 1 / further, further, furthest])
    sizes = jnp.zeros((6, 2))
    if (measure := triplet.measure) is not None:
        sizes = jax.vmap(lambda lower, upper: measure.moment(1, lower, upper))(lower, upper)
    numbers = jnp.hstack(
        [triplet.drift, triplet.covariance, growth.velocity, growth.jump_rate, growth.index, sizes.ravel()]
    )
    # An infinite number has no derivative.
    return jnp.where(jnp.isfinite(numbers), numbers, jax.lax.stop_gradient(numbers))[None]


def _keeps_up(nearer: Array, further: Array) -> Array:
    """Whether the downward jumps' share is no less in the further band of sizes. Each is [down, up]."""
    nearer, further = (band[0] / jnp.where(band[0] > 0, jnp.sum(band), 1.0) for band in (nearer, further))
    return (further > 0) & (further >= nearer * (1 - 1e-3))
