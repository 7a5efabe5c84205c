"""Calibrating Heston to the DAX surface of 5 July 2002, from (0.1, 1, 0.1, 0.5, -0.5).

The error is the fitted model's RMSE in implied volatility. Each library is timed at its cheapest setting that comes
within 5e-5 of the least RMSE, and at the cheapest that also finds each parameter to 1e-5 of itself; for jaxlevy the
latter is its default. Without the file, in the folder that JAXLEVY_SHARED names, the quotes are made up.
"""

import functools
import itertools
import os
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench

START, SPOT = (0.1, 1.0, 0.1, 0.5, -0.5), 4468.17
SAME_ERROR, SAME_PARAMETERS = 5e-5, 1e-5
DATA = Path(os.environ.get("JAXLEVY_SHARED", Path(__file__).parents[3] / "shared")) / "data" / "dax_2002-07-05.csv"
# QuantLib's number of Gauss–Laguerre nodes, and its solver's tolerance.
SETTINGS = list(itertools.product((8, 12, 16, 24, 32, 48, 64, 128), (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)))


def run(bench: Bench) -> None:
    if bench.quick:
        quotes = jl.Quotes([90, 100, 110], [[0.5], [1.0]], 100, implied_vol=[0.24, 0.2, 0.19])
    else:
        quotes = jl.read_quotes(DATA, spot=SPOT) if DATA.exists() else _made_up()
    start = jl.Heston(*START)
    ours = bench.time("jaxlevy", jl.calibrate, start, quotes, reference=lambda result: result.rmse)
    bench.figure("compile time, in seconds", ours.compile)
    if bench.quick or not (ql := bench.peer("QuantLib")):
        return

    def error(parameters: tuple[float, ...]) -> float:
        return float(jl.calibration_loss(jl.Heston(*parameters), quotes)) ** 0.5

    def stopped(steps: int) -> jl.Calibration:
        return jl.calibrate(start, quotes, max_steps=steps)

    enough, best = ours.value.rmse + SAME_ERROR, np.array(list(ours.value.parameters.values()))
    steps = next(n for n in itertools.count() if stopped(n).rmse <= enough)
    quick = bench.time(f"jaxlevy, {steps} steps", stopped, steps, reference=lambda result: result.rmse, compiles=False)
    calibrate = functools.partial(_by_quantlib, ql, *_helpers(ql, quotes))
    trials = sorted(_trial(calibrate, setting) for setting in SETTINGS)

    def cheapest(is_good: Callable[[Any], Any]) -> float:
        nodes, tolerance = next(setting for _, setting, found in trials if is_good(found))
        label = f"QuantLib, {nodes} nodes and tolerance {tolerance:g}"
        return bench.time(label, calibrate, nodes, tolerance, reference=error, compiles=False).warm

    rough = cheapest(lambda found: error(found) <= enough)
    exact = cheapest(lambda found: np.allclose(found, best, SAME_PARAMETERS, 0))
    bench.figure("speed-up over QuantLib, for the same RMSE", rough / quick.warm, at_least=10, aim=30)
    bench.figure("speed-up over QuantLib, for the same parameters", exact / ours.warm, at_least=10, aim=30)
    bench.figure("that of the default over QuantLib's cheapest for the RMSE", rough / ours.warm)


def _trial(calibrate: Callable[..., Any], setting: tuple[int, float]) -> tuple[float, Any, Any]:
    began, found = time.process_time(), calibrate(*setting)
    return time.process_time() - began, setting, found


def _made_up() -> jl.Quotes:
    maturity = np.array([13, 41, 75, 165, 256, 345, 524, 703])[:, None] / 365
    X, market = jl.Heston(0.19, 15.6, 0.075, 3.3, -0.51), jl.Market(SPOT, 0.035)
    return jl.synthetic_quotes(X, market, np.linspace(3400, 5600, 13), maturity, noise=0.04)


def _helpers(ql: ModuleType, quotes: jl.Quotes) -> tuple[Any, list[Any]]:
    """The rates, the dividends and the spot; and a helper for each quote."""
    today, count = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    days = np.rint(365 * quotes.maturity).astype(int)
    first = np.unique(days, return_index=True)[1]
    curve = ql.DiscountCurve([today, *(today + int(n) for n in days[first])], [1, *quotes.discount[first]], count)
    rates, dividends = map(ql.YieldTermStructureHandle, (curve, ql.FlatForward(today, 0.0, count)))
    shared = rates, dividends, ql.BlackCalibrationHelper.ImpliedVolError
    helpers = [
        ql.HestonModelHelper(ql.Period(int(n), ql.Days), ql.NullCalendar(), SPOT, strike, _quote(ql, vol), *shared)
        for n, strike, vol in zip(days, quotes.strike, quotes.implied_vol, strict=True)
    ]
    return (rates, dividends, _quote(ql, SPOT)), helpers


def _quote(ql: ModuleType, value: float) -> Any:
    return ql.QuoteHandle(ql.SimpleQuote(float(value)))


def _by_quantlib(ql: ModuleType, market: Any, helpers: list[Any], nodes: int, tolerance: float) -> tuple[float, ...]:
    model = ql.HestonModel(ql.HestonProcess(*market, *START))
    engine = ql.AnalyticHestonEngine(model, nodes)
    for helper in helpers:
        helper.setPricingEngine(engine)
    solver = ql.LevenbergMarquardt(1e-8, tolerance, 1e-8)
    model.calibrate(helpers, solver, ql.EndCriteria(400, 40, tolerance, tolerance, 1e-8))
    return model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()
