"""The starts of a search: those that were asked for, and spare ones for when the best of them ends on a plateau.

Slopes can't lead off a plateau, such as the intrinsic value of an American or a jump rate of nearly 0. So the search
begins again from typical processes, and then from ever wider and narrower ones.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration import solver
from jaxlevy.calibration.objective import Search
from jaxlevy.calibration.solver import Limits, Solution
from jaxlevy.support.checks import epsilon, log_epsilon, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, scan, select
from jaxlevy.support.tables import Table

# Shares of the digits: costs that agree in the first are tied; a coordinate within the second of its limit is cornered.
_TIE_DIGITS, _CORNER_DIGITS = 0.5, 0.35
# The variances of the spare starts, over the typical one. The first few are enough where the data still respond.
_STRETCHES, _TYPICAL_SPARES = Table(4.0 ** np.array([0, 0, 1, -1, 2, -2, 3, -3, 4, -4])), 2


class Descent(NamedTuple):
    """The search from one start; or from each, along a leading axis."""

    run: Solution
    at_bound: Array
    is_degenerate: Array
    """Whether the cost is flat in more directions than one bound explains, as when a model has lost its jumps."""

    def best(self) -> "Descent":
        """Between starts that reach the same cost, one that converged is preferred."""
        score = self.run.local.cost - epsilon() ** _TIE_DIGITS * self.run.local.scale * self.run.converged
        winner = jnp.argmin(jnp.where(jnp.isnan(score), jnp.inf, score))
        return jax.tree.map(lambda leaf: leaf[winner], self)

    def confirm(self, best: Solution) -> Array:
        """Whether the plateau of `best` is a minimum: some search came down to it, and the last start was tried."""
        cost, scale = self.run.local.cost, best.local.scale
        came_down = solver.is_small((cost - best.local.cost) / scale) & ~solver.is_small(
            (self.run.first_cost - cost) / scale
        )
        return jnp.any(came_down) & (self.run.steps[-1] >= 0)


def is_exact(run: Solution) -> Array:
    return run.converged & (jnp.abs(run.local.cost) < epsilon() ** _TIE_DIGITS * run.local.scale)


def is_stuck(run: Solution) -> Array:
    """Whether most of the cost is in data that the search can't see from where it ended."""
    return (run.local.unseen > 0.5) & ~is_exact(run)


def from_every_start(search: Search, draft: bool, max_steps: Array) -> Descent:
    """All the attempts. One that was not needed has -1 steps and an infinite cost."""
    # On a CPU each start takes only its own steps, and none follows one that fits exactly.
    width = search.starts if search.in_parallel else 1
    plans = jnp.asarray(_plans(search, width))
    # Jitted, so that each is traced once although its shapes are asked for first.
    expand = jax.jit(functools.partial(search.objective.expand, search.decode, draft=draft))
    attempt = functools.partial(_attempt, search, expand)
    one_round = jax.jit(jax.vmap(attempt, (0, None)) if search.in_parallel else attempt)

    def add_round(carry: tuple[Array, Descent, Array]) -> tuple[Array, Descent, Array]:
        index, attempts, is_wanted = carry
        # Under vmap this runs for members that have finished, too.
        found = one_round(plans[index], jnp.where(is_wanted, max_steps, -1))
        attempts = jax.tree.map(lambda rows, row: rows.at[index].set(row), attempts, found)
        return index + 1, attempts, _wants_more(search, flat(attempts).best(), (index + 1) * width, max_steps)

    def if_wanted(carry: tuple[Array, Descent, Array], _: None) -> tuple[tuple[Array, Descent, Array], None]:
        return cond(any_in_batch(carry[2]), lambda: select(carry[2], add_round(carry), carry), lambda: carry), None

    def flat(attempts: Descent) -> Descent:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[plans.ndim - 1 :]), attempts)

    def untried(leaf: Any) -> Array:
        return jnp.full((len(plans), *leaf.shape), {"b": False, "i": -1, "f": jnp.inf}[leaf.dtype.kind], leaf.dtype)

    blank = jax.tree.map(untried, jax.eval_shape(one_round, plans[0], max_steps))
    start = jnp.zeros((), int), blank, jnp.asarray(max_steps >= 0)
    return flat(scan(if_wanted, start, length=len(plans))[0][1])


def _wants_more(search: Search, best: Descent, tried: Array, max_steps: Array) -> Array:
    run, spares = best.run, tried - search.starts
    is_doubtful = ~run.converged | (best.is_degenerate & (not search.classes))
    wants_spare = is_stuck(run) | (is_doubtful & (spares < _TYPICAL_SPARES))
    # A search that ran out of steps was stopped by its caller, and one that never began is an error.
    return ~is_exact(run) & ((spares < 0) | (wants_spare & (run.steps < max_steps) & jnp.isfinite(run.local.cost)))


def _plans(search: Search, width: int) -> np.ndarray:
    """For each start: whether it is the caller's own process, a skew, a size and a stretch. Rounds are rows."""
    count = -(-(search.starts + len(_STRETCHES)) // width) * width
    n = np.arange(count) - (not search.classes)
    stretches = np.concatenate([np.ones(search.starts), np.resize(_STRETCHES[:], count - search.starts)])
    # First a typical index, then a sequence that fills the square at any length.
    plans = np.stack([n < 0, 2 * ((0.2 + 0.7548777 * n) % 1) - 1, (0.6 + 0.5698403 * n) % 1, stretches], axis=1)
    return plans.reshape(-1, width, 4) if search.in_parallel else plans


def _attempt(search: Search, expand: solver.Expand, plan: Array, max_steps: Array) -> Descent:
    X, is_given = search.typical_start(*plan[1:]), plan[0] > 0
    start, box = search.encode(X if search.classes else select(is_given, search.model, X))
    if not search.classes:
        start = nan_unless(search.coordinates.fill(search.model).is_valid(), start)
    if search.optimizer is None:
        run = solver.levenberg_marquardt(expand, start, box, max_steps)
    else:
        cost = jax.jit(lambda u: search.objective.evaluate(search.decode(u))[0])
        run = solver.descend(search.optimizer, cost, expand, start, box, max_steps)
    at_bound, local = _at_bound(search, run, start, box), run.local
    last_slopes = jnp.where((run.u <= box.least) | (run.u >= box.most), local.gradient, 0.0)
    run = run._replace(converged=jnp.where(search.objective.diverges(last_slopes), False, run.converged))
    curvatures = jnp.linalg.eigvalsh(local.curvature if local.outer_product is None else local.outer_product)
    return Descent(run, at_bound, jnp.sum(solver.is_small(curvatures / local.scale)) > jnp.any(at_bound))


def _at_bound(search: Search, run: Solution, start: Array, box: Limits) -> Array:
    """At an interior optimum the Newton step vanishes. Towards a boundary it never does."""
    u, local, last = run.u, run.local, solver.newton(run.u, run.local, box)
    has_bound = search.coordinates.has_bound(search.model)
    meets_bound = jnp.where(last.step < 0, has_bound[0], has_bound[1]) | (jnp.abs(u - start) > 8)
    has_faded = solver.is_small(jnp.abs(local.gradient) / local.scale)
    at_bound = last.is_spent | (has_faded & meets_bound & (jnp.abs(last.step) > 0.2))
    # Two parameters can run into a corner together, with no single step to show it.
    return at_bound | jnp.any(has_bound & (jnp.abs(u - jnp.stack(box)) < -_CORNER_DIGITS * log_epsilon()), axis=0)
