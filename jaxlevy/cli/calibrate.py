"""`jaxlevy calibrate`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from typer import Argument, Option

from jaxlevy.calibration.calibrate import calibrate as calibrate_surface
from jaxlevy.calibration.calibrate import each_expiry
from jaxlevy.calibration.loss import calibration_loss
from jaxlevy.calibration.quotes import Quotes
from jaxlevy.calibration.results import Calibration
from jaxlevy.cli import assumptions, options, parsing, report
from jaxlevy.cli.options import of_file, of_search
from jaxlevy.cli.output import print_json, print_table, progress, say
from jaxlevy.io.provenance import Provenance
from jaxlevy.io.quotes import read_quotes

Smiles = dict[float, Calibration]
StrikeUnit = Literal["price", "thousandths", "percent", "fraction"]
_POOR_RMSE = 0.02
_ERRORS = {
    "implied_vol": "implied volatility",
    "price": "price",
    "vega": "price over vega",
    "spread": "price over half the spread",
}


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
    expiry: Annotated[str | None, of_file(help="Their one expiry.", metavar="YYYY-MM-DD")] = None,
    time: Annotated[str | None, of_file(help="The time of day, where the file has several.", metavar="HH:MM")] = None,
    ticker: options.Ticker = None,
    sheet: Annotated[list[str] | None, of_file(help="A sheet of a workbook. Repeat it for several.")] = None,
    columns: options.Columns = None,
    american: Annotated[bool, of_file("--american", help="Remove the premium for early exercise.")] = False,
    kind: Annotated[Literal["call", "put"] | None, of_file(help="What the prices are of.")] = None,
    in_the_money: Annotated[bool, of_file("--in-the-money", help="Keep these where a strike has no other.")] = False,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    percent: Annotated[str | None, of_file(help="Which are in percent: all, none, or as implied_vol,rate.")] = None,
    maturity_unit: Annotated[Literal["days", "months", "years"] | None, of_file(help="Of bare maturities.")] = None,
    strike_unit: Annotated[StrikeUnit | None, of_file(help="Percent and fraction are of the spot.")] = None,
    premium_unit: Annotated[Literal["price", "coin", "percent"] | None, of_file(help="Of the prices.")] = None,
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
    models = parsing.starts(parsing.models(model), time_unit=1)
    search = {"loss": loss, "robust": robust, "starts": starts, "max_steps": max_steps}
    search |= parsing.constraints(fix, bound)
    options.require_outputs(files, plot, save)
    read = read_quotes(
        files,
        spot,
        rate=rate,
        dividend=dividend,
        date=date,
        expiry=expiry,
        time=time,
        ticker=ticker,
        sheet=sheet or None,
        columns=parsing.columns(columns),
        american=american,
        kind=kind,
        in_the_money=in_the_money,
        day_first=day_first,
        decimal=decimal,
        percent=None if percent is None else {"all": True, "none": False}.get(percent, percent.split(",")),
        maturity_unit=maturity_unit,
        strike_unit=strike_unit,
        premium_unit=premium_unit,
    )
    quotes = _selected(read, days, moneyness)
    provenance, market = assumptions.of_quotes(read), _market(quotes)
    if not json:
        count = f"{len(quotes)} of {len(read)}" if len(quotes) < len(read) else len(quotes)
        expiries = "1 expiry" if len(quotes.expiries) == 1 else f"{len(quotes.expiries)} expiries"
        report.print_data(f"{count} quotes at {expiries}", read.dropped, list_dropped)
        _print_market(read, market, american)

    results: dict[str, Any] = (_each_smile if by_expiry else _whole_surface)(models, quotes, search)
    if json:
        data = {"quotes": len(quotes)} | report.dropped_as_json(read.dropped, list_dropped)
        data |= {"date": provenance.date, "spot": read.spot, "american": american, **market, "loss": loss}
        print_json(data | {"results": [_as_json(name, result, provenance) for name, result in results.items()]})
    else:
        (_print_smiles if by_expiry else _print_surfaces)(results, quotes, loss, robust)
    if plot:
        from jaxlevy.plot import plot_smiles

        title = ", ".join(file.name for file in files)
        report.save_figure(plot_smiles(quotes, results, title=title, date=read.date), plot)
    if save:
        report.save_best(results, save, provenance)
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
    return quotes[keep].at_spot(quotes.spot)


def _market(quotes: Quotes) -> dict[str, np.ndarray]:
    """Of each expiry."""
    maturities, first = np.unique(quotes.maturity, return_index=True)
    return {
        "expiries": maturities,
        "forwards": quotes.forward[first],
        "rates": 0.0 - np.log(quotes.discount[first]) / maturities,
    }


def _print_market(read: Quotes, market: dict[str, np.ndarray], american: bool) -> None:
    date = f"Quoted on {read.date}" if read.date else "Quoted on no stated date"
    spot = f", at a spot of {read.spot:.8g}" if read.spot else ""
    rows = [(f"{365 * T:.4g}", f"{F:.8g}", f"{r:.3%}") for T, F, r in zip(*market.values(), strict=True)]
    print_table(f"{date}{spot}, as {'American' if american else 'European'} options", ("days", "forward", "rate"), rows)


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
    return dict(sorted(results.items(), key=lambda item: _pooled_loss(item[1])))


def _pooled_loss(smiles: Smiles) -> float:
    return float(
        np.average([one.loss for one in smiles.values()], weights=[len(one.residuals) for one in smiles.values()])
    )


def _pooled_rmse(smiles: Smiles) -> float:
    return _rms(np.concatenate([smile.residuals for smile in smiles.values()]))


def _rms(residuals: np.ndarray) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _as_json(name: str, result: Calibration | Smiles, provenance: Provenance, **more: float) -> dict[str, Any]:
    if isinstance(result, Calibration):
        return report.result_as_json(name, result, provenance, **more, rmse=result.rmse, loss=result.loss)
    smiles = [_as_json(name, smile, provenance, maturity=maturity) for maturity, smile in result.items()]
    converged = all(smile.converged for smile in result.values())
    return {
        "name": name,
        "rmse": _pooled_rmse(result),
        "loss": _pooled_loss(result),
        "converged": converged,
        "by_expiry": smiles,
    }


def _loss_on(part: np.ndarray, result: Calibration, quotes: Quotes, loss: str, robust: float | None) -> float:
    if part.all():
        return float(result.loss)
    # The default loss follows from the residuals, which spares a compilation.
    if loss == "implied_vol" and robust is None:
        return _rms(np.asarray(result.residuals)[part]) ** 2
    return float(calibration_loss(result.model, quotes, loss=loss, robust=robust, weights=part * 1.0))


def _loss_in_words(loss: str, robust: float | None) -> str:
    return f"the mean squared error in {_ERRORS[loss]}" + ("" if robust is None else f", made linear beyond {robust:g}")


def _print_surfaces(results: dict[str, Calibration], quotes: Quotes, loss: str, robust: float | None) -> None:
    for name, result in results.items():
        report.print_parameters(f"{name}: loss {float(result.loss):.6g}, RMSE {float(result.rmse):.6f}", result)
    residuals = [np.asarray(result.residuals) for result in results.values()]
    groups = {f"{365 * maturity:.4g}": quotes.maturity == maturity for maturity in quotes.expiries}
    groups["all"] = np.ones(len(quotes), bool)
    rows = [(day, str(sum(at)), *(f"{_rms(one[at]):.6f}" for one in residuals)) for day, at in groups.items()]
    losses = [[f"{_loss_on(at, one, quotes, loss, robust):.6g}" for one in results.values()] for at in groups.values()]
    table = [(*row[:2], *own) for row, own in zip(rows, losses, strict=True)]
    print_table(f"The loss minimised: {_loss_in_words(loss, robust)}", ("days", "quotes", *results), table)
    if len(groups) > 2 or len(results) > 1:
        print_table("RMSE in implied volatility", ("days", "quotes", *results), rows)
    are_levy = all(result.model.is_levy for result in results.values())
    if are_levy and len(groups) > 2 and min(map(_rms, residuals)) > _POOR_RMSE:
        say("A Lévy process seldom fits all maturities at once. Try --model bates, --by-expiry, or fewer --days.")


def _print_smiles(results: dict[str, Smiles], _: Quotes, loss: str, robust: float | None) -> None:
    say(f"The loss minimised is {_loss_in_words(loss, robust)}.")
    for name, smiles in results.items():
        rows = [
            (
                f"{365 * maturity:.4g}",
                str(len(smile.residuals)),
                *(f"{value:.5g}{'*' if at_bound else ' '}" for _, value, _, at_bound in smile.rows()),
                f"{float(smile.loss):.6g}",
                f"{float(smile.rmse):.6f}",
                "yes" if smile.converged else "NO",
            )
            for maturity, smile in smiles.items()
        ]
        marked = " (* at a bound)" if any(cell.endswith("*") for row in rows for cell in row) else ""
        headings = ("days", "quotes", *next(iter(smiles.values())).parameters, "loss", "RMSE", "converged")
        print_table(
            f"{name} by expiry: loss {_pooled_loss(smiles):.6g}, RMSE {_pooled_rmse(smiles):.6f}{marked}",
            headings,
            rows,
        )
