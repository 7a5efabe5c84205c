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

from jaxlevy.chain.varying.graded_chains import GradedChain, on_graded_chains
from jaxlevy.chain.varying.reach import Journey, explain_fault
from jaxlevy.numerics.special.moments import cumulants_of_moments
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import map_groups
from jaxlevy.support.checks import POSITIVE, epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.meshes import call_users
from jaxlevy.support.verify import Attempt, Request, best_attempt, default_tolerance, more_finely

_MOST_TOLERANCES = 100
# The share of the digits to which the chain has each state's probability.
_MASS_DIGITS = 0.75

Statistic = Callable[[GradedChain, Array, Array], tuple[Array, Any, Any]]
"""From a chain, its law (n,) and the points to a value at each, the scale of its error, and any error of its own."""


def from_chains(statistic: Statistic, X: Process, points: Any, t: Array) -> Array:
    """The statistic at `points` and positive times, which broadcast."""
    solve = functools.partial(_attempt, statistic, X, points, t)
    found = best_attempt(solve, None if is_float32() else more_finely(solve), Request())
    explain_fault(found.error, X, X.initial_state)
    return nan_unless(found.error <= _MOST_TOLERANCES * found.goal, found.value)


@eqx.filter_jit
def _attempt(statistic: Statistic, X: Process, points: Array, t: Array, resolution: float) -> Attempt:
    start = jnp.reshape(X.initial_state, 1) * 1.0

    def at_time(points: Array, t: Array) -> Attempt:
        def solve(chain: GradedChain) -> Array:
            law = chain.generator.transposed().propagate(chain.starting_at(start)[0], t, "structured").value
            return jnp.stack(jnp.broadcast_arrays(*statistic(chain, law.reshape(chain.regimes, -1).sum(0), points)))

        found = on_graded_chains(solve, Journey(X, start, t), resolution)
        scale, doubt = jnp.abs(jax.lax.stop_gradient(found.value[1:]))
        error = found.error[0] + doubt + found.loss * scale
        error = nan_unless(found.is_sound, jnp.where(jnp.isnan(error), jnp.inf, error))
        return Attempt.of(found.value[0], error, goal=default_tolerance() * scale)

    found = map_groups(at_time, points, jnp.where(POSITIVE.contains(t), t, 1.0))
    return found._replace(value=nan_unless(X.is_valid() & ~jnp.isnan(points), found.value))


def _above(chain: GradedChain, law: Array, x: Array) -> tuple[Array, Array]:
    """P(X_t > x) and the density. An asset that has vanished is below every x."""

    def chance(x: Array) -> Array:
        return jnp.sum(law * chain.above(x).at[:, 0].set(0.0), axis=-1)

    value, slope = jax.jvp(chance, (x,), (jnp.ones_like(x),))
    return value, -slope


def survival_function(chain: GradedChain, law: Array, x: Array) -> tuple[Array, Any, Any]:
    return jnp.where(x == -jnp.inf, 1.0, _above(chain, law, x)[0]), 1.0, 0.0


def density(chain: GradedChain, law: Array, x: Array) -> tuple[Array, Any, Any]:
    found = _above(chain, law, x)[1]
    return found, jnp.maximum(found, 1 / chain.reach.grading.scale), 0.0


def log_density(chain: GradedChain, law: Array, x: Array) -> tuple[Array, Any, Any]:
    found = _above(chain, law, x)[1]
    noise = epsilon() ** _MASS_DIGITS / chain.reach.grading.scale
    log = jnp.log(jnp.maximum(found, noise))
    return log, jnp.maximum(jnp.abs(log), 10), noise / jnp.maximum(found, noise)


def quantile(chain: GradedChain, law: Array, q: Array) -> tuple[Array, Any, Any]:
    fixed, index = jax.lax.stop_gradient, np.arange(len(chain.nodes))

    def halve(_: Array, bracket: Array) -> Array:
        middle = jnp.mean(bracket, axis=0)
        is_reached = _above(chain, law, middle)[0] <= 1 - q
        return fixed(jnp.where(is_reached == np.array([[False], [True]]), middle, bracket))

    cell = jnp.sum((jax.lax.cummax(jnp.cumsum(fixed(law))) < fixed(q)[:, None]) & (index < chain.last), axis=1)
    x = jnp.mean(fori_loop(0, 30, halve, fixed(chain.nodes)[jnp.clip(cell + np.array([[-3], [3]]), 0, chain.last)]), 0)
    # Newton's steps bring the derivatives.
    for _ in range(2):
        above, slope = _above(chain, law, x)
        x += (above - (1 - q)) / slope
    grading = chain.reach.grading
    return x, grading.scale + jnp.abs(x - grading.centre), epsilon() ** _MASS_DIGITS / slope


class Mean(eqx.Module):
    """The `Statistic` E f(X_t)."""

    f: Callable[[Array], Array]

    def __call__(self, chain: GradedChain, law: Array, _: Array) -> tuple[Array, Any, Any]:
        def f(x: Array) -> Array:
            return jnp.asarray(call_users(self.f, x.ravel()), x.dtype).reshape(x.shape)

        values = chain.averaged(f)
        size = jnp.sum(jnp.abs(law * values)) + epsilon()
        return jnp.sum(law * values)[None], size, _beyond_ends(chain, law, f)


class Cumulants(eqx.Module):
    """The `Statistic` whose points are 1 to `order`."""

    order: int

    def __call__(self, chain: GradedChain, law: Array, _: Array) -> tuple[Array, Any, Any]:
        mean = jnp.sum(law * chain.nodes)

        def powers(x: Array) -> Array:
            return jnp.stack([(x - mean) ** power for power in range(1, self.order + 1)])

        values = powers(chain.nodes)
        found = cumulants_of_moments(jnp.sum(law * values, axis=1)).at[0].add(mean)
        return found, jnp.sum(jnp.abs(law * values), axis=1), _beyond_ends(chain, law, powers)


def _beyond_ends(chain: GradedChain, law: Array, f: Callable[[Array], Array]) -> Array:
    """What a mean would gain if the paths that stop at an end had gone twice as far."""
    grading = chain.reach.grading
    ends, masses = jnp.stack([grading.low, grading.high]), jnp.stack([law[0], law[chain.last]])
    return jax.lax.stop_gradient(jnp.sum(jnp.abs(masses * (f(2 * ends - grading.centre) - f(ends))), axis=-1))
