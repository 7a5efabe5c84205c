"""Where to exercise a Bermudan or an American: the roots that backward induction on cells finds at each date."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.american import american_on_cells, date_fractions
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.payouts import Option
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.schedule import DATE_SLACK
from jaxlevy.induction.spaces.cell_layout import balance_point, lay_cells
from jaxlevy.pricing.contracts import Contract
from jaxlevy.pricing.engines.one_asset import is_valid, map_solver
from jaxlevy.pricing.market import Market, require_exponential_moment
from jaxlevy.pricing.price import checked_claim
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import nan_unless
from jaxlevy.support.entry import entry_point
from jaxlevy.support.verify import checked_resolution


class ExerciseBoundary(NamedTuple):
    """Exercise at `times[..., k]` when the spot is between `lower[..., k]` and `upper[..., k]`."""

    times: Array
    lower: Array
    upper: Array


@entry_point
def exercise_boundary(
    X: Process, market: Market, contract: Contract, *, resolution: float | None = None
) -> ExerciseBoundary:
    """Where to exercise: on a Bermudan's dates, or for an American at times from now to just before maturity.

    A put is exercised below `upper`, and a call above `lower`. The other end is 0 or infinity unless rates are
    negative. Where exercise never pays, both ends are 0 for a put and infinity for a call.

    >>> import jaxlevy as jl
    >>> found = jl.exercise_boundary(jl.Brownian(0.2), jl.Market(100, 0.05), jl.American(100, 1, kind="put"))
    >>> print(f"{found.upper[0]:.1f}")
    80.9
    """
    claim = checked_claim(X, market, contract)
    if X.lattice is not None:
        raise ValueError("X is a chain, but the boundary is found from the exponent. Pass chain.process.")
    require_exponential_moment(X)
    if not (claim.only(Exercise) and isinstance(claim.payout, Option)):
        raise ValueError(f"contract must be an American or a Bermudan, got a {type(contract).__name__}.")
    return _boundary(X, eqx.tree_at(lambda m: m.spot, market, 1.0), claim, checked_resolution(resolution))


def _log_ends(X: Process, dynamics: Dynamics, claim: Any, x: Array, resolution: float) -> Array:
    """(points, times, 2): the end nearer the strike, and the other; NaN where there is none."""
    # The boundary lies between the strike and the point where interest and dividend balance, or soon after.
    near = jnp.stack([0.0, balance_point(dynamics.over(0.0, claim.maturity), claim.payout.sign)])
    cells, dates = lay_cells(dynamics, claim, near, resolution).cells, claim.events[0].dates
    if dates is None:
        ends = american_on_cells(cells, claim, near, resolution)[1]
    else:
        # The records run from the last period to the one from now. A date at maturity starts none.
        ends = jnp.concatenate([roll_back(cells, claim)[1][0][-2::-1], jnp.full((1, 2), jnp.nan)])[: dates.count]
    return jnp.broadcast_to(ends, (len(x), *ends.shape))


@jax.jit(static_argnames="resolution")
def _boundary(X: Process, market: Market, claim: Any, resolution: float) -> ExerciseBoundary:
    log_ends, dates = map_solver(_log_ends, X, market, claim, resolution), claim.events[0].dates
    # A NaN kept for the gradient, though unused, would stop a program under `jax.debug_nans`.
    is_absent = jnp.isnan(log_ends)
    ends = jnp.exp(jnp.where(is_absent, 0, log_ends))
    numbers = market.rate, market.dividend, claim.maturity, claim.payout.sign, claim.payout.strike
    rate, dividend, maturity, sign, strike = (number[..., None] for number in numbers)
    times = maturity * date_fractions(resolution) if dates is None else dates.at(maturity)
    # Waiting costs the interest on what exercise brings, and saves that on what it gives up.
    earned, saved = jnp.where(sign > 0, dividend, rate), jnp.where(sign > 0, rate, dividend)
    is_last, pays = times >= maturity * (1 - DATE_SLACK), (earned > 0) | (saved < earned)
    deepest = jnp.where(sign > 0, jnp.inf, 0)
    is_empty = ~pays | is_absent[..., 0]
    is_bounded = (earned < 0) & ~is_empty & ~is_last & ~is_absent[..., 1]
    near = jnp.where(is_empty & ~is_last, deepest, strike * jnp.where(is_last | is_empty, 1, ends[..., 0]))
    far = jnp.where(is_bounded, strike * jnp.where(is_bounded, ends[..., 1], 1), deepest)
    valid = is_valid(X, market, claim)[..., None]
    lower, upper = nan_unless(valid, jnp.where(sign > 0, near, far)), nan_unless(valid, jnp.where(sign > 0, far, near))
    return ExerciseBoundary(*jnp.broadcast_arrays(times, lower, upper))
