"""The prices of contracts with levels, all of which are built from one kind of knock-out."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.passage import continuous, jump_counts
from jaxlevy.pricing import dated, on_chain
from jaxlevy.pricing.contracts import Barrier, NoTouch, OneTouch
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.reach import neutral
from jaxlevy.pricing.terms import KnockOut, Schedule, sign_of
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import fill_gaps, map_groups
from jaxlevy.support.checks import clamp

_ZERO, _ONE, _ABSENT = np.float64(0), np.float64(1), np.float64(np.inf)


def knock_out_price(
    X: Process, market: Market, contract: Barrier | OneTouch | NoTouch, valid: Array, method: str, resolution: float
) -> Estimate:
    """The contract's price or, for a knock-in, what a European exceeds it by.

    What is absent is passed as a number, so that contracts share their compiled code.
    """
    strike: Any = _ONE
    sign: Any = _ZERO
    sure: Any = _ZERO
    rebate: Any
    if isinstance(contract, NoTouch):
        rebate, at_hit, sure = -_ONE, False, _ONE
    elif isinstance(contract, OneTouch):
        rebate, at_hit = _ONE, contract.pay_at == "hit"
    else:
        strike, sign = contract.strike, sign_of(contract.kind)
        rebate = _ZERO if contract.rebate is None else contract.rebate
        at_hit, sure = (False, -rebate) if contract.knock == "in" else (contract.rebate_at == "hit", _ZERO)
    lower, upper = (
        _ZERO if contract.lower is None else contract.lower,
        _ABSENT if contract.upper is None else contract.upper,
    )
    terms = KnockOut(contract.maturity, lower, upper, sign, rebate, np.float64(at_hit))
    counts = None
    if contract.dates is None and method == "auto":
        has_both = isinstance(contract, Barrier) and contract.rebate is not None
        counts = (contract.lower is not None) + (contract.upper is not None), 1 + has_both
    return _price(X, market, terms, strike, sure, contract.dates, valid, counts, method, resolution)


def _log_level(level: Array, strike: Array) -> Array:
    is_real = (level > 0) & (level < jnp.inf)
    return jnp.where(is_real, jnp.log(jnp.where(is_real, level, 1) / strike), jnp.where(level > 0, jnp.inf, -jnp.inf))


@functools.partial(jax.jit, static_argnames=("counts", "method", "resolution"))
def _price(
    X: Process,
    market: Market,
    terms: KnockOut,
    strike: Array,
    sure: Array,
    dates: Schedule | None,
    valid: Array,
    counts: Any,
    method: str,
    resolution: float,
) -> Estimate:
    """The value of `terms`, and of `sure` at maturity. `counts` are those of the levels and of the legs."""

    def solve(x: Array, rate: Array, dividend: Array, *numbers: Array) -> tuple[Array, Array]:
        x, scaled = fill_gaps(x), KnockOut(*numbers)
        if method == "chain":
            return on_chain.knock_out(dates, X, resolution, x, Market(1, rate, dividend), scaled)
        process = neutral(X, rate, dividend)
        shared = process, resolution, x, rate, rate - dividend, scaled
        found = (
            continuous.knock_out(counts[0], counts[1], *shared) if dates is None else dated.knock_out(dates, *shared)
        )
        return jump_counts.knock_out(found, dates, process, resolution, x, rate, scaled)

    spot, sign, is_over, discount = market.spot, terms.sign, terms.maturity == 0, market.discount(terms.maturity)
    levels = _log_level(terms.lower, strike), _log_level(terms.upper, strike)
    scaled = KnockOut(jnp.where(is_over, 1, terms.maturity), *levels, sign, terms.rebate / strike, terms.at_hit)
    value, error = map_groups(solve, jnp.log(spot / strike), market.rate, market.dividend, *scaled)

    is_watched: Any = is_over | (dates is None)
    if dates is not None and dates.times is not None:
        is_watched |= dates.times[0] == 0
    is_dead = is_watched & ((spot <= terms.lower) | (spot >= terms.upper))
    most = jnp.where(sign > 0, market.forward(terms.maturity), jnp.abs(sign) * strike) * discount
    rebate = terms.rebate * jnp.where(terms.at_hit > 0, jnp.maximum(discount, 1), discount)
    value = clamp(strike * value, jnp.where(rebate < 0, rebate, 0), most + jnp.where(rebate > 0, rebate, 0))
    value = jnp.where(is_over, jnp.maximum(sign * (spot - strike), 0), value)
    value = jnp.where(is_dead, terms.rebate * jnp.where(terms.at_hit > 0, 1, discount), value) + discount * sure
    scale = jnp.maximum(most, jnp.abs(sign) * strike) + jnp.abs(rebate)
    return trusted(value, jnp.where(is_dead | is_over, 0, strike * error), scale, valid)
