"""`jaxlevy calibrate`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from typer import Argument, Option

from jaxlevy.calibration.calibrate import calibrate as calibrate_surface
from jaxlevy.calibration.calibrate import each_expiry
from jaxlevy.calibration.quotes import Quotes
from jaxlevy.calibration.results import Calibration
from jaxlevy.cli import options, parsing, report
from jaxlevy.cli.options import of_file, of_search
from jaxlevy.cli.output import console, print_json, print_table, progress
from jaxlevy.io.quotes import read_quotes

Smiles = dict[float, Calibration]
_POOR_RMSE = 0.02


def calibrate(
    files: Annotated[list[Path], Argument(help="Option quotes of one asset on one day.", metavar="FILE")],
    model: options.Starts,
    by_expiry: Annotated[bool, Option("--by-expiry", help="Fit each expiry alone.")] = False,
    days: Annotated[str, Option(help="Use only these days to expiry, as 7:365.", show_default=False)] = ":",
    moneyness: Annotated[str, Option(help="Use only these strike/forward, as 0.7:1.3.", show_default=False)] = ":",
    spot: Annotated[float | None, of_file(help="The asset's price.")] = None,
    rate: Annotated[float | None, of_file(help="The continuously compounded rate, as 0.03.")] = None,
    dividend: Annotated[float | None, of_file(help="The dividend yield, likewise.")] = None,
    date: Annotated[str | None, of_file(help="The day of the quotes.", metavar="YYYY-MM-DD")] = None,
    kind: Annotated[Literal["call", "put"] | None, of_file(help="What the prices are of.")] = None,
    in_the_money: Annotated[bool, of_file("--in-the-money", help="Keep these where a strike has no other.")] = False,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    percent: Annotated[str | None, of_file(help="Which are in percent: all, none, or as implied_vol,rate.")] = None,
    maturity_unit: Annotated[Literal["days", "years"] | None, of_file(help="The unit of bare maturities.")] = None,
    loss: Annotated[Literal["implied_vol", "price", "vega", "spread"], of_search(help="The errors.")] = "implied_vol",
    robust: Annotated[float | None, of_search(help="Errors beyond this size count only linearly.")] = None,
    fix: options.Fix = None,
    bound: options.Bound = None,
    starts: options.Tries = 4,
    max_steps: options.MaxSteps = 200,
    json: options.Json = False,
    plot: options.Plot = None,
    save: options.Save = None,
    list_dropped: options.ListDropped = False,
) -> None:
    """Fit models to option quotes."""
    if by_expiry and save:
        raise ValueError("--save writes one model, but --by-expiry gives one for each expiry. Use --json.")
    models = parsing.by_label(parsing.models(model))
    search = {"loss": loss, "robust": robust, "starts": starts, "max_steps": max_steps}
    search |= parsing.constraints(fix, bound)
    options.require_outputs(files, plot, save)
    read = read_quotes(
        files,
        spot,
        rate=rate,
        dividend=dividend,
        date=date,
        kind=kind,
        in_the_money=in_the_money,
        day_first=day_first,
        decimal=decimal,
        percent=None if percent is None else {"all": True, "none": False}.get(percent, percent.split(",")),
        maturity_unit=maturity_unit,
    )
    quotes = _selected(read, days, moneyness)
    if not json:
        count = f"{len(quotes)} of {len(read)}" if len(quotes) < len(read) else len(quotes)
        expiries = "1 expiry" if len(quotes.expiries) == 1 else f"{len(quotes.expiries)} expiries"
        report.print_data(f"{count} quotes at {expiries}", read.dropped, list_dropped)

    results: dict[str, Any] = (_each_smile if by_expiry else _whole_surface)(models, quotes, search)
    if json:
        data = {"quotes": len(quotes), "expiries": quotes.expiries} | report.dropped_as_json(read.dropped, list_dropped)
        print_json(data | {"results": [_as_json(name, result) for name, result in results.items()]})
    else:
        (_print_smiles if by_expiry else _print_surfaces)(results, quotes)
    if plot:
        from jaxlevy.plot import plot_smiles

        report.save_figure(plot_smiles(quotes, results), plot)
    if save:
        report.save_best(results, save)
    report.exit_unless_converged(fit for one in results.values() for fit in (one.values() if by_expiry else [one]))


def _selected(quotes: Quotes, days: str, moneyness: str) -> Quotes:
    keep = np.ones(len(quotes), bool)
    measures = ("--days", days, 365 * quotes.maturity), ("--moneyness", moneyness, quotes.strike / quotes.forward)
    for option, word, values in measures:
        lower, upper = parsing.interval(option, word)
        left = np.round(values[keep], 9)
        keep[keep] = (left >= lower) & (left <= upper)
        if not keep.any():
            raise ValueError(f"{option} {word} leaves no quote. They run from {left.min():.4g} to {left.max():.4g}.")
    return quotes[keep]


def _whole_surface(models: dict[str, Any], quotes: Quotes, search: dict[str, Any]) -> dict[str, Calibration]:
    """The results, best first."""
    results = {
        name: calibrate_surface(models[name], quotes, **search)
        for name in progress(list(models), f"Calibrating {', '.join(models)}")
    }
    return dict(sorted(results.items(), key=lambda item: float(item[1].loss)))


def _each_smile(models: dict[str, Any], quotes: Quotes, search: dict[str, Any]) -> dict[str, Smiles]:
    results = {
        name: dict(progress(each_expiry(X0, quotes, **search), f"Calibrating {name}", len(quotes.expiries)))
        for name, X0 in models.items()
    }
    return dict(sorted(results.items(), key=lambda item: _pooled_rmse(item[1])))


def _pooled_rmse(smiles: Smiles) -> float:
    return _rms(np.concatenate([smile.residuals for smile in smiles.values()]))


def _rms(residuals: np.ndarray) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _as_json(name: str, result: Calibration | Smiles, **more: float) -> dict[str, Any]:
    if isinstance(result, Calibration):
        return report.result_as_json(name, result, **more, rmse=result.rmse, loss=result.loss)
    smiles = [_as_json(name, smile, maturity=maturity) for maturity, smile in result.items()]
    converged = all(smile.converged for smile in result.values())
    return {"name": name, "rmse": _pooled_rmse(result), "converged": converged, "by_expiry": smiles}


def _print_surfaces(results: dict[str, Calibration], quotes: Quotes) -> None:
    for name, result in results.items():
        report.print_parameters(f"{name}: RMSE {float(result.rmse):.6f}", result)
    residuals = [np.asarray(result.residuals) for result in results.values()]
    groups = {f"{365 * maturity:.4g}": quotes.maturity == maturity for maturity in quotes.expiries}
    groups["all"] = np.ones(len(quotes), bool)
    rows = [(day, str(sum(at)), *(f"{_rms(one[at]):.6f}" for one in residuals)) for day, at in groups.items()]
    if len(groups) > 2 or len(results) > 1:
        print_table("RMSE in implied volatility", ("days", "quotes", *results), rows)
    if len(groups) > 2 and min(map(_rms, residuals)) > _POOR_RMSE:
        console.print("A Lévy process seldom fits all maturities at once. Try --by-expiry, or fewer --days.")


def _print_smiles(results: dict[str, Smiles], _: Quotes) -> None:
    for name, smiles in results.items():
        rows = [
            (
                f"{365 * maturity:.4g}",
                str(len(smile.residuals)),
                *(f"{value:.5g}{'*' if at_bound else ' '}" for _, value, _, at_bound in smile.rows()),
                f"{float(smile.rmse):.6f}",
                "yes" if smile.converged else "NO",
            )
            for maturity, smile in smiles.items()
        ]
        marked = " (* at a bound)" if any(cell.endswith("*") for row in rows for cell in row) else ""
        headings = ("days", "quotes", *next(iter(smiles.values())).parameters, "RMSE", "converged")
        print_table(f"{name} by expiry: RMSE {_pooled_rmse(smiles):.6f}{marked}", headings, rows)
