"""From a table in any layout to one record for each option quoted."""

import re
from typing import Any

import numpy as np

from jaxlevy.io.messages import listed
from jaxlevy.io.options import labels, times
from jaxlevy.io.options.base import NUMBERS, RECORD, Hints, direction, typical
from jaxlevy.io.options.layouts import Side, sides
from jaxlevy.io.options.symbols import read_symbols
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.headings import CALL, EITHER, KINDS, PUT, VALUES, column_key, keys_of
from jaxlevy.io.tables.sheet import Sheet

# Bare numbers up to the first figure are fractions, and beyond the second percentages.
_FRACTION_OR_PERCENT = {"implied_vol": (2.0, 5.0), "rate": (0.25, 1.0), "dividend": (0.25, 1.0)}
# Headings that point to a vendor's unit: OptionMetrics' strikes, and the premiums of inverse options.
_MARKS_OF_UNITS = {
    ("strike", "thousandths"): {"exdate", "cpflag", "bestoffer", "optionid", "secid"},
    ("premium", "coin"): {"inverse", "isinverse"},
}


def quote_rows(table: Sheet, hints: Hints) -> np.ndarray:
    """An array of `RECORD`."""
    hints.marked_units |= {part: unit for (part, unit), keys in _MARKS_OF_UNITS.items() if keys & set(table.keys)}
    return np.concatenate([_records(side, hints) for side in sides(table, hints)])


def _records(side: Side, hints: Hints) -> np.ndarray:
    table, columns, kind = side
    rows = np.zeros(len(table.rows), RECORD)
    for name in NUMBERS:
        rows[name] = np.nan
    rows["line"], rows["reason"] = table.lines, ""
    symbols = read_symbols(table.cells(columns["symbol"])) if "symbol" in columns else None
    rows["strike"] = _strikes(side, symbols, hints)
    kinds = kind if kind is not None else _kinds(side, symbols, rows["strike"], hints)
    rows["kind"] = EITHER if kinds is None else kinds
    value_roles = _value_roles(table, columns, has_kinds=kinds is not None)
    in_percent = False
    for role in (*value_roles, "spot", "forward", "discount", "rate", "dividend"):
        if role in columns and role in _FRACTION_OR_PERCENT:
            rows[role], in_percent = _fractions(table, columns[role], role, hints.percent, in_percent)
        elif role in columns:
            rows[role] = table.numbers(columns[role])
    if "spot_ask" in columns and "bid" in table.keys[columns.get("spot", columns["spot_ask"])]:
        rows["spot"] = (rows["spot"] + table.numbers(columns["spot_ask"])) / 2
    rows["spot"][np.isnan(rows["spot"])] = labels.title_spot(table)
    is_crypto = symbols is not None and any(symbols["crypto"])
    if is_crypto:
        _as_crypto_exchanges_quote(side, symbols, rows, hints)
    if value_roles != ("implied_vol",):
        _note_premiums(side, columns[value_roles[0]], hints)
    rows["ticker"] = _tickers(side, symbols, rows["strike"])
    rows["date"] = times.quote_dates(side, hints, never_closes=is_crypto or "coin" in hints.marked_units.values())
    rows["time"] = times.quote_times(side)
    rows["maturity"] = times.maturities(side, symbols, rows["date"], hints)
    return rows


def _strikes(side: Side, symbols: Any, hints: Hints) -> np.ndarray:
    table, column = side.table, side.columns.get("strike")
    if column is None and symbols is None:
        if not table.has_header:
            raise ValueError(
                f"{table.name} has no header that names its columns. Pass their positions, from 0, as "
                'columns={"expiry": 0, "strike": 1, "kind": 2, "price": 3}.'
            )
        raise ValueError(
            f'{table.name} has no column of strikes among {listed(table.header)}. Pass columns={{"strike": "HEADING"}}.'
        )
    if column is None:
        return symbols["strike"]
    strikes = table.numbers(column)
    if _is_percent(table, column):
        hints.marked_units["strike"] = "percent"
    elif symbols is not None and np.isclose(typical(strikes / symbols["strike"]), 1000):
        hints.marked_units["strike"] = "thousandths"
    elif table.keys[column] == "moneyness" and hints.strike_unit is None:
        raise ValueError(
            f"{table.name}: moneyness may be defined in several ways. If it is the strike over "
            'the spot, pass strike_unit="fraction" or strike_unit="percent".'
        )
    return strikes


def _is_percent(table: Sheet, column: int) -> bool:
    return table.says_percent(column) or table.has_percent_signs(column)


def _note_premiums(side: Side, column: int, hints: Hints) -> None:
    table, columns, _ = side
    if _is_percent(table, column):
        hints.marked_units["premium"] = "percent"
    elif re.search(r"\b(?:btc|eth)\b", table.header[column], re.IGNORECASE):
        hints.marked_units["premium"] = "coin"
    styles = table.sample(columns["style"]) if "style" in columns else []
    if not hints.american and any(re.fullmatch("a|am|amer.*", style, re.IGNORECASE) for style in styles):
        hints.doubts.append(f"{table.name} says that its options are American. Pass american=True and rate=.")


def _as_crypto_exchanges_quote(side: Side, symbols: Any, rows: np.ndarray, hints: Hints) -> None:
    """Their "underlying" is each expiry's future, and premiums are in coins unless a stablecoin settles them."""
    table, columns, _ = side
    if "forward" not in columns and table.keys[columns.get("spot", 0)] == "underlyingprice":
        index = table.first(["indexprice"])
        rows["forward"], rows["spot"] = rows["spot"].copy(), np.nan if index is None else table.numbers(index)
    if not any("USD" in root for root in set(symbols["root"])):
        hints.marked_units["premium"] = "coin"


def _tickers(side: Side, symbols: Any, strikes: np.ndarray) -> Any:
    if "ticker" in side.columns:
        names = ["" if numbers.is_missing(name) else name for name in side.table.cells(side.columns["ticker"])]
        # A name that changes with every strike is the contract's.
        is_per_strike = len(set(zip(names, np.nan_to_num(strikes), strict=True))) == len(set(names))
        if not is_per_strike or len(set(strikes)) == 1:
            return names
    return "" if symbols is None else symbols["root"]


def _value_roles(table: Sheet, columns: dict[str, int], has_kinds: bool) -> tuple[str, ...]:
    priced = ("bid", "ask") if "bid" in columns and "ask" in columns else ("price",) if "price" in columns else ()
    if priced and has_kinds:
        return priced
    # Beside prices, "Vol" is the volume.
    if "implied_vol" in columns and not (priced and table.keys[columns["implied_vol"]] == "vol"):
        return ("implied_vol",)
    if priced:
        raise ValueError(
            f'{table.name} does not say which prices are calls and which puts. Pass kind="call" or kind="put", or '
            'columns={"kind": "HEADING"}.'
        )
    table.require_values(keys_of(*VALUES))
    raise ValueError(
        f'{table.name} has no quotes among {listed(table.header)}. Name "price", "bid" and "ask", or "implied_vol", '
        'as columns={"price": "HEADING"}.'
    )


def _kinds(side: Side, symbols: Any, strikes: np.ndarray, hints: Hints) -> Any:
    table, columns, _ = side
    if "kind" in columns and not np.isnan(kinds := _written_kinds(side, strikes)).all():
        if symbols is not None and (wrong := np.flatnonzero(kinds * symbols["kind"] < 0)).size:
            raise ValueError(
                f"{table.name}, line {table.lines[wrong[0]]}: the type contradicts the contract's symbol. Pass "
                'columns={"kind": None} to go by the symbols, or columns={"symbol": None}.'
            )
        return kinds
    if symbols is not None:
        return symbols["kind"]
    return KINDS.get(hints.kind or "") if np.isnan(kinds := labels.block_kinds(table)).all() else kinds


def _written_kinds(side: Side, strikes: np.ndarray) -> np.ndarray:
    table, columns, _ = side
    cells = table.cells(column := columns["kind"])
    spellings = {cell: KINDS.get(column_key(cell), np.nan) for cell in set(cells) if not numbers.is_missing(cell)}
    if table.keys[column] == "iscall":
        truths = {"true": CALL, "1": CALL, "false": PUT, "0": PUT}
        spellings = {cell: truths.get(cell.casefold(), kind) for cell, kind in spellings.items()}
    if "-1" in spellings:
        spellings |= {"1": CALL, "+1": CALL, "-1": PUT}
    priced = columns.get("ask", columns.get("price"))
    if len(spellings) == 2 and np.isnan(list(spellings.values())).all() and priced is not None:
        # Of two unknown codes, such as 0 and 1, the calls' is the one whose prices fall as the strike rises.
        prices, groups = table.numbers(priced), {code: np.array(cells, object) == code for code in spellings}
        slopes = {code: direction(strikes[group], prices[group]) for code, group in groups.items()}
        spellings = slopes if sorted(slopes.values()) == [PUT, CALL] else spellings
    kinds = np.array([spellings.get(cell, np.nan) for cell in cells])
    strange = [cell for cell, kind in zip(cells, kinds, strict=True) if np.isnan(kind) and cell in spellings]
    if len(strange) > len(cells) / 4 and not np.isnan(kinds).all():
        raise ValueError(f'{table.where(column, strange[0])} is not "call" or "put".')
    return kinds


def _fractions(table: Sheet, column: int, role: str, percent: Any, follows_percent: bool) -> tuple[np.ndarray, bool]:
    """A column of volatilities or rates as fractions, and whether it or an earlier one was in bare percent."""
    values, cells = table.numbers(column), table.cells(column)
    signed = np.array(["%" in cell for cell in cells])
    sizes = np.where(signed | np.isnan(values), 0, np.abs(values))
    if table.says_percent(column) or not sizes.any():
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
