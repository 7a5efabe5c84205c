"""`jaxlevy density`."""

from typing import Annotated, Any

import numpy as np
from typer import Option

from jaxlevy.cli import assumptions, options, parsing, report
from jaxlevy.cli.output import print_json, print_table, progress, say
from jaxlevy.laws import distribution_functions as laws
from jaxlevy.laws.statistics import quantile


def density(
    model: options.Processes,
    x: Annotated[
        list[str] | None, Option("--x", "-x", help="Such as -0.1,0,0.1 or -1:1:21. By default, 99.8% of the law.")
    ] = None,
    t: Annotated[str, Option("--t", "--time", "-t", help="The time, such as 1 or 1/252.")] = "1",
    rate: Annotated[float | None, Option(help="Give the risk-neutral law at this rate.", show_default=False)] = None,
    dividend: Annotated[float | None, Option(help="And at this dividend yield.", show_default=False)] = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Tabulate the density and the distribution function of a model."""
    time, carry = parsing.number("--t", t), None if rate is None and dividend is None else (rate or 0) - (dividend or 0)
    found = {name: assumptions.law_of(one, time, carry) for name, one in parsing.processes(model).items()}
    models = {name: X for name, (X, _) in found.items()}
    options.require_outputs([], plot)
    points = parsing.numbers("--x", x) if x else _across(models, time)
    tables = {
        name: {law.__name__: np.asarray(law(models[name], points, time)) for law in (laws.density, laws.cdf)}
        for name in progress(list(models), "Inverting the characteristic function")
    }
    if json:
        results = [{"name": name, "law": found[name][1], **table} for name, table in tables.items()]
        print_json({"t": time, "x": points, "results": results})
    else:
        for name, (_, law) in found.items():
            say(f"{name}: {law}.")
        columns = {f"{name} {law}": values for name, table in tables.items() for law, values in table.items()}
        rows = [(f"{point:.6g}", *(f"{one[at]:.9e}" for one in columns.values())) for at, point in enumerate(points)]
        print_table(f"At t = {time:.6g}", ("x", *columns), rows)
    if plot:
        from jaxlevy.plot.densities import plot_densities

        ends = points if np.isfinite(points).all() and np.ptp(points) else _across(models, time)
        laws_drawn = {law for _, law in found.values()}
        title = f"Density at t = {time:.4g}" + (f": {laws_drawn.pop()}" if len(laws_drawn) == 1 else "")
        report.save_figure(plot_densities(models, ends.min(), ends.max(), time, title), plot)


def _across(models: dict[str, Any], time: float) -> np.ndarray:
    """About twenty round numbers that span all the laws."""
    ends = np.array([quantile(X, [0.001, 0.999], time) for X in models.values()])
    if not np.ptp(ends):
        return ends[0, :1]
    decade = 10 ** np.floor(np.log10(np.ptp(ends) / 25))
    step = next(size * decade for size in (1, 2, 5, 10) if np.ptp(ends) <= 25 * size * decade)
    return step * np.arange(np.floor(ends.min() / step), np.ceil(ends.max() / step) + 1)
