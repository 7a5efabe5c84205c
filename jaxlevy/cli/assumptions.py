"""What the commands make of a model's unit of time and of its origin."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.quotes import Quotes
from jaxlevy.cli import parsing
from jaxlevy.cli.output import note
from jaxlevy.cli.parsing import Recorded
from jaxlevy.io.provenance import QUOTES, RETURNS, STEP, Provenance
from jaxlevy.io.returns import Returns
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import require_exponential_moment, with_growth
from jaxlevy.support.checks import POSITIVE, checked

# Rows in a year: trading days, calendar days, weeks, months, quarters and years. A count within the slack is one.
_USUAL_COUNTS, _COUNT_SLACK = (252, 365, 52, 12, 4, 1), 1.1
# Within this factor of a year, as 1/365 is for trading days, a --dt was meant to give yearly parameters.
_MEANT_YEARLY = 1.6


def of_quotes(quotes: Quotes) -> Provenance:
    maturities, first = np.unique(quotes.maturity, return_index=True)
    rates = [] if quotes.spot is None else np.log(quotes.forward[first] / quotes.spot) / maturities
    carry = tuple((float(maturity), float(rate)) for maturity, rate in zip(maturities, rates, strict=False))
    return Provenance(1, QUOTES, str(quotes.date) if quotes.date else None, carry)


def of_returns(returns: Returns, dt: float, calendar: bool, time_unit: str | None) -> Provenance:
    """The unit of time is the one given, or else what the dates make of `dt`."""
    date = None if returns.dates is None else str(returns.dates[-1].astype("datetime64[D]"))
    if time_unit is not None:
        return Provenance(parsing.number("--time-unit", time_unit), RETURNS, date)
    if returns.days is None or not dt > 0:
        return Provenance(1 if dt < 1 else STEP, RETURNS, date)
    years = 1 / (dt * (365 if calendar else _rows_in_year(returns)))
    return Provenance(1 if abs(math.log(years)) < math.log(_MEANT_YEARLY) else years, RETURNS, date)


def _rows_in_year(returns: Returns) -> float:
    days, dates = np.asarray(returns.days), np.asarray(returns.dates).astype("datetime64[D]")
    # A few weeks of trading days have too few weekends and holidays to be counted.
    if round(float(np.median(days)), 1) == 1 and days.mean() < 2 and np.is_busday(dates).all():
        return _USUAL_COUNTS[0]
    count = 365.25 / days.mean()
    return next((usual for usual in _USUAL_COUNTS if abs(math.log(count / usual)) < math.log(_COUNT_SLACK)), count)


def years_in_unit(name: str, recorded: Recorded, time_unit: str | None) -> float:
    """For pricing, in which maturities and rates are yearly. It says what it takes the unit to be."""
    provenance = recorded.provenance
    if time_unit is not None:
        provenance = dataclasses.replace(provenance, time_unit=parsing.number("--time-unit", time_unit))
    if isinstance(provenance.time_unit, str):
        raise ValueError(
            f"{name} was fitted to rows without dates, so its unit of time is one row. Give that in years, as "
            "--time-unit 1/252."
        )
    if provenance.time_unit is None and recorded.is_saved:
        note(f"The saved {name} has no unit of time, so a year is assumed. For a daily model, add --time-unit 1/252.")
    elif not provenance.is_yearly:
        note(
            f"The unit of time of {name} is {provenance.unit_in_words()}, and maturities and rates are converted to it."
        )
    if provenance.origin == RETURNS:
        note(f"{name} was fitted to returns. Its drift is replaced by the risk-neutral one, and the rest is kept.")
    return provenance.time_unit or 1


def law_of(recorded: Recorded, time: float, carry: float | None) -> tuple[Process, str]:
    """The process whose law is wanted, and what it is. It is risk-neutral if it came from quotes, or has a carry."""
    X, provenance, _ = recorded
    unit = "" if provenance.time_unit is None else f", with t in units of {provenance.unit_in_words()}"
    if provenance.origin != QUOTES and carry is None:
        return X, f"the law of X_t with its own drift{unit}"
    if isinstance(provenance.time_unit, str):
        raise ValueError("--rate and --dividend are yearly, but the model's unit of time is one row. Leave them out.")
    X = X.as_asset
    if X.varies_with_state:
        if carry is None:
            return X, f"the law of X_t, the logarithm of an asset that starts at its level and earns nothing{unit}"
        raise ValueError(
            f"The risk-neutral law of {type(X).__name__} depends on the spot. Leave out --rate and --dividend."
        )
    require_exponential_moment(X, time)
    years = provenance.time_unit or 1
    if carry is None and provenance.carry:
        carry = float(np.interp(time * years, *np.transpose(provenance.carry)))
    growth = jnp.asarray((carry or 0) * years)
    if X.is_stationary and X.has_transition:
        X = X.mapped(lambda regime: with_growth(regime, growth))
    else:
        X = _priced_law(X, checked("t", time, POSITIVE), growth)
    what = "log(S_t/forward)" if carry is None else f"log(S_t/spot), at a rate less dividend of {carry:.4%}"
    return X, f"the risk-neutral law of {what}{unit}"


@jax.jit
def _priced_law(X: Process, t: Array, growth: Array) -> Process:
    """A stand-in that has the risk-neutral law at the time t alone."""
    return with_growth(X.priced_law_at(t), growth)
