"""`jaxlevy fit`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from typer import Argument, Option

from jaxlevy.calibration.fit import fit as fit_returns
from jaxlevy.calibration.results import Fit
from jaxlevy.cli import assumptions, options, parsing, report
from jaxlevy.cli.output import print_json, print_table, progress, say
from jaxlevy.io.messages import shown
from jaxlevy.io.returns import Returns, date_span, read_returns
from jaxlevy.processes.base import Process

Contents = Literal["prices", "log_returns", "simple_returns", "gross_returns"]


def fit(
    file: Annotated[Path, Argument(help="A history of prices or returns.", metavar="FILE")],
    model: options.Starts,
    dt: Annotated[str, Option(help="The time of one row: 1/252 gives yearly parameters from daily prices.")] = "1",
    calendar: Annotated[bool, Option("--calendar", help="Make --dt the time of one calendar day instead.")] = False,
    time_unit: options.TimeUnit = None,
    column: Annotated[str | None, options.of_file(help="The heading of the prices or returns.")] = None,
    holds: Annotated[Contents | None, options.of_file(help="What that column holds.")] = None,
    percent: Annotated[Literal["all", "none"] | None, options.of_file(help="Whether returns are in percent.")] = None,
    ticker: options.Ticker = None,
    sheet: Annotated[str | None, options.of_file(help="The sheet of a workbook.")] = None,
    columns: options.Columns = None,
    repeated: Annotated[Literal["first", "last"] | None, options.of_file(help="Which price of a time to keep.")] = None,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    fix: options.Fix = None,
    bound: options.Bound = None,
    starts: options.Tries = 2,
    max_steps: options.MaxSteps = 200,
    json: options.Json = False,
    plot: options.Plot = None,
    save: options.Save = None,
    list_dropped: options.ListDropped = False,
) -> None:
    """Fit models to the log returns of a history, by maximum likelihood."""
    found, step = parsing.models(model), parsing.number("--dt", dt)
    search: dict[str, Any] = {"starts": starts, "max_steps": max_steps} | parsing.constraints(fix, bound)
    options.require_outputs([file], plot, save)
    returns = read_returns(
        file,
        column=column,
        holds=holds,
        percent=None if percent is None else percent == "all",
        ticker=ticker,
        sheet=sheet,
        columns=parsing.columns(columns),
        repeated=repeated,
        day_first=day_first,
        decimal=decimal,
    )
    steps = step * _lengths(returns, calendar)
    provenance = assumptions.of_returns(returns, step, calendar, time_unit)
    models = parsing.starts(found, provenance.time_unit)
    if not json:
        say(f"Read as {returns.holds.replace('_', ' ')}. The unit of time is {provenance.unit_in_words()}.")
        summary = f"{len(returns)} returns of {shown(returns.column)}{date_span(returns)}"
        report.print_data(summary, returns.dropped, list_dropped)

    names = progress(list(models), f"Fitting {', '.join(models)}")
    results = {name: fit_returns(models[name], _sample(models[name], returns), steps, **search) for name in names}
    results = dict(sorted(results.items(), key=lambda item: float(item[1].aic)))
    if json:
        data = {
            "returns": len(returns),
            "column": returns.column,
            "holds": returns.holds,
            "time_unit": provenance.time_unit,
        }
        entries = [
            report.result_as_json(name, result, provenance, **_figures(result)) for name, result in results.items()
        ]
        print_json(data | report.dropped_as_json(returns.dropped, list_dropped) | {"results": entries})
    else:
        _print_fits(results)
    if save:
        report.save_best(results, save, provenance)
    if plot:
        from jaxlevy.plot import plot_returns

        report.save_figure(plot_returns(returns, results, steps, title=file.name), plot)
    report.exit_unless_converged(results.values())


def _sample(model: Any, returns: Returns) -> Any:
    """A process that reverts is fitted to the log-price over the first, whose changes are the returns."""
    return np.append(0, np.cumsum(returns)) if isinstance(model, Process) and model.varies_with_state else returns


def _lengths(returns: Returns, calendar: bool) -> Any:
    if calendar and returns.days is None:
        raise ValueError("--calendar needs a column of dates, and the file has none.")
    return returns.days if calendar else 1


def _figures(result: Fit) -> dict[str, float]:
    return {"log_likelihood": float(result.log_likelihood), "aic": float(result.aic), "bic": float(result.bic)}


def _print_fits(results: dict[str, Fit]) -> None:
    for name, result in results.items():
        report.print_parameters(name, result)
    rows = [
        (name, *(f"{figure:.4f}" for figure in _figures(result).values()), "yes" if result.converged else "NO")
        for name, result in results.items()
    ]
    print_table("", ("model", "log-likelihood", "AIC", "BIC", "converged"), rows)
