"""`jaxlevy price`."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from typer import Option

from jaxlevy.cli import assumptions, options, parsing
from jaxlevy.cli.output import print_json, print_table, progress
from jaxlevy.pricing.contracts import American, Barrier, Bermudan, Contract, European
from jaxlevy.pricing.curve import Curve
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.path_contracts import Asian, Lookback
from jaxlevy.pricing.price import price as contract_price
from jaxlevy.processes.martingale import require_exponential_moment


def price(
    model: options.Processes,
    spot: Annotated[float, Option(help="The asset's price.")],
    maturity: Annotated[list[str], Option(help="In years, such as 1 or 1/12,0.5.")],
    strike: Annotated[list[str] | None, Option(help="Such as 100, 90,100,110 or the range 80:120:9.")] = None,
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
    asian: Annotated[bool, Option("--asian", help="Pay on the average of the asset's price.")] = False,
    geometric: Annotated[bool, Option("--geometric", help="Make that average geometric.")] = False,
    so_far: Annotated[float | None, Option(help="The average up to now, with --past.")] = None,
    past: Annotated[float | None, Option(help="The fixings in that; without --dates, the years.")] = None,
    lookback: Annotated[bool, Option("--lookback", help="Pay on its extreme; floating without --strike.")] = False,
    extreme: Annotated[float | None, Option(help="The maximum or minimum up to now; by default the spot.")] = None,
    dates: Annotated[int | None, Option(help="Monitor, average or exercise on so many equally spaced dates.")] = None,
    tol: Annotated[float | None, Option(help="Refuse a price whose error may be larger than this.")] = None,
    resolution: Annotated[float | None, Option(help="Scales the grids: 2 is slower and more accurate.")] = None,
    time_unit: options.TimeUnit = None,
    json: options.Json = False,
) -> None:
    """Price European, barrier, Bermudan, American, Asian and lookback options."""
    models = parsing.processes(model)
    for recorded in models.values():
        require_exponential_moment(recorded.model.as_asset)
    paid = parsing.schedule("--cash-dividend", cash_dividend or (), "0.25=1.5")
    units = {name: assumptions.years_in_unit(name, recorded, time_unit) for name, recorded in models.items()}
    strikes, maturities = None, parsing.numbers("--maturity", maturity)
    if strike:
        strikes, maturities = (axis.ravel() for axis in np.meshgrid(parsing.numbers("--strike", strike), maturities))
    terms = _Terms(kind, american, lower, upper, dates, asian, geometric, so_far, past, lookback, extreme)
    contract = terms.contract(strikes, maturities)
    prices = {}
    for name in progress(list(models), "Pricing"):
        # The same option, with time counted in the model's unit.
        rates = _rate("--rate", rate, units[name]), _rate("--dividend", dividend, units[name])
        market = Market(spot, *rates, paid / [units[name], 1])
        own = terms.contract(strikes, maturities, units[name])
        prices[name] = np.asarray(contract_price(models[name].model, market, own, tol=tol, resolution=resolution))
    style = type(contract).__name__
    if json:
        results = [{"name": name, "time_unit": units[name], "price": values} for name, values in prices.items()]
        print_json({"contract": style, "kind": kind, "strike": strikes, "maturity": maturities, "results": results})
        return
    digits = 8 if isinstance(contract, European) else 6
    shown = ["floating"] * len(maturities) if strikes is None else [f"{each:.8g}" for each in strikes]
    rows = [
        (f"{maturities[at]:.6g}", shown[at], *(f"{values[at]:#.{digits}g}" for values in prices.values()))
        for at in range(len(maturities))
    ]
    title = f"{'Geometric ' * geometric}{style} {kind}s at spot {spot:g}, rate {rate}, dividend {dividend}"
    title += f", cash dividends {','.join(cash_dividend)}" if cash_dividend else ""
    print_table(title, ("maturity", "strike", *prices), rows)


def _rate(option: str, word: str, unit: float) -> Any:
    """A number or a curve, for a model whose unit of time is so many years."""
    if "=" not in word:
        return parsing.number(option, word) * unit
    times, rates = parsing.schedule(option, [word], "0.5=0.01,1=0.03").T
    return Curve(times / unit, rates * unit)


class _Terms(NamedTuple):
    """The options that say which contract is meant."""

    kind: str
    american: bool
    lower: Any
    upper: Any
    dates: Any
    asian: bool
    geometric: bool
    so_far: Any
    past: Any
    lookback: bool
    extreme: Any

    def contract(self, strike: Any, maturity: Any, unit: float = 1.0) -> Contract:
        """With time counted in units of so many years."""
        self._check(strike)
        option, dates = (strike, maturity / unit, self.kind), self.dates
        if self.lookback:
            return Lookback(*option[1:], dates, self.extreme, strike)
        if self.asian:
            past = self.past if self.past is None or dates is not None else self.past / unit
            average = "geometric" if self.geometric else "arithmetic"
            return Asian(*option, dates, average=average, so_far=self.so_far, past=past)
        if self.lower is not None or self.upper is not None:
            return Barrier(*option, lower=self.lower, upper=self.upper, dates=dates)
        if dates is not None:
            return Bermudan(*option, dates=dates)
        return American(*option) if self.american else European(*option)

    def _check(self, strike: Any) -> None:
        given = {name for name, value in self._asdict().items() if value is not None and value is not False}
        styles = [name for name in ("american", "lower", "upper", "asian", "lookback") if name in given]
        if len(styles) > 1 and styles != ["lower", "upper"]:
            raise ValueError(f"--{styles[0]} does not go with --{styles[-1]}: they are different contracts.")
        for name, style in {"geometric": "asian", "so_far": "asian", "past": "asian", "extreme": "lookback"}.items():
            if name in given and style not in given:
                raise ValueError(f"--{name.replace('_', '-')} needs --{style}.")
        if strike is None and not self.lookback:
            raise ValueError("--strike is missing. Only a --lookback may go without one.")
