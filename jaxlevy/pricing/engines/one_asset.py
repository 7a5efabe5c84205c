"""What the engines for one asset share: broadcasting, units, today's events, and the bounds of no arbitrage."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise, Kill
from jaxlevy.induction.payouts import Formula, Option
from jaxlevy.induction.schedule import Schedule
from jaxlevy.pricing.market import Market, has_exponential_moment, risk_neutral_dynamics
from jaxlevy.processes.base import Process, underlying
from jaxlevy.support.batching.groups import fill_gaps, map_groups
from jaxlevy.support.checks import clamp
from jaxlevy.support.control_flow import select
from jaxlevy.support.verify import Estimate, trusted

GroupSolver = Callable[..., Any]
"""`(X, dynamics, claim, x, *settings)`: the claim has scalar numbers, in its payout's units, and x is (points,).

For prices it returns an `Estimate`; and for a `Formula` the size by which to judge its error, else None.
"""


def solve_in_groups(solver: GroupSolver, X: Process, market: Market, claim: Claim, *settings: Any) -> Estimate:
    """`Engine.solve`, from a solver for spots and strikes that share all else. The `settings` are static."""
    events = tuple(event.filled for event in claim.events)
    principal = np.float64(0) if claim.principal is None else claim.principal
    return _price(solver, X, market, claim._replace(events=events, principal=principal), settings)


def map_solver(solver: GroupSolver, X: Process, market: Market, claim: Claim, *settings: Any) -> Any:
    """The solver's results, broadcast. A claim that has expired is solved with a year to go."""
    payout, maturity = claim.payout, jnp.where(claim.maturity == 0, 1.0, claim.maturity)
    in_units = Claim(payout.in_units(), maturity, tuple(event.in_units(payout) for event in claim.events))
    numbers, shared = eqx.partition(in_units, lambda part: not _is_shared(part), is_leaf=_is_shared)

    def solve(x: Array, rate: Array, dividend: Array, scalars: Claim) -> Any:
        one = eqx.combine(scalars, shared, is_leaf=_is_shared)
        return solver(X, risk_neutral_dynamics(underlying(X), rate, dividend), one, fill_gaps(x), *settings)

    return map_groups(solve, jnp.log(market.spot / payout.strike), market.rate, market.dividend, numbers)


def _is_shared(part: Any) -> bool:
    return isinstance(part, Schedule | Formula)


@jax.jit
def is_valid(X: Process, market: Market, claim: Claim) -> Array:
    """The traced twin of the checks, element by element."""
    return X.is_valid() & has_exponential_moment(X) & market.is_valid() & claim.is_valid()


@jax.jit(static_argnums=(0, 4))
def _price(solver: GroupSolver, X: Process, market: Market, claim: Claim, settings: tuple[Any, ...]) -> Estimate:
    payout, is_over, discount = claim.payout, claim.maturity == 0, market.discount(claim.maturity)
    if isinstance(payout, Formula):
        jax.eval_shape(lambda: payout(jnp.ones((1, 1))))  # Refuses one of several assets, or of several strikes.
    (value, error), scale = map_solver(solver, X, market, claim, *settings)
    value, error, intrinsic = payout.unit * value, payout.unit * error, payout(market.spot)
    if isinstance(payout, Option):
        least, most, scale = _bounds(market, claim, payout, intrinsic)
        value = clamp(value, least, most)
    found = Estimate(jnp.where(is_over, intrinsic, value), jnp.where(is_over, 0, error))
    for event in reversed(claim.events):
        dates = event.dates
        acts = is_over | (dates is None or (dates.times is not None and dates.times[0] == 0))
        found = select(acts, event.today(found, market.spot, payout, discount), found)
    return trusted(found.value + discount * claim.principal, found.error, scale, is_valid(X, market, claim))


def _bounds(market: Market, claim: Claim, option: Option, intrinsic: Array) -> tuple[Any, Any, Array]:
    """The least and the most that an option with its rebates is worth, and the size by which to judge its error."""
    discount, unit, kills = market.discount(claim.maturity), jnp.abs(option.sign) * option.unit, claim.of_kind(Kill)
    rebates = [kill.rebate * jnp.where(kill.at_hit > 0, jnp.maximum(discount, 1), discount) for kill in kills]
    losses, gains = (sum(jnp.where(side * rebate > 0, rebate, 0) for rebate in rebates) for side in (-1, 1))
    if claim.of_kind(Exercise):
        return losses, jnp.inf, unit + intrinsic + gains - losses
    most = discount * jnp.where((option.sign > 0) & (option.pays != "cash"), market.forward(claim.maturity), unit)
    return losses, most + gains, jnp.maximum(most, unit) + gains - losses
