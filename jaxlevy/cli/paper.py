"""`jaxlevy paper`: the paper's results, recomputed and set beside those that it prints."""

import enum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from jaxlevy.cli.options import Json
from jaxlevy.cli.output import console, print_json, print_table, progress
from jaxlevy.cli.report import save_figure
from jaxlevy.paper import densities, orders, puts


class Part(enum.StrEnum):
    PUTS = "puts"
    DEFICITS = "deficits"
    ORDERS = "orders"


def paper(
    parts: Annotated[list[Part] | None, Argument(help="The tables to compute; by default all.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the paper's figures into this folder.", metavar="FOLDER")] = None,
    json: Json = False,
) -> None:
    """Reproduce the results of Mijatović, Vidmar and Jacka."""
    if plot is not None:
        from jaxlevy.plot.paper import FIGURES

        plot.mkdir(parents=True, exist_ok=True)
    results = {}
    for part in parts or Part:
        compute, show = _PARTS[part]
        results[part.value] = compute()
        if not json:
            show(**results[part.value])
    if json:
        print_json(results)
    if plot is not None:
        for draw in progress(FIGURES, "Drawing"):
            save_figure(draw(), plot / f"{draw.__name__}.png")


def _puts() -> dict[str, Any]:
    levels = range(1, len(puts.PRINTED) + 1)
    errors = np.array([puts.put_errors(level) for level in progress(levels, "Pricing puts")])
    agreeing = np.sum(np.round(errors, 4) == puts.PRINTED)
    return {"drift": puts.martingale().triplet().drift, "errors": errors, "agreeing": agreeing}


def _show_puts(drift: float, errors: np.ndarray, agreeing: int) -> None:
    rows = [[f"1/{2**level}", *(f"{error:.4f}" for error in row)] for level, row in enumerate(errors, 1)]
    print_table(
        f"Puts under CGMY(0.5, 2, 3.5, 0.5), drift {drift:.11f} at V = 1: price less reference",
        ["h \\ strike", *map(str, puts.STRIKES)],
        [["reference", *(f"{price:.4f}" for price in puts.REFERENCE)], *rows],
    )
    console.print(f"{agreeing} of {errors.size} entries agree with the paper to its four decimals.\n")


def _deficits() -> dict[str, Any]:
    cases = [
        (example, *pair)
        for example in densities.EXAMPLES
        for pair in zip(densities.STEPS, example.printed, strict=False)
    ]
    rows = [
        {
            "process": example.name,
            "radius": example.radius,
            "h": h,
            "deficit": densities.killed_law(example, h).deficit,
            "printed": printed,
        }
        for example, h, printed in progress(cases, "Truncating chains")
    ]
    return {"rows": rows}


def _show_deficits(rows: list[dict[str, Any]]) -> None:
    def cells(process: str, radius: float, h: float, deficit: float, printed: float) -> list[str]:
        differs = f"{deficit:.1e}" != f"{printed:.1e}"
        return [process, f"{radius:g}", f"{h:g}", f"{deficit:.5e}", "* " * differs + f"{printed:.1e}"]

    title = "Deficits: the chance of leaving |x| <= M by t = 1"
    print_table(title, ["process", "M", "h", "deficit", "paper"], [cells(**row) for row in rows])
    console.print("* The paper prints this figure, but its definitions give the one beside it.\n")


def _orders() -> dict[str, Any]:
    rows = [
        {
            "case": cell.condition,
            "process": cell.example,
            "theorem": cell.order,
            "measured": orders.measured_order(cell),
        }
        for cell in progress(orders.CELLS, "Measuring orders")
    ]
    return {"rows": rows, "brownian_constant": orders.brownian_constant()}


def _show_orders(rows: list[dict[str, Any]], brownian_constant: float) -> None:
    print_table(
        "The main theorem: order in h of the largest error in the density",
        ["case", "process", "theorem", "measured"],
        [[row["case"], row["process"], f"{row['theorem']:g}", f"{row['measured']:.3f}"] for row in rows],
    )
    console.print(
        f"Brownian error over h²: {brownian_constant:.7f}. Its limit is 1/(8√(2π)) = {orders.BROWNIAN_LIMIT:.7f}."
    )


_PARTS: dict[Part, tuple[Any, Any]] = {
    Part.PUTS: (_puts, _show_puts),
    Part.DEFICITS: (_deficits, _show_deficits),
    Part.ORDERS: (_orders, _show_orders),
}
