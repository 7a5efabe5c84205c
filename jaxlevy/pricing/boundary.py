"""Where to exercise a Bermudan or an American: the roots that backward induction on cells finds at each date."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.american import boundary
from jaxlevy.induction.bermudans import Crowding
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.payouts import Option
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.schedule import DATE_SLACK
from jaxlevy.induction.spaces.cell_layout import balance_point, lay_cells, lay_nested_cells
from jaxlevy.induction.timeline import timeline_of
from jaxlevy.pricing.contracts import Contract
from jaxlevy.pricing.engines.base import require_inputs
from jaxlevy.pricing.engines.one_asset import is_valid, map_solver
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.price import checked_claim
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_float32, nan_unless
from jaxlevy.support.entry import entry_point
from jaxlevy.support.verify import Attempt, Request, best_attempt, if_needed, verify

_TOLERANCE = 2e-3
"""Exercising this share too early or too late costs about 1e-6 of the strike."""
_LEAST_SHARE = 1e-3


class ExerciseBoundary(NamedTuple):
    """Exercise at `times[..., k]` when the spot is between `lower[..., k]` and `upper[..., k]`."""

    times: Array
    lower: Array
    upper: Array


@entry_point
def exercise_boundary(
    X: Process,
    market: Market,
    contract: Contract,
    *,
    tol: Any = None,
    resolution: float | None = None,
    with_error: bool = False,
) -> Any:
    """Where to exercise: on a Bermudan's dates, or for an American at times from now to just before maturity.

    A put is exercised below `upper`, and a call above `lower`. The other end is 0 or infinity unless rates are
    negative. Where exercise never pays, both ends are 0 for a put and infinity for a call. An American's times
    include those of cash dividends, where the region is that just before; a time may then repeat.

    The keywords are as for `price`, with one error for each time. The default tolerance is 0.2% of the boundary.

    >>> import jaxlevy as jl
    >>> found = jl.exercise_boundary(jl.Brownian(0.2), jl.Market(100, 0.05), jl.American(100, 1, kind="put"))
    >>> print(f"{found.upper[0]:.1f}")
    80.9
    """
    claim = checked_claim(X, market, contract)
    X = X.as_asset
    if not X.has_transition or len(X.switching_rates) > 1:
        raise ValueError(
            f"For a boundary, X must have independent increments, which this {type(X).__name__} has not. Use price on "
            "a range of spots, and compare it with the payout."
        )
    if X.lattice is not None:
        raise ValueError("X is a chain, but the boundary is found from the exponent. Pass chain.process.")
    market = eqx.tree_at(lambda m: m.spot, market, 1.0)
    require_inputs(X, market, claim)
    if not (claim.only(Exercise) and isinstance(claim.payout, Option)):
        raise ValueError(f"contract must be an American or a Bermudan, got a {type(contract).__name__}.")
    request = Request.checked(tol, resolution, with_error)
    solve = functools.partial(_boundary, X, market, claim)
    if request.may_refine and not is_float32():
        # Nested cells take no cash dividends, and a transition for each of a Sato process's dates would be too many.
        second = None if market.paid or X.switch_times is None else if_needed(functools.partial(solve, True))
        first = functools.partial(solve, False)
        found = best_attempt(first, second, request) if second else first(request.resolution or 1.0)
    else:
        found = solve(False, request.resolution or 1.0)
    times = found.value.times
    # The times are known even where the ends are refused.
    checked = verify(found, request, "This boundary", "")
    return eqx.tree_at(lambda result: (result.value if with_error else result).times, checked, times)


class _Roots(NamedTuple):
    """At each time."""

    times: Array
    ends: Array
    """(times, 2), in the log-spot: the end nearer the strike, and the other; NaN where there is none."""
    errors: Array
    pays: Array
    """Whether exercise may pay at all."""
    is_bounded: Array
    """Whether the region may have a far end."""
    is_cum: Array
    """Whether it is the moment before a dividend."""


def _roots(X: Process, dynamics: Dynamics, claim: Any, x: Array, is_nested: bool, resolution: float) -> _Roots:
    # The boundary lies between the strike and the point where interest and dividend balance, or soon after.
    maturity, sign, dates = claim.maturity, claim.payout.sign, claim.events[0].dates
    near = jnp.stack([0.0, balance_point(dynamics.over(0.0, maturity), sign)])
    layout = (
        lay_nested_cells(dynamics, claim, near, near[1], resolution)
        if is_nested
        else lay_cells(dynamics, claim, near, resolution)
    )
    space = layout.cells
    if dates is None:
        times, (ends, error), is_cum = boundary(space, claim, resolution)
        period = maturity * Crowding.of(resolution, False).shortest
    else:
        # The records run from the last period to the one from now. A date at maturity may start none.
        plan, times = timeline_of(claim, dynamics), dates.at(maturity)
        ends = jnp.concatenate([roll_back(space, claim, plan)[1][0][-2::-1], jnp.full((1, 2), jnp.nan)])
        if plan.drops is not None:
            is_date = plan.acts.ravel()[-2::-1] | (plan.ends[:0:-1] == 0)
            ends = ends[jnp.argsort(~is_date)]
        ends, period, is_cum = ends[: dates.count], plan.shortest, jnp.zeros(dates.count, bool)
        error = jnp.zeros_like(ends)
    # A value that is rough within a cell places its root no better than the cell.
    error += jax.lax.stop_gradient(space.finest_step) * (1.0 if is_nested else _LEAST_SHARE + space.unsmoothed(period))
    pays = jax.vmap(lambda t: claim.exercise_pays(*dynamics.over(t, t)[1:]))(times)
    pays |= is_cum | (dates is not None and not dynamics.is_uniform)
    is_bounded = jax.vmap(lambda t: dynamics.may_lose_interest(claim.payout, t, maturity))(times)
    found = _Roots(times, ends, error, pays, is_bounded, is_cum)
    return jax.tree.map(lambda part: jnp.broadcast_to(part, (len(x), *part.shape)), found)


@jax.jit(static_argnums=(3, 4))
def _boundary(X: Process, market: Market, claim: Any, is_nested: bool, resolution: float) -> Attempt:
    times, log_ends, errors, pays, is_bounded, is_cum = map_solver(_roots, X, market, claim, is_nested, resolution)
    # A NaN kept for the gradient, though unused, would stop a program under `jax.debug_nans`.
    is_absent = jnp.isnan(log_ends)
    ends = jnp.exp(jnp.where(is_absent, 0, log_ends))
    maturity, sign, strike = (number[..., None] for number in (claim.maturity, claim.payout.sign, claim.payout.strike))
    times = jnp.where(maturity == 0, 0.0, times)
    is_last, deepest = (times >= maturity * (1 - DATE_SLACK)) & ~is_cum, jnp.where(sign > 0, jnp.inf, 0)
    is_empty = ~pays | is_absent[..., 0]
    is_bounded &= ~is_empty & ~is_last & ~is_absent[..., 1]
    near = jnp.where(is_empty & ~is_last, deepest, strike * jnp.where(is_last | is_empty, 1, ends[..., 0]))
    far = jnp.where(is_bounded, strike * jnp.where(is_bounded, ends[..., 1], 1), deepest)
    valid = is_valid(X, market, claim)[..., None]
    lower, upper = nan_unless(valid, jnp.where(sign > 0, near, far)), nan_unless(valid, jnp.where(sign > 0, far, near))
    # Where a region opens or closes, only the finer Bermudans have it.
    errors, sizes = jnp.where(jnp.isnan(errors), _TOLERANCE, errors), jax.lax.stop_gradient(strike[..., None] * ends)
    is_found = jnp.stack(jnp.broadcast_arrays(~is_empty & ~is_last, is_bounded), axis=-1)
    error = nan_unless(valid, jnp.max(jnp.where(is_found, sizes * errors, 0), axis=-1))
    times, lower, upper, error, goal = jnp.broadcast_arrays(times, lower, upper, error, _TOLERANCE * sizes[..., 0])
    return Attempt.of(ExerciseBoundary(times, lower, upper), error, goal=goal)
