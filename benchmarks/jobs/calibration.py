"""Recovering CGMY(1, 5, 5, 0.5) from 101 implied volatilities, to 1e-6.

The error is the largest in any parameter. Both libraries start from CGMY(0.5, 8, 8, 0.8); jaxlevy is also timed
from the class alone.
"""

import functools
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

TRUE, START = (1.0, 5.0, 5.0, 0.5), (0.5, 8.0, 8.0, 0.8)
SPOT, RATE, ERROR = 100.0, 0.1, 1e-6


def run(bench: Bench) -> None:
    strikes = np.linspace(50, 150, 101)
    quotes = jl.synthetic_quotes(jl.CGMY(*TRUE), jl.Market(SPOT, RATE), strikes, 1.0)
    alone = bench.time("jaxlevy from the class", jl.calibrate, jl.CGMY, quotes, reference=_error)
    bench.figure("first call, in seconds", alone.warm + (alone.compile or 0), at_most=15)
    if bench.quick:
        return
    ours = bench.time("jaxlevy from the start", jl.calibrate, jl.CGMY(*START), quotes, reference=_error)
    if peer := bench.peer("foureng"):
        market = peer.MarketQuotes(SPOT, RATE, 0.0, np.ones(101), strikes, ivs=np.asarray(quotes.implied_vol))
        arguments = "cgmy", market, peer.CgmyParams(*START)
        settings, fit = (
            grid(n_max=(128, 256, 512, 4096), tol=(1e-4, 1e-6, 1e-8, 1e-12)),
            functools.partial(peer.calibrate, *arguments),
        )
        theirs = bench.cheapest("fourier-option-pricer", fit, settings, reference=_error, limit=ERROR, compiles=False)
        bench.figure("speed-up over fourier-option-pricer", theirs.warm / ours.warm, at_least=10, aim=50)
        bench.figure("the same from the class alone", theirs.warm / alone.warm, at_least=10, aim=50)


def _error(result: Any) -> float:
    model = result.model if isinstance(result, jl.Calibration) else result.params
    return float(np.max(np.abs(np.array([model.C, model.G, model.M, model.Y]) - TRUE)))
