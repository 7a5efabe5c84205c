"""Any claim under any process on the line: backward induction on graded chains, extrapolated to a spacing of 0.

It uses the triplet at each state, and assumes that this is smooth in the state, and changes in time only at a
few switches.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.faults import process_refusal
from jaxlevy.chain.varying.graded_chains import GradedChain
from jaxlevy.chain.varying.reach import Journey
from jaxlevy.chain.varying.spacings import GRADED_LIMITS, SMOOTH_SPACINGS, Spacings, on_graded_chains
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise, Kill, levels_of
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.schedule import DATE_SLACK
from jaxlevy.induction.spaces.graded import GradedSpace
from jaxlevy.induction.spaces.graded_exercise import GradedExercise
from jaxlevy.induction.timeline import Timeline, cut_timeline, timeline_of
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market, is_flat
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, is_float32
from jaxlevy.support.control_flow import select
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import Attempt, Refine, local_error, more_finely

# The exercise boundary falls anywhere between two states, and higher orders would only magnify the noise of that.
_AMERICAN_SPACINGS = Spacings((3, 2, 1), (1.5, 2), ((1, 2), (2,)))
# An American's states crowd toward the spot, which may be near that boundary, as for this share of its life.
_AMERICAN_PERIOD = 0.1
# Its steps come in sixes, which every stride divides: one such for so many states.
_STATES_PER_SIX = 12
# A clock adds a dimension, and so a coarser default tolerance.
_CLOCK_GOAL = 5.0
# The estimate is only about twice the error, so a second attempt is made this much sooner.
_CAUTION = 2.5


class GradedChainEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        if X.lattice is not None or X.event_shape or (X.is_levy and X.is_stationary and is_flat(market)):
            return "Graded chains take a triplet or a market that varies."
        return process_refusal(X) or event_refusal(claim)

    def limits(self, claim: Claim) -> str:
        return GRADED_LIMITS

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        # With levels that are never reached, a European shares its compiled code with a barrier.
        claim = claim._replace(events=claim.events or (Kill(),))
        found = solve_in_groups(_solve, X, market, claim, resolution, in_money=True)
        return found._replace(goal=_CLOCK_GOAL * found.goal) if X.has_clock else found

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        # With steps in time, or a clock's rates, the work grows as the cube of the resolution or faster.
        solve, factor = functools.partial(self.solve, X, market, claim), 2 if claim.only(Exercise) or X.has_clock else 3
        return None if is_float32() else more_finely(solve, factor)


def event_refusal(claim: Claim) -> str | None:
    """Why no chain takes the claim's events, or None."""
    if claim.only(Exercise) or all(event.dates is not None for event in claim.split_absorbing()[1].events):
        return None
    return "The chain takes continuous exercise only alone, and one continuous Kill. Give the events dates."


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Attempt, Any, Array]:
    (kill, rest), period = claim.split_absorbing(), dynamics.over(0.0, claim.maturity)
    is_american = any(event.dates is None for event in rest.events)
    plan, dated_levels = timeline_of(rest, dynamics, True), levels_of(rest.events)
    if rest.only(Exercise) and not is_american and plan.slots is None:
        # Exercise at maturity gains nothing, but would disturb the averaged kink.
        plan = plan.acting_if((plan.ends - plan.lengths < claim.maturity * (1 - DATE_SLACK))[:, None, None])
    ends = (kill.lower, kill.upper) if kill else (-np.inf, np.inf)
    growth, shortest = period.rate - period.dividend, plan.shortest if dated_levels else None
    shortest = _AMERICAN_PERIOD * claim.maturity if is_american else shortest
    whole, paid = X.between(jnp.zeros(()), claim.maturity), dynamics.dividends and dynamics.total_paid(claim.maturity)
    journey, x = Journey(whole, x, claim.maturity, growth, ends, dated_levels, shortest, paid), jnp.clip(x, *ends)

    def taylor_terms(chain: GradedChain) -> Array:
        space = (GradedExercise if is_american else GradedSpace)(X, dynamics, chain, kill, plan.acts.shape[1])
        value = roll_back(space, rest, _exercise_steps(chain, dynamics) if is_american else plan)[0]
        # Delta and gamma, only for their errors.
        fixed, nudge = jax.lax.stop_gradient((value, chain.reach.grading.scale / 1000))
        points = jax.lax.stop_gradient(x) + nudge * np.array([[-1], [0], [1]])
        nearby = jax.lax.stop_gradient(jax.vmap(lambda x: space.evaluate(fixed, x).value)(points))
        slopes = jnp.stack([(nearby[2] - nearby[0]) / nudge, (nearby[2] - 2 * nearby[1] + nearby[0]) / nudge**2]) / 2
        return jnp.concatenate([space.evaluate(value, x).value[None], 0 * slopes if is_float32() else slopes])

    spacings = _AMERICAN_SPACINGS if is_american else SMOOTH_SPACINGS
    found = on_graded_chains(taylor_terms, journey, resolution, spacings)
    limit, payout = spacings.limit(found.values), claim.payout
    (value, *_), errors = _unless_exercised(limit, found.values, payout(jnp.exp(x))) if is_american else limit
    size = jnp.abs(value) + payout.largest_near(x, 0.5, 33) if isinstance(payout, Formula) else None
    stake = sum((jnp.abs(each.rebate) for each in claim.of_kind(Kill)), payout.unit if size is None else size)
    if isinstance(payout, Formula):
        # Beyond the top a formula is taken as linear in the spot.
        lower, middle, upper = jax.lax.stop_gradient(payout.at(found.top + np.log([1.0, 2.0, 3.0])))
        stake += jnp.where(ends[1] > found.top, jnp.abs(upper - 2 * middle + lower), 0.0)
    errors = (errors + found.clock_error).at[0].add(found.loss * stake)
    return Attempt(value, errors[0], _CAUTION * local_error(errors)), size, jnp.broadcast_to(found.is_sound, x.shape)


def _unless_exercised(limit: Estimate, terms: Array, reward: Array) -> Estimate:
    """Where the finest chain exercises, a coarser one that waits has nothing to say about the limit."""
    is_exercised = (reward != 0) & (terms[-1, 0] - reward <= epsilon() ** 0.5 * jnp.abs(reward))
    return select(is_exercised, Estimate(terms[-1], jax.lax.stop_gradient(jnp.abs(terms[-1] - terms[-2])) / 3), limit)


def _exercise_steps(chain: GradedChain, dynamics: Dynamics) -> Timeline:
    """The steps are in proportion to the spacing of the states, so that one limit removes both errors."""
    intervals, maturity = len(chain.nodes) - 1, chain.journey.horizon
    most = max(intervals // _STATES_PER_SIX, 2)
    plan = cut_timeline(maturity, np.ones(1), 6 * most, dynamics)
    spans = plan.lengths * (6 * most)
    # The boundary moves fastest next to a switch or a dividend, so a short run has more than its share.
    sixes = jnp.maximum(jnp.round(most * jnp.sqrt(jax.lax.stop_gradient(spans / maturity))), 1)
    live = 6 * sixes.astype(int) * chain.last // intervals
    return plan._replace(lengths=spans / live, live=live)
