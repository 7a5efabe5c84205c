"""Read option quotes: clean them, find their forwards, and account for every row left out."""

import datetime as dt
import math
import warnings
from collections.abc import Collection, Generator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped, Quotes, count_reasons
from jaxlevy.io.messages import require_optional_choice, shown
from jaxlevy.io.options import american as early_exercise
from jaxlevy.io.options import forwards, markets, plausibility, times, units
from jaxlevy.io.options.base import Hints, drop, is_live, typical
from jaxlevy.io.options.columns import CHOICES, rename, vocabulary
from jaxlevy.io.options.rows import quote_rows
from jaxlevy.io.tables.dates import time_of_day
from jaxlevy.io.tables.headings import CALL, EITHER, PUT, checked_columns
from jaxlevy.io.tables.reading import is_part_of_chain, read_tables, several_sheets
from jaxlevy.io.tables.sheet import Sheet
from jaxlevy.support.checks import POSITIVE, Interval, checked, epsilon, scalar

_YIELD = Interval(-1.0, 1.0), "It is a fraction: 0.05 for 5%."


def read_quotes(
    path: Any,
    spot: float | None = None,
    *,
    rate: float | None = None,
    dividend: float | None = None,
    date: str | dt.date | None = None,
    expiry: str | dt.date | None = None,
    kind: str | None = None,
    american: bool = False,
    in_the_money: bool = False,
    ticker: str | None = None,
    time: str | dt.time | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    percent: bool | Collection[str] | None = None,
    maturity_unit: str | None = None,
    strike_unit: str | None = None,
    premium_unit: str | None = None,
) -> Quotes:
    """Read the option quotes of one asset at one time from a file, a DataFrame, or a list of these.

    A file may be delimited text, an .xlsx workbook or JSON, and hold a tidy table, calls beside puts, or a grid of
    strikes by expiries. Without rates, each expiry's forward and discount come from put–call parity.
    Out-of-the-money quotes are kept, sorted by maturity and strike; `.dropped` of the result gives the line and
    the reason for every other one. What is ambiguous or impossible is refused, and what is unusual gets a warning.
    The limits for each file are 64 MiB, a million rows, 16,384 columns and 2²⁵ cells.

    Args:
        spot, rate, dividend: override the file. Rates are continuously compounded fractions.
        date, expiry: the day of the quotes and of their expiry, where the file has none or several.
        kind: "call" or "put", where the file does not say.
        american: remove the premium for early exercise. It needs the spot and the rate, and infers the forwards.
        in_the_money: keep an in-the-money quote where its strike has no other.
        ticker, time, sheet: pick one of several assets, times of day, or sheets of a workbook.
        columns: headings or positions by role, as `{"strike": "Basis", "call_bid": 3}`. None ignores a role.
        day_first, decimal, percent, maturity_unit: settle an ambiguity; the error says when one is needed.
        strike_unit: "price", "thousandths", or "percent" or "fraction" of the spot.
        premium_unit: "price", "coin", or "percent" of the spot.

    >>> import io, jaxlevy as jl
    >>> file = io.StringIO("Days;Strike;IV\\n30;95;21,5%\\n30;105;18,0%\\n30;110;N/A")
    >>> jl.read_quotes(file, spot=100, rate=0.03)
    Quotes(2 at 1 expiry; dropped 1 missing value)
    """
    require_optional_choice("kind", kind, ("call", "put"))
    require_optional_choice("maturity_unit", maturity_unit, times.PER_YEAR)
    require_optional_choice("strike_unit", strike_unit, units.STRIKE_UNITS)
    require_optional_choice("premium_unit", premium_unit, units.PREMIUM_UNITS)
    if time is not None and time_of_day(str(time)) is None:
        raise ValueError(f'time must be a time of day or "HH:MM", got {shown(time)}.')
    hints = Hints(
        date=_checked_day("date", date),
        expiry=_checked_day("expiry", expiry),
        time=None if time is None else str(time),
        ticker=None if ticker is None else str(ticker),
        kind=kind,
        percent=_checked_percent(percent),
        maturity_unit=maturity_unit,
        strike_unit=strike_unit,
        premium_unit=premium_unit,
        columns=checked_columns(columns, CHOICES),
        american=bool(american),
    )
    given = {
        name: scalar(name, checked(name, value, *allowed), "Put it in a column instead.")
        for name, value, allowed in (
            ("spot", spot, (POSITIVE,)),
            ("rate", rate, _YIELD),
            ("dividend", dividend, _YIELD),
        )
        if value is not None
    }
    tables = _tables(path, hints, sheet=sheet, decimal=decimal, day_first=day_first)
    # NaN stands for what a file does not say, and a number that overflows ends as a dropped row.
    with np.errstate(all="ignore"):
        quotes = _read(tables, given, hints, in_the_money)
    for doubt in dict.fromkeys(hints.doubts):
        warnings.warn(doubt, stacklevel=2)
    return quotes


def _checked_day(name: str, date: Any) -> np.datetime64 | None:
    try:
        return None if date is None else np.datetime64(dt.date.fromisoformat(str(date)[:10]))
    except ValueError:
        raise ValueError(f'{name} must be a date or "YYYY-MM-DD", got {shown(date)}.') from None


def _checked_percent(percent: Any) -> Any:
    percent = [percent] if isinstance(percent, str) else percent
    if isinstance(percent, Collection) and not set(percent) <= {"implied_vol", "rate", "dividend"}:
        raise ValueError(f'percent may list "implied_vol", "rate" and "dividend", got {shown(percent)}.')
    return percent if percent is None or isinstance(percent, Collection) else bool(percent)


def _tables(path: Any, hints: Hints, **options: Any) -> list[Sheet]:
    if isinstance(path, tuple) and hasattr(path, "calls") and hasattr(path, "puts"):
        path = [path.calls, path.puts]  # yfinance's option_chain, which has other entries too
    tables = []
    for source in path if isinstance(path, list | tuple | Generator | map) else [path]:
        found = read_tables(source, vocabulary(hints.columns), **options)
        if len(found) > 1 and options["sheet"] is None and not all(is_part_of_chain(table.tab) for table in found):
            raise several_sheets(found, source)
        tables += found
    if not tables:
        raise ValueError("path is an empty list. Pass at least one file.")
    for table in tables:
        rename(table, hints.columns)
    return tables


def _read(tables: list[Sheet], given: dict[str, Any], hints: Hints, in_the_money: bool) -> Quotes:
    name = tables[0].name
    if hints.date is None:
        hints.last_trade = max(filter(None, map(times.last_trade, tables)), default=None)
    parts = [quote_rows(table, hints) for table in tables]
    rows = np.concatenate(parts)
    rows["source"] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    for field, value in given.items():
        rows[field] = value
    if "rate" in given:
        rows["discount"] = np.nan
    if "spot" in given and "rate" in given and "coin" not in (hints.premium_unit, *hints.marked_units.values()):
        rows["forward"] = np.nan
    markets.keep_one_market(rows, hints, name)
    # Another market's forward must not stand in for a missing one.
    others, rows = rows[~is_live(rows)], rows[is_live(rows)]
    _drop_unusable(rows)
    rows = rows[np.lexsort((rows["ask"] - rows["bid"], rows["kind"], rows["strike"], rows["maturity"]))]
    markets.require_one_quote_each(rows, hints, name)
    markets.require_one_snapshot(rows, name)
    _drop_duplicates(rows, ("maturity", "strike", "kind"), "duplicate")
    if len(rows):
        plausibility.check_kinds(rows, name)
        units.settle_units(rows, hints, name)
        _fill_forwards(rows, hints, name)
        _keep_time_value(rows, in_the_money)
    as_quoted = rows.copy()
    if hints.american:
        early_exercise.replace_prices_by_vols(rows)
    quotes = _as_quotes(np.concatenate([rows, others]), tables)
    plausibility.check_vols(quotes, as_quoted, hints, name)
    return quotes


def _fill_forwards(rows: np.ndarray, hints: Hints, name: str) -> None:
    """Prefer what was given, then parity, then the spot carried at the rate."""
    forwards.fill_given(rows)
    plausibility.check_parity(rows, hints, name)
    if hints.american:
        early_exercise.require_carry(rows, name)
        early_exercise.drop_exercised(rows)
    to_infer = early_exercise.expiries_without_forward(rows) if hints.american else []
    forwards.fill_implied(rows, hints, name)
    plausibility.check_forwards(rows, hints, name)
    early_exercise.infer_forwards(to_infer)


def _drop_unusable(rows: np.ndarray) -> None:
    rows["price"] = np.where(np.isnan(rows["price"]), (rows["bid"] + rows["ask"]) / 2, rows["price"])
    drop(rows, ~(rows["strike"] > 0), "no strike")
    drop(rows, np.isnan(rows["maturity"]), "no expiry")
    drop(rows, np.isnan(rows["kind"]), "neither call nor put")
    drop(rows, rows["maturity"] <= 0, "expired")
    drop(rows, rows["bid"] <= 0, "zero bid")
    drop(rows, np.isnan(rows["price"]) & np.isnan(rows["implied_vol"]), "missing value")
    drop(rows, rows["bid"] > rows["ask"], "crossed")
    drop(rows, (rows["price"] <= 0) | (rows["implied_vol"] <= 0), "outside arbitrage bounds")


def _drop_duplicates(rows: np.ndarray, keys: tuple[str, ...], reason: str) -> None:
    """Of neighbours with equal keys, keep the first: the sort put the tightest spread there."""
    live = np.flatnonzero(is_live(rows))
    same = np.logical_and.reduce([rows[key][live[1:]] == rows[key][live[:-1]] for key in keys])
    rows["reason"][live[1:][same]] = reason


def _keep_time_value(rows: np.ndarray, in_the_money: bool) -> None:
    intrinsic = np.maximum(rows["kind"] * (rows["forward"] - rows["strike"]), 0)
    is_inside = (rows["kind"] != EITHER) & ((rows["kind"] == CALL) != (rows["strike"] >= rows["forward"]))
    if not in_the_money:
        drop(rows, is_inside, "in the money")
    value = rows["price"] / rows["discount"]
    ceiling = np.where(rows["kind"] == CALL, rows["forward"], rows["strike"])
    # A price that is on a bound but for rounding has no implied volatility.
    slack = 8 * epsilon() * ceiling
    drop(rows, (value <= intrinsic + slack * is_inside) | (value >= ceiling - slack), "outside arbitrage bounds")
    rows[:] = rows[np.lexsort((is_inside, rows["strike"], rows["maturity"]))]
    _drop_duplicates(rows, ("maturity", "strike"), "in the money")


def _as_quotes(rows: np.ndarray, tables: list[Sheet]) -> Quotes:
    is_kept = is_live(rows)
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
    days, spot = kept["date"][~np.isnat(kept["date"])], typical(kept["spot"])
    vars(quotes).update(
        spread=None if np.isnan(spread).any() else spread,
        dropped=tuple(dropped),
        date=days[0].item() if len(days) else None,
        spot=None if np.isnan(spot) else spot,
    )
    return quotes


def _quotes(rows: np.ndarray, **values: Any) -> Quotes:
    return Quotes(rows["strike"], rows["maturity"], rows["forward"], discount=rows["discount"], **values)


def _describe(kind: float, strike: float) -> str:
    name = "call" if kind == CALL else "put" if kind == PUT else "quote"
    return name if math.isnan(strike) else f"{name} at {strike:g}"
