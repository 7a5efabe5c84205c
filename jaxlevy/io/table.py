"""Find the table in a file, and read its columns as numbers or dates."""

import csv
import dataclasses
import datetime as dt
import functools
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jaxlevy.calibration.quotes import Dropped
from jaxlevy.io import dates, numbers
from jaxlevy.io.text import read_text, source_name

MAX_ROWS = 1_000_000
_HEADER_WITHIN = 100
_SEPARATORS = (",", ";", "\t", "|", " ")


def column_key(name: str) -> str:
    """A heading without case, punctuation or a currency: "Strike ($)" and "STRIKE" are both "strike"."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"[(\[](?:in )?(?:%|pct|percent|usd|eur|gbp|chf|jpy)[)\]]", "", plain))


@dataclasses.dataclass
class Sheet:
    """The cells under a header, with the line that each row came from."""

    name: str
    separator: str
    titles: list[list[str]]
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    dropped: list[Dropped]
    decimal: str | None
    day_first: bool | None

    @functools.cached_property
    def keys(self) -> list[str]:
        # pandas renames a repeated "Bid" to "Bid.1".
        return [
            column_key(name[:-2] if name.endswith(".1") and name[:-2] in self.header else name) for name in self.header
        ]

    def find(self, aliases: Sequence[str]) -> list[int]:
        """The columns headed by the first of `aliases` that heads any with a value in it."""
        for alias in aliases:
            columns = [column for column, key in enumerate(self.keys) if key == alias]
            if any(not numbers.is_missing(row[column]) for column in columns for row in self.rows):
                return columns
        return []

    def first(self, aliases: Sequence[str]) -> int | None:
        return next(iter(self.find(aliases)), None)

    def require_values(self, aliases: Collection[str]) -> None:
        """After a search in vain, refuse a column that has the right heading and nothing under it."""
        for name, key in zip(self.header, self.keys, strict=True):
            if key in aliases and not self.find([key]):
                raise ValueError(f'{self.name} has no values under "{name}".')

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def where(self, column: int, cell: str) -> str:
        """The start of a message about the first cell of a column that holds this text."""
        line = self.lines[self.cells(column).index(cell)]
        return f'{self.name}, line {line}: "{cell}" under "{self.header[column]}"'

    def numbers(self, column: int) -> np.ndarray:
        """A column's values, NaN where there is none. A percent sign is left for the caller to apply."""
        cells = self.cells(column)
        spelled = {cell: numbers.bare(cell) for cell in cells}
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
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = dates.to_datetime(cell, day_first)
            except dates.AmbiguousDateError:
                values[cell] = self.settle_date(cell, self.where(column, cell))
        return np.array([values[cell] for cell in cells], dtype="datetime64[ms]")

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
        return numbers.agreed_mark(map(numbers.bare, set(itertools.chain(*self.rows[:2000]))))

    @functools.cached_property
    def _order(self) -> bool | None:
        return dates.proves_day_first(set(itertools.chain(*self.titles, *self.rows)))


def read_table(source: Any, known: Collection[str], *, decimal: str | None, day_first: bool | None) -> Sheet:
    """Read a path, an open file or a DataFrame. Its header is the early row with the most `known` keys."""
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", got {decimal!r}.')
    name = source_name(source)
    if hasattr(source, "to_csv"):
        _require_rows(name, len(source))
        text = source.to_csv(lineterminator="\n")
    else:
        text = read_text(source)
        _require_rows(name, text.count("\n"))
    separator, start = _find_header(name, text, known)
    records = _records(name, text, separator)
    *titles, header = (cells for _, cells in itertools.islice(records, start + 1))
    table = Sheet(name, separator, titles, header, [], [], [], decimal, day_first)
    for line, cells in records:
        if not any(cells) or cells == header:
            continue
        if any(cells[len(header) :]):
            detail = f"{len(cells)} cells under {len(header)} headings"
            table.dropped.append(Dropped(name, line, "too many cells", detail))
        else:
            table.rows.append(cells + [""] * (len(header) - len(cells)))
            table.lines.append(line)
    if len(table.dropped) > len(table.rows):
        _, line, _, detail = table.dropped[0]
        raise ValueError(f'{name}, line {line}: {detail}. Put quotes round cells that hold a "{separator}".')
    if not table.rows:
        raise ValueError(f"{name} has a header but no rows.")
    return table


def _require_rows(name: str, count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"{name} is over the limit of {MAX_ROWS:,} rows. Cut it to the rows that you need.")


def _records(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count("\n") > 1 and cell.count(separator) > 2 for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield line, [_tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {line} can't be read as a table: {error}.") from None


def _tidy(cell: str) -> str:
    """Without padding, invisible marks or a spreadsheet's apostrophe, and with full-width forms made plain."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip().strip("\0\u200b\u200e'")


def _find_header(name: str, text: str, known: Collection[str]) -> tuple[str, int]:
    head = text[:100_000]
    if not head.strip():
        raise ValueError(f"{name} is empty.")
    best: tuple[float, str, int] = (0, "", 0)
    for separator in _SEPARATORS:
        rows = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        for index, cells in enumerate(itertools.islice(rows, _HEADER_WITHIN)):
            score: float = len({column_key(cell) for cell in cells}.intersection(known))
            if separator == " ":
                # A title in words also splits at spaces, so most of the words must be headings.
                score = score - 0.5 if 2 * score > len(cells) else 0
            elif score:
                # Of rows with equal claims, prefer a wide one without numbers to "Date:,2020-01-01".
                score += 0.25 * (len(cells) > 1 and not any(cell[:1].isdigit() for cell in cells))
            if score > best[0]:
                best = (score, separator, index)
    if not best[0]:
        raise ValueError(
            f"{name} has no header that names its columns in the first {_HEADER_WITHIN} lines. It starts "
            f"{head.strip().splitlines()[0][:80]!r}. Add one, with names such as {', '.join(list(known)[:3])}."
        )
    return best[1:]
