"""What a table says outside its columns: in its titles, between its blocks of rows, or in its sheet's name."""

import datetime as dt
import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlevy.io.messages import shown
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.headings import KINDS, column_key
from jaxlevy.io.tables.sheet import Sheet

# An export's own stamp is no quote date, so take only CBOE's two forms and labelled dates.
_QUOTE_DATE = re.compile(
    r"^\W*(?:quote |valuation |trade )?date\b.*|\bas o[fn]\b.*|^.{0,40}\d{4} @ \d.*", re.IGNORECASE
)
_EXPIRY = re.compile(r"\b(?:expir|maturity|verfall|échéance|vencim|scadenza).{0,40}", re.IGNORECASE)
_LONGEST_LABEL = 60
_SPOT = re.compile(
    r"(?:\b(?:last|spot|(?:spot|underlying|stock) price)(?:\s?[:=]\s*|\t)|^\t*\^?\w+ \([^\t]*\)\t)([^\t]+)",
    re.IGNORECASE,
)


def title_spot(table: Sheet) -> float:
    """The asset's price above the table: "Last: 6711.2", or the cell after "^SPX (...)"."""
    for row in table.titles:
        if (match := _SPOT.search("\t".join(row))) and (number := numbers.bare(match[1])):
            return numbers.to_float(number, numbers.decimal_mark(number) or table.decimal or ".")
    return np.nan


def title_date(table: Sheet) -> dt.datetime | None:
    return _titled(table, _QUOTE_DATE)


def block_kinds(table: Sheet) -> np.ndarray:
    """From rows such as "Calls" and "Puts" above each block."""

    def kind(label: str) -> float | None:
        return KINDS.get(column_key(label)) if len(label) > 2 else None

    above = [kind(label) for label in (table.tab, *map(_label, table.titles))]
    return np.array(_by_block(table, kind, next(filter(None, above[::-1]), None)), float)


def block_expiries(table: Sheet) -> np.ndarray:
    """From a row with a date above each block, a title that names the expiry, or the sheet's name."""

    def expiry(label: str) -> dt.datetime | None:
        return _date(table, label) if numbers.bare(label) is None and not _QUOTE_DATE.search(label) else None

    first = _titled(table, _EXPIRY) or _date(table, table.tab)
    if table.titles and any(_by_block(table, expiry, None)):
        first = first or expiry(_label(table.titles[-1]))
    return np.array(_by_block(table, expiry, first), "datetime64[D]")


def _label(row: list[str]) -> str:
    """The text of a row that has only one cell."""
    return "".join(row) if len(row) - row.count("") == 1 else ""


def _by_block(table: Sheet, read: Callable[[str], Any], value: Any) -> list[Any]:
    return [value := ((label := _label(row)) and read(label)) or value for row in table.rows]


def _titled(table: Sheet, pattern: re.Pattern[str]) -> dt.datetime | None:
    """The first date after a label. Its cell is tried first, since the next may have another label."""
    for match in filter(None, (pattern.search(" \0".join(row)) for row in table.titles)):
        for text in itertools.accumulate(match[0][:_LONGEST_LABEL].split("\0")):
            if date := _date(table, text):
                return date
    return None


def _date(table: Sheet, text: str) -> dt.datetime | None:
    return table.settle_date(text, f"{table.name}: {shown(text.strip())}")
