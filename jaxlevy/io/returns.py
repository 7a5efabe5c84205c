"""Read a history of prices or returns as log returns."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped, count_reasons
from jaxlevy.io.histories.series import CONTENTS, GROSS, LOG, PRICES, chosen_column, only_column, read_series
from jaxlevy.io.histories.times import Timing, read_timing, unread_dates
from jaxlevy.io.messages import listed, require_optional_choice, shown
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.headings import HEADINGS, Vocabulary, checked_columns, keys_of, own_keys
from jaxlevy.io.tables.reading import read_tables, several_sheets
from jaxlevy.io.tables.sheet import Sheet

_KNOWN = keys_of("time", "close", "level", "return", "other")
_ROLES = ("date", "time", "ticker", "price", "return")
_MOST_LOST = 0.1
_DAY = np.timedelta64(1, "D")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Returns:
    """Log returns, oldest first. Pass it wherever an array of them is wanted."""

    values: np.ndarray
    dates: np.ndarray | None
    """When each return ended; None if the file has no dates."""
    days: np.ndarray | None
    """The calendar days that each return spans, for `fit(..., dt=returns.days)`."""
    column: str
    """The heading of the column that was read."""
    dropped: tuple[Dropped, ...]
    holds: str = PRICES
    """What that column was taken to hold."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __repr__(self) -> str:
        dropped = f"; dropped {count_reasons(self.dropped)}" if self.dropped else ""
        return f"Returns({len(self)} of {shown(self.column)}{date_span(self)}{dropped})"


def date_span(returns: Returns) -> str:
    return "" if returns.dates is None else " from {} to {}".format(*returns.dates[[0, -1]].astype("datetime64[D]"))


def read_returns(
    path: Any,
    *,
    column: str | int | None = None,
    holds: str | None = None,
    percent: bool | None = None,
    ticker: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    repeated: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Returns:
    """Read a history of prices or returns from a file, a DataFrame or a Series, as log returns, oldest first.

    Rows may come in any order; without dates they are taken to be oldest first. `.dropped` of the result gives
    the line and the reason for every row left out. The formats and the limits are those of `read_quotes`.

    Args:
        column: a heading, or a position from 0. By default the adjusted close, the close, the returns, or the only
            column of numbers.
        holds: "prices", "log_returns", "simple_returns" or "gross_returns". By default the heading and the values
            tell, and returns are simple unless their heading says "log".
        percent: whether returns are in percent.
        ticker, sheet: pick one of several assets, or sheets of a workbook.
        columns: headings or positions of the "date", "time", "ticker", and "price" or "return", if they are not found.
        repeated: keep the "first" or the "last" of the prices that share a time stamp.
        day_first, decimal: settle an ambiguity; the error says when one is needed.

    >>> import io, jaxlevy as jl
    >>> file = io.StringIO("Date,Close\\n2024-01-08,99\\n2024-01-05,110\\n2024-01-04,100")
    >>> returns = jl.read_returns(file)
    >>> print(returns.values.round(4), returns.days)
    [ 0.0953 -0.1054] [1. 3.]
    """
    require_optional_choice("holds", holds, CONTENTS)
    require_optional_choice("repeated", repeated, ("first", "last"))
    if percent not in (None, True, False):
        raise ValueError(f"percent must be True or False, got {shown(percent)}.")
    ticker = None if ticker is None else str(ticker)
    if getattr(path, "ndim", None) == 1 and hasattr(path, "to_frame"):
        path = path.to_frame(column or (path.name if "ret" in str(path.name).lower() else "price"))
    columns = checked_columns(columns, _ROLES)
    column = next((name for name in (column, columns.get("price"), columns.get("return")) if name is not None), None)
    vocabulary = Vocabulary(_KNOWN | own_keys([column, *columns.values()]), keys_of("ticker"))
    table, *others = read_tables(path, vocabulary, sheet=sheet, decimal=decimal, day_first=day_first)
    if others:
        raise several_sheets([table, *others], path)
    table.rename(
        columns, {role: role for role in columns}, rivals=[*columns, *HEADINGS["ticker"] * ("ticker" in columns)]
    )
    doubts: list[str] = []
    with np.errstate(all="ignore"):
        returns = _read(table, column, holds, percent, ticker, repeated, doubts)
    for doubt in filter(None, doubts):
        warnings.warn(doubt, stacklevel=2)
    return returns


def _read(
    table: Sheet, column: Any, holds: Any, percent: Any, ticker: Any, repeated: Any, doubts: list[str]
) -> Returns:
    at = chosen_column(table, column, ticker)
    timing = read_timing(table, at)
    at = only_column(table, timing and timing.column, ticker) if at is None else at
    reasons = np.full(len(table.rows), "", object)
    if timing is not None:
        reasons[np.isnat(timing.elapsed)] = "no date"
    doubts.append(unread_dates(table) if timing is None else _lost_dates(table, timing, at))
    rows = _in_order(np.flatnonzero(reasons == ""), timing)
    rows = _of_one_ticker(table, at, rows, ticker, reasons, doubts)
    is_dated = timing is not None and timing.written is not None
    gaps: Any = np.diff(np.unique(timing.elapsed[rows])) / _DAY if timing and is_dated else []
    usual_days = np.median(gaps) if len(gaps) else np.nan
    values = np.full(len(table.rows), np.nan)
    values[rows], holds, doubt = read_series(table, at, rows, usual_days / 365, holds, percent)
    doubts.append(doubt)
    logs = values if holds == LOG else np.log(values) if holds in (PRICES, GROSS) else np.log1p(values)
    reasons[rows[~np.isfinite(logs[rows])]] = "price not positive" if holds == PRICES else "loss of everything"
    reasons[rows[np.isnan(values[rows])]] = "missing value"
    kept = rows[reasons[rows] == ""]
    if timing is not None:
        kept = _without_repeats(table, kept, timing.elapsed, values, reasons, repeated if holds == PRICES else "")
    left_out = [
        Dropped(table.name, table.lines[row], reasons[row], table.rows[row][at])
        for row in np.flatnonzero(reasons != "")
    ]
    dropped = tuple(sorted(table.dropped + left_out))
    if len(kept) < 2:
        noun = "prices" if holds == PRICES else "returns"
        raise ValueError(f"{table.name} has fewer than two usable {noun}. {count_reasons(dropped)}".rstrip())
    ends, dates, days = kept[holds == PRICES :], None, None
    if timing is not None and timing.written is not None:
        # A return spans the time since the last price, or since the row before it.
        starts = np.unique(timing.elapsed[kept if holds == PRICES else rows])
        days = np.append(usual_days, np.diff(starts) / _DAY)[np.searchsorted(starts, timing.elapsed[ends])]
        dates = (timing.written if (np.diff(timing.written[kept]) / _DAY > 0).all() else timing.elapsed)[ends]
        dates = coarse if ((coarse := dates.astype("datetime64[ms]")) == dates).all() else dates
    changes = np.log(values[kept[1:]] / values[kept[:-1]]) if holds == PRICES else logs[kept]
    changes = changes if np.isfinite(changes).all() else np.diff(logs[kept])
    return Returns(changes, dates, days, table.header[at], dropped, holds)


def _lost_dates(table: Sheet, timing: Timing, at: int) -> str:
    """Footers have no dates either, but few of them have a value."""
    lost = [row for row in np.flatnonzero(np.isnat(timing.elapsed)) if numbers.bare(table.rows[row][at])]
    if len(lost) <= max(_MOST_LOST * len(table.rows), 1):
        return ""
    where = table.where(timing.column, table.rows[lost[0]][timing.column])
    return f"{where} is not a date, and {len(lost)} such rows are left out. Write dates as YYYY-MM-DD."


def _in_order(rows: np.ndarray, timing: Timing | None) -> np.ndarray:
    """Oldest first, also among those that share a time."""
    if timing is None or not len(rows):
        return rows
    rows = rows[::-1] if timing.elapsed[rows[0]] > timing.elapsed[rows[-1]] else rows
    return rows[np.argsort(timing.elapsed[rows], kind="stable")]


def _of_one_ticker(
    table: Sheet, at: int, rows: np.ndarray, ticker: str | None, reasons: np.ndarray, doubts: list[str]
) -> np.ndarray:
    named = (found[0] for found in table.find_all((*HEADINGS["ticker"], "name", "pair")) if found[0] != at)
    column = next(
        (one for one in named if table.keys[one] not in ("stock", "asset") or not table.is_numeric(one)), None
    )
    if column is None:
        if ticker is not None and ticker not in (
            table.header[at],
            *table.rows[0],
            *(c for row in table.titles for c in row),
        ):
            raise ValueError(f"{table.name} has no column of tickers among {listed(table.header)}. Leave out ticker=.")
        return rows
    names = np.array(table.cells(column), object)[rows]
    tickers = [name for name in dict.fromkeys(names) if not numbers.is_missing(name)]
    if ticker is not None:
        is_wanted = np.array([name.upper() == ticker.upper() for name in names], bool)
        if not is_wanted.any():
            raise ValueError(f"{table.name} has no ticker {shown(ticker)}. Pass ticker= with one of {listed(tickers)}.")
        reasons[rows[~is_wanted]] = "other ticker"
        return rows[is_wanted]
    # A name that changes with most rows is a note.
    if len(tickers) == 2 or 1 < len(tickers) <= len(rows) / 2:
        message = f"{table.name} has rows of {listed(tickers)}. Choose one, as ticker={shown(tickers[0])}."
        # An asset that was renamed goes on from its last price.
        is_join, moves = names[1:] != names[:-1], np.abs(np.diff(np.log(table.numbers(at)[rows])))
        if is_join.sum() >= len(tickers) or not moves[is_join].max() <= np.nanmax(moves[~is_join], initial=0):
            raise ValueError(message)
        doubts.append(f"{message} They were read as one asset that was renamed.")
    return rows


def _without_repeats(
    table: Sheet, rows: np.ndarray, times: np.ndarray, values: np.ndarray, reasons: np.ndarray, keep: str | None
) -> np.ndarray:
    is_repeat = times[rows[1:]] == times[rows[:-1]]
    earlier, later = rows[:-1][is_repeat], rows[1:][is_repeat]
    if not keep and (differs := values[earlier] != values[later]).any():
        first, second = sorted(table.lines[part[differs][0]] for part in (earlier, later))
        remedy = ', or pass repeated="last"' if keep is None else ""
        raise ValueError(
            f"{table.name}, lines {first} and {second} give different values for one date. Keep one asset, with one "
            f"row for each date or time{remedy}."
        )
    reasons[earlier if keep == "last" else later if keep else np.maximum(earlier, later)] = "duplicate"
    return rows[reasons[rows] == ""]
