"""Which of a file's first rows is its header, and which hold data."""

import functools
import re
import unicodedata
from collections.abc import Collection, Sequence

from jaxlevy.io.tables import dates, numbers
from jaxlevy.io.tables.headings import column_key

HEADER_WITHIN = 100
# So many cells of a row show whether it holds data.
_FIRST_CELLS = 40
_DATA_LIKE = re.compile(r"[\d\W_TZMQ]+|\d+(?:\.\d+)? ?[dwmyDWMY]\w*|\d{0,4}\W?[^\W\d]{3,9}\W{0,2}\d{0,4}")


def tidy(cell: str) -> str:
    """Without padding, invisible marks or a spreadsheet's apostrophe, and with full-width forms made plain."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip().strip("\0\u200b\u200e'")


@functools.lru_cache(maxsize=2**12)
def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a date, a time, a month or a tenor, rather than a name."""
    if not any(map(str.isdigit, cell)):
        return False
    if _DATA_LIKE.fullmatch(cell) and (cell[0].isdigit() or "|" not in dates.in_english(cell)):
        return True
    return numbers.bare(cell) is not None or (dates.in_english(cell).count("|") < 4 and dates.is_date(cell))


def holds_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:_FIRST_CELLS] if cell]
    return 2 * sum(map(is_datum, filled)) >= max(len(filled), 1)


def width(cells: Sequence[str]) -> int:
    """Up to the last cell that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)


def claims(rows: list[list[str]], known: Collection[str]) -> list[float]:
    """Each row's claim to be the header: its count of `known` headings, with fractions that break ties."""
    found = [0.0] * len(rows)
    filled = [at for at, cells in enumerate(rows) if any(cells)]
    for place, at in enumerate(filled):
        cells, after = rows[at], [rows[later] for later in filled[place + 1 : place + 4]]
        keys = [column_key(cell) if cell else "" for cell in cells]
        if not (count := len(set(keys).intersection(known))):
            continue
        below = after[0] if after else []
        is_over_data = any(key in known and is_datum(cell) for key, cell in zip(keys, below, strict=False))
        is_title = width(cells) == 1 and bool(after) and min(map(width, after)) > 1 and not is_over_data
        # A row of data may hold a word such as "call". Only a grid's header has both dates and a name over numbers.
        if is_title or (holds_data(cells) and not is_over_data and count < 3):
            continue
        found[at] = count + 0.25 * (width(cells) > 1 and not any(map(is_datum, cells))) + 0.5 * is_over_data
    return found


def by_shape(rows: list[list[str]]) -> tuple[int, bool] | None:
    """Where no heading is known: the row at which the table starts, and whether that is a header."""
    filled = [at for at, cells in enumerate(rows) if any(cells)]
    data = [at for at in filled if holds_data(rows[at])]
    if not data:
        return None
    usual = sorted(width(rows[at]) for at in data)[len(data) // 2]
    start = next(at for at in data if 4 * width(rows[at]) >= 3 * usual)
    first, below = rows[start], rows[data[min(data.index(start) + 1, len(data) - 1)]]
    # A grid's corner is a name or empty, and so is the heading of an index.
    if not is_datum(first[0]) and is_datum(below[0]):
        return start, True
    above = [at for at in filled if at < start][-1:]
    if above and width(rows[above[0]]) >= usual - (usual > 2 or start - above[0] == 1):
        return above[0], True
    return start, False
