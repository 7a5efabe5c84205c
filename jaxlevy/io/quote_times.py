"""When the options of a table were quoted, and how long they have to run."""

import re
from typing import Any

import numpy as np

from jaxlevy.io import numbers
from jaxlevy.io.dates import utc_offset
from jaxlevy.io.table import Sheet

_NEW_YORK = -240  # Minutes from UTC in summer. The hour of winter moves no trade to another day.
_DAYS_IN = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}


def last_trade(table: Sheet, headings: list[str]) -> np.datetime64 | None:
    """The day in New York of the latest trade in a yfinance dump, which has no other date."""
    if (column := table.first(headings)) is None:
        return None
    shifts = [0 if (zone := utc_offset(cell)) is None else _NEW_YORK - zone for cell in table.cells(column)]
    days = (table.dates(column) + np.array(shifts, "timedelta64[m]")).astype("datetime64[D]")
    return max(days[~np.isnat(days)], default=None)


def quote_dates(table: Sheet, columns: dict[str, int], given: np.datetime64 | None) -> Any:
    """From a column, the caller or a title row, in that order; NaT if none says."""
    if "date" in columns:
        return table.dates(columns["date"])
    if given is not None:
        return given
    # An export's own stamp is no quote date, so take only CBOE's two forms and labelled dates.
    stamp = re.compile(r"^\W*(?:quote |valuation |trade )?date\b|\bas of\b|\d{4} @ \d", re.IGNORECASE)
    for text in (" ".join(row) for row in table.titles):
        if stamp.search(text) and (date := table.settle_date(text, f'{table.name}: "{text.strip()}"')):
            return np.datetime64(date)
    return np.datetime64("NaT", "D")


def maturities(table: Sheet, columns: dict[str, int], symbols: Any, date: np.ndarray, unit: str | None) -> np.ndarray:
    """Years to expiry, as whole days over 365 where it is a date."""
    if "years" in columns:
        return table.numbers(columns["years"])
    if "days" in columns:
        return table.numbers(columns["days"]) / 365
    for role in ("term", "expiry"):
        if role in columns and (years := _tenors(table, columns[role], unit)) is not None:
            return years
    column = columns.get("expiry", columns.get("term"))
    if symbols is None and column is None:
        raise ValueError(f'{table.name} has no expiries among {table.header}. Head them "expiry", "days" or "years".')
    expiry = np.full(len(date), "NaT", "datetime64[D]") if symbols is None else symbols["expiry"]
    if column is not None and np.isnat(expiry).any():
        expiry = np.where(np.isnat(expiry), table.dates(column).astype("datetime64[D]"), expiry)
    if np.isnat(date).all():
        raise ValueError(f'{table.name} gives expiry dates but not the date of the quotes. Pass date="YYYY-MM-DD".')
    return (expiry - date) / np.timedelta64(365, "D")


def _tenors(table: Sheet, column: int, unit: str | None) -> np.ndarray | None:
    """Years from a column of numbers or of tenors such as 3M; None if it holds dates."""
    cells = table.cells(column)
    tenors = [re.fullmatch(r"(\d+(?:\.\d+)?) ?([dwmy])(?:ays?|eeks?|onths?|ears?)?", cell.lower()) for cell in cells]
    if any(tenors):
        return np.array([float(tenor[1]) * _DAYS_IN[tenor[2]] / 365 if tenor else np.nan for tenor in tenors])
    values = table.numbers(column)
    known = values[~np.isnan(values)]
    if 2 * len(known) < sum(not numbers.is_missing(cell) for cell in cells) or np.median(known) >= 1e4:
        return None
    if unit is None:
        is_whole = (known == known.round()).all()
        unit = "days" if known.max() > 50 else "years" if known.max() <= (1 if is_whole else 10) else None
    if unit is None:
        raise ValueError(
            f'{table.where(column, cells[np.nanargmax(values)])} may be days or years. Pass maturity_unit="days" '
            'or maturity_unit="years".'
        )
    return values / 365 if unit == "days" else values
