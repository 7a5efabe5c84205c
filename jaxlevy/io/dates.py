"""Dates as people and spreadsheets spell them."""

import datetime as dt
import re
from collections.abc import Iterable

_MONTH_NAMES = "jan, feb, mar mär mrz, apr, may mai, jun, jul, aug, sep, oct okt, nov, dec dez"
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?m)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(?<!\d)(\d{4})[-/.年]\s?(\d{1,2})[-/.月]\s?(\d{1,2})(?!\d)")
_YEAR_LAST = re.compile(r"(?<![\d.])(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d\d)(?![\d.])")
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
_SPELLED = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?<!\d)(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}(?!\d)",
        rf"(?<!\d){_DAY}[-/. ]*{_MONTH}[-/., ']*{_YEAR}",
        rf"\b{_MONTH}[-/. ]*{_DAY}[-/., ']+{_YEAR}",
    )
)
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)


class AmbiguousDateError(ValueError):
    """The day and the month could be either way round."""


def proves_day_first(cells: Iterable[str]) -> bool | None:
    """Whether the day comes first, if some cell such as 25/12/2020 settles it and none says otherwise."""
    found = [(int(match[1]), int(match[3])) for cell in cells if (match := _YEAR_LAST.search(cell))]
    orders = {first > 12 for first, second in found if (first > 12) != (second > 12)}
    return orders.pop() if len(orders) == 1 else None


def to_datetime(cell: str, day_first: bool | None) -> dt.datetime | None:
    """The date in a cell, with its local time of day if it has one; None if it holds no date."""
    try:
        if re.fullmatch(r"\d+(?:[.,]\d+)?", cell):
            return _from_number(cell.replace(",", "."))
        date = _find_date(cell, day_first)
        if date is None or not (clock := _CLOCK.search(cell)):
            return date
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
        return date + dt.timedelta(hours=hour, minutes=int(clock[2]), seconds=float(clock[3] or 0))
    except AmbiguousDateError:
        raise
    except (ValueError, OverflowError):
        return None


def utc_offset(cell: str) -> int | None:
    """The minutes by which the time in a cell is ahead of UTC, if it says. Midnight is taken for a bare date."""
    match = re.search(r"(?<![\d:])(?!00:00)\d\d?:\d\d[:.\d]* ?(?:Z|UTC|([+-])(\d\d):?(\d\d))$", cell)
    if match is None:
        return None
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3])) if match[1] else 0


def _find_date(cell: str, day_first: bool | None) -> dt.datetime | None:
    if match := _YEAR_FIRST.search(cell):
        return dt.datetime(int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_LAST.search(cell):
        first, second = int(match[1]), int(match[3])
        if day_first is None and match[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousDateError(cell)
        # No country writes the month first with points.
        day, month = (first, second) if day_first or (day_first is None and second <= 12) else (second, first)
        return dt.datetime(_full_year(match[4]), month, day)
    for pattern in _SPELLED:
        if match := pattern.search(cell):
            return dt.datetime(_full_year(match["year"]), _MONTHS[match["month"].lower()], int(match["day"]))
    return None


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _from_number(digits: str) -> dt.datetime | None:
    """yyyymmdd, a spreadsheet's serial day from 1927 on, or Unix time in seconds or milliseconds."""
    value = float(digits)
    if 1e7 <= value < 3e7:
        return dt.datetime.strptime(digits[:8], "%Y%m%d")
    if 1e4 <= value < 1e5:
        return _SPREADSHEET_EPOCH + dt.timedelta(seconds=round(value * 86400))
    if 1e8 <= value < 1e13:
        return _UNIX_EPOCH + dt.timedelta(seconds=value if value < 1e10 else value / 1000)
    return None
