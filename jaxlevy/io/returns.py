"""Read a price history as log returns."""

import dataclasses
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped, count_reasons
from jaxlevy.io import numbers
from jaxlevy.io.table import Sheet, column_key, read_table

_DATES = ("date", "datetime", "timestamp", "tradedate", "observationdate", "day", "datum", "time")
_PRICES = ("adjclose", "adjustedclose", "close", "closelast", "closeprice", "closingprice", "pxlast", "last")
_VAGUE_PRICES = ("lastprice", "settle", "price", "nav", "level", "value")
_NOT_PRICES = ("", "index", "volume", "return", "returns", "logreturn", "logreturns", "ret", "change")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Returns:
    """Log returns, oldest first. Pass it wherever an array of them is wanted."""

    values: np.ndarray
    dates: np.ndarray | None
    """When each return ended; None if the file has no dates."""
    days: np.ndarray | None
    """The calendar days that each return spans, for `fit(..., dt=returns.days)`."""
    column: str
    """The heading of the prices."""
    dropped: tuple[Dropped, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __repr__(self) -> str:
        dropped = f"; dropped {count_reasons(self.dropped)}" if self.dropped else ""
        return f'Returns({len(self)} of "{self.column}"{date_span(self)}{dropped})'


def date_span(returns: Returns) -> str:
    return "" if returns.dates is None else " from {} to {}".format(*returns.dates[[0, -1]].astype("datetime64[D]"))


def read_returns(
    path: Any, *, column: str | None = None, day_first: bool | None = None, decimal: str | None = None
) -> Returns:
    """Read a price history from a file, a DataFrame or a Series, and return log(Pᵢ/Pᵢ₋₁), oldest first.

    Prices are taken from `column`, or else the adjusted close, the close, or the only column of numbers. Rows
    may come in any order; without dates they are taken to be oldest first. `.dropped` of the result gives the
    line and the reason for every row left out. The limits, `day_first` and `decimal` are as in `read_quotes`.

    >>> import io, jaxlevy as jl
    >>> file = io.StringIO("Date,Close\\n2024-01-08,99\\n2024-01-05,110\\n2024-01-04,100")
    >>> returns = jl.read_returns(file)
    >>> print(returns.values.round(4), returns.days)
    [ 0.0953 -0.1054] [1. 3.]
    """
    wanted = (*_PRICES, *_VAGUE_PRICES) if column is None else (column_key(column),)
    if getattr(path, "ndim", None) == 1 and hasattr(path, "to_frame"):
        path = path.to_frame(column or "price")
    table = read_table(path, dict.fromkeys(("date", *wanted, *_DATES)), decimal=decimal, day_first=day_first)
    date_column = _date_column(table)
    price_column = _price_column(table, wanted, date_column, column)
    prices = table.numbers(price_column)
    dates = None if date_column is None else _dates(table, date_column)
    reasons = np.where(np.isnan(prices), "missing value", np.where(prices > 0, "", "price not positive")).astype(object)
    if dates is not None:
        reasons[np.isnat(dates)] = "no date"
    kept = np.flatnonzero(reasons == "")
    if dates is not None:
        kept = kept[np.argsort(dates[kept], kind="stable")]
        repeats = np.flatnonzero(dates[kept[1:]] == dates[kept[:-1]])
        for first, second in zip(kept[repeats], kept[repeats + 1], strict=True):
            if prices[first] != prices[second]:
                raise ValueError(
                    f"{table.name}, lines {table.lines[first]} and {table.lines[second]} give different prices "
                    "for one date. Keep one asset, with one row for each date or time."
                )
            reasons[second] = "duplicate"
        kept = kept[reasons[kept] == ""]
    left_out = [
        Dropped(table.name, table.lines[row], reasons[row], table.rows[row][price_column])
        for row in np.flatnonzero(reasons != "")
    ]
    dropped = tuple(sorted(table.dropped + left_out))
    if len(kept) < 2:
        raise ValueError(f"{table.name} has fewer than two usable prices. {count_reasons(dropped)}".rstrip())
    if (prices < 0).sum() > len(prices) / 10:
        raise ValueError(
            f'{table.name} has many negative values under "{table.header[price_column]}". If they are returns '
            "already, pass them to fit as an array."
        )
    return Returns(
        values=np.log(prices[kept[1:]] / prices[kept[:-1]]),
        dates=None if dates is None else dates[kept[1:]],
        days=None if dates is None else np.diff(dates[kept]) / np.timedelta64(1, "D"),
        column=table.header[price_column],
        dropped=dropped,
    )


def _date_column(table: Sheet) -> int | None:
    """By name, or else an unnamed one, as pandas writes an index, whose last cell is a date in words or parts."""
    named = table.first(_DATES)
    if named is not None and not np.isnat(table.dates(named)).all():
        return named
    if named is not None and not all(cell.isdigit() for cell in table.cells(named)):
        raise ValueError(f"{table.where(named, table.rows[0][named])} is not a date. Write it as YYYY-MM-DD.")
    for column, cell in enumerate(table.rows[-1]):
        if numbers.bare(cell) is None and not np.isnat(table.dates(column)[-1]):
            return column
    return None


def _dates(table: Sheet, column: int) -> np.ndarray:
    """Dates, joined with the time of day where that has a column of its own."""
    time = table.first(("time",))
    if time is None or time == column:
        return table.dates(column)
    days = table.dates(column).astype("datetime64[D]")
    rows = [[f"{day} {clock}"] for day, clock in zip(days, table.cells(time), strict=True)]
    return dataclasses.replace(table, rows=rows).dates(0)


def _price_column(table: Sheet, wanted: tuple[str, ...], date_column: int | None, column: str | None) -> int:
    for alias in wanted:
        found = [at for at in table.find((alias,)) if at != date_column]
        if len(found) > 1:
            raise ValueError(f'{table.name} has {len(found)} columns "{table.header[found[0]]}". Keep one asset.')
        if found:
            return found[0]
    others = [at for at, key in enumerate(table.keys) if at != date_column and key not in _NOT_PRICES]
    numeric = [at for at in others if not np.isnan(table.numbers(at)).all()]
    if column is None and len(numeric) == 1:
        return numeric[0]
    table.require_values(wanted)
    lack = "no clear column of prices" if column is None else f'no values under "{column}"'
    raise ValueError(f"{table.name} has {lack}. Pass column= with one of {table.header}.")
