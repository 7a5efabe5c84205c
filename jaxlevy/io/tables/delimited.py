"""Rows from text with a separator between its cells."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator

from jaxlevy.io.tables.header import HEADER_WITHIN, claims, tidy
from jaxlevy.io.tables.headings import column_key
from jaxlevy.io.tables.sheet import MAX_COLUMNS, require_shape

Rows = Iterator[tuple[int, list[str]]]
"""The cells of each row, after the number of its line."""

# The earlier of these is the less likely to occur inside a cell.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD = 200_000
# In a table that is set out with spaces, these belong to the cell before.
_AFTER_SPACE = re.compile(r"\d\d?:\d\d\S*|[AP]M|%")


def delimited_rows(name: str, text: str, known: Collection[str], decimal: str | None) -> tuple[str, Rows]:
    """The separator that gives the best header, and the rows."""
    if not (head := text[:_HEAD]).strip():
        raise ValueError(f"{name} is empty.")
    require_shape(name, text.count("\n"))
    usual = _usual_separator(head, decimal)
    best = {separator: _best_claim(head, separator, usual, known) for separator in _SEPARATORS}
    if any(best[separator] > 1 for separator in _SEPARATORS[:-1] if separator == usual):
        best[" "] = 0
    separator = max(_SEPARATORS, key=lambda separator: best[separator] + 0.1 * (separator == usual))
    return separator, _rows(name, text, separator)


def _usual_separator(head: str, decimal: str | None) -> str:
    """The first that most lines have. A single column may have any."""
    lines = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in head.split("\n")[: 2 * HEADER_WITHIN] if line.strip()]
    pairs = [match for line in lines if (match := re.fullmatch(r"([+-]?[\d.]{1,9}),\d+ ?%?", line))]
    steps = {
        float(b[1].replace(".", "") or 0) - float(a[1].replace(".", "") or 0) for a, b in itertools.pairwise(pairs)
    }
    # What comes before a decimal comma is no counter and no date.
    is_index = steps == {1} or (0 not in steps and all(len(pair[1]) in (6, 8) for pair in pairs))
    if (
        2 * len(pairs) > len(lines)
        and "," not in lines[0].strip("+-0123456789.,% ")
        and (decimal == "," or not is_index)
    ):
        return "\t"
    return next((mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)), "\t")


def _best_claim(head: str, separator: str, usual: str, known: Collection[str]) -> float:
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    try:
        rows = [list(map(tidy, cells[:MAX_COLUMNS])) for cells in itertools.islice(reader, HEADER_WITHIN)]
    except csv.Error:
        return 0
    # A whole line such as ",price" is no heading.
    is_line = [len(cells) == 1 and usual in cells[0] and usual not in (separator, " ") for cells in rows]
    found = [0 if line else claim for claim, line in zip(claims(rows, known), is_line, strict=True)]
    if separator == " ":
        # A title in words also splits at spaces, so most of the words must be headings.
        is_header = [2 * int(claim) > len(cells) or claim % 1 >= 0.5 for claim, cells in zip(found, rows, strict=True)]
        found = [claim - 0.05 for claim in itertools.compress(found, is_header)]
    return max(found, default=0)


def _rows(name: str, text: str, separator: str) -> Rows:
    def lines() -> Iterator[str]:
        for line in io.StringIO(text):
            if len(line) > MAX_COLUMNS:
                require_shape(name, 1, len(line.split(None if separator == " " else separator, MAX_COLUMNS)))
            yield line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count("\n") > 1 and cell.count(separator) > 2 for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield line, cells[separator == " " and cells[:1] == ["#"] :]  # numpy starts a header so.
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {line} can't be read as a table: {error}.") from None


def rejoined(
    name: str, headings: list[str], body: list[list[str]], known: Collection[str]
) -> tuple[list[str], list[list[str]]]:
    """Cells from words: a date and its time are one, and so is "Adj Close" if the rows are narrower."""
    joined = [_joined(row, [at for at, word in enumerate(row) if at and _AFTER_SPACE.fullmatch(word)]) for row in body]
    seconds = [at for at in range(1, len(headings)) if column_key(headings[at - 1] + headings[at]) in known]
    for rows in (joined, body):
        excess = len(headings) - max(map(len, rows))
        if excess <= 0 or excess == len(seconds):
            return _joined(headings, seconds if excess > 0 else []), rows
    raise ValueError(
        f"{name} has more words in its header than cells in any row. Put quotes round headings that hold a space."
    )


def _joined(words: list[str], seconds: list[int]) -> list[str]:
    starts = sorted(set(range(len(words) + 1)).difference(seconds)) if seconds else []
    return [" ".join(words[start:stop]) for start, stop in itertools.pairwise(starts)] or words
