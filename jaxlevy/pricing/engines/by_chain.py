"""Any claim under a Lévy process on the line: backward induction on the paper's chain, extrapolated to a step of 0.

It uses the Lévy measure where the other engines use the exponent, and assumes tails that its states can cover.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import tail_bounds
from jaxlevy.chain.varying.faults import process_refusal
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Kill, levels_of
from jaxlevy.induction.payouts import Formula, Option
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.cell_layout import with_dividends
from jaxlevy.induction.spaces.lattice import AbsorbingLattice, LatticeSpace
from jaxlevy.induction.spaces.lattice_layout import CHAIN_LIMITS, RARITY, solve_on_lattices, state_count
from jaxlevy.induction.timeline import cut_timeline, even_timeline, timeline_of
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.by_graded_chain import GradedChainEngine, event_refusal
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import clamp, is_float32, is_traced
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import Attempt, Request, best_attempt, if_needed, with_coarser_goal

_STATES_PER_DATE = 16
# What a continuous level aims at, as a share of the chain's default tolerance.
_LEVEL_GOAL = 2e-3


class ChainEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        if X.event_shape:
            return 'method="chain" takes one asset. For several, use jl.expectation on a truncated chain.'
        is_on_dates = X.is_levy and not claim.split_absorbing()[0]
        return (None if is_on_dates else process_refusal(X)) or event_refusal(claim)

    def attempt(self, X: Process, market: Market, claim: Claim, request: Request) -> Attempt:
        """Jumps may leave fractional orders beside a continuous level, so graded chains make a second attempt there."""
        found = super().attempt(X, market, claim, request)
        if X.lattice is not None or not (claim.split_absorbing()[0] and request.may_refine) or is_float32():
            return found
        graded = if_needed(functools.partial(GradedChainEngine().solve, X, market, claim))
        return best_attempt(lambda _: found._replace(goal=_LEVEL_GOAL * found.goal), graded, request)._replace(
            goal=found.goal
        )

    def limits(self, claim: Claim) -> str:
        return CHAIN_LIMITS

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        if claim.is_european and isinstance(claim.payout, Option) and not market.paid:
            return with_coarser_goal(_from_put(X, market, claim.payout, claim.maturity, resolution))
        if X.lattice is not None:
            claim = claim._replace(events=tuple(map(_with_fixed_levels, claim.events)))
        return with_coarser_goal(solve_in_groups(_solve, X, market, claim, resolution))


def _with_fixed_levels(event: Any) -> Any:
    """A given chain doesn't feel a level move between two states."""
    if not isinstance(event, Kill) or not is_traced(event.lower, event.upper):
        return event
    lower, upper = jax.lax.stop_gradient((event.lower, event.upper))
    return dataclasses.replace(event, lower=lower, upper=upper)


def _anchor(claim: Claim) -> Any:
    """A level, if there is one. In units of the strike, it moves with the spot when the strike changes."""
    anchor: Any = 0.0
    for level in levels_of(claim.events):
        anchor = jnp.where(jnp.isfinite(level), level, anchor)
    return anchor


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Estimate, Any]:
    absorbing, rest = claim.split_absorbing()

    def values(space: LatticeSpace) -> Array:
        if absorbing:
            space = AbsorbingLattice(**vars(space), kill=absorbing, maturity=claim.maturity)
        if any(event.dates is None for event in rest.events):
            # An American has as many times fewer dates as the step is longer, so that one limit removes both errors.
            count = state_count(resolution) // _STATES_PER_DATE
            if X.lattice is not None and not dynamics.is_uniform:
                return roll_back(space, rest, cut_timeline(claim.maturity, np.ones(8), count // 8, dynamics))[0]
            return roll_back(space, rest, even_timeline(claim.maturity, count, stride=space.stride))[0]
        return roll_back(space, rest, timeline_of(rest, dynamics, True))[0]

    levels = (absorbing.lower, absorbing.upper) if absorbing else (-np.inf, np.inf)
    bounds = tail_bounds(dynamics.over(0.0, claim.maturity).process, claim.maturity, RARITY)
    bounds = with_dividends(bounds, dynamics, x, claim.maturity)
    found = solve_on_lattices(values, X, dynamics, x, levels, bounds, resolution, _anchor(claim))
    payout = claim.payout
    return found, jnp.abs(found.value) + payout.largest_near(x, 0.5, 33) if isinstance(payout, Formula) else None


@jax.jit(static_argnames="resolution")
def _from_put(X: Process, market: Market, option: Option, maturity: Array, resolution: float) -> Attempt:
    """A European by parity from the put, whose payout is bounded."""
    claim = Claim(Option(option.strike, -1.0, option.pays), maturity)
    put, *errors = solve_in_groups(_solve, X, market, claim, resolution)
    discount = market.discount(maturity)
    asset, cash = discount * market.forward(maturity), discount * option.unit
    if option.pays == "difference":
        put = clamp(put, cash - asset, cash)
        call = put + asset - cash
    else:
        whole = cash if option.pays == "cash" else asset
        put = clamp(put, 0.0, whole)
        call = whole - put
    return Attempt(*jnp.broadcast_arrays(jnp.where(option.sign > 0, call, put), *errors))
