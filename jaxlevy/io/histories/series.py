"""Which column of a history to read, and whether it holds prices or returns."""

import re
from typing import NamedTuple

import numpy as np

from jaxlevy.io.messages import listed, shown
from jaxlevy.io.tables.headings import HEADINGS, keys_of
from jaxlevy.io.tables.sheet import Sheet

PRICES, LOG, SIMPLE, GROSS = CONTENTS = ("prices", "log_returns", "simple_returns", "gross_returns")
_SOUGHT = HEADINGS["close"] + HEADINGS["level"] + HEADINGS["return"]
_NO_SERIES = keys_of("time", "ticker") | {"index", "volume", "change", "unnamed0"}
_OF_RETURNS = re.compile(r"return|\bret\b|rendi|rende|retorno|rentab|收益|доходн|1 ?\+ ?r|%|pct")
_OF_LOGARITHMS = re.compile(r"(?<![a-z])(?:log|ln)(?![a-z])|(?:log|ln)(?:ret|rend|pri|clo)|logar")
_OF_TOTALS = re.compile(r"cum|total|index|level|price")
# So many values show whether a series wanders or jumps about.
_ENOUGH = 8
# As a fraction, a return this large in one period, or in a year, would more likely be a percentage.
_LARGEST_STEP, _LARGEST_VOL = 0.25, 3.0
# What Fama and French, and CRSP, write for no value.
_NO_RETURN = (-99.99, -999.0, -99.0, -88.0, -77.0, -66.0)


class Series(NamedTuple):
    values: np.ndarray
    """Prices, or returns as fractions; NaN where there is none."""
    holds: str
    doubt: str = ""


def chosen_column(table: Sheet, column: str | int | None, ticker: str | None) -> int | None:
    """The one that the caller or the headings name, if any."""
    candidates = table.find_all(_SOUGHT) if column is None else [table.named(column, "column")]
    # yfinance heads its dates "Price".
    found = next(filter(None, ([at for at in columns if table.is_numeric(at)] for columns in candidates)), [])
    if column is not None and not found:
        raise ValueError(
            f"{table.name} has no values under {shown(column)}. Pass column= with one of {listed(table.header)}."
        )
    if len(found) < 2:
        return next(iter(found), None)
    # With several assets, a second header names them.
    rows = [row + [""] * len(table.header) for row in (table.rows[0], *table.titles[-1:])]
    names = next(
        ({row[at]: at for at in found} for row in rows if all(re.search(r"[^\W\d]", row[at]) for at in found)), {}
    )
    if len(names) == len(found) and ticker in names:
        return names[ticker]
    remedy = f"ticker={shown(next(iter(names)))}" if len(names) == len(found) else f"column={found[0]}, by its position"
    raise ValueError(f"{table.name} has {len(found)} columns {shown(table.header[found[0]])}. Choose one, as {remedy}.")


def only_column(table: Sheet, time_column: int | None, ticker: str | None) -> int:
    """Without a known heading: the ticker's, the only one of numbers, or the close among bars."""
    if ticker in table.header:
        return table.header.index(ticker)
    others = [at for at, key in enumerate(table.keys) if at != time_column and key not in _NO_SERIES]
    numeric = [at for at in others if table.is_numeric(at) and (table.keys[at] or at) and not _counts(table, at)]
    # Beside the dates, "Data" is not Polish, and "Index" no counter.
    numeric = numeric or [at for at in table.find(["data", "index"]) if at != time_column and table.is_numeric(at)]
    # R's "SPY.Adjusted" and "SPY.Close", and the "c" of bars whose headings are letters.
    endings = [r".+adj(?:usted)?(?:close)?", r"(?!prev).+close", *["c"] * ({"o", "h", "l"} <= set(table.keys))]
    closes = ([at for at in numeric if re.fullmatch(ending, table.keys[at])] for ending in endings)
    if len(found := next(filter(None, closes), numeric)) == 1:
        return found[0]
    if not table.has_header and len(numeric) > 3 and _are_bars(*map(table.numbers, numeric[:4])):
        return numeric[3]
    table.require_values(_SOUGHT)
    choices = listed(table.header) if table.has_header else f"the positions 0 to {len(table.header) - 1}"
    raise ValueError(f"{table.name} has no clear column of prices or returns. Pass column= with one of {choices}.")


def _counts(table: Sheet, column: int) -> bool:
    """Whether a first column only numbers the rows."""
    cells = table.sample(column)
    return column == 0 < len(table.header) - 1 and any(
        cells == [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _are_bars(first: np.ndarray, high: np.ndarray, low: np.ndarray, last: np.ndarray) -> bool:
    """Whether these are the open, the high, the low and the close, by far the commonest order."""
    return bool(np.mean((high >= np.maximum(first, last)) & (low <= np.minimum(first, last))) > 0.9)


def read_series(
    table: Sheet, column: int, rows: np.ndarray, years: float, holds: str | None, percent: bool | None
) -> Series:
    """The values in `rows`, which are in order of time and `years` apart."""
    values, cells = table.numbers(column)[rows], np.array(table.cells(column), object)[rows]
    is_signed = np.array(["%" in cell for cell in cells], bool)
    where = f"{table.name}: the column {shown(table.header[column])}"
    doubt = ""
    if holds is None:
        known = values[~np.isnan(values) & ~np.isin(values, _NO_RETURN)]
        holds, doubt = _contents(
            table, column, known, percent is not None or _are_signed_returns(table, column, known), where
        )
    if holds == PRICES:
        return Series(values, holds, doubt)
    values[np.isin(values, _NO_RETURN)] = np.nan
    bare = values[~np.isnan(values) & ~is_signed]
    if percent is None and len(bare):
        size = np.sqrt(np.mean(bare**2))
        if re.search(r"(?i)(?<![a-z])bps?\b|basis point", table.header[column]):
            return Series(values / 1e4, holds)
        if holds == GROSS:
            percent = np.median(bare) > 50
        elif table.says_percent(column) and table.keys[column] != "pctchange":  # which in pandas gives fractions
            percent = True
        elif size > np.fmin(_LARGEST_STEP, _LARGEST_VOL * np.sqrt(years)):
            # Nothing loses more than all of its value.
            percent = (
                holds == SIMPLE
                and bare.min() < -1
                and size < 100 * _LARGEST_STEP
                and bool(_OF_RETURNS.search(table.header[column].lower()))
            )
            if not percent:
                raise ValueError(f"{where} may hold percentages or fractions. Pass percent=True or percent=False.")
    return Series(np.where(is_signed | bool(percent), values / 100, values), holds)


def _are_signed_returns(table: Sheet, column: int, values: np.ndarray) -> bool:
    """A percent sign marks returns, but for a bond's price."""
    is_level = table.keys[column] in keys_of("close", "level") and (values > 0).all()
    return table.has_percent_signs(column) and not is_level and not (values > 20).all()


def _contents(table: Sheet, column: int, values: np.ndarray, is_percent: bool, where: str) -> tuple[str, str]:
    heading, key = table.header[column].lower(), table.keys[column]
    returns = LOG if _OF_LOGARITHMS.search(heading) else SIMPLE
    is_named = key in HEADINGS["return"] or (bool(_OF_RETURNS.search(heading)) and key not in HEADINGS["close"])
    if len(values) < 2:
        return returns if is_named or is_percent else PRICES, ""
    # This is 2 for independent draws, and near 0 for a random walk.
    roughness = np.var(np.diff(values)) / np.var(values) if len(values) >= _ENOUGH else np.nan
    is_near_one = (np.abs(np.log(values)) < np.log(2)).mean() > 0.9
    if (values < 0).mean() > 0.1:
        if (key in HEADINGS["close"] and not is_percent) or "cum" in heading or (roughness < 0.2 and not is_named):
            raise ValueError(
                f"{where} has many negative values, so it holds no prices, and does not look like returns. If it "
                'holds returns already, pass holds="simple_returns" or holds="log_returns".'
            )
        return returns, ""
    if is_named and is_near_one and re.search(r"gross|1 ?\+ ?r", heading) and not roughness < 0.3:
        return GROSS, ""
    if is_percent or (is_named and np.median(values) < 0.5 and "cum" not in heading):
        return returns, ""
    if (
        is_named
        and not _OF_TOTALS.search(heading)
        and not (np.median(values) > 2 and (roughness < 1 or key not in HEADINGS["return"]))
    ):
        raise ValueError(
            f"{where} may hold gross returns, an index or percentages. {_choice(GROSS)[:-1]}, or percent=True."
        )
    if returns == LOG or ("cum" in heading and values[0] < 0.5):
        message = f'{where} seems to hold logarithms or sums. Give the prices themselves, or pass holds="prices".'
    elif is_near_one and roughness > 1 and values[0] != 1 and abs(values.mean() - 1) < values.std():
        message = f"{where} jumps about 1, as gross returns do and prices seldom. {_choice(GROSS)}"
    elif roughness > 1 and np.mean(values[1:] / values[:-1] > 1 + _LARGEST_STEP) > 0.25:
        message = f"{where} jumps about, as returns do and prices seldom. {_choice(SIMPLE)}"
    elif values.min() < 0 and np.abs(values).max() < 1:
        message = f"{where} has small values of both signs, as returns do. {_choice(SIMPLE)}"
    elif roughness > 1.5 and values[0] != 100 and abs(values.mean() - 100) < values.std() / 2:
        # A bond's price may do so too.
        return PRICES, f"{where} jumps about 100, as gross returns in percent do. {_choice(GROSS)}"
    else:
        return PRICES, ""
    if key in HEADINGS["close"] or (re.search("price|nav|index|level", heading) and is_near_one):
        return PRICES, message
    raise ValueError(message)


def _choice(other: str) -> str:
    return f'Pass holds="{other}" or holds="prices".'
