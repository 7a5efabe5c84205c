"""From a table in any of the usual layouts to one record for each option quoted."""

import dataclasses
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxlevy.io import numbers
from jaxlevy.io.quote_times import maturities, quote_dates
from jaxlevy.io.table import Sheet, column_key

_ALIASES = {
    "strike": "strike strikeprice strikes k exerciseprice",
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exdate exp maturitydate maturity",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice offer bestask bestoffer",
    "price": "price mid midprice optionprice marketprice premium mark settle settlement last lastprice lastsale close",
    "implied_vol": "impliedvol impliedvolatility iv implvol impvol implvolatility ivol midiv markiv "
    "volatility sigma vol",
    "kind": "kind type optiontype callput putcall cp pc cpflag right opttype iscall",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity",
    "years": "years yearstoexpiry yearstomaturity yearfraction",
    "term": "t ttm tte tau timetomaturity timetoexpiry timetoexpiration tenor term",
    "symbol": "contractsymbol optionsymbol contractname occsymbol contract symbol calls puts",
    "date": "quotedate valuationdate asofdate asof tradedate date quotedatetime",
    "last_trade": "lasttradedate",
    "spot": "spot spotprice underlyingprice underlyinglast stockprice s s0 underlying",
    "forward": "forward forwardprice fwd f",
    "discount": "discount discountfactor df",
    "rate": "rate zerorate riskfreerate interestrate riskfree rf r",
    "dividend": "dividend dividendyield divyield div q",
}
ALIASES = {role: names.split() for role, names in _ALIASES.items()}
for _unit in ("days", "years"):
    ALIASES[_unit] += [name + link + _unit for name in ALIASES["term"] + ALIASES["expiry"] for link in ("", "in")]
_VALUES = ("bid", "ask", "price", "implied_vol")
_SIDED = {
    (role, side): [
        name for alias in ALIASES[role] for name in (side + alias, alias + side, f"{side}s{alias}", side[0] + alias)
    ]
    + [side] * (role == "price")
    for role in _VALUES
    for side in ("call", "put")
}
KNOWN = dict.fromkeys(["strike", "expiry", "price", *(n for v in (*ALIASES.values(), *_SIDED.values()) for n in v)])
CALL, PUT, EITHER = 1.0, -1.0, 0.0
RECORD = np.dtype(
    [("source", int), ("line", int), ("date", "datetime64[D]"), ("reason", object)]
    + [(name, float) for name in ("strike", "maturity", "kind", "bid", "ask", "price", "implied_vol")]
    + [(name, float) for name in ("spot", "forward", "discount", "rate", "dividend")]
)
_KINDS = {"c": CALL, "call": CALL, "calls": CALL, "ce": CALL, "p": PUT, "put": PUT, "puts": PUT, "pe": PUT}
_OCC_SYMBOL = re.compile(r"(?:O:|\.)?[A-Z][A-Z\d.]{0,5}\s*(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.IGNORECASE)
# Bare numbers up to the first figure are fractions, and beyond the second percentages.
_FRACTION_OR_PERCENT = {"implied_vol": (2.0, 5.0), "rate": (0.25, 1.0), "dividend": (0.25, 1.0)}


@dataclasses.dataclass
class Hints:
    """What the caller said about a file; see `read_quotes`."""

    date: np.datetime64 | None
    kind: str | None
    percent: bool | Collection[str] | None
    maturity_unit: str | None


def quote_rows(table: Sheet, hints: Hints) -> np.ndarray:
    """An array of `RECORD`, with NaN for what the table does not say."""
    return np.concatenate([_records(table, hints, columns, kind) for kind, columns in _sides(table)])


def _sides(table: Sheet) -> list[tuple[float | None, dict[str, int]]]:
    """The column of each role: once for a tidy table, twice when calls and puts sit side by side."""
    found = {role: table.find(aliases) for role, aliases in ALIASES.items()}
    shared = {role: columns[0] for role, columns in found.items() if columns}
    named = {
        side: {role: at[0] for role in _VALUES if (at := table.find(_SIDED[role, side]))} for side in ("call", "put")
    }
    if any(named.values()) and "kind" not in shared:
        common = {role: column for role, column in shared.items() if role not in _VALUES}
        return [(_KINDS[side], common | columns) for side, columns in named.items() if columns]
    doubled = next((found[role] for role in _VALUES if len(found[role]) == 2), None)
    if doubled is None or "kind" in shared:
        return [(None, shared)]
    keys = (map(column_key, row) for row in (table.header, *table.titles[::-1]))
    labels = [(column, _KINDS[key]) for row in keys for column, key in enumerate(row) if key in _KINDS]
    if not labels:
        raise ValueError(f"{table.name} repeats its headings. Name them call_bid, put_bid and so on.")
    column, kind = labels[0]
    left_kind = kind if column < np.mean(doubled) else -kind
    right = shared | {role: found[role][-1] for role in _VALUES if found[role]}
    return [(left_kind, shared), (-left_kind, right)]


def _records(table: Sheet, hints: Hints, columns: dict[str, int], kind: float | None) -> np.ndarray:
    rows = np.zeros(len(table.rows), RECORD)
    for name in RECORD.names[4:]:  # type: ignore[index]
        rows[name] = np.nan
    rows["line"], rows["reason"] = table.lines, ""
    symbols = _symbols(table, columns.get("symbol"))
    if "strike" not in columns and symbols is None:
        raise ValueError(f'{table.name} has no column of strikes among {table.header}. Head it "strike".')
    rows["strike"] = table.numbers(columns["strike"]) if "strike" in columns else symbols["strike"]
    kinds = kind if kind is not None else _kinds(table, columns.get("kind"), symbols, hints)
    rows["kind"] = EITHER if kinds is None else kinds
    value_roles = _value_roles(table, columns, has_kinds=kinds is not None)
    in_percent = False
    for role in (*value_roles, "spot", "forward", "discount", "rate", "dividend"):
        if role in columns and role in _FRACTION_OR_PERCENT:
            rows[role], in_percent = _fractions(table, columns[role], role, hints.percent, in_percent)
        elif role in columns:
            rows[role] = table.numbers(columns[role])
    rows["spot"][np.isnan(rows["spot"])] = _title_spot(table)
    rows["date"] = quote_dates(table, columns, hints.date)
    rows["maturity"] = maturities(table, columns, symbols, rows["date"], hints.maturity_unit)
    return rows


def _value_roles(table: Sheet, columns: dict[str, int], has_kinds: bool) -> tuple[str, ...]:
    priced = ("bid", "ask") if "bid" in columns and "ask" in columns else ("price",) if "price" in columns else ()
    if priced and has_kinds:
        return priced
    # Beside prices, "Vol" is the volume.
    if "implied_vol" in columns and not (priced and table.keys[columns["implied_vol"]] == "vol"):
        return ("implied_vol",)
    if priced:
        raise ValueError(
            f'{table.name} does not say which prices are calls and which puts. Add a column "kind", or pass '
            'kind="call" or kind="put".'
        )
    table.require_values([name for role in _VALUES for name in ALIASES[role]])
    raise ValueError(
        f'{table.name} has no quotes among {table.header}. Head them "price", "bid" and "ask", or "implied_vol".'
    )


def _symbols(table: Sheet, column: int | None) -> Any:
    """The expiry, kind and strike in OCC symbols such as SPX260618C00600000, if the column holds any."""
    cells = [] if column is None else table.cells(column)
    matches = [_OCC_SYMBOL.fullmatch(cell) for cell in cells]
    if not any(matches):
        return None
    parts = np.zeros(len(cells), [("expiry", "datetime64[D]"), ("kind", float), ("strike", float)])
    parts[:] = (np.datetime64("NaT", "D"), np.nan, np.nan)
    for index, match in enumerate(matches):
        try:
            if match:
                year, month, day, kind, strike = match.groups()
                parts[index] = f"20{year}-{month}-{day}", _KINDS[kind.lower()], int(strike) / 1000
        except ValueError:
            continue
    return parts


def _kinds(table: Sheet, column: int | None, symbols: Any, hints: Hints) -> Any:
    if column is not None:
        spellings = dict(_KINDS)
        if table.keys[column] == "iscall":
            spellings |= {"true": CALL, "1": CALL, "false": PUT, "0": PUT}
        cells = [cell.casefold().rstrip(".") for cell in table.cells(column)]
        if "-1" in cells:
            spellings |= {"1": CALL, "+1": CALL, "-1": PUT}
        kinds = np.array([spellings.get(cell, np.nan) for cell in cells])
        strange = [at for at in np.flatnonzero(np.isnan(kinds)) if not numbers.is_missing(cells[at])]
        if not np.isnan(kinds).all():
            if len(strange) > len(cells) / 4:
                raise ValueError(f'{table.where(column, table.rows[strange[0]][column])} is not "call" or "put".')
            return kinds
    return symbols["kind"] if symbols is not None else _KINDS.get(hints.kind or "")


def _fractions(table: Sheet, column: int, role: str, percent: Any, follows_percent: bool) -> tuple[np.ndarray, bool]:
    """A column of volatilities or rates as fractions, and whether it or an earlier one was in bare percent."""
    values, cells = table.numbers(column), table.cells(column)
    signed = np.array(["%" in cell for cell in cells])
    sizes = np.where(signed | np.isnan(values), 0, np.abs(values))
    if re.search(r"%|pct|percent", table.header[column], re.IGNORECASE) or not sizes.any():
        return values / 100, follows_percent
    if percent is not None:
        in_percent = percent if isinstance(percent, bool) else role in percent
    else:
        size = np.median(sizes[sizes > 0]) if role == "implied_vol" else sizes.max()
        low, high = _FRACTION_OR_PERCENT[role]
        in_percent = size > high
        if not in_percent and (size > low or follows_percent):
            raise ValueError(
                f"{table.where(column, cells[np.abs(sizes - size).argmin()])} may be a percentage or a fraction. "
                f'Pass percent=True, percent=False, or the columns that are in percent, as percent=["{role}"].'
            )
    return np.where(signed | in_percent, values / 100, values), follows_percent or in_percent


def _title_spot(table: Sheet) -> float:
    """The index level above a CBOE table: "Last: 6711.2", or the cell after "^SPX (...)"."""
    for row in table.titles:
        text = "\t".join(row)
        match = re.search(r"(?:\b(?:last|spot)\s*[:=\t]\s*|^\t*\^?\w+ \(.*\)\t)([^\t]+)", text, re.IGNORECASE)
        if match and (number := numbers.bare(match[1])):
            return numbers.to_float(number, numbers.decimal_mark(number) or table.decimal or ".")
    return np.nan
