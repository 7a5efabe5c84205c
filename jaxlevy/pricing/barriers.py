"""The prices of contracts with levels, all of which are built from one kind of knock-out."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.laws import clamp
from jaxlevy.numerics.groups import fill_gaps, map_groups
from jaxlevy.pricing import continuous, dated
from jaxlevy.pricing.contracts import Barrier, NoTouch, OneTouch
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market, risk_neutral
from jaxlevy.pricing.terms import Schedule, sign_of
from jaxlevy.processes.base import Process


class KnockOut(NamedTuple):
    """Pays an option and `cash` at maturity, or else `rebate` when a level is reached; and `sure` in any case.

    The option is a call if `sign` is 1 and a put if it is -1. What is None is absent.
    """

    maturity: Array
    lower: Array | None
    upper: Array | None
    dates: Schedule | None
    strike: Any = 1.0
    sign: Any = None
    cash: Any = None
    rebate: Any = None
    sure: Any = 0.0


def as_knock_out(contract: Barrier | OneTouch | NoTouch) -> KnockOut:
    """The contract itself or, for a knock-in, what a European exceeds it by."""
    terms = KnockOut(contract.maturity, contract.lower, contract.upper, contract.dates)
    if isinstance(contract, NoTouch):
        return terms._replace(cash=1.0)
    if isinstance(contract, OneTouch):
        return terms._replace(rebate=1.0) if contract.pay_at == "hit" else terms._replace(cash=-1.0, sure=1.0)
    terms = terms._replace(strike=contract.strike, sign=sign_of(contract.kind))
    if contract.rebate is None:
        return terms
    if contract.knock == "in":
        return terms._replace(cash=-contract.rebate)
    if contract.rebate_at == "hit":
        return terms._replace(rebate=contract.rebate)
    return terms._replace(cash=-contract.rebate, sure=contract.rebate)


def _or_zero(amount: Any) -> Any:
    return 0.0 if amount is None else amount


def _log_levels(terms: KnockOut) -> list[Array]:
    """The lower and the upper level as log(level/strike), infinite where there is none."""
    logs = []
    for level, absent in ((terms.lower, -jnp.inf), (terms.upper, jnp.inf)):
        level = 0.0 if level is None else level
        is_real = (level > 0) & (level < jnp.inf)
        logs.append(jnp.where(is_real, jnp.log(jnp.where(is_real, level, 1) / terms.strike), absent))
    return logs


def _on_dates(X: Process, market: Market, terms: KnockOut, x: Array, resolution: float) -> tuple[Array, Array]:
    def solve(x: Array, rate: Array, dividend: Array, *rest: Array) -> tuple[Array, Array]:
        assert terms.dates is not None
        neutral = risk_neutral(X, Market(1, rate, dividend))
        return dated.knock_out(neutral, terms.dates, resolution, fill_gaps(x), rate, dividend, *rest)

    amounts = _or_zero(terms.sign), _or_zero(terms.cash) / terms.strike, _or_zero(terms.rebate) / terms.strike
    value, error = map_groups(solve, x, market.rate, market.dividend, terms.maturity, *_log_levels(terms), *amounts)
    return terms.strike * value, terms.strike * error


def _continuously(X: Process, market: Market, terms: KnockOut, x: Array, resolution: float) -> tuple[Array, Array]:
    present = [terms.lower is not None, terms.upper is not None]
    sides = jnp.asarray(np.array([-1.0, 1.0])[present])
    levels = [jnp.clip(level, -1e30, 1e30) for level, used in zip(_log_levels(terms), present, strict=True) if used]

    def run(engine: Any, setting: Any) -> tuple[Array, Array]:
        def solve(x: Array, rate: Array, dividend: Array, maturity: Array, setting: Array, *levels: Array) -> Any:
            neutral = risk_neutral(X, Market(1, rate, dividend))
            return engine(neutral, resolution, sides, fill_gaps(x), jnp.stack(levels), maturity, setting)

        return map_groups(solve, x, market.rate, market.dividend, terms.maturity, setting, *levels)

    discount = market.discount(terms.maturity)
    value, error = discount * _or_zero(terms.cash), jnp.zeros(())
    if terms.sign is not None:
        unit = discount * jnp.where(terms.sign > 0, market.forward(terms.maturity), terms.strike)
        option, error = run(continuous.knock_out, terms.sign)
        value, error = value + unit * option, unit * error
    if terms.cash is not None or terms.rebate is not None:
        amount, interest = (-terms.cash, 0.0) if terms.rebate is None else (terms.rebate, market.rate)
        touched, touch_error = run(continuous.touch, interest)
        value, error = value + discount * amount * touched, error + discount * jnp.abs(amount) * touch_error
    return value, error


@functools.partial(jax.jit, static_argnames="resolution")
def knock_out_price(X: Process, market: Market, terms: KnockOut, valid: Array, resolution: float) -> Estimate:
    spot, sign, cash, rebate = market.spot, _or_zero(terms.sign), _or_zero(terms.cash), _or_zero(terms.rebate)
    is_over, discount = terms.maturity == 0, market.discount(terms.maturity)
    running = terms._replace(maturity=jnp.where(is_over, 1, terms.maturity))
    engine = _continuously if terms.dates is None else _on_dates
    value, error = engine(X, market, running, jnp.log(spot / terms.strike), resolution)

    is_watched: Any = is_over | (terms.dates is None)
    if terms.dates is not None and terms.dates.times is not None:
        is_watched |= terms.dates.times[0] == 0
    is_outside = (spot <= _or_zero(terms.lower)) | (spot >= (jnp.inf if terms.upper is None else terms.upper))
    is_dead = is_watched & is_outside
    most = jnp.where(sign > 0, market.forward(terms.maturity), jnp.abs(sign) * terms.strike) * discount
    amounts = discount * cash + jnp.maximum(discount, 1) * rebate
    value = clamp(value, jnp.minimum(amounts, 0), most + jnp.maximum(amounts, 0))
    value = jnp.where(is_over, jnp.maximum(sign * (spot - terms.strike), 0) + cash, value)
    value = jnp.where(is_dead, rebate, value) + discount * terms.sure
    scale = jnp.maximum(most, jnp.abs(sign) * terms.strike) + jnp.abs(amounts)
    return trusted(value, jnp.where(is_dead | is_over, 0, error), scale, valid)
