"""What the engines for one asset share: broadcasting, units, today's events, and the bounds of no arbitrage."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise, Kill
from jaxlevy.induction.path_events import Ratchet
from jaxlevy.induction.payouts import Formula, Option
from jaxlevy.induction.schedule import Schedule
from jaxlevy.pricing.curve import Curve, mean_rate
from jaxlevy.pricing.market import Market, is_flat, risk_neutral_dynamics
from jaxlevy.processes.base import Process, underlying
from jaxlevy.support.batching.groups import fill_gaps, map_groups
from jaxlevy.support.checks import all_of, clamp
from jaxlevy.support.control_flow import select
from jaxlevy.support.eager import light_jit
from jaxlevy.support.meshes import vary_alike
from jaxlevy.support.verify import Attempt, judged

GroupSolver = Callable[..., Any]
"""`(X, dynamics, claim, x, *settings)`: the claim has scalar numbers, in its payout's units, and x is (points,).

For prices it returns an `Attempt` or an `Estimate`; and the size by which to judge a `Formula`'s error. For an option
that is None, or a factor on the size that it has by itself. Last may come where the process is found to be valid.
"""


def solve_in_groups(
    solver: GroupSolver,
    X: Process,
    market: Market,
    claim: Claim,
    *settings: Any,
    goal: Any = None,
    in_money: bool = False,
    sweeps: bool = False,
) -> Attempt:
    """`Engine.solve`, from a solver for spots and strikes that share all else. The `settings` are static.

    For a second attempt there is a `goal`, which the solver gets by that name, in the payout's units. A solver
    that works `in_money` gets x = log(spot), amounts as they are, and an option's strikes: (1,) or (points,). One
    that `sweeps` through all the maturities gets one for each point.
    """
    events = tuple(event.filled for event in claim.events)
    principal = np.float64(0) if claim.principal is None else claim.principal
    filled = claim._replace(events=events, principal=principal)
    return _price(solver, X, market, filled, settings, goal, in_money, sweeps)


def map_solver(
    solver: GroupSolver,
    X: Process,
    market: Market,
    claim: Claim,
    *settings: Any,
    goal: Any = None,
    in_money: bool = False,
    sweeps: bool = False,
) -> Any:
    """The solver's results, broadcast. A claim that has expired is solved with a year to go."""
    if goal is not None:
        # In a shard_map, `until_met` needs all that it closes over to vary as the points do.
        X, market, claim, goal = vary_alike((X, market, claim, goal))
    payout, maturity = claim.payout, jnp.where(claim.maturity == 0, 1.0, claim.maturity)
    units = payout.in_units() if in_money else payout
    in_units = Claim(
        payout.in_units(), None if sweeps else maturity, tuple(event.in_units(units) for event in claim.events)
    )
    paid, parts = market.paid, (in_units, market.rate, market.dividend)
    numbers, shared = eqx.partition(parts, lambda part: not _is_shared(part), is_leaf=_is_shared)

    def solve(points: tuple[Array, Any, Any, Any], unit: Any, scalars: Any) -> Any:
        (one, rate, dividend), (x, goal, strike, times) = eqx.combine(scalars, shared, is_leaf=_is_shared), points
        dynamics = risk_neutral_dynamics(underlying(X), rate, dividend, paid and paid.in_units(unit))
        if in_money and isinstance(one.payout, Option):
            strike = jnp.exp(fill_gaps(jnp.log(strike if np.size(payout.strike) > 1 else strike[:1])))
            one = one._replace(payout=dataclasses.replace(one.payout, strike=strike))
        if sweeps:
            one = one._replace(maturity=jnp.exp(fill_gaps(jnp.log(jnp.where(times > 0, times, jnp.inf)))))
        return solver(X, dynamics, one, fill_gaps(x), *settings, **{} if goal is None else {"goal": goal})

    strike = payout.strike if in_money else None
    points = (
        jnp.log(market.spot / units.strike),
        None if goal is None else goal / units.unit,
        strike,
        claim.maturity if sweeps else None,
    )
    # A cash dividend is a different share of each strike, so strikes no longer share a solution.
    return map_groups(solve, points, paid and units.strike, numbers)


def _is_shared(part: Any) -> bool:
    return isinstance(part, Schedule | Formula | Curve)


@jax.jit
def is_valid(X: Process, market: Market, claim: Claim) -> Array:
    """The traced twin of the checks, element by element."""
    is_joint = X.has_increments() if claim.events or market.paid else True
    return X.is_valid() & X.has_forward(claim.maturity) & is_joint & market.is_valid() & claim.is_valid()


@functools.partial(light_jit, static_argnums=(0, 4, 6, 7))
def _price(
    solver: GroupSolver,
    X: Process,
    market: Market,
    claim: Claim,
    settings: tuple[Any, ...],
    goal: Any,
    in_money: bool,
    sweeps: bool,
) -> Attempt:
    payout, is_over, discount = claim.payout, claim.maturity == 0, market.discount(claim.maturity)
    if isinstance(payout, Formula):
        jax.eval_shape(lambda: payout(jnp.ones((1, 1))))  # Refuses one of several assets, or of several strikes.
    found, scale, *sound = map_solver(solver, X, market, claim, *settings, goal=goal, in_money=in_money, sweeps=sweeps)
    value, *errors = ((1 if in_money else payout.unit) * part for part in Attempt.of(*found)[:3])
    intrinsic, unit = payout(market.spot), scale
    if isinstance(payout, Option):
        least, most, size = _bounds(market, claim, payout, intrinsic)
        scale, unit = size if scale is None else size * scale, payout.unit
        value = clamp(value, least, most)
    found = select(is_over, Attempt.of(intrinsic, jnp.zeros(())), Attempt(value, *errors))
    pays = claim.exercise_pays(market.rate, market.dividend) if is_flat(market) else True
    for event in reversed(claim.events):
        dates = event.dates
        acts = is_over | (dates is None or (dates.times is not None and dates.times[0] == 0))
        changed = event.today(found, market.spot, payout, discount)
        # Where exercise never pays, it wins only by rounding, and its derivatives are not the price's.
        lifted = found._replace(value=found.value + jax.lax.stop_gradient(changed.value - found.value))
        found = select(acts, changed if pays is True else select(pays, changed, lifted), found)
    found = found._replace(value=found.value + discount * claim.principal)
    return judged(found, scale, all_of([is_valid(X, market, claim), *(flag | is_over for flag in sound)]), unit)


def _bounds(market: Market, claim: Claim, option: Option, intrinsic: Array) -> tuple[Any, Any, Array]:
    """The least and the most that an option with its rebates is worth, and the size by which to judge its error."""
    discount, unit, kills = market.discount(claim.maturity), jnp.abs(option.sign) * option.unit, claim.of_kind(Kill)
    highest = jnp.maximum(discount, 1)
    if isinstance(market.rate, Curve):
        highest = jnp.maximum(highest, jnp.max(market.discount(market.rate.times)))
    rebates = [kill.rebate * jnp.where(kill.at_hit > 0, highest, discount) for kill in kills]
    losses, gains = (sum(jnp.where(side * rebate > 0, rebate, 0) for rebate in rebates) for side in (-1, 1))
    if claim.only(Ratchet) is not None or claim.of_kind(Exercise):
        return losses, jnp.inf, unit + intrinsic + gains - losses
    asset = market.spot * jnp.exp(-mean_rate(market.dividend, 0.0, claim.maturity) * claim.maturity)
    most = jnp.where((option.sign > 0) & (option.pays != "cash"), asset, discount * unit)
    return losses, most + gains, jnp.maximum(most, unit) + gains - losses
