"""The law of X_t for a process without a transform: the limit of the laws of graded chains.

Errors are absolute. A result aims at the default tolerance, as a share of its own scale, and is NaN if it is a hundred
times further off.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.faults import explain_fault
from jaxlevy.chain.varying.graded_chains import GradedChain
from jaxlevy.chain.varying.grading import Grid
from jaxlevy.chain.varying.reach import Journey
from jaxlevy.chain.varying.spacings import SMOOTH_SPACINGS, Solutions, on_graded_chains
from jaxlevy.numerics.bisection import bisect
from jaxlevy.numerics.special.moments import cumulants_of_moments
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import each_row, map_groups
from jaxlevy.support.checks import POSITIVE, epsilon, is_float32, nan_unless
from jaxlevy.support.meshes import call_users
from jaxlevy.support.verify import Attempt, Request, best_attempt, default_tolerance, more_finely

_MOST_TOLERANCES = 100
# The share of the digits to which the chain has each state's probability.
_MASS_DIGITS = 0.75

Statistic = Callable[[Grid, Array, Array], tuple[Array, Any, Any]]
"""From a grid, a law on it (n,) and the points to a value at each, the scale of its error, and any error of its own."""


def from_chains(statistic: Statistic, X: Process, points: Any, t: Array) -> Array:
    """The statistic at `points` and positive times, which broadcast."""
    solve = functools.partial(_attempt, statistic, X, points, t)
    found = best_attempt(solve, None if is_float32() else more_finely(solve), Request())
    explain_fault(found.error, X, X.initial_state)
    return nan_unless(found.error <= _MOST_TOLERANCES * found.goal, found.value)


def _attempt(statistic: Statistic, X: Process, points: Array, t: Array, resolution: float) -> Attempt:
    return _limits(statistic, _laws(X, t.ravel(), resolution), points, np.arange(t.size).reshape(t.shape))


# Compiled apart from the statistics, which then share it.
@jax.jit(static_argnums=2)
def _laws(X: Process, times: Array, resolution: float) -> Solutions:
    """For each time and each chain, its grid and its law."""
    start = jnp.reshape(X.initial_state, 1) * 1.0

    def at_time(t: Array) -> Solutions:
        def solve(chain: GradedChain) -> tuple[Grid, Array]:
            law = chain.generator.transposed().propagate(chain.starting_at(start)[0], t, "structured").value
            return chain.grid, nan_unless(X.is_valid(), law.reshape(chain.regimes, -1).sum(axis=0))

        return on_graded_chains(solve, Journey(X, start, t), resolution)

    return each_row(at_time, jnp.where(POSITIVE.contains(times), times, 1.0))


@eqx.filter_jit
def _limits(statistic: Statistic, laws: Solutions, points: Array, which: Any) -> Attempt:
    def at_time(points: Array, which: Array) -> Attempt:
        found = jax.tree.map(lambda leaf: leaf[which], laws)
        values = jnp.stack(
            jax.vmap(lambda grid, law: jnp.broadcast_arrays(*statistic(grid, law, points)))(*found.values), 1
        )
        value, error = SMOOTH_SPACINGS.limit(values[:, 0])
        scale, doubt = jnp.abs(jax.lax.stop_gradient(values[-1, 1:]))
        error += doubt + found.loss * scale
        error = nan_unless(found.is_sound, jnp.where(jnp.isnan(error), jnp.inf, error))
        return Attempt.of(nan_unless(~jnp.isnan(points), value), error, goal=default_tolerance() * scale)

    return map_groups(at_time, points, which)


def _above(grid: Grid, law: Array, x: Array) -> tuple[Array, Array]:
    """P(X_t > x) and the density. An asset that has vanished is below every x."""

    def chance(x: Array) -> Array:
        return jnp.sum(law * grid.above(x).at[:, 0].set(0.0), axis=-1)

    value, slope = jax.jvp(chance, (x,), (jnp.ones_like(x),))
    return value, -slope


def survival_function(grid: Grid, law: Array, x: Array) -> tuple[Array, Any, Any]:
    return jnp.where(x == -jnp.inf, 1.0, _above(grid, law, x)[0]), 1.0, 0.0


def density(grid: Grid, law: Array, x: Array) -> tuple[Array, Any, Any]:
    found = _above(grid, law, x)[1]
    return found, jnp.maximum(found, 1 / grid.grading.scale), 0.0


def log_density(grid: Grid, law: Array, x: Array) -> tuple[Array, Any, Any]:
    found = _above(grid, law, x)[1]
    noise = epsilon() ** _MASS_DIGITS / grid.grading.scale
    log = jnp.log(jnp.maximum(found, noise))
    return log, jnp.maximum(jnp.abs(log), 10), noise / jnp.maximum(found, noise)


class LogTail(eqx.Module):
    """The `Statistic` log P(X_t > x), or log P(X_t ≤ x)."""

    is_upper: bool

    def __call__(self, grid: Grid, law: Array, x: Array) -> tuple[Array, Any, Any]:
        above = _above(grid, law, x)[0]
        found, noise = jnp.where(jnp.isinf(x), 1.0, above if self.is_upper else 1 - above), epsilon() ** _MASS_DIGITS
        log = jnp.log(jnp.maximum(found, noise))
        return log, jnp.maximum(jnp.abs(log), 1), noise / jnp.maximum(found, noise)


def quantile(grid: Grid, law: Array, q: Array) -> tuple[Array, Any, Any]:
    below, index = jax.lax.cummax(jnp.cumsum(jax.lax.stop_gradient(law))), np.arange(len(grid.nodes))
    cell = jnp.sum((below < q[:, None]) & (index < grid.last), axis=1)
    bracket = grid.nodes[jnp.clip(cell + np.array([[-3], [3]]), 0, grid.last)]
    x = jnp.mean(bisect(lambda x: _above(grid, law, x)[0] <= 1 - q, bracket, 30), axis=0)
    # Newton's steps bring the derivatives.
    for _ in range(2):
        above, slope = _above(grid, law, x)
        x += (above - (1 - q)) / slope
    grading = grid.grading
    return x, grading.scale + jnp.abs(x - grading.centre), epsilon() ** _MASS_DIGITS / slope


class Mean(eqx.Module):
    """The `Statistic` E f(X_t)."""

    f: Callable[[Array], Array]

    def __call__(self, grid: Grid, law: Array, _: Array) -> tuple[Array, Any, Any]:
        def f(x: Array) -> Array:
            return jnp.asarray(call_users(self.f, x.ravel()), x.dtype).reshape(x.shape)

        values = grid.averaged(f)
        size = jnp.sum(jnp.abs(law * values)) + epsilon()
        return jnp.sum(law * values)[None], size, _beyond_ends(grid, law, f)


class Cumulants(eqx.Module):
    """The `Statistic` whose points are 1 to `order`."""

    order: int

    def __call__(self, grid: Grid, law: Array, _: Array) -> tuple[Array, Any, Any]:
        mean = jnp.sum(law * grid.nodes)

        def powers(x: Array) -> Array:
            return jnp.stack([(x - mean) ** power for power in range(1, self.order + 1)])

        values = powers(grid.nodes)
        found = cumulants_of_moments(jnp.sum(law * values, axis=1)).at[0].add(mean)
        return found, jnp.sum(jnp.abs(law * values), axis=1), _beyond_ends(grid, law, powers)


def _beyond_ends(grid: Grid, law: Array, f: Callable[[Array], Array]) -> Array:
    """What a mean would gain if the paths that stop at an end had gone twice as far."""
    grading = grid.grading
    ends, masses = jnp.stack([grading.low, grading.high]), jnp.stack([law[0], law[grid.last]])
    return jax.lax.stop_gradient(jnp.sum(jnp.abs(masses * (f(2 * ends - grading.centre) - f(ends))), axis=-1))
