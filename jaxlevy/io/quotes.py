"""Read option quotes: clean them, find their forwards, and account for every row left out."""

import datetime as dt
import math
import warnings
from collections.abc import Collection, Generator
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped, Quotes, count_reasons
from jaxlevy.io import parity
from jaxlevy.io.quote_rows import ALIASES, CALL, EITHER, KNOWN, PUT, Hints, quote_rows
from jaxlevy.io.quote_times import last_trade
from jaxlevy.io.table import Sheet, read_table
from jaxlevy.support.checks import POSITIVE, Interval, checked, epsilon, scalar

_YIELD = Interval(-1.0, 1.0), "It is a fraction: 0.05 for 5%."


def read_quotes(
    path: Any,
    spot: float | None = None,
    *,
    rate: float | None = None,
    dividend: float | None = None,
    date: str | dt.date | None = None,
    kind: str | None = None,
    in_the_money: bool = False,
    day_first: bool | None = None,
    decimal: str | None = None,
    percent: bool | Collection[str] | None = None,
    maturity_unit: str | None = None,
) -> Quotes:
    """Read European option quotes from a file, a DataFrame, or a list of these.

    It reads tidy tables, calls beside puts as CBOE has them, and yfinance's tables. Without rates, each expiry's
    forward and discount come from put–call parity. Out-of-the-money quotes are kept, sorted by maturity and
    strike; `.dropped` of the result gives the line and the reason for every other one. The limit for each
    file is 64 MiB and a million rows.

    Args:
        spot, rate, dividend: override the file. Rates are continuously compounded fractions.
        date: the day of the quotes, where the file has none or several.
        kind: "call" or "put", where the file does not say.
        in_the_money: keep an in-the-money quote where its strike has no other.
        day_first, decimal, percent, maturity_unit: settle an ambiguity; the error says when one is needed.

    >>> import io, jaxlevy as jl
    >>> file = io.StringIO("Days;Strike;IV\\n30;95;21,5%\\n30;105;18,0%\\n30;110;N/A")
    >>> jl.read_quotes(file, spot=100, rate=0.03)
    Quotes(2 at 1 expiry; dropped 1 missing value)
    """
    if isinstance(path, tuple) and hasattr(path, "calls") and hasattr(path, "puts"):
        path = [path.calls, path.puts]  # yfinance's option_chain, which has other entries too
    sources = list(path) if isinstance(path, list | tuple | Generator | map) else [path]
    if not sources:
        raise ValueError("path is an empty list. Pass at least one file.")
    hints = _checked_hints(date, kind, percent, maturity_unit)
    tables = [read_table(source, KNOWN, decimal=decimal, day_first=day_first) for source in sources]
    if date is None:
        days = [last_trade(table, ALIASES["last_trade"]) for table in tables]
        hints.date = max((day for day in days if day is not None), default=None)
    parts = [quote_rows(table, hints) for table in tables]
    rows = np.concatenate(parts)
    rows["source"] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    for name, value, allowed in (("spot", spot, (POSITIVE,)), ("rate", rate, _YIELD), ("dividend", dividend, _YIELD)):
        if value is not None:
            rows[name] = scalar(name, checked(name, value, *allowed), "Put it in a column instead.")
    if rate is not None:
        rows["discount"] = np.nan
    if spot is not None and rate is not None:
        rows["forward"] = np.nan
    _keep_one_market(rows, None if date is None else hints.date)
    _drop_unusable(rows)
    rows = rows[np.lexsort((rows["ask"] - rows["bid"], rows["kind"], rows["strike"], rows["maturity"]))]
    _drop_duplicates(rows, ("maturity", "strike", "kind"), "duplicate")
    _fill_forwards(rows, tables[0].name)
    _keep_time_value(rows, in_the_money)
    return _as_quotes(rows, tables)


def _checked_hints(date: Any, kind: str | None, percent: Any, maturity_unit: str | None) -> Hints:
    if kind not in (None, "call", "put"):
        raise ValueError(f'kind must be "call" or "put", got {kind!r}.')
    if maturity_unit not in (None, "days", "years"):
        raise ValueError(f'maturity_unit must be "days" or "years", got {maturity_unit!r}.')
    percent = [percent] if isinstance(percent, str) else percent
    if isinstance(percent, Collection) and not set(percent) <= {"implied_vol", "rate", "dividend"}:
        raise ValueError(f'percent may list "implied_vol", "rate" and "dividend", got {percent!r}.')
    try:
        day = None if date is None else np.datetime64(dt.date.fromisoformat(str(date)[:10]))
    except ValueError:
        raise ValueError(f'date must be a date or "YYYY-MM-DD", got {date!r}.') from None
    return Hints(day, kind, percent, maturity_unit)


def _drop(rows: np.ndarray, condition: np.ndarray, reason: str) -> None:
    """Give a reason to the rows that have none yet."""
    rows["reason"][condition & (rows["reason"] == "")] = reason


def _keep_one_market(rows: np.ndarray, date: np.datetime64 | None) -> None:
    has_date = ~np.isnat(rows["date"])
    days = np.unique(rows["date"][has_date])
    if date is not None:
        _drop(rows, has_date & (rows["date"] != date), "other date")
    elif len(days) > 1:
        raise ValueError(
            f'The quotes are from {len(days)} dates, {days[0]} to {days[-1]}. Choose one, as date="{days[-1]}".'
        )
    spots = rows["spot"][(rows["spot"] > 0) & (rows["reason"] == "")]
    if len(spots) and spots.max() > 1.2 * spots.min():
        raise ValueError(f"The spot runs from {spots.min():g} to {spots.max():g}. Read one underlying at a time.")
    # A spreadsheet often gives the spot once, on the first row.
    rows["spot"][~(rows["spot"] > 0)] = np.median(spots) if len(spots) else np.nan


def _drop_unusable(rows: np.ndarray) -> None:
    rows["price"] = np.where(np.isnan(rows["price"]), (rows["bid"] + rows["ask"]) / 2, rows["price"])
    _drop(rows, ~(rows["strike"] > 0), "no strike")
    _drop(rows, np.isnan(rows["maturity"]), "no expiry")
    _drop(rows, np.isnan(rows["kind"]), "neither call nor put")
    _drop(rows, rows["maturity"] <= 0, "expired")
    _drop(rows, rows["bid"] <= 0, "zero bid")
    _drop(rows, np.isnan(rows["price"]) & np.isnan(rows["implied_vol"]), "missing value")
    _drop(rows, rows["bid"] > rows["ask"], "crossed")
    _drop(rows, (rows["price"] <= 0) | (rows["implied_vol"] <= 0), "outside arbitrage bounds")


def _drop_duplicates(rows: np.ndarray, keys: tuple[str, ...], reason: str) -> None:
    """Of neighbours with equal keys, keep the first: the sort put the tightest spread there."""
    live = np.flatnonzero(rows["reason"] == "")
    same = np.logical_and.reduce([rows[key][live[1:]] == rows[key][live[:-1]] for key in keys])
    rows["reason"][live[1:][same]] = reason


def _pairs(rows: np.ndarray) -> parity.Pairs:
    priced = rows[(rows["reason"] == "") & ~np.isnan(rows["price"])]
    calls, puts = priced[priced["kind"] == CALL], priced[priced["kind"] == PUT]
    strike, in_calls, in_puts = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
    calls, puts = calls[in_calls], puts[in_puts]
    width = np.hypot(calls["ask"] - calls["bid"], puts["ask"] - puts["bid"])
    # Without spreads, trust the pairs nearest the money, which are the cheapest.
    width = width if (width > 0).all() else calls["price"] + puts["price"]
    return parity.Pairs(strike, calls["price"] - puts["price"], width)


def _fill_forwards(rows: np.ndarray, name: str) -> None:
    """Prefer what was given, then parity, then the spot carried at the rate."""
    _fill(rows, "discount", np.exp(-rows["rate"] * rows["maturity"]))
    _fill(rows, "forward", rows["spot"] * np.exp(-rows["dividend"] * rows["maturity"]) / rows["discount"])
    maturities, starts = np.unique(rows["maturity"], return_index=True)
    expiries = [(T, part) for T, part in zip(maturities, np.split(rows, starts[1:]), strict=True) if T > 0]
    for _, part in expiries:
        for field in ("discount", "forward"):
            if (given := part[field][part[field] > 0]).size:
                _fill(part, field, given[0])
    paired = [(T, part, pairs) for T, part in expiries if len((pairs := _pairs(part)).strike)]
    for T, part, pairs in paired:
        _fill(part, "discount", parity.implied_discount(pairs, T))
    live = rows["reason"] == ""
    known = rows[live & (rows["discount"] > 0)]
    curve = (known["maturity"], -np.log(known["discount"]) / known["maturity"]) if len(known) else ([0], [0])
    _fill(rows, "discount", np.exp(-np.interp(rows["maturity"], *curve) * rows["maturity"]))
    for _, part, pairs in paired:
        _fill(part, "forward", parity.implied_forward(pairs, part["discount"][0]))
    needs_rate = (live & ~(np.isfinite(rows["forward"]) & np.isnan(rows["price"]))).any()
    if not paired or np.isfinite(rows["rate"]).any():
        carry = np.exp(-np.nan_to_num(rows["dividend"]) * rows["maturity"]) / rows["discount"]
        _fill(rows, "forward", rows["spot"] * carry)
    if live.any() and not (rows["forward"][live] > 0).any():
        reasons = ", ".join(sorted(set(rows["reason"][~live])))
        raise ValueError(
            f"{name} has no spot or forward, and no call and put at one strike to imply it"
            f"{reasons and f' (rows were dropped as: {reasons})'}. Pass spot=."
        )
    if needs_rate and not len(known):
        warnings.warn(f"{name} gives no interest rate, so 0 is assumed. Pass rate= to set it.", stacklevel=3)
    _drop(rows, ~(rows["forward"] > 0), "no forward")


def _fill(rows: np.ndarray, field: str, values: Any) -> None:
    rows[field] = np.where(rows[field] > 0, rows[field], values)


def _keep_time_value(rows: np.ndarray, in_the_money: bool) -> None:
    intrinsic = np.maximum(rows["kind"] * (rows["forward"] - rows["strike"]), 0)
    is_inside = (rows["kind"] != EITHER) & ((rows["kind"] == CALL) != (rows["strike"] >= rows["forward"]))
    if not in_the_money:
        _drop(rows, is_inside, "in the money")
    value = rows["price"] / rows["discount"]
    ceiling = np.where(rows["kind"] == CALL, rows["forward"], rows["strike"])
    # A price that is on a bound but for rounding has no implied volatility.
    slack = 8 * epsilon() * ceiling
    _drop(rows, (value <= intrinsic + slack * is_inside) | (value >= ceiling - slack), "outside arbitrage bounds")
    rows[:] = rows[np.lexsort((is_inside, rows["strike"], rows["maturity"]))]
    _drop_duplicates(rows, ("maturity", "strike"), "in the money")


def _as_quotes(rows: np.ndarray, tables: list[Sheet]) -> Quotes:
    is_kept = rows["reason"] == ""
    left_out = rows[~is_kept][["source", "line", "reason", "kind", "strike"]].tolist()
    dropped = [row for table in tables for row in table.dropped] + [
        Dropped(tables[source].name, line, reason, _describe(kind, strike))
        for source, line, reason, kind, strike in sorted(left_out, key=lambda row: row[:2])
    ]
    if not is_kept.any():
        raise ValueError(f"{tables[0].name} has no usable quote: {count_reasons(tuple(dropped))}.")
    kept = rows[is_kept]
    if (is_priced := ~np.isnan(kept["price"])).any():
        priced = kept[is_priced]
        kept["implied_vol"][is_priced] = _quotes(priced, price=priced["price"], kind=priced["kind"] == CALL).implied_vol
    quotes = _quotes(kept, implied_vol=kept["implied_vol"])
    spread = kept["ask"] - kept["bid"]
    vars(quotes).update(spread=None if np.isnan(spread).any() else spread, dropped=tuple(dropped))
    return quotes


def _quotes(rows: np.ndarray, **values: Any) -> Quotes:
    return Quotes(rows["strike"], rows["maturity"], rows["forward"], discount=rows["discount"], **values)


def _describe(kind: float, strike: float) -> str:
    name = "call" if kind == CALL else "put" if kind == PUT else "quote"
    return name if math.isnan(strike) else f"{name} at {strike:g}"
