"""Tables and JSON on standard output; progress and notes on standard error."""

import json
import math
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from jaxlevy.cli.encoding import as_printed
from jaxlevy.io.messages import clipped, printable

Item = TypeVar("Item")
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notes = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_ARGUMENTS = """spot rate dividend date expiry time ticker sheet kind decimal percent maturity_unit strike_unit
    premium_unit column columns holds repeated loss resolution tol"""
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SPELLINGS = {
    "day_first=True": "--day-first",
    "day_first=False": "--month-first",
    "day_first=": "--day-first or --month-first",
    "american=True": "--american",
    "percent=True": "--percent all",
    "percent=False": "--percent none",
    "max_steps or starts": "--max-steps or --starts",
    "fixed names": "--fix names",
    "bounds names": "--bound names",
}


def say(text: str = "", style: str | None = None) -> None:
    """One line of the result. Nothing in it reaches the terminal as a control code."""
    console.print(printable(text), style=style)


def note(text: str, style: str | None = None) -> None:
    """One line on standard error, likewise."""
    notes.print(clipped(text, 2000), style=style)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table whose cells are never cut or wrapped, however narrow the terminal."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(
            as_printed(printable(heading), console.encoding), justify="right" if column else "left", no_wrap=True
        )
    for row in rows:
        table.add_row(*(as_printed(printable(cell), console.encoding) for cell in row))
    if title:
        say(title, "bold")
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


def as_options(message: str, typed: Iterable[str] = ()) -> str:
    """A message of the library, with the arguments that it suggests spelled as options.

    The words that the user `typed`, and text in quotation marks, are left as they are.
    """
    words = {printable(part) for word in typed for part in (word, os.path.normpath(word), word.partition("=")[2])}
    own = sorted((word for word in words if "=" in word or " " in word), key=len, reverse=True)
    value = rf"\[?{_QUOTED}\]?|\{{(?:{_QUOTED}|[^\"{{}}])*\}}"
    pattern = (
        f"{''.join(re.escape(word) + '|' for word in own)}{_QUOTED}"
        rf"|(?<![\w/\\-])(?:(?P<phrase>{'|'.join(_SPELLINGS)})|(?P<name>{'|'.join(_ARGUMENTS.split())})=(?P<value>{value})?)"
    )

    def spelled(match: re.Match[str]) -> str:
        if not match["name"]:
            return _SPELLINGS[match["phrase"]] if match["phrase"] else match[0]
        value = match["value"] or ""
        if value.startswith("{"):
            pairs = re.findall(rf'"(\w+)": ({_QUOTED}|\w+)', value)
            value = (
                '"' + ",".join(f"{role}={'' if name == 'None' else name.strip(chr(34))}" for role, name in pairs) + '"'
            )
        word = value.strip("[]")[1:-1].replace('\\"', '"')
        # A position follows its argument directly.
        gap = " " if word or match.string[match.end() :][:1].isdigit() else ""
        return f"--{match['name'].replace('_', '-')}{gap}{word and shlex.quote(word)}"

    return re.sub(pattern, spelled, message)
