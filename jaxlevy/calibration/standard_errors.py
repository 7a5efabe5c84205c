"""From the optimum of a search to a model with standard errors."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.calibration.objective import Search
from jaxlevy.calibration.search import Diagnostics, Optimum, optimum
from jaxlevy.calibration.solver import balanced
from jaxlevy.support.checks import epsilon, nan_unless

# A squared loading below this share of the digits is the rounding error of an eigenvector.
_LOADING_DIGITS = 0.5


def fitted(search: Search, drafts: tuple[bool, ...] = (False,)) -> tuple[dict[str, Any], Optimum, Array]:
    """The fields of a `Result`, the optimum, and whether it is final. Standard errors carry no derivative."""
    found, diagnostics = optimum(search, drafts)
    model = search.decode(nan_unless(jnp.isfinite(found.cost), found.u))
    vector = _standard_errors(*jax.lax.stop_gradient((search, found.u)), diagnostics)
    errors, at_bound = (search.coordinates.by_name(model, each) for each in (vector, diagnostics.at_bound))
    fields = {"model": model, "standard_errors": errors, "at_bound": at_bound}
    return fields | {"converged": diagnostics.converged, "steps": diagnostics.steps}, found, diagnostics.is_final


def _standard_errors(search: Search, u: Array, diagnostics: Diagnostics) -> Array:
    """By the delta method, with the parameters at a bound held there."""
    is_free = ~diagnostics.at_bound
    information = search.objective.information(search.decode(u), diagnostics.local, is_free)
    slopes = jax.jacfwd(lambda u: search.coordinates.ravel(search.decode(u)))(u) * is_free
    weight, matrix = balanced(information, is_free)
    sizes, directions = jnp.linalg.eigh(matrix)
    # A direction that the data do not see makes infinite the error of each parameter that it moves.
    is_blind = (sizes < 1e3 * epsilon()) | jnp.any((jnp.abs(directions) > 0.5) & (weight == 0)[:, None], axis=0)
    loadings = jnp.matmul(slopes * jnp.where(weight > 0, weight, 1.0), directions, precision="highest") ** 2
    variances = jnp.sum(jnp.where(is_blind, 0.0, loadings / sizes), axis=1)
    unseen = jnp.sum(loadings * is_blind, axis=1) > epsilon() ** _LOADING_DIGITS * jnp.sum(loadings, axis=1)
    return nan_unless(is_free & jnp.isfinite(information.trace()), jnp.where(unseen, jnp.inf, jnp.sqrt(variances)))
