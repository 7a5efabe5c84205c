"""From the optimum of a problem to a model with standard errors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.calibration.objective import Problem
from jaxlevy.calibration.search import Account, optimum
from jaxlevy.calibration.solver import balanced
from jaxlevy.support.checks import epsilon, nan_unless


class Estimate(NamedTuple):
    common: dict[str, Any]
    """The fields of a `Result`."""
    cost: Array
    details: Any
    is_final: Array


def estimate(problem: Problem, drafts: tuple[bool, ...] = (False,)) -> Estimate:
    """Search, and describe the optimum. Standard errors carry no derivative."""
    (u, cost, details), account = optimum(problem, drafts)
    model = problem.decode(nan_unless(jnp.isfinite(cost), u))
    errors = _standard_errors(*jax.lax.stop_gradient((problem, u)), account)
    common = {
        "model": model,
        "standard_errors": problem.space.by_name(model, errors),
        "at_bound": problem.space.by_name(model, account.at_bound),
        "converged": account.converged,
        "steps": account.steps,
    }
    return Estimate(common, cost, details, account.is_final)


def _standard_errors(problem: Problem, u: Array, account: Account) -> Array:
    """By the delta method, with the parameters at a bound held there."""
    is_free = ~account.at_bound
    information = problem.objective.information(problem.decode(u), account.local, is_free)
    slopes = jax.jacfwd(lambda u: problem.space.ravel(problem.decode(u)))(u) * is_free
    weight, matrix = balanced(information, is_free)
    sizes, directions = jnp.linalg.eigh(matrix)
    # A direction that the data do not see makes infinite the error of each parameter that it moves.
    is_blind = (sizes < 1e3 * epsilon()) | jnp.any((jnp.abs(directions) > 0.5) & (weight == 0)[:, None], axis=0)
    loadings = jnp.matmul(slopes * jnp.where(weight > 0, weight, 1.0), directions, precision="highest") ** 2
    variances = jnp.sum(jnp.where(is_blind, 0.0, loadings / sizes), axis=1)
    unseen = jnp.sum(loadings * is_blind, axis=1) > epsilon() ** 0.5 * jnp.sum(loadings, axis=1)
    return nan_unless(is_free & jnp.isfinite(information.trace()), jnp.where(unseen, jnp.inf, jnp.sqrt(variances)))
