"""Tables and JSON on standard output; progress and notes on standard error."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from jaxlevy.cli.encoding import as_printed

Item = TypeVar("Item")
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notes = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_ARGUMENTS = "spot|rate|dividend|date|kind|decimal|percent|maturity_unit|column|loss|resolution"
_SPELLINGS = {
    "day_first=True": "--day-first",
    "day_first=False": "--month-first",
    "percent=True": "--percent all",
    "percent=False": "--percent none",
    "max_steps or starts": "--max-steps or --starts",
    "fixed names": "--fix names",
    "bounds names": "--bound names",
}


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table whose cells are never cut or wrapped, however narrow the terminal."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(as_printed(heading, console.encoding), justify="right" if column else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(as_printed(cell, console.encoding) for cell in row))
    if title:
        console.print(title, style="bold")
    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)
    console.print()


def print_json(document: Any) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items under a progress bar, or after one line where there is no terminal."""
    if not notes.is_terminal:
        notes.print(f"{label}...")
        yield from items
        return
    columns = SpinnerColumn(), TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=notes, transient=True, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total)


def _plain(value: Any) -> Any:
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_options(message: str) -> str:
    """A message of the library, with the arguments that it suggests spelled as options."""
    for argument, option in _SPELLINGS.items():
        message = message.replace(argument, option)

    def spelled(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2] or ''}".rstrip()

    return re.sub(rf'(?<![\w-])({_ARGUMENTS})=(?:\[?"([^"]*)"\]?)?', spelled, message)
