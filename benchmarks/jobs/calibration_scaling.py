"""Calibrating NIG to more and more quotes, over ten expiries.

The error is the RMSE in implied volatility, of quotes that the model made.
"""

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, Timing


def run(bench: Bench) -> None:
    sizes = (100, 200) if bench.quick else (1_000, 10_000, 100_000)
    # Priced once and thinned, since each new shape would compile the pricer again.
    maturity = np.linspace(0.2, 2, 10)[:, None]
    strikes = 100 * np.exp(np.linspace(-0.5, 0.3, sizes[-1] // 10) * np.sqrt(maturity))
    quotes = jl.synthetic_quotes(jl.NIG(15, -5, 0.5), jl.Market(100, 0.03), strikes, maturity)

    def timed(size: int) -> Timing:
        some = quotes[:: len(quotes) // size]
        return bench.time("jaxlevy", jl.calibrate, jl.NIG, some, size=size, reference=lambda result: result.rmse)

    *_, fewer, most = map(timed, sizes)
    order = np.log(most.warm / fewer.warm) / np.log(sizes[-1] / sizes[-2])
    bench.figure("order of the time in the number of quotes", order, at_most=1.25, aim=1)
    bench.figure("peak memory at the most quotes, in GB", most.memory, at_most=2)
