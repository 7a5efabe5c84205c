"""What the benchmarks of prices share."""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from benchmarks.bench import Bench, Timing, grid

TODAY = 5, 1, 2026


def cheapest_at_spots(
    bench: Bench,
    label: str,
    price: Callable[[Any, float], Any],
    settings: Iterable[Any],
    references: dict[float, float],
    limit: float,
    compiles: bool = False,
) -> Timing:
    """`price(setting, spot)` is timed at the first spot. It must be good at all, since at one it may be so by luck."""
    (first, exact), *others = references.items()

    def error(found: Any) -> float:
        value, setting = found
        if abs(value - exact) > limit:
            return abs(value - exact)
        return max([abs(value - exact), *(abs(price(setting, spot) - other) for spot, other in others)])

    def at_first(setting: Any) -> tuple[Any, Any]:
        return price(setting, first), setting

    return bench.cheapest(label, at_first, grid(setting=settings), reference=error, limit=limit, compiles=compiles)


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
