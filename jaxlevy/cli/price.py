"""`jaxlevy price`."""

from typing import Annotated, Any, Literal

import numpy as np
from typer import Option

from jaxlevy.cli import assumptions, options, parsing
from jaxlevy.cli.output import print_json, print_table, progress
from jaxlevy.pricing.contracts import American, Barrier, Bermudan, Contract, European
from jaxlevy.pricing.curve import Curve
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.price import price as contract_price
from jaxlevy.processes.martingale import require_exponential_moment


def price(
    model: options.Processes,
    spot: Annotated[float, Option(help="The asset's price.")],
    strike: Annotated[list[str], Option(help="Such as 100, 90,100,110 or the range 80:120:9.")],
    maturity: Annotated[list[str], Option(help="In years, such as 1 or 1/12,0.5.")],
    rate: Annotated[
        str, Option(help="Continuously compounded: 0.03, or zero rates by year, as 0.5=0.01,1=0.03.")
    ] = "0",
    dividend: Annotated[str, Option(help="The dividend yield, likewise.")] = "0",
    cash_dividend: Annotated[
        list[str] | None, Option(help="Such as 0.25=1.5,0.75=1.5.", metavar="YEARS=AMOUNT")
    ] = None,
    kind: Annotated[Literal["call", "put"], Option(help="The option's payoff.")] = "put",
    american: Annotated[bool, Option("--american", help="Allow exercise at any time, or on --dates.")] = False,
    lower: Annotated[float | None, Option(help="A barrier that knocks out below.")] = None,
    upper: Annotated[float | None, Option(help="A barrier that knocks out above.")] = None,
    dates: Annotated[int | None, Option(help="Monitor or exercise only on so many equally spaced dates.")] = None,
    tol: Annotated[float | None, Option(help="Refuse a price whose error may be larger than this.")] = None,
    resolution: Annotated[float | None, Option(help="Scales the grids: 2 is slower and more accurate.")] = None,
    time_unit: options.TimeUnit = None,
    json: options.Json = False,
) -> None:
    """Price European, barrier, Bermudan and American options."""
    models = parsing.processes(model)
    for recorded in models.values():
        require_exponential_moment(recorded.model.as_asset)
    paid = parsing.schedule("--cash-dividend", cash_dividend or (), "0.25=1.5")
    units = {name: assumptions.years_in_unit(name, recorded, time_unit) for name, recorded in models.items()}
    grid = np.meshgrid(parsing.numbers("--strike", strike), parsing.numbers("--maturity", maturity))
    strikes, maturities = (axis.ravel() for axis in grid)
    contract = _contract((strikes, maturities, kind), american, {"lower": lower, "upper": upper}, dates)
    prices = {}
    for name in progress(list(models), "Pricing"):
        # The same option, with time counted in the model's unit.
        rates = _rate("--rate", rate, units[name]), _rate("--dividend", dividend, units[name])
        market = Market(spot, *rates, paid / [units[name], 1])
        own = _contract((strikes, maturities / units[name], kind), american, {"lower": lower, "upper": upper}, dates)
        prices[name] = np.asarray(contract_price(models[name].model, market, own, tol=tol, resolution=resolution))
    style = type(contract).__name__
    if json:
        results = [{"name": name, "time_unit": units[name], "price": values} for name, values in prices.items()]
        print_json({"contract": style, "kind": kind, "strike": strikes, "maturity": maturities, "results": results})
        return
    digits = 8 if isinstance(contract, European) else 6
    rows = [
        (f"{maturities[at]:.6g}", f"{strikes[at]:.8g}", *(f"{values[at]:#.{digits}g}" for values in prices.values()))
        for at in range(len(strikes))
    ]
    title = f"{style} {kind}s at spot {spot:g}, rate {rate}, dividend {dividend}"
    title += f", cash dividends {','.join(cash_dividend)}" if cash_dividend else ""
    print_table(title, ("maturity", "strike", *prices), rows)


def _rate(option: str, word: str, unit: float) -> Any:
    """A number or a curve, for a model whose unit of time is so many years."""
    if "=" not in word:
        return parsing.number(option, word) * unit
    times, rates = parsing.schedule(option, [word], "0.5=0.01,1=0.03").T
    return Curve(times / unit, rates * unit)


def _contract(option: tuple[Any, Any, str], american: bool, levels: dict[str, Any], dates: Any) -> Contract:
    if any(level is not None for level in levels.values()):
        if american:
            raise ValueError("--american does not go with --lower or --upper: barrier options are European.")
        return Barrier(*option, **levels, dates=dates)
    if dates is not None:
        return Bermudan(*option, dates=dates)
    return American(*option) if american else European(*option)
