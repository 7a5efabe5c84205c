"""Any claim under any process on the line: backward induction on graded chains, extrapolated to a spacing of 0.

It uses the triplet at each state, and assumes that this is smooth in the state and doesn't depend on the time.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.graded_chains import GRADED_LIMITS, SMOOTH_SPACINGS, GradedChain, Spacings, on_graded_chains
from jaxlevy.chain.varying.reach import Journey
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise, Kill, levels_of
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.graded import GradedSpace
from jaxlevy.induction.timeline import crowded_timeline, timeline_of
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_float32
from jaxlevy.support.verify import Attempt, Refine, local_error, more_finely

# The exercise boundary falls anywhere between two states, and higher orders would only magnify the noise of that.
_AMERICAN_SPACINGS = Spacings((3, 2, 1), (2,), ((2, 3),))
# An American's dates and states crowd toward the present and the spot, which may be near that boundary.
_RUNS, _AMERICAN_PERIOD = (1, 1, 1, 1, 1, 1, 1, 1 / 8), 0.1
# A dense exponential costs about as much as this many series.
_SERIES_PER_MATRIX = 12
# The estimate is only about twice the error, so a second attempt is made this much sooner.
_CAUTION = 2.5


class GradedChainEngine(Engine):
    def refusal(self, X: Process, claim: Claim) -> str | None:
        return "Graded chains take a triplet that varies." if X.is_levy else event_refusal(claim)

    def limits(self, claim: Claim) -> str:
        return GRADED_LIMITS

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        # With levels that are never reached, a European shares its compiled code with a barrier.
        claim = claim._replace(events=claim.events or (Kill(),))
        return solve_in_groups(_solve, X, market, claim, resolution, in_money=True)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        # The work of dense exponentials grows as the cube of the states.
        solve, factor = functools.partial(self.solve, X, market, claim), 2 if claim.only(Exercise) else 3
        return None if is_float32() else more_finely(solve, factor)


def event_refusal(claim: Claim) -> str | None:
    """Why no chain takes the claim's events, or None."""
    if claim.only(Exercise) or all(event.dates is not None for event in claim.split_absorbing()[1].events):
        return None
    return "The chain takes continuous exercise only alone, and one continuous Kill. Give the events dates."


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Attempt, Any, Array]:
    (kill, rest), period = claim.split_absorbing(), dynamics.over(0.0, claim.maturity)
    is_american = any(event.dates is None for event in rest.events)
    plan, dated_levels = timeline_of(rest), levels_of(rest.events)
    ends = (kill.lower, kill.upper) if kill else (-np.inf, np.inf)
    growth, shortest = period.rate - period.dividend, plan.shortest if dated_levels else None
    shortest = _AMERICAN_PERIOD * claim.maturity if is_american else shortest
    journey, x = Journey(X, x, claim.maturity, growth, ends, dated_levels, shortest), jnp.clip(x, *ends)

    def taylor_terms(chain: GradedChain) -> Array:
        forms_matrix = is_american or plan.acts.shape[1] > _SERIES_PER_MATRIX
        space = GradedSpace(dynamics, chain, kill, forms_matrix, averages_kinks=not is_american)
        value = _american(space, rest) if is_american else roll_back(space, rest, plan)[0]
        # Delta and gamma, only for their errors.
        fixed, nudge = jax.lax.stop_gradient((value, chain.reach.grading.scale / 1000))
        points = jax.lax.stop_gradient(x) + nudge * np.array([[-1], [0], [1]])
        nearby = jax.lax.stop_gradient(jax.vmap(lambda x: space.evaluate(fixed, x).value)(points))
        slopes = jnp.stack([(nearby[2] - nearby[0]) / nudge, (nearby[2] - 2 * nearby[1] + nearby[0]) / nudge**2]) / 2
        return jnp.concatenate([space.evaluate(value, x).value[None], 0 * slopes if is_float32() else slopes])

    spacings = _AMERICAN_SPACINGS if is_american else SMOOTH_SPACINGS
    found = on_graded_chains(taylor_terms, journey, resolution, spacings)
    ((value, *_), errors), payout = spacings.limit(found.values), claim.payout
    size = jnp.abs(value) + payout.largest_near(x, 0.5, 33) if isinstance(payout, Formula) else None
    stake = sum((jnp.abs(each.rebate) for each in claim.of_kind(Kill)), payout.unit if size is None else size)
    if isinstance(payout, Formula):
        # Beyond the top a formula is taken as linear in the spot.
        lower, middle, upper = jax.lax.stop_gradient(payout.at(found.top + np.log([1.0, 2.0, 3.0])))
        stake += jnp.where(ends[1] > found.top, jnp.abs(upper - 2 * middle + lower), 0.0)
    errors = errors.at[0].add(found.loss * stake)
    return Attempt(value, errors[0], _CAUTION * local_error(errors)), size, jnp.broadcast_to(found.is_sound, x.shape)


def _american(space: GradedSpace, claim: Claim) -> Array:
    """Two Bermudans on one chain, with about four dates for each state, cancel the error of the dates."""

    def bermudan(stride: Array) -> Array:
        count = 2 * (len(space.chain.nodes) // 4)
        return roll_back(space, claim, crowded_timeline(claim.maturity, _RUNS, count, stride))[0]

    coarse, fine = jax.vmap(bermudan)(jnp.array([2, 1]))
    return 2 * fine - coarse
