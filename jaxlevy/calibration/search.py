"""The best optimum from several starts, with its derivative in the data and its standard errors."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration import solver
from jaxlevy.calibration.objective import Search
from jaxlevy.calibration.solver import Limits, Local, Solution
from jaxlevy.support.checks import epsilon, log_epsilon, nan_unless
from jaxlevy.support.control_flow import scan, select
from jaxlevy.support.derivatives.rules import custom_jvp

# Shares of the digits: costs that agree in the first are tied; a coordinate within the second of its limit is cornered.
_TIE_DIGITS, _CORNER_DIGITS = 0.5, 0.35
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
    runs, boxes, starts = _from_every_start(search, draft, max_steps.astype(int))
    # Between starts that reach the same cost, prefer one that converged.
    score = runs.local.cost - epsilon() ** _TIE_DIGITS * runs.local.scale * runs.converged
    winner = jnp.argmin(jnp.where(jnp.isnan(score), jnp.inf, score))
    run, box, start = jax.tree.map(lambda leaf: leaf[winner], (runs, boxes, starts))
    (u, local, steps, converged), last = run, solver.newton(run.u, run.local, box)

    # At an interior optimum the Newton step vanishes. Towards a boundary it never does.
    has_bound = search.coordinates.has_bound(search.model)
    meets_bound = jnp.where(last.step < 0, has_bound[0], has_bound[1]) | (jnp.abs(u - start) > 8)
    has_faded = solver.is_small(jnp.abs(local.gradient) / local.scale)
    at_bound = last.is_spent | (has_faded & meets_bound & (jnp.abs(last.step) > 0.2))
    # Two parameters can run into a corner together, with no single step to show it.
    at_bound |= jnp.any(has_bound & (jnp.abs(u - jnp.stack(box)) < -_CORNER_DIGITS * log_epsilon()), axis=0)

    # A start that the draft stopped short might have gone on to win.
    has_ended = runs.converged | (runs.steps >= max_steps)
    is_final = (local.draft_error <= 1) & (_is_exact(run) | (has_ended[winner] & (2 * has_ended.sum() > search.starts)))
    diagnostics = Diagnostics(local._replace(details=None), at_bound, converged, steps, is_final | (not draft))
    return Optimum(u, local.cost, local.details), diagnostics


def _from_every_start(search: Search, draft: bool, max_steps: Array) -> tuple[Solution, Limits, Array]:
    """The solutions, limits and starting coordinates, with a leading axis over the starts."""
    objective, coordinates = search.objective, search.coordinates
    # Jitted, so that it is traced once although the solver asks for its shapes first.
    expand = jax.jit(functools.partial(objective.expand, search.decode, draft=draft))

    def from_start(skew_and_size: Array, max_steps: Array) -> tuple[Solution, Limits, Array]:
        X = search.start(*skew_and_size)
        start, *limits = coordinates.encode(X, objective.unit())
        start, box = start if search.classes else nan_unless(coordinates.fill(X).is_valid(), start), Limits(*limits)
        if search.optimizer is None:
            return solver.levenberg_marquardt(expand, start, box, max_steps), box, start
        cost = jax.jit(lambda u: objective.evaluate(search.decode(u))[0])
        return solver.descend(search.optimizer, cost, expand, start, box, max_steps), box, start

    def unless_exact(is_exact: Array, skew_and_size: Array) -> Any:
        found = from_start(skew_and_size, jnp.where(is_exact, -1, max_steps))
        return is_exact | _is_exact(found[0]), found

    grid = jnp.asarray(_spread_evenly(search.starts))
    if search.in_parallel:
        return jax.vmap(from_start, (0, None))(grid, max_steps)
    # On a CPU each start then takes only its own steps, and none follows one that fits exactly.
    return scan(unless_exact, jnp.asarray(False), grid)[1]


def _is_exact(run: Solution) -> Array:
    return run.converged & (jnp.abs(run.local.cost) < epsilon() ** _TIE_DIGITS * run.local.scale)


def _spread_evenly(count: int) -> np.ndarray:
    """Skews and sizes: first a typical index, then a sequence that fills the square at any length."""
    n = np.arange(count)
    return np.stack([2 * ((0.2 + 0.7548777 * n) % 1) - 1, (0.6 + 0.5698403 * n) % 1], axis=1)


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
