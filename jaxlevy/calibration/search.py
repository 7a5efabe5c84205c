"""The optimum of a problem from all its starts, and the derivative of that optimum in the data."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration import solver
from jaxlevy.calibration.objective import Problem
from jaxlevy.calibration.solver import Box, Local, Solution
from jaxlevy.support.checks import epsilon, nan_unless
from jaxlevy.support.control_flow import scan
from jaxlevy.support.derivatives.rules import custom_jvp


class Optimum(NamedTuple):
    """What has a derivative."""

    u: Array
    cost: Array
    details: Any


class Account(NamedTuple):
    """What has none."""

    local: Local
    at_bound: Array
    converged: Array
    steps: Array
    is_final: Array
    """False if this came from a draft of the cost, and the true cost might say otherwise."""


@functools.partial(custom_jvp, nondiff_argnums=(1,))
def optimum(problem: Problem, drafts: tuple[bool, ...]) -> tuple[Optimum, Account]:
    """Search with the draft of the cost or the true one, as `drafts` says in turn, until a result is final."""
    found = _search(problem, drafts[0], problem.max_steps)
    for draft in drafts[1:]:
        # A search of no steps, rather than a branch, costs nothing under vmap too.
        again = _search(problem, draft, jnp.where(found[1].is_final, -1, problem.max_steps))
        found = jax.tree.map(functools.partial(jnp.where, found[1].is_final), found, again)
    return found


@optimum.defjvp
def _optimum_jvp(drafts: tuple[bool, ...], primals: tuple[Problem], tangents: tuple[Problem]) -> Any:
    """The implicit function theorem on ∇cost = 0, over the coordinates that are not at a bound."""
    (problem,), (change,) = primals, tangents
    found, account = optimum(problem, drafts)

    def gradient_and_value(u: Array, problem: Problem) -> Any:
        def cost(u: Array) -> Any:
            value = problem.objective.evaluate(problem.decode(u))
            return value[0], value

        return jax.jacfwd(cost, has_aux=True)(u)

    # Linearised once, since each copy of a second derivative takes seconds to compile.
    linear = jax.linearize(gradient_and_value, found.u, problem)[1]
    still = jax.tree.map(jax.custom_derivatives.zero_from_primal, problem)
    hessian = jax.vmap(lambda direction: linear(direction, still)[0])(jnp.diag(jnp.ones_like(found.u)))
    weight, matrix = solver.balanced(hessian, ~account.at_bound)
    push = linear(jnp.zeros_like(found.u), change)[0]
    shift = -weight * jnp.linalg.solve(matrix + epsilon() * jnp.eye(len(weight)), weight * push)
    shift = nan_unless(account.converged, shift)
    changes = Optimum(shift, *linear(shift, change)[1])
    return (found, account), (changes, jax.tree.map(jax.custom_derivatives.zero_from_primal, account))


def _search(problem: Problem, draft: bool, max_steps: Array) -> tuple[Optimum, Account]:
    runs, boxes, starts = _from_every_start(problem, draft, max_steps.astype(int))
    # Between starts that reach the same cost, prefer one that converged.
    score = runs.local.cost - epsilon() ** 0.5 * runs.local.scale * runs.converged
    winner = jnp.argmin(jnp.where(jnp.isnan(score), jnp.inf, score))
    run, box, start = jax.tree.map(lambda leaf: leaf[winner], (runs, boxes, starts))
    (u, local, steps, converged), last = run, solver.newton(run.u, run.local, box)

    # At an interior optimum the Newton step vanishes. Towards a boundary it never does.
    walls = problem.space.walls(problem.model)
    meets_wall = jnp.where(last.step < 0, walls[0], walls[1]) | (jnp.abs(u - start) > 8)
    has_faded = solver.is_small(jnp.abs(local.gradient) / local.scale)
    at_bound = last.is_spent | (has_faded & meets_wall & (jnp.abs(last.step) > 0.2))
    # Two parameters can run into a corner together, with no single step to show it.
    at_bound |= jnp.any(walls & (jnp.abs(u - jnp.stack(box)) < -0.35 * math.log(epsilon())), axis=0)

    # A start that the draft stopped short might have gone on to win.
    has_ended = runs.converged | (runs.steps >= max_steps)
    is_final = (local.doubt <= 1) & (_is_exact(run) | (has_ended[winner] & (2 * has_ended.sum() > problem.starts)))
    account = Account(local._replace(details=None), at_bound, converged, steps, is_final | (not draft))
    return Optimum(u, local.cost, local.details), account


def _from_every_start(problem: Problem, draft: bool, max_steps: Array) -> tuple[Solution, Box, Array]:
    """The solutions, limits and starting coordinates, with a leading axis over the starts."""
    objective, space = problem.objective, problem.space
    # Jitted, so that it is traced once although the solver asks for its shapes first.
    expand = jax.jit(functools.partial(objective.expand, problem.decode, draft=draft))

    def from_start(lean_and_size: Array, max_steps: Array) -> tuple[Solution, Box, Array]:
        X = problem.start(*lean_and_size)
        start, least, most = space.encode(X, objective.unit())
        start, box = start if problem.classes else nan_unless(space.fill(X).is_valid(), start), Box(least, most)
        if problem.optimizer is None:
            return solver.levenberg_marquardt(expand, start, box, max_steps), box, start
        cost = jax.jit(lambda u: objective.evaluate(problem.decode(u))[0])
        return solver.descend(problem.optimizer, cost, expand, start, box, max_steps), box, start

    def unless_exact(is_exact: Array, lean_and_size: Array) -> Any:
        found = from_start(lean_and_size, jnp.where(is_exact, -1, max_steps))
        return is_exact | _is_exact(found[0]), found

    grid = jnp.asarray(_spread_evenly(problem.starts))
    if problem.in_parallel:
        return jax.vmap(from_start, (0, None))(grid, max_steps)
    # On a CPU each start then takes only its own steps, and none follows one that fits exactly.
    return scan(unless_exact, jnp.asarray(False), grid)[1]


def _is_exact(run: Solution) -> Array:
    return run.converged & (jnp.abs(run.local.cost) < epsilon() ** 0.5 * run.local.scale)


def _spread_evenly(count: int) -> np.ndarray:
    """Leans and sizes: first a typical index, then a sequence that fills the square at any length."""
    n = np.arange(count)
    return np.stack([2 * ((0.2 + 0.7548777 * n) % 1) - 1, (0.6 + 0.5698403 * n) % 1], axis=1)
