"""Under Black–Scholes, against QuantLib: 200 American puts to 2e-4; and single options, where a call's overhead counts.

The spot is 100, the rate 0.05, the dividend yield 0.02 and the volatility 0.25. The Americans have 20 strikes and 10
maturities, and their references are from QuantLib's most precise scheme.
"""

from types import ModuleType
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid
from benchmarks.jobs._pricing import TODAY, black_scholes_process, price_again

MARKET, SIGMA, ERROR = (100.0, 0.05, 0.02), 0.25, 2e-4
STRIKES, DAYS = np.linspace(80, 120, 20), 73 * np.arange(1, 11)
# The nodes of the inner and the outer integral, the iterations, and the points of the boundary.
SCHEMES = sorted(
    grid(inner=(5, 7, 9, 13), iterations=(2, 3, 4, 6), points=(4, 5, 7, 10), outer=(15, 27, 41)),
    key=lambda s: s["inner"] * s["iterations"] * s["points"] + s["outer"],
)


def run(bench: Bench) -> None:
    X, market, puts = jl.Brownian(SIGMA), jl.Market(*MARKET), jl.American(STRIKES, DAYS[:, None] / 365, kind="put")
    if bench.quick or not (ql := bench.peer("QuantLib")):
        bench.time("jaxlevy, 200 Americans", jl.price, X, market, puts)
        return
    process, today = black_scholes_process(ql, *MARKET, SIGMA), ql.Date(*TODAY)
    options = [_put(ql, strike, ql.AmericanExercise(today, today + int(days))) for days in DAYS for strike in STRIKES]

    def by_scheme(scheme: Any, options: list[Any]) -> np.ndarray:
        engine = ql.QdFpAmericanEngine(process, scheme)
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    def race(label: str, contract: Any, options: list[Any], **targets: float) -> None:
        def by_quantlib(inner: int, iterations: int, points: int, outer: int) -> np.ndarray:
            return by_scheme(ql.QdFpLegendreScheme(inner, iterations, points, outer), options)

        exact = by_scheme(ql.QdFpAmericanEngine.highPrecisionScheme(), options)
        ours = bench.time(
            f"jaxlevy, {label}", jl.price, X, market, contract, reference=exact.reshape(-1, np.size(contract.strike))
        )
        theirs = bench.cheapest(
            f"QuantLib, {label}", by_quantlib, SCHEMES, reference=exact, limit=ERROR, compiles=False
        )
        bench.figure(f"speed-up over QuantLib, {label}", theirs.warm / ours.warm, **targets)

    race("200 Americans", puts, options, at_least=2, aim=5)
    race("one American", jl.American(100, 1, kind="put"), [_put(ql, 100, ql.AmericanExercise(today, today + 365))])

    european = _put(ql, 100, ql.EuropeanExercise(today + 365))
    european.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    barrier = ql.BarrierOption(
        ql.Barrier.DownOut, 80, 0, ql.PlainVanillaPayoff(ql.Option.Put, 100), european.exercise()
    )
    barrier.setPricingEngine(ql.AnalyticBarrierEngine(process))
    for contract, option in (jl.European(100, 1, "put"), european), (jl.Barrier(100, 1, "put", lower=80), barrier):
        label = f"one {type(contract).__name__}"
        theirs = bench.time(f"QuantLib, {label}", price_again, option, compiles=False)
        ours = bench.time(f"jaxlevy, {label}", jl.price, X, market, contract, reference=theirs.value)
        bench.figure(f"speed-up over QuantLib's formula, {label}", theirs.warm / ours.warm)


def _put(ql: ModuleType, strike: float, exercise: Any) -> Any:
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, float(strike)), exercise)
