"""What `calibrate` and `fit` both print."""

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import typer

from jaxlevy.calibration.quotes import Dropped, count_reasons
from jaxlevy.calibration.results import FitResult
from jaxlevy.cli.output import as_options, note, print_table, say
from jaxlevy.io.messages import clipped
from jaxlevy.io.models import to_document, write_model
from jaxlevy.io.provenance import Provenance

NOT_CONVERGED = 3


def print_data(summary: str, dropped: tuple[Dropped, ...], in_full: bool) -> None:
    say(summary + (f"; dropped {count_reasons(dropped)}." if dropped else "."))
    for row in dropped if in_full else ():
        say(f"  {row.source}, line {row.line}: {row.reason}" + (f" ({clipped(row.detail, 80)})" if row.detail else ""))
    say()


def dropped_as_json(dropped: tuple[Dropped, ...], in_full: bool) -> dict[str, Any]:
    rows = {"dropped_rows": [row._asdict() for row in dropped]} if in_full else {}
    return {"dropped": Counter(row.reason for row in dropped), **rows}


def print_parameters(title: str, result: FitResult) -> None:
    rows = [(name, f"{value:.6g}", _error(error, at_bound)) for name, value, error, at_bound in result.rows()]
    print_table(f"{title}. {as_options(result.message)}", ("parameter", "value", "standard error"), rows)


def result_as_json(name: str, result: FitResult, provenance: Provenance, **figures: Any) -> dict[str, Any]:
    return {
        "name": name,
        **figures,
        "converged": result.converged,
        "steps": result.steps,
        "parameters": result.parameters,
        "standard_errors": {key: result.standard_errors[key] for key in result.parameters},
        "at_bound": [key for key in result.parameters if result.at_bound[key]],
        "model": to_document(result.model, provenance),
    }


def save_best(results: dict[str, Any], path: Path, provenance: Provenance) -> None:
    """Save the first of the results that converged."""
    if name := next((name for name, result in results.items() if result.converged), None):
        write_model(results[name].model, path, provenance)
    note(f"Saved {name} to {path}." if name else "Saved nothing, since no model converged.")


def save_figure(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=150)
    note(f"Drew {path}.")


def exit_unless_converged(results: Iterable[FitResult]) -> None:
    if not any(result.converged for result in results):
        raise typer.Exit(NOT_CONVERGED)


def _error(error: float, at_bound: bool) -> str:
    return "at a bound" if at_bound else f"{error:.2g}" if math.isfinite(error) else "undetermined"
