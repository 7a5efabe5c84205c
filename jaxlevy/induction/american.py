"""Continuous exercise on cells, as the limit of Bermudans: the value of waiting, and the boundary."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.bermudans import Crowding, Terms, bermudans, combined, limit_of
from jaxlevy.induction.edge import ExerciseEdge, excess_beside
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.spaces.cells import Cells, exp_terms
from jaxlevy.induction.spaces.nested_cells import NestedCells
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import select
from jaxlevy.support.estimates import Estimate

_LOSS = 0.05
"""The error next to the boundary, as a share of the interest over the coarsest Bermudan's first period."""
_BIAS = 0.01
"""Likewise, as a share of a cell's squared width: taking maxima again and again locks in a polynomial's ripples."""
_KINKED_ORDERS = 0.5, 1, 1.5
"""Stopping at a cap or a jump of the payout is like hitting a barrier, and brings an error of order 1/2."""
_NESTED_SHARES = 1.0, 0.05, 0.0
"""For `limit_of`. Nested cells resolve such a kink, so the earlier stages overstate the error by far."""
_SLOW = 0.55
"""Doubling the dates gains 0.5 of what the last doubling did at order 1, and 0.71 at order 1/2."""
_DOUBT = 8
"""Extrapolating from order 1/2 magnifies noise, so it may be the better limit with this many times the estimate."""
_SAMPLING = 1e-4
"""A formula's maxima are taken at samples. That leaves a bias of up to this share, which extrapolation half hides."""


def boundary(space: Cells | NestedCells, claim: Claim, resolution: float) -> tuple[Array, Estimate, Array]:
    """Times from now on; the ends (times, 2) of an option's exercise region, with errors; and where a dividend is next.

    Switches and dividends may repeat a time.
    """
    crowding = Crowding.of(resolution, False)
    plan, index = crowding.coarsest(claim.maturity, space.dynamics), np.arange(crowding.repeats)
    times = jnp.maximum(plan.ends[:, None] - plan.lengths[:, None] * (index + 1), 0).ravel()[::-1].at[0].set(0.0)
    ends = bermudans(space, claim, crowding.timeline(claim, space.dynamics))[1]
    is_cum = jnp.zeros(len(times), bool) if plan.drops is None else jnp.outer(plan.drops >= 0, index == index[-1])
    is_cum = is_cum.ravel()[::-1]
    if plan.is_idle is not None:
        # A date that was passed over has the region of the next, which is at the same time.
        is_kept = is_cum | ~jnp.repeat(plan.is_idle[::-1], len(index))
        kept = jax.lax.cummin(jnp.where(is_kept, np.arange(len(times)), len(times) - 1), reverse=True)
        ends, is_cum = ends[:, kept], is_cum[kept]
    # A Bermudan's boundary is off by the distance moved in a period: of order 1/2 to 1 in its length.
    limit, other = (combined(ends, orders) for orders in [(0.5, 1), (0.5, 1, 1.5)])
    return times, Estimate(limit, jax.lax.stop_gradient(2 * jnp.abs(limit - other))), is_cum


def american_terms(
    space: Cells | NestedCells, claim: Claim, x: Array, count: int, resolution: float, parts: Array | None
) -> Terms:
    """Those of the value of waiting, which are 0 where an option is surely exercised. `parts` multiplies the dates."""
    crowding = Crowding.of(resolution, isinstance(space, NestedCells))
    timeline = crowding.timeline(claim, space.dynamics)
    if parts is not None:
        timeline = timeline._replace(lengths=timeline.lengths / parts, parts=parts)
    values, ends = bermudans(space, claim, timeline)
    if isinstance(claim.payout, Formula):
        return _of_formula(space, values, jax.lax.stop_gradient(ends[:, 0, 0]), x, count)

    (_, *rates), sign = space.dynamics.over(0.0, 0.0), claim.payout.sign
    (earned, saved), pays = claim.payout.interest(*rates), claim.exercise_pays(*rates)
    # Only a negative yield bounds the region on its far side.
    is_bounded = space.dynamics.may_lose_interest(claim.payout, 0.0, claim.maturity)
    is_real = ~jnp.isnan(ends[:, 0]) & pays & (np.array([True, False]) | is_bounded)
    edge = ExerciseEdge.nearest(*jax.lax.stop_gradient((ends[:, 0], is_real, x, sign, space.finest_step)))
    if isinstance(space, NestedCells):
        return _on_nested_cells(space, values, edge, sign, x, count)

    levels, errors = jax.vmap(lambda value: space.expand(value, x, count))(values)
    (limit, error), first_period = limit_of(levels), claim.maturity * crowding.periods[-1]
    loss = _LOSS * first_period * jnp.maximum(jnp.abs(earned), jnp.abs(saved)) + _BIAS * space.step**2
    error += errors[-1] + edge.is_near * loss * jnp.exp(jnp.maximum(x, 0)) / edge.width ** np.arange(count)[:, None]
    finest = jax.tree.map(lambda leaf: leaf[-1], values)
    error = error.at[0].add(pays * space.stopping_error(finest, ends[-1, 0, :1], claim.maturity * crowding.shortest, x))
    return _unless(edge.is_deep, Terms(limit, jax.lax.stop_gradient(error), errors[-1]))


def _on_nested_cells(space: NestedCells, values: Any, edge: ExerciseEdge, sign: Array, x: Array, count: int) -> Terms:
    def reward(points: Array) -> Array:
        return sign * (exp_terms(points, count) - (np.arange(count) == 0)[:, None])

    found = excess_beside(edge, space, values, x, count, reward)
    # An excess that rounds to less than nothing would lose its curvature to the payout's.
    lift = edge.is_between * jnp.maximum(16 * epsilon() * jnp.exp(jnp.abs(x)) - found.value[0], 0)
    found = found._replace(value=(found.value + reward(x)).at[0].add(jax.lax.stop_gradient(lift)))
    return _unless(jnp.where(edge.is_regular, edge.outward * (x - edge.place.value) < 0, edge.is_deep), found)


def _of_formula(space: Cells | NestedCells, values: Any, places: Array, x: Array, count: int) -> Terms:
    levels, errors = jax.vmap(lambda value: space.expand(value, x, count))(values)

    def with_cell_error(limit: Estimate) -> Terms:
        return Terms(limit.value, limit.error + errors[-1], errors[-1])

    if isinstance(space, NestedCells):
        edge = ExerciseEdge.at(places, *jax.lax.stop_gradient((x, space.finest_step)))
        smooth = excess_beside(edge, space, values, x, count, lambda points: 0.0)
        kinked = with_cell_error(limit_of(levels, _KINKED_ORDERS, _NESTED_SHARES))
    else:
        smooth, kinked = with_cell_error(limit_of(levels)), with_cell_error(limit_of(levels, _KINKED_ORDERS))
    gains = jnp.diff(levels[:, 0], axis=0)
    is_slow = (gains[-1] > _SLOW * gains[-2]) & (gains[-1] < gains[-2])
    found = select(is_slow & (kinked.error[0] < _DOUBT * smooth.error[0]), kinked, smooth)
    hidden = jnp.minimum(2 * found.error[0], _SAMPLING * jnp.abs(jax.lax.stop_gradient(found.value[0])))
    return found._replace(error=found.error.at[0].add(hidden))


def _unless(is_exercised: Array, found: Terms) -> Terms:
    return jax.tree.map(lambda part: jnp.where(is_exercised, 0, part), found)
