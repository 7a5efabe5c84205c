"""`jaxlevy price`."""

from typing import Annotated, Any, Literal

import numpy as np
from typer import Option

from jaxlevy.cli import assumptions, options, parsing
from jaxlevy.cli.output import print_json, print_table, progress
from jaxlevy.pricing.contracts import American, Barrier, Bermudan, Contract, European
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.price import price as contract_price
from jaxlevy.processes.martingale import require_exponential_moment


def price(
    model: options.Processes,
    spot: Annotated[float, Option(help="The asset's price.")],
    strike: Annotated[list[str], Option(help="Such as 100, 90,100,110 or the range 80:120:9.")],
    maturity: Annotated[list[str], Option(help="In years, such as 1 or 1/12,0.5.")],
    rate: Annotated[float, Option(help="The continuously compounded rate, as 0.03.")] = 0.0,
    dividend: Annotated[float, Option(help="The dividend yield, likewise.")] = 0.0,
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
    units = {name: assumptions.years_in_unit(name, recorded, time_unit) for name, recorded in models.items()}
    grid = np.meshgrid(parsing.numbers("--strike", strike), parsing.numbers("--maturity", maturity))
    strikes, maturities = (axis.ravel() for axis in grid)
    contract = _contract((strikes, maturities, kind), american, {"lower": lower, "upper": upper}, dates)
    prices = {}
    for name in progress(list(models), "Pricing"):
        # The same option, with time counted in the model's unit.
        market = Market(spot, rate * units[name], dividend * units[name])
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
    title = f"{style} {kind}s at spot {spot:g}, rate {rate:g}, dividend {dividend:g}"
    print_table(title, ("maturity", "strike", *prices), rows)


def _contract(option: tuple[Any, Any, str], american: bool, levels: dict[str, Any], dates: Any) -> Contract:
    if any(level is not None for level in levels.values()):
        if american:
            raise ValueError("--american does not go with --lower or --upper: barrier options are European.")
        return Barrier(*option, **levels, dates=dates)
    if dates is not None:
        return Bermudan(*option, dates=dates)
    return American(*option) if american else European(*option)
