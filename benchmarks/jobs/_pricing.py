"""What the benchmarks of prices share."""

import functools
import warnings
from types import ModuleType
from typing import Any

import jaxlevy as jl
from benchmarks.bench import Bench, Timing

TODAY = 5, 1, 2026


def cheapest_price(bench: Bench, *arguments: Any, reference: Any, limit: float) -> tuple[Timing, Timing]:
    """`jl.price` outside jit: with `tol`, as a user would ask for the error; and at the cheapest setting for it."""
    # Low resolutions miss the default tolerance, and their errors are measured here.
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    price = functools.partial(jl.price, *arguments)
    asked = bench.time(f"jaxlevy, tol={limit:g}", lambda: price(tol=limit), reference=reference)
    if bench.quick:
        return asked, asked
    bench.time("jaxlevy by default", price, reference=reference)
    settings = [{"resolution": 0.25}, {"resolution": 0.375}, {"tol": limit}]
    return asked, bench.cheapest("jaxlevy", price, settings, reference=reference, limit=limit)


def black_scholes_process(ql: ModuleType, spot: float, rate: float, dividend: float, sigma: float) -> Any:
    today = ql.Settings.instance().evaluationDate = ql.Date(*TODAY)
    days = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (dividend, rate))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, volatility)


def price_again(option: Any) -> float:
    """QuantLib keeps a price until something changes. Building the option is not counted against it."""
    option.recalculate()
    return option.NPV()
