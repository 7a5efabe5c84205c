"""When the options of a table were quoted, and how long they have to run."""

import re
from typing import Any

import numpy as np

from jaxlevy.io.messages import listed, shown
from jaxlevy.io.options import labels
from jaxlevy.io.options.base import Hints
from jaxlevy.io.options.layouts import Side
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.dates import time_of_day, utc_offset
from jaxlevy.io.tables.headings import HEADINGS, SPANS
from jaxlevy.io.tables.sheet import Sheet

_NEW_YORK = -240  # Minutes from UTC in summer. The hour of winter moves no trade to another day.
PER_YEAR = {"days": 365, "months": 12, "years": 1}
_DAYS_IN = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}
_TENOR = re.compile(r"(\d{1,6}(?:\.\d+)?) ?([dwmy])(?:ays?|eeks?|ks?|onths?|os?|ears?|rs?)?")
# Vendors count to the last trade or to the settlement, which a weekend may part, and in years of 360 days or more.
_SLACK_DAYS, _SLACK_SHARE = 4, 0.03
# The share of rows in which two columns must disagree for one to be wrong as a whole.
_MOST_APART = 0.25
_NO_DATE = np.datetime64("NaT", "D")


def last_trade(table: Sheet) -> np.datetime64 | None:
    """The day in New York of the latest trade in a yfinance dump, which has no other date."""
    if (column := table.first(HEADINGS["last_trade"])) is None:
        return None
    stamps = table.dates(column)
    zones = [0 if cell.isdigit() else utc_offset(cell) for cell in table.cells(column)]
    shifts = np.array([0 if zone is None else _NEW_YORK - zone for zone in zones], "timedelta64[m]")
    # Midnight is taken for a bare date.
    days = np.where(_clock(stamps).astype(bool), stamps + shifts, stamps).astype("datetime64[D]")
    return max(days[~np.isnat(days)], default=None)


def quote_times(side: Side) -> np.ndarray:
    """The time of day of each quote, from the column of dates or one of its own."""
    table, columns, _ = side
    for column in (columns[role] for role in ("date", "stamp") if role in columns):
        cells = table.cells(column)
        clocks = {cell: time_of_day(cell) for cell in set(cells)}
        times = np.array([clocks[cell] for cell in cells], "timedelta64[s]")
        times = _clock(table.dates(column)) if np.isnat(times).all() else times
        if (times > np.timedelta64(0, "s")).any():
            return times
    return np.full(len(table.rows), "NaT", "timedelta64[s]")


def quote_dates(side: Side, hints: Hints, never_closes: bool) -> Any:
    """From a column, the caller, the last trade, a title or a time stamp, in that order; NaT if none says."""
    table, columns, _ = side
    given, stamps = hints.date, _days(table, columns.get("stamp"))
    own: Any = _days(table, columns.get("date"))
    if np.isnat(own).all() and _repeats_contracts(side):
        own = stamps
    days = np.unique(own[~np.isnat(own)])
    if not len(days):
        own = hints.last_trade or _title_day(table, given) or max(stamps[~np.isnat(stamps)], default=_NO_DATE)
        days, own = np.array([own]), own if given is None else given
    elif given is not None and len(days) == 1 and not np.is_busday(days[0]):
        own = given
    # To give the file's own date again is to confirm it.
    day = days[0] if given is None else given
    if not (np.isnat(day) or np.is_busday(day) or never_closes or (given is not None and given in days)):
        hints.doubts.append(
            f"The quotes are dated {day}, on a weekend. They may be Friday's, or have the day and the month swapped. "
            f'Pass date="{np.busday_offset(day, 0, "backward")}" or day_first=, or the date of the file to confirm it.'
        )
    return own


def maturities(side: Side, symbols: Any, date: np.ndarray, hints: Hints) -> np.ndarray:
    """Years to expiry, as whole days over 365 where it is a date. Of columns that disagree, symbols come first."""
    table, columns, _ = side
    span, span_column = _span(table, columns, hints.maturity_unit)
    column = next((columns[role] for role in ("expiry", "term") if columns.get(role, span_column) != span_column), None)
    is_chosen = any(hints.columns.get(role) is not None for role in SPANS)
    expiry = np.full(len(date), _NO_DATE) if symbols is None or is_chosen else symbols["expiry"]
    if column is not None:
        written = _written_expiries(table, column, is_needed=span is None and bool(np.isnat(expiry).any()))
        if (np.abs(written - expiry) > np.timedelta64(_SLACK_DAYS, "D")).any():
            hints.doubts.append(_contradiction(table, column, "the contracts' symbols"))
        expiry = np.where(np.isnat(expiry), written, expiry)
    if span is None and np.isnat(expiry).all():
        expiry = _unlisted_expiries(table, column, hints.expiry)
    if np.isnat(date).all() and (span is None or hints.expiry is not None):
        raise ValueError(f'{table.name} gives expiry dates but not the date of the quotes. Pass date="YYYY-MM-DD".')
    years = (expiry - date) / np.timedelta64(365, "D")
    if span is None:
        return years
    if (np.abs(span - years) > _SLACK_DAYS / 365 + _SLACK_SHARE * years).mean() > _MOST_APART:
        hints.doubts.append(_contradiction(table, span_column, "the expiry dates"))
        return years
    return span


def _written_expiries(table: Sheet, column: int, is_needed: bool) -> np.ndarray:
    """One that is written only once, as in a merged cell, holds for the empty cells below it."""
    try:
        days, cells = _days(table, column), table.cells(column)
    except ValueError:
        # Where the column is only a check, an ambiguity in it does not matter.
        if is_needed:
            raise
        return _days(table, None)
    written = list(filter(None, cells))
    if len(set(written)) < len(written):
        return days
    return days[np.maximum.accumulate([at if cell else 0 for at, cell in enumerate(cells)])]


def _unlisted_expiries(table: Sheet, column: int | None, given: np.datetime64 | None) -> np.ndarray:
    """Where no column gives any: from labels. The caller's overrules one label, and picks among several."""
    expiry = labels.block_expiries(table)
    if len(np.unique(expiry[~np.isnat(expiry)])) > (given is not None):
        return expiry
    if given is not None:
        return np.full(len(table.rows), given)
    if column is not None and table.sample(column):
        raise table.not_dates(column)
    raise ValueError(
        f'{table.name} has no expiries among {listed(table.header)}. Pass expiry="YYYY-MM-DD" if there is only one, '
        'or columns={"expiry": "HEADING"}.'
    )


def _contradiction(table: Sheet, column: Any, winner: str) -> str:
    heading = shown(table.header[column])
    return (
        f"{table.name}: the column {heading} contradicts {winner}, which were used. Check the date of the quotes, "
        f'or pass columns={{"expiry": {heading}}} to use that column.'
    )


def _clock(stamps: np.ndarray) -> np.ndarray:
    return (stamps - stamps.astype("datetime64[D]")).astype("timedelta64[s]")


def _days(table: Sheet, column: int | None) -> np.ndarray:
    return np.full(len(table.rows), _NO_DATE) if column is None else table.dates(column).astype("datetime64[D]")


def _title_day(table: Sheet, given: np.datetime64 | None) -> np.datetime64 | None:
    try:
        date = labels.title_date(table)
    except ValueError:
        # The caller's date settles an ambiguous one.
        if given is None:
            raise
        return None
    return np.datetime64(date, "D") if date else None


def _repeats_contracts(side: Side) -> bool:
    """If it does, a time stamp dates the quote, and not just the contract's last change."""
    columns = [side.columns[role] for role in ("strike", "kind", "symbol", "expiry") if role in side.columns]
    return 4 * len({tuple(row[at] for at in columns) for row in side.table.rows}) < 3 * len(side.table.rows)


def _span(table: Sheet, columns: dict[str, int], unit: str | None) -> tuple[Any, int | None]:
    """Years from a column of numbers or tenors, with that column."""
    for role in ("years", "days", "months"):
        if role in columns:
            return table.numbers(columns[role]) / PER_YEAR[role], columns[role]
    for role in ("term", "expiry"):
        if role in columns and (years := _tenors(table, columns[role], unit)) is not None:
            return years, columns[role]
    return None, None


def _tenors(table: Sheet, column: int, unit: str | None) -> np.ndarray | None:
    """Years from a column of numbers or of tenors such as 3M; None if it holds dates."""
    cells = table.cells(column)
    tenors = [_TENOR.fullmatch(cell.lower()) for cell in cells]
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
            f'{table.where(column, cells[np.nanargmax(values)])} may be days or years. Pass maturity_unit="days", '
            'maturity_unit="months" or maturity_unit="years".'
        )
    return values / PER_YEAR[unit]
