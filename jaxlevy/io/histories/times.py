"""When each row of a history was observed."""

import contextlib
import dataclasses
import datetime as dt
import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from jaxlevy.io.tables import dates
from jaxlevy.io.tables.headings import HEADINGS, keys_of
from jaxlevy.io.tables.sheet import Sheet

_HOUR = np.timedelta64(1, "h")
_NOT_TIMES = keys_of("close", "level", "return", "other", "ticker") - {"index"}
_QUARTER = re.compile(r"(?P<year>\d{4})\W?Q(?P<part>[1-4])|Q(?P<part2>[1-4])\W?(?P<year2>\d{4})", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})(?:[-/.M年]\s?(\d\d?)月?|(\d\d))|(\d\d?)[-/.](\d{4})", re.IGNORECASE)
_WHOLE = r"-?\d{1,20}(?:\.\d*)?"
_TO_THE_MINUTE = r"(?:19[89]|20[0-4])\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d(?:\d\d)?"
_CLOCK = re.compile(r"\d\d?:\d\d[:.,\d]* ?[A-Za-z ]{0,8}(?:[+-][\d:]+)?")
_VAGUE = ("t", "dt", "ts", "period", "week", "month", "quarter", "year", "data")
# Of the columns that may hold the times.
_MOST_TRIED = 8
_RECENT = 1e9  # In seconds: September 2001.
_YEARS = range(1600, 2200)


class Timing(NamedTuple):
    """Of each row; NaT where it has no time."""

    column: int
    written: np.ndarray | None
    """None if the column only counts the rows."""
    elapsed: np.ndarray
    """On a clock that never changes."""


def read_timing(table: Sheet, taken: int | None) -> Timing | None:
    """From the column, other than `taken`, that has the heading or else the look of times."""
    named = [columns[0] for columns in table.find_all(HEADINGS["time"]) if columns[0] != taken]
    clocks = [column for column in range(len(table.header)) if column != taken and _holds_clocks(table, column)]
    if (stamps := _from_parts(table)) is not None:
        return Timing(named[0], stamps, stamps)
    others = (at for at in range(len(table.header)) if at != taken and _is_timelike(table, at))
    found = None
    for column in itertools.islice(itertools.chain((at for at in named if at not in clocks), others), _MOST_TRIED):
        stamps, cells = _stamps(table, column), table.cells(column)
        if np.isnat(stamps).all():
            continue
        if clocks and (stamps.astype("datetime64[D]") == stamps)[~np.isnat(stamps)].all():
            cells = table.cells(clocks[0])
            stamps = stamps + _times_of_day(table, clocks[0], dt.timedelta())
        # Beside a column of days, one of time stamps on those days tells the rows apart.
        if found is None or (np.abs(stamps - found.elapsed) < 48 * _HOUR).mean() > 0.5:
            found = Timing(column, stamps, _on_steady_clock(stamps, cells))
        if len(np.unique(known := found.elapsed[~np.isnat(found.elapsed)])) == len(known):
            break
    if found is None and clocks:
        found = _order_only(clocks[0], _times_of_day(table, clocks[0], None) / _HOUR)
    if found is None and named and (found := _order_only(named[0], table.numbers(named[0]))) is None:
        _require_no_dates(table, named[0])
    return found


def unread_dates(table: Sheet) -> str:
    """For a table without times: a warning, if a column looks like dates in a form that is not known."""
    for column in range(min(len(table.header), _MOST_TRIED)):
        sample = table.sample(column)
        has_years = 2 * sum(bool(re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", cell)) for cell in set(sample)) > len(sample)
        if has_years and not table.is_numeric(column):
            return (
                f"{table.where(column, sample[-1])} is no date that can be read, so the rows are taken to be oldest "
                "first. Write dates as YYYY-MM-DD."
            )
    return ""


def _holds_clocks(table: Sheet, column: int) -> bool:
    if table.keys[column] == "time" and all(re.fullmatch(r"\d{1,6}", cell) for cell in table.sample(column)):
        return table.first(key for key in HEADINGS["time"] if key != "time") is not None and table.has_values(column)
    is_likely = any(":" in row[column] for row in (*table.rows[:5], table.rows[-1]))
    return is_likely and 2 * sum(map(bool, map(_CLOCK.fullmatch, sample := table.sample(column)))) > len(sample)


def _times_of_day(table: Sheet, column: int, default: dt.timedelta | None) -> np.ndarray:
    """Also from HHMMSS or HHMM, of which a spreadsheet drops the first 0."""
    cells = table.cells(column)
    size, clocks = 6 if max(map(len, cells)) > 4 else 4, {}
    for cell in set(cells):
        clock = ":".join(re.findall("..", cell.zfill(size))) if cell.isdecimal() else cell
        clocks[cell] = default if (time := dates.time_of_day(clock)) is None else time
    return np.array([clocks[cell] for cell in cells], "timedelta64[us]")


def _is_timelike(table: Sheet, column: int) -> bool:
    """Whether a column without a known heading holds dates, or numbers that can only be times."""
    if not (sample := table.sample(column)):
        return False
    if not table.is_numeric(column) or re.fullmatch(r"\d{8} \d+", sample[-1]):
        return any(map(_period_or_day, (sample[-1], sample[len(sample) // 2])))
    if len(table.header) == 1 or table.keys[column] in _NOT_TIMES:
        return False
    digits = [cell for cell in _ungrouped(sample) if re.fullmatch(_WHOLE, cell)]
    values = np.array(digits, float)
    if 2 * len(values) <= len(sample) or np.abs(values).max() < 1e4:
        return False
    if 1e5 < values.min() <= values.max() < 3e7:
        return all(map(_period_or_day, digits))
    steps = np.diff(values)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    # A volume is as large as a Unix time, but not as regular.
    if np.abs(values).max() > 1e8:
        return column == 0 or 2 * len(set(steps)) <= len(steps)
    is_serial = 1e4 < values.min() < values.max() < 1e5 and (values % 1 == 0).all()
    return bool(column == 0 and is_serial and np.median(np.abs(steps)) <= 31)


def _ungrouped(cells: list[str]) -> list[str]:
    """Without the thousands marks that a spreadsheet puts in a long number."""
    return [re.sub(r"\D", "", cell) if re.fullmatch(r"\d{1,3}(?:[,. ']\d{3}){2,}", cell) else cell for cell in cells]


def _period_or_day(cell: str) -> bool:
    return _period(cell) is not None or dates.is_date(cell)


def _stamps(table: Sheet, column: int) -> np.ndarray:
    """A column's times, in the one form that most of its cells have."""
    cells, sample = table.cells(column), _ungrouped(table.sample(column))

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample)

    if _is_monthly(sample):
        if any(re.fullmatch(r"\d{4}\.0\d", cell) for cell in sample):
            # Stored as a number, October 1966 loses its last 0.
            cells = [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", cell) for cell in cells]
        stamps = np.array([_period(cell) for cell in cells], "datetime64[us]")
    elif mostly(r"\d{4}") and all(int(cell) in _YEARS for cell in sample if cell.isdecimal() and len(cell) == 4):
        stamps = np.array([_period(cell + "12") for cell in cells], "datetime64[us]")
    elif mostly(r"[0-3]?\d[0-3]\d(?:19|20)\d\d") and not all(map(dates.is_date, filter(str.isdecimal, sample))):
        stamps = _rewritten(table, column, r"^(\d\d?)(\d\d)(\d{4})$", r"\1/\2/\3")
    elif mostly(r"\d{6}") and _is_yymmdd(list(filter(str.isdecimal, sample))):
        return _in_the_past(_rewritten(table, column, r"^(\d{6})$", r"20\1"))
    elif mostly(_WHOLE) and any(re.match(r"-?\d{9}", cell) for cell in sample) and not mostly(_TO_THE_MINUTE):
        return _unix_times(table.numbers(column))
    elif mostly(_WHOLE) and any(re.fullmatch(r"\d{1,4}(?:\.\d*)?", cell) for cell in sample[:1] + sample[-1:]):
        stamps = np.full(len(cells), "NaT", "datetime64[us]")  # A counter, though it may run into serial days.
    else:
        stamps = table.dates(column)
    has_centuries = any(re.search(r"(?<![\d:+])\d{4}", _CLOCK.sub("", cell)) for cell in sample[len(sample) // 2 :][:1])
    return stamps if has_centuries or table.is_numeric(column) else _in_the_past(stamps)


def _rewritten(table: Sheet, column: int, pattern: str, form: str) -> np.ndarray:
    rows = [[re.sub(pattern, form, cell)] for cell in table.cells(column)]
    return dataclasses.replace(table, header=[table.header[column]], rows=rows).dates(0)


def _unix_times(values: np.ndarray) -> np.ndarray:
    """In the unit of the largest, so that times near 1970 keep their place; but an exchange may change its unit."""
    ticks = dates.unix_ticks(np.nanmax(np.abs(values), initial=0))
    least = np.nanmin(values, initial=np.inf)
    # In the unit of the largest, a recent time in a coarser unit would fall in the first months of 1970.
    is_mixed = least / dates.unix_ticks(least) > _RECENT > 100 * least / ticks and np.nanmax(values) / ticks > _RECENT
    times = [dates.from_unix(value, dates.unix_ticks(value) if is_mixed else ticks) for value in values]
    return np.array(times, "datetime64[us]")


def _period(cell: str) -> dt.datetime | None:
    """The last day of a month or a quarter."""
    year = month = 0
    if match := _QUARTER.fullmatch(cell):
        year, month = int(match["year"] or match["year2"]), 3 * int(match["part"] or match["part2"])
    elif match := _MONTH.fullmatch(cell):
        year, month = int(match[1] or match[5]), int(match[2] or match[3] or match[4])
    elif len(cell) < 20 and (
        match := re.fullmatch(r"(?:(\d{4}|\d\d) )?([a-z]{3})(?(1)| (\d{4}|\d\d))", dates.in_english(cell))
    ):
        with contextlib.suppress(ValueError):
            year, month = dates.from_words(f"1 {match[2]} {match[1] or match[3]}").timetuple()[:2]
    if year not in _YEARS or not 1 <= month <= 12:
        return None
    return dt.datetime(year + month // 12, month % 12 + 1, 1) - dt.timedelta(1)


def _is_monthly(sample: list[str]) -> bool:
    """Whether it holds months or quarters. "Jan 24" may also be a day, but then its month seldom changes."""
    ends = [end for end in map(_period, sample) if end]
    if 2 * len(ends) <= len(sample) or (len(ends) < len(sample) and len(sample[0]) == 6 and _is_yymmdd(sample)):
        return False
    changes = sum(first.year == second.year for first, second in itertools.pairwise(ends))
    return any(re.search(r"\d{4}", cell) for cell in sample) or 2 * changes >= len(ends) - 1


def _is_yymmdd(sample: list[str]) -> bool:
    return all(dates.is_date("20" + cell) for cell in sample)


def _in_the_past(stamps: np.ndarray) -> np.ndarray:
    """Years of two digits, in the centuries that keep the rows in order and out of the future."""
    known = np.flatnonzero(~np.isnat(stamps))
    if not len(known):
        return stamps
    months = stamps[known].astype("datetime64[M]")
    count, latest = months.astype(int), np.datetime64(dt.date.today(), "M").astype(int) + 12
    unwrapped = np.unwrap(count, period=1200)
    steps = np.diff(unwrapped)
    is_ordered = (steps >= 0).all() or (steps <= 0).all()
    moved = unwrapped + (latest - unwrapped.max()) // 1200 * 1200 if is_ordered else count - 1200 * (count > latest)
    stamps[known] = moved.astype("datetime64[M]") + (stamps[known] - months)
    return stamps


def _from_parts(table: Sheet) -> np.ndarray | None:
    """From columns of years, months and perhaps days."""
    year, month, day = (table.first([key]) for key in ("year", "month", "day"))
    if year is None or month is None or table.first(HEADINGS["time"][:2]) is not None:
        return None
    cells = [f"{row[year]}-{row[month]}" + ("" if day is None else f"-{row[day]}") for row in table.rows]
    stamps = [_period(cell) if day is None else dates.to_datetime(cell, False) for cell in cells]
    return np.array(stamps, "datetime64[us]") if any(stamps) else None


def _order_only(column: int, values: np.ndarray) -> Timing | None:
    """A counter, or times of day alone, give the order of the rows but no dates."""
    steps = np.diff(values[~np.isnan(values)])
    if 2 * len(steps) < len(values) or not ((steps > 0).all() or (steps < 0).all()):
        return None
    order: Any = np.argsort(np.argsort(values)).astype("datetime64[us]")
    return Timing(column, None, np.where(np.isnan(values), np.datetime64("NaT", "us"), order))


def _require_no_dates(table: Sheet, column: int) -> None:
    """Refuse what must be dates and can't be read. Days of the week, say, are no loss."""
    sample = table.sample(column)
    if sample and table.keys[column] not in _VAGUE and not all(re.fullmatch(r"\d{1,4}", cell) for cell in sample):
        raise table.not_dates(column)


def _on_steady_clock(stamps: np.ndarray, cells: list[str]) -> np.ndarray:
    """Within days, take out the offsets from UTC, or else the hour that is repeated when clocks go back."""
    known = np.flatnonzero(~np.isnat(stamps))
    days = stamps[known].astype("datetime64[D]")
    if len(np.unique(days)) == len(days):
        return stamps
    steady, offsets = stamps.copy(), [dates.utc_offset(cells[row]) for row in known]
    if None not in offsets:
        steady[known] -= np.array(offsets, "timedelta64[m]")
        return steady
    rows = known if stamps[known[0]] <= stamps[known[-1]] else known[::-1]
    steps = np.diff(stamps[rows])
    back = np.flatnonzero(steps <= np.timedelta64(0, "s"))
    moments = stamps[rows[back + 1]].tolist()
    # Clocks go back early on a Sunday, in either hemisphere's autumn.
    is_change = all(
        isinstance(when, dt.datetime) and when.weekday() == 6 and 0 < when.hour < 4 and when.month in (3, 4, 10, 11)
        for when in moments
    )
    if is_change and len({when.year for when in moments}) == len(moments) and (steps[back] > -_HOUR).all():
        steady[rows[1:]] += np.cumsum(steps <= np.timedelta64(0, "s")) * _HOUR
    return steady
