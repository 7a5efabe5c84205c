"""Dates as people and spreadsheets spell them. dateutil reads those in words, once their months are in English."""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Iterable

from dateutil import parser

from jaxlevy.io.tables.headings import folded

# How each month's name starts in the languages of the headings.
_MONTH_NAMES = """jan ene gen sty oca янв, feb fev lut sub фев, mar mrz mrt maa мар, apr avr abr kwi nis апр,
    may mai mag mei maj мая маи, jun juin giu cze haz июн, jul juil lug lip tem июл, aug aou ago sie agu авг,
    sep set wrz eyl сен, oct okt ott out paz eki окт, nov marr lis kas ноя, dec dez dic gru ara дек"""
_MONTHS = {start: names.split()[0] for names in _MONTH_NAMES.split(",") for start in names.split()}
_LINKS = {"de", "of", "st", "nd", "rd", "th", "er", "utc", "gmt", "est", "edt", "cet", "cest"}
_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(?<!\d)(\d{4})[-/.年년]\s?(\d{1,2})[-/.月월]\s?(\d{1,2})(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[ T]*(\d{4}|\d{6})Z?$|\s|$)")
_YEAR_LAST = re.compile(r"(?<![\d.])(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d\d)(?![\d.])")
_SPELLED = re.compile(r"\b(?:\d{4} [a-z]{3} \d\d?|(?:\d\d? [a-z]{3}|[a-z]{3} \d\d?) (?:\d{4}|\d\d))\b")
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE = re.compile(rf":\d\d(?:[.,]\d+)? ?(?:[AP]M ?)?({'|'.join(_ZONES)})?(?:([+-])(\d\d):?(\d\d)?)?(?: \d{{4}})?$")
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
# As seconds, this is the year 2286; as milliseconds, April 1970.
_MOST_SECONDS = 1e10
_LONGEST_DATE = 300


class AmbiguousDateError(ValueError):
    """The day and the month could be either way round."""


class _FixedCentury(parser.parserinfo):
    """dateutil's own choice of century moves with the clock."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if year > 99 else year + (2000 if year < 69 else 1900)


_CALENDAR = _FixedCentury(dayfirst=True)


def proves_day_first(cells: Iterable[str]) -> bool | None:
    """Whether the day comes first, if some cell such as 25/12/2020 settles it and none says otherwise."""
    found = [(int(match[1]), int(match[3])) for cell in cells if (match := _YEAR_LAST.search(cell))]
    orders = {first > 12 for first, second in found if (first > 12) != (second > 12)}
    return orders.pop() if len(orders) == 1 else None


def to_datetime(cell: str, day_first: bool | None) -> dt.datetime | None:
    """The date in a cell, with its local time of day if it has one; None if it holds no date."""
    if len(cell) > _LONGEST_DATE:
        return None
    try:
        if cell[4:5] == cell[7:8] == "-":
            with contextlib.suppress(ValueError):
                return dt.datetime.fromisoformat(cell).replace(tzinfo=None)
        if compact := _COMPACT.match(cell):
            with contextlib.suppress(ValueError):
                return parser.isoparse("T".join(filter(None, compact.groups()))) + (time_of_day(cell) or dt.timedelta())
        if re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?", cell):
            return _from_number(float(cell.replace(",", ".")))
        date = _find_date(_CLOCK.sub(" ", cell), day_first)
        return date and date + (time_of_day(cell) or dt.timedelta())
    except AmbiguousDateError:
        raise
    except (ValueError, OverflowError):
        return None


def is_date(cell: str) -> bool:
    """Whether a cell holds a date, whichever way round its day and month are."""
    return to_datetime(cell, True) is not None or to_datetime(cell, False) is not None


def time_of_day(cell: str) -> dt.timedelta | None:
    if not (clock := _CLOCK.search(cell)):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return dt.timedelta(hours=hour, minutes=int(clock[2]), seconds=float((clock[3] or "0").replace(",", ".")))


def utc_offset(cell: str) -> int | None:
    """The minutes by which the time in a cell is ahead of UTC, if it says."""
    if not (match := _ZONE.search(cell)):
        return None
    zone, sign, hours, minutes = match.groups()
    return int(f"{sign}1") * (60 * int(hours) + int(minutes or 0)) if sign else 60 * _ZONES[zone] if zone else None


def unix_ticks(value: float) -> int:
    """How many to the second a Unix time of this size counts: seconds, or milli-, micro- or nanoseconds."""
    return next((ticks for ticks in (1, 10**3, 10**6) if abs(value) < _MOST_SECONDS * ticks), 10**9)


def from_unix(value: float, ticks: int) -> dt.datetime | None:
    return _UNIX_EPOCH + dt.timedelta(seconds=value / ticks) if abs(value) < _MOST_SECONDS * ticks else None


def in_english(text: str) -> str:
    """Its numbers and its months' English abbreviations, between spaces; any other word becomes a bar."""
    words = [word for word in re.findall(r"\d+|[^\W\d_]+", folded(text)) if word not in _LINKS]
    return " ".join(word if word.isdigit() else _MONTHS.get(word[:4], _MONTHS.get(word[:3], "|")) for word in words)


def from_words(english: str) -> dt.datetime:
    return parser.parse(english, _CALENDAR, default=_UNIX_EPOCH)


@functools.lru_cache(maxsize=2**12)
def _find_date(text: str, day_first: bool | None) -> dt.datetime | None:
    if match := _YEAR_FIRST.search(text):
        return dt.datetime(int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_LAST.search(text):
        first, second = int(match[1]), int(match[3])
        if day_first is None and match[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousDateError(text)
        # No country writes the month first with points.
        day, month = (first, second) if day_first or (day_first is None and second <= 12) else (second, first)
        return dt.datetime(_CALENDAR.convertyear(int(match[4])), month, day)
    return from_words(match[0]) if (match := _SPELLED.search(in_english(text))) else None


def _from_number(value: float) -> dt.datetime | None:
    """yyyymmdd, a spreadsheet's serial day from 1927 on, or Unix time from 1973 on."""
    if 1e7 <= value < 3e7:
        return dt.datetime.strptime(str(int(value)), "%Y%m%d")
    if 1e4 <= value < 1e5:
        return _SPREADSHEET_EPOCH + dt.timedelta(seconds=round(value * 86400))
    return from_unix(value, unix_ticks(value)) if value >= 1e8 else None
