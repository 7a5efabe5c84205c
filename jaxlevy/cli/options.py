"""The options that several commands share."""

import functools
import importlib
from pathlib import Path
from typing import Annotated

from typer import Option

of_file = functools.partial(Option, rich_help_panel="Reading the file", show_default=False)
of_search = functools.partial(Option, rich_help_panel="The search")
_of_output = functools.partial(Option, rich_help_panel="Output")

Starts = Annotated[
    list[str],
    Option(
        "--model",
        "-m",
        help="A name (cgmy, heston), a sum (brownian+nig), values to start at, a .json, or all. Repeat it to compare.",
    ),
]
Processes = Annotated[
    list[str], Option("--model", "-m", help='Such as "cgmy(1, 5, 5, 0.5)", or a saved .json. Repeat it to compare.')
]
DayFirst = Annotated[bool | None, of_file("--day-first/--month-first", help="How to read 01/02/2024.")]
Decimal = Annotated[str | None, of_file(help="The decimal mark, where 1.234 could be either.", metavar="MARK")]
Ticker = Annotated[str | None, of_file(help="The asset to read, where the file has several.")]
Columns = Annotated[list[str] | None, of_file(help="Name a column, as date=Day.", metavar="ROLE=HEADING")]
TimeUnit = Annotated[
    str | None, Option(help="The years in one unit of the model's time, as 1/252.", metavar="YEARS", show_default=False)
]
Fix = Annotated[list[str] | None, of_search(help="Hold a parameter, as Y=0.5.", metavar="NAME=VALUE")]
Bound = Annotated[list[str] | None, of_search(help="Bound a parameter, as Y=0:1 or Y=0:.", metavar="NAME=RANGE")]
Tries = Annotated[int, of_search("--starts", help="How many starts to try.")]
MaxSteps = Annotated[int, of_search(help="The limit for each start.")]
Json = Annotated[bool, _of_output("--json", help="Print JSON in place of tables.")]
Plot = Annotated[Path | None, _of_output(help="Draw to this .png, .pdf or .svg file.")]
Save = Annotated[Path | None, _of_output(help="Save the best model to this .json file.")]
ListDropped = Annotated[bool, _of_output("--list-dropped", help="List each row left out, with the reason.")]


def require_outputs(inputs: list[Path], plot: Path | None, save: Path | None = None) -> None:
    """Refuse before the work what would fail after it, or would overwrite the data."""
    for option, path in (("--plot", plot), ("--save", save)):
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{option} must name a file in a folder that exists, got {path}.")
        if path.is_file() and any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{option} {path} would overwrite the data. Choose another name.")
    if plot is not None:
        importlib.import_module("jaxlevy.plot")
        from matplotlib.backend_bases import FigureCanvasBase

        if plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot must end in a picture format such as .png, .pdf or .svg, got {plot}.")
