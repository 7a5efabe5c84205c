"""Find the tables in a file of any format."""

import collections
import itertools
import re
from collections.abc import Collection
from typing import Any

from jaxlevy.calibration.quotes import Dropped
from jaxlevy.io.messages import listed, printable, require_optional_choice, shown
from jaxlevy.io.tables import dates, header, numbers
from jaxlevy.io.tables.delimited import Rows, delimited_rows, rejoined
from jaxlevy.io.tables.documents import document_rows, is_json
from jaxlevy.io.tables.headings import HEADINGS, KINDS, Vocabulary, column_key, keys_of
from jaxlevy.io.tables.sheet import Sheet, require_shape
from jaxlevy.io.tables.workbook import workbook_rows
from jaxlevy.io.text import ZIP, as_text, read_content, source_name

_NAMES_OF_DATES = keys_of("time", "date", "expiry")


def read_tables(
    source: Any, vocabulary: Vocabulary, *, sheet: Any, decimal: str | None, day_first: bool | None
) -> list[Sheet]:
    """The table in a path, an open file or a DataFrame; of a workbook, each sheet that holds one, or those chosen."""
    require_optional_choice("decimal", decimal, (".", ","))
    name, known = source_name(source), vocabulary.known
    if hasattr(source, "to_csv"):
        require_shape(name, *source.shape)
        content = source.to_csv(lineterminator="\n")
    else:
        content = read_content(source)
    if isinstance(content, bytes) and content.startswith(ZIP):
        tabs = _chosen_tabs(name, workbook_rows(name, content), sheet, known)
        names = {tab: f"{name}, sheet {shown(tab)}" for tab in tabs}
        return [_table(names[tab], "", rows, known, decimal, day_first, tab) for tab, rows in tabs.items()]
    if sheet is not None:
        raise ValueError(f"{name} is not a workbook. Leave out sheet=.")
    text = as_text(name, content, lambda head: len(known.intersection(map(column_key, re.split(r"[,;|\t\r\n]", head)))))
    # The fence round text that was copied from a page, and a comment above JSON.
    text = re.sub(r"\A```\w*|\A//.*|```\s{0,9}\Z", "", text)
    if is_json(text):
        return [_table(name, "", document_rows(name, text, vocabulary), known, decimal, day_first)]
    return [_table(name, *delimited_rows(name, text, known, decimal), known, decimal, day_first)]


def several_sheets(tables: list[Sheet], source: Any) -> ValueError:
    tabs = [table.tab for table in tables]
    return ValueError(f"{source_name(source)} has tables in {listed(tabs)}. Choose one, as sheet={shown(tabs[0])}.")


def is_part_of_chain(tab: str) -> bool:
    """Whether a sheet is named for the calls, the puts or an expiry."""
    return column_key(tab) in KINDS or dates.is_date(tab)


def _head(rows: Rows) -> list[tuple[int, list[str]]]:
    first = itertools.islice(rows, header.HEADER_WITHIN)
    return [(line, [cell and header.tidy(cell) for cell in cells]) for line, cells in first]


def _chosen_tabs(name: str, tabs: dict[str, Rows], sheet: Any, known: Collection[str]) -> dict[str, Rows]:
    if sheet is not None:
        wanted = list(sheet) if isinstance(sheet, list | tuple) else [sheet]
        by_place = dict(enumerate(tabs)) | {tab: tab for tab in tabs}
        if not wanted or not all(isinstance(one, str | int) and one in by_place for one in wanted):
            raise ValueError(f"{name} has no sheet {shown(sheet)}. Pass sheet= with one of {listed(tabs)}.")
        return {by_place[one]: tabs[by_place[one]] for one in wanted}
    heads = {tab: _head(rows) for tab, rows in tabs.items()}
    cells = {tab: [cells for _, cells in head] for tab, head in heads.items()}
    claims = {tab: int(max(header.claims(rows, known), default=0)) for tab, rows in cells.items()}
    # Notes and settings have few rows of data, or far fewer known headings than the table has.
    with_data = [tab for tab in tabs if sum(map(header.holds_data, cells[tab])) > 1]
    best = max((claims[tab] for tab in with_data), default=0)
    found = [tab for tab in with_data if 2 * claims[tab] > best or not best]
    found = found or [tab for tab in tabs if claims[tab]] or list(tabs)[:1]
    if not found:
        raise ValueError(f"{name} is empty.")
    return {tab: itertools.chain(heads[tab], tabs[tab]) for tab in found}


def _table(
    name: str, separator: str, rows: Rows, known: Collection[str], decimal: str | None, day_first: Any, tab: str = ""
) -> Sheet:
    head = _head(rows)
    early = [cells for _, cells in head]
    start, has_header = _start(name, early, known)
    titles, headings = early[:start], early[start] if has_header else []
    used = headings[: header.width(headings)]
    require_shape(name, 1, len(headings))
    lines, body, widest = [], [], len(used)
    for line, cells in itertools.chain(head[start + has_header :], rows):
        cells = [cell and header.tidy(cell) for cell in cells[: header.width(cells)]]
        del cells[header.width(cells) :]
        if cells and cells != used:
            lines.append(line)
            body.append(cells)
            widest = max(widest, min(len(cells), len(headings)) if has_header else len(cells))
            if len(body) % 1024 == 1:
                require_shape(name, len(body), widest)
    require_shape(name, len(body), widest)
    if not body:
        raise ValueError(f"{name} has a header but no rows.")
    if separator == " ":
        headings, body = rejoined(name, used, body, known)
        used, widest = headings, len(headings) or max(map(len, body))
    headings = _completed(headings[:widest], titles, known) if has_header else list(map(str, range(widest)))
    if has_header and _has_row_names(used, body):
        headings = ["", *used]
    table = Sheet(name, separator, titles, headings, [], [], [], decimal, day_first, has_header, printable(tab))
    return _filled(table, lines, body)


def _start(name: str, early: list[list[str]], known: Collection[str]) -> tuple[int, bool]:
    """The table's first row, and whether that is a header."""
    claims = header.claims(early, known)
    if any(claims):
        start = claims.index(max(claims))
        # Of a header in two rows, as under merged cells, the lower has a name for each column.
        below = early[start + 1] if start + 1 < len(early) else []
        names = [cell for cell in below if column_key(cell) in known]
        is_upper = len(names) > 1 and not any(map(header.is_datum, below)) and 4 * len(names) >= sum(map(bool, below))
        return start + (is_upper and start + 2 < len(early)), True
    if found := header.by_shape(early):
        return found
    if not (first := next((" ".join(cells) for cells in early if any(cells)), "")):
        raise ValueError(f"{name} is empty.")
    raise ValueError(
        f"{name} has no header that names its columns, and no row of numbers, in the first {header.HEADER_WITHIN} "
        f"lines. It starts {shown(first)}."
    )


def _completed(headings: list[str], titles: list[list[str]], known: Collection[str]) -> list[str]:
    """With what the row above adds: a heading that is merged down into it, or one over "Call" and "Put"."""
    if not titles or any(map(header.is_datum, titles[-1])):
        return headings
    completed, spanning, counts = [], "", collections.Counter(headings)
    for heading, above in zip(headings, itertools.chain(titles[-1], itertools.repeat("")), strict=False):
        upper = above if (key := column_key(above)) in known and key not in KINDS else ""
        spanning = upper if above else spanning
        is_side = counts[heading] > 1 and column_key(heading) in KINDS and column_key(heading + spanning) in known
        completed.append(f"{heading} {spanning}".strip() if is_side else heading or upper)
    return completed


def _has_row_names(headings: list[str], body: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no heading, as R writes them, rather than has a cell split."""
    names = [cells[0] for cells in body]
    if 2 * sum(len(cells) == len(headings) + 1 for cells in body) <= len(body) or len(set(names)) < len(names):
        return False
    if all(name.isdecimal() and len(name) < 8 for name in names):
        return min(map(int, names)) <= 1 or not keys_of("strike", "days", "close", "level") & {column_key(headings[0])}
    return (
        numbers.bare(names[-1]) is None and dates.is_date(names[-1]) and column_key(headings[0]) not in _NAMES_OF_DATES
    )


def _filled(table: Sheet, lines: list[int], body: list[list[str]]) -> Sheet:
    count = len(table.header)
    for line, cells in zip(lines, body, strict=True):
        if len(cells) > count:
            detail = f"{len(cells)} cells under {count} headings"
            table.dropped.append(Dropped(table.name, line, "too many cells", detail))
        else:
            cells += [""] * (count - len(cells))
            table.rows.append(cells)
            table.lines.append(line)
    if len(table.dropped) > len(table.rows):
        _, line, _, detail = table.dropped[0]
        remedy = f"Put quotes round cells that hold a {shown(table.separator)}" if table.separator else "Head each one"
        raise ValueError(f"{table.name}, line {line}: {detail}. {remedy}.")
    names = table.cells(0)
    if len(names) > 2 and column_key(names[-1]) in HEADINGS["total"] and names.count(names[-1]) == 1:
        table.dropped.append(Dropped(table.name, table.lines.pop(), "total", table.rows.pop()[0]))
    return table
