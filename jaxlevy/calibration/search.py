"""The best optimum from several starts, with its derivative in the data and its standard errors."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.calibration import solver
from jaxlevy.calibration.objective import Search
from jaxlevy.calibration.solver import Local, Solution
from jaxlevy.calibration.starts import from_every_start, is_exact, is_stuck
from jaxlevy.support.checks import epsilon, nan_unless
from jaxlevy.support.control_flow import select
from jaxlevy.support.derivatives.rules import custom_jvp

# A squared loading below this share of the digits is the rounding error of an eigenvector.
_LOADING_DIGITS = 0.5


class Optimum(NamedTuple):
    """What has a derivative."""

    u: Array
    cost: Array
    details: Any


class Diagnostics(NamedTuple):
    """What has none."""

    local: Local
    at_bound: Array
    converged: Array
    steps: Array
    is_final: Array
    """False if this came from a draft of the cost, and the true cost might say otherwise."""


def fitted(search: Search, drafts: tuple[bool, ...] = (False,)) -> tuple[dict[str, Any], Optimum, Array]:
    """The fields of a `FitResult`, the optimum, and whether it is final. Standard errors carry no derivative."""
    found, diagnostics = optimum(search, drafts)
    model = search.decode(nan_unless(jnp.isfinite(found.cost), found.u))
    vector = _standard_errors(*jax.lax.stop_gradient((search, found.u)), diagnostics)
    errors, at_bound = (search.coordinates.by_name(model, each) for each in (vector, diagnostics.at_bound))
    fields = {"model": model, "standard_errors": errors, "at_bound": at_bound}
    return fields | {"converged": diagnostics.converged, "steps": diagnostics.steps}, found, diagnostics.is_final


@functools.partial(custom_jvp, nondiff_argnums=(1,))
def optimum(search: Search, drafts: tuple[bool, ...]) -> tuple[Optimum, Diagnostics]:
    """Search with the draft of the cost or the true one, as `drafts` says in turn, until a result is final."""
    found = _search(search, drafts[0], search.max_steps)
    for draft in drafts[1:]:
        # A search of no steps, rather than a branch, costs nothing under vmap too.
        again = _search(search, draft, jnp.where(found[1].is_final, -1, search.max_steps))
        found = select(found[1].is_final, found, again)
    return found


@optimum.defjvp
def _optimum_jvp(drafts: tuple[bool, ...], primals: tuple[Search], tangents: tuple[Search]) -> Any:
    """The implicit function theorem on ∇cost = 0, over the coordinates that are not at a bound."""
    (search,), (change,) = primals, tangents
    found, diagnostics = optimum(search, drafts)

    def gradient_and_value(u: Array, search: Search) -> Any:
        def cost(u: Array) -> Any:
            value = search.objective.evaluate(search.decode(u))
            return value[0], value

        return jax.jacfwd(cost, has_aux=True)(u)

    # Linearised once, since each copy of a second derivative takes seconds to compile.
    linear = jax.linearize(gradient_and_value, found.u, search)[1]
    still = jax.tree.map(jax.custom_derivatives.zero_from_primal, search)
    hessian = jax.vmap(lambda direction: linear(direction, still)[0])(jnp.diag(jnp.ones_like(found.u)))
    weight, matrix = solver.balanced(hessian, ~diagnostics.at_bound)
    push = linear(jnp.zeros_like(found.u), change)[0]
    shift = -weight * jnp.linalg.solve(matrix + epsilon() * jnp.eye(len(weight)), weight * push)
    shift = nan_unless(diagnostics.converged, shift)
    changes = Optimum(shift, *linear(shift, change)[1])
    return (found, diagnostics), (changes, jax.tree.map(jax.custom_derivatives.zero_from_primal, diagnostics))


def _search(search: Search, draft: bool, max_steps: Array) -> tuple[Optimum, Diagnostics]:
    attempts = from_every_start(search, draft, max_steps.astype(int))
    best, runs = attempts.best(), attempts.run
    u, local, steps, converged, _ = best.run
    converged &= ~is_stuck(best.run) | attempts.confirm(best.run)

    # A start that the draft stopped short might have gone on to win.
    def has_ended(run: Solution) -> Array:
        return run.converged | (run.steps >= max_steps)

    most_ended = 2 * has_ended(runs)[: search.starts].sum() > search.starts
    is_final = (local.draft_error <= 1) & (is_exact(best.run) | (has_ended(best.run) & most_ended))
    diagnostics = Diagnostics(local._replace(details=None), best.at_bound, converged, steps, is_final | (not draft))
    return Optimum(u, local.cost, local.details), diagnostics


def _standard_errors(search: Search, u: Array, diagnostics: Diagnostics) -> Array:
    """By the delta method, with the parameters at a bound held there."""
    is_free = ~diagnostics.at_bound
    information = search.objective.information(search.decode(u), diagnostics.local, is_free)
    slopes = jax.jacfwd(lambda u: search.coordinates.ravel(search.decode(u)))(u) * is_free
    weight, matrix = solver.balanced(information, is_free)
    sizes, directions = jnp.linalg.eigh(matrix)
    # A direction that the data do not see makes infinite the error of each parameter that it moves.
    is_blind = (sizes < 1e3 * epsilon()) | jnp.any((jnp.abs(directions) > 0.5) & (weight == 0)[:, None], axis=0)
    loadings = jnp.matmul(slopes * jnp.where(weight > 0, weight, 1.0), directions, precision="highest") ** 2
    variances = jnp.sum(jnp.where(is_blind, 0.0, loadings / sizes), axis=1)
    unseen = jnp.sum(loadings * is_blind, axis=1) > epsilon() ** _LOADING_DIGITS * jnp.sum(loadings, axis=1)
    return nan_unless(is_free & jnp.isfinite(information.trace()), jnp.where(unseen, jnp.inf, jnp.sqrt(variances)))
