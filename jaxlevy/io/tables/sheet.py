"""Cells under a header, and their columns as numbers or dates."""

import dataclasses
import datetime as dt
import functools
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped
from jaxlevy.io.messages import listed, shown
from jaxlevy.io.tables import dates, numbers
from jaxlevy.io.tables.headings import column_key

# The width is a spreadsheet's, so that the empty cells which one may write after a row do no harm.
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 1_000_000, 16_384, 2**25
# So many cells show what a column or a file holds.
_SAMPLE, _SAMPLE_OF_FILE = 200, 100_000
# pandas and R rename a repeated "Bid" to "Bid.1", or in a merge both to "Bid_x" and "Bid_y".
_TWINS = {".1": "", "_x": "_y", "_y": "_x", ".x": ".y", ".y": ".x"}


def require_shape(name: str, rows: int, columns: int = 1, cells: int = 0) -> None:
    cells = cells or rows * columns
    limits = (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells")
    for count, limit, unit in limits:
        if count > limit:
            raise ValueError(f"{name} is over the limit of {limit:,} {unit}. Cut it to the part that you need.")


@dataclasses.dataclass
class Sheet:
    """The cells under a header, with the line that each row came from. Without one, columns are numbered from 0."""

    name: str
    separator: str
    titles: list[list[str]]
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    dropped: list[Dropped]
    decimal: str | None
    day_first: bool | None
    has_header: bool = True
    tab: str = ""
    """Its name in a workbook."""

    @functools.cached_property
    def keys(self) -> list[str]:
        names = set(self.header)

        def is_repeat(name: str) -> bool:
            return any(name[-2:] == ending and name[:-2] + twin in names for ending, twin in _TWINS.items())

        return [column_key(name[:-2] if is_repeat(name) else name) for name in self.header]

    def find(self, aliases: Iterable[str], keys: list[str] | None = None) -> list[int]:
        """The columns headed by the first of `aliases` that heads any with a value in it."""
        return next(iter(self.find_all(aliases, keys)), [])

    def find_all(self, aliases: Iterable[str], keys: list[str] | None = None) -> Iterable[list[int]]:
        """The same for each alias in turn. `keys` stand in for the header's own."""
        places: dict[str, list[int]] = {}
        for column, key in enumerate(self.keys if keys is None else keys):
            places.setdefault(key, []).append(column)
        return (places[alias] for alias in aliases if any(map(self.has_values, places.get(alias, ()))))

    def first(self, aliases: Iterable[str]) -> int | None:
        return next(iter(self.find(aliases)), None)

    def named(self, heading: Any, argument: str) -> list[int]:
        """The columns that the caller means by a heading, or by a position from 0."""
        found = [at for at, name in enumerate(self.header) if name == str(heading)]
        if not found and isinstance(heading, int) and 0 <= heading < len(self.header):
            return [heading]
        key = self.keys[found[0]] if found else column_key(str(heading))
        alike = [at for at, own in enumerate(self.keys) if own == key and (key or at in found)]
        # "Change" and "Change %" have one key, but so have "Bid" and "Bid.1".
        found = [at for at in alike if self.header[at] in (heading, f"{heading}.1")] or alike
        if not found:
            raise ValueError(
                f"{self.name} has no values under {shown(heading)}. Pass {argument}= with one of {listed(self.header)}."
            )
        return found

    def rename(self, columns: Mapping[str, Any], keys: Mapping[str, str], rivals: Collection[str]) -> None:
        """Give each column that the caller chose for a role that role's key, and take theirs from its rivals."""
        chosen = {role: self.named(heading, "columns") for role, heading in columns.items() if heading is not None}
        self.keys[:] = ["" if key in rivals else key for key in self.keys]
        for role, places in chosen.items():
            for column in places:
                self.keys[column] = keys[role]

    def has_values(self, column: int) -> bool:
        return any(row[column] and not numbers.is_missing(row[column]) for row in self.rows)

    def sample(self, column: int) -> list[str]:
        """The cells of a column that have a value; of many, the first and the last."""
        if column not in self._samples:
            cells = [cell for row in self.rows if (cell := row[column])]
            ends = (itertools.filterfalse(numbers.is_missing, run) for run in (cells, cells[::-1]))
            first, last = (list(itertools.islice(run, _SAMPLE)) for run in ends)
            self._samples[column] = first if len(first) < _SAMPLE else first[: _SAMPLE // 2] + last[_SAMPLE // 2 :: -1]
        return self._samples[column]

    @functools.cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(numbers.bare(cell) is not None for cell in sample) >= max(len(sample), 1)

    def says_percent(self, column: int) -> bool:
        """Whether the heading does."""
        return bool(re.search(r"%|pct|percent|prozent", self.header[column], re.IGNORECASE))

    def has_percent_signs(self, column: int) -> bool:
        return any("%" in cell for cell in self.sample(column))

    def require_values(self, aliases: Collection[str]) -> None:
        """After a search in vain, refuse a column that has the right heading and nothing under it."""
        for column, key in enumerate(self.keys):
            if key in aliases and not self.has_values(column):
                raise ValueError(f"{self.name} has no values under {shown(self.header[column])}.")

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def where(self, column: int, cell: str) -> str:
        """The start of a message about the first cell of a column that holds this text."""
        line = self.lines[self.cells(column).index(cell)]
        return f"{self.name}, line {line}: {shown(cell)} under {shown(self.header[column])}"

    def not_dates(self, column: int) -> ValueError:
        """The error for a column with values that should be dates."""
        return ValueError(f"{self.where(column, self.sample(column)[0])} is not a date. Write it as YYYY-MM-DD.")

    def numbers(self, column: int) -> np.ndarray:
        """A column's values, NaN where there is none. A percent sign is left for the caller to apply."""
        cells = self.cells(column)
        spelled = {cell: numbers.bare(cell) for cell in dict.fromkeys(cells)}
        mark = self.decimal or numbers.agreed_mark(spelled.values())
        values = {}
        for cell, number in spelled.items():
            own = "." if number is None else numbers.decimal_mark(number)
            own = (mark or self._usual_mark(cell)) if own is None else (own or ".")
            if own is None:
                raise ValueError(
                    f'{self.where(column, cell)} may have a decimal mark or a thousands mark. Pass decimal="." '
                    'or decimal=",".'
                )
            values[cell] = math.nan if number is None else numbers.to_float(number, own)
        return np.array([values[cell] for cell in cells], dtype=float)

    def dates(self, column: int) -> np.ndarray:
        """A column's dates and times, NaT where there is none."""
        cells = self.cells(column)
        day_first = self.day_first if self.day_first is not None else dates.proves_day_first(set(cells))
        places, values = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}, []
        for cell in places:
            try:
                values.append(dates.to_datetime(cell, day_first))
            except dates.AmbiguousDateError:
                values.append(self.settle_date(cell, self.where(column, cell) if self._order is None else ""))
        return np.array(values, dtype="datetime64[us]")[[places[cell] for cell in cells]]

    def settle_date(self, cell: str, where: str) -> dt.datetime | None:
        """A date whose order of day and month, if ambiguous, the rest of the file may settle."""
        try:
            return dates.to_datetime(cell, self._order if self.day_first is None else self.day_first)
        except dates.AmbiguousDateError:
            raise ValueError(
                f"{where} may have the day or the month first. Pass day_first=True or day_first=False."
            ) from None

    def _usual_mark(self, cell: str) -> str | None:
        """The decimal mark of the rest of the file. Without any, a point is one unless semicolons separate."""
        return self._mark or ("." if "." in cell and self.separator != ";" else None)

    @functools.cached_property
    def _mark(self) -> str | None:
        cells = itertools.islice(itertools.chain.from_iterable(self.rows), _SAMPLE_OF_FILE)
        return numbers.agreed_mark(map(numbers.bare, set(cells)))

    @functools.cached_property
    def _order(self) -> bool | None:
        return dates.proves_day_first(set(itertools.chain(*self.titles, self.header, *self.rows)))
