"""Continuously watched levels under CGMY, which no peer prices: a down-and-out put, and first passage.

The put is from Kudryavtsev and Levendorskii; its reference was recomputed, and is good to about 1e-5.
"""

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench


def run(bench: Bench) -> None:
    X, market, put = jl.CGMY(1, 9, 8, 0.5), jl.Market(101, 0.07231), jl.Barrier(100, 0.5, kind="put", lower=90)
    one = bench.time("down-and-out put", jl.price, X, market, put, reference=0.5669781)
    if bench.quick:
        return
    ladder = bench.time("the same at 100 spots", jl.price, X, jl.Market(np.linspace(91, 131, 100), 0.07231), put)
    bench.figure("100 spots, in prices", ladder.warm / one.warm)
    bench.time("the same on the chain", lambda: jl.price(X, market, put, method="chain"), reference=0.5669781)
    bench.time("double knock-out put", jl.price, X, market, jl.Barrier(100, 0.5, kind="put", lower=90, upper=120))
    steep = jl.CGMY(0.05, 4, 8, 1.5)
    bench.time("first passage", lambda: jl.first_passage(steep, 0.5, upper=0.2), reference=0.1549038)
    bench.time("first passage at 100 times", lambda: jl.first_passage(steep, np.linspace(0.01, 1, 100), upper=0.2))
