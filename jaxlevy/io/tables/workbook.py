"""Rows from the sheets of an .xlsx workbook, which openpyxl reads."""

import contextlib
import datetime as dt
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxlevy.io.messages import clipped
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.delimited import Rows
from jaxlevy.io.tables.sheet import require_shape
from jaxlevy.io.text import require_size

_BATCH, _LAST_ROW = 64, 2**20


def workbook_rows(name: str, content: bytes) -> dict[str, Rows]:
    """Each sheet by name. A formula gives the value that was saved with it."""
    import openpyxl  # It takes a fifth of a second, which only those with workbooks should pay.

    with _reading(name):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    require_size(f"{name}, unpacked,", size)
    with _reading(name):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        used = [0]  # The cells of all sheets so far.
        return {sheet.title: _rows(name, sheet, used) for sheet in book.worksheets}


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """openpyxl warns of styles that it skips, and has no one error for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(
            f"{name} is no readable .xlsx workbook, nor an archive of one file ({clipped(str(error), 100)}). "
            "Save it as .xlsx or CSV."
        ) from None


def _rows(name: str, sheet: Any, used: list[int]) -> Rows:
    sheet.reset_dimensions()  # Some programs record a wrong size.
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _reading(name):
            batch = [(line, [_text(cell) for cell in row]) for line, row in itertools.islice(rows, _BATCH)]
        if not batch:
            return
        for line, cells in batch:
            used[0] += len(cells)
            # A sheet that was formatted to its end has some more rows than the limit, all empty.
            require_shape(name, line if any(cells) or line > _LAST_ROW else 1, cells=used[0])
            yield line, cells


def _text(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # A cell that shows 20% holds 0.2, but one whose sign is mere text holds 20.
    is_percent = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
    return numbers.spelled(float(f"{100 * value:.15g}")) + "%" if is_percent else numbers.spelled(value)
