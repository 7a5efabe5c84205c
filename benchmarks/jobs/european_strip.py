"""101 calls struck from 50 to 150, with spot 100, rate 0.1 and one year to run, to 1e-8.

First under CGMY(1, 5, 5, 0.5), and then by `vmap` under 1,000 models whose parameters are within a fifth of those.
Errors are against Gauss–Legendre quadrature of Lewis's integral.
"""

import math
from typing import Any

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

MODEL, ERROR = (1, 5, 5, 0.5), 1e-8
SPOT, RATE, STRIKES = 100, 0.1, np.linspace(50, 150, 101)
MARKET, CALLS = jl.Market(SPOT, RATE), jl.European(STRIKES, 1, kind="call")


def run(bench: Bench) -> None:
    X, exact, pyfeng = jl.CGMY(*MODEL), _by_quadrature(*MODEL), bench.peer("pyfeng")
    ours = bench.time("jaxlevy", jl.price, X, MARKET, CALLS, reference=exact)
    bench.figure("jaxlevy's error", ours.error, at_most=ERROR)
    if bench.quick:
        return
    bench.time("jaxlevy, one week: deformed contours", jl.price, X, MARKET, jl.European(STRIKES, 1 / 52, "call"))
    bench.time("jaxlevy under jit", jax.jit(jl.price), *jax.device_put((X, MARKET, CALLS)), reference=exact)
    models = MODEL * np.random.default_rng(0).uniform(0.8, 1.2, (1000, 4))
    table = np.array([_by_quadrature(*model) for model in models])
    mapped = jax.jit(jax.vmap(lambda model: jl.price(jl.CGMY(*model), MARKET, CALLS)))
    batch = bench.time("jaxlevy, 1,000 models", mapped, models, reference=table)
    bench.figure("jaxlevy's error in the batch", batch.error, at_most=ERROR)
    if not pyfeng:
        return

    def by_pyfeng(models: Any, terms: int) -> np.ndarray:
        prices = []
        for C, G, M, Y in models:
            model = pyfeng.CgmyCos(C=C, G=G, M=M, Y=Y, intr=RATE)
            model.pricing_formula, model.n_cos = "lefloch", terms
            prices.append(model.price(STRIKES, SPOT, 1.0))
        return np.array(prices)

    search = {"settings": grid(terms=range(96, 513, 32)), "limit": ERROR, "compiles": False}
    one = bench.cheapest("pyfeng", lambda terms: by_pyfeng([MODEL], terms), reference=exact, **search)
    bench.figure("speed-up over pyfeng", one.warm / ours.warm, at_least=5, aim=25)
    loop = bench.cheapest("pyfeng in a loop", lambda terms: by_pyfeng(models, terms), reference=table, **search)
    bench.figure("speed-up over pyfeng in a loop", loop.warm / batch.warm, at_least=25, aim=50)


def _by_quadrature(C: float, G: float, M: float, Y: float) -> np.ndarray:
    def cumulant(s: np.ndarray | float) -> np.ndarray:
        return np.asarray(C * math.gamma(-Y) * ((M - s) ** Y - M**Y + (G + s) ** Y - G**Y))

    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.append([0, 0.5, 1, 2, 4], np.arange(8, 600, 16))
    p, widths = (edges[:-1] + np.diff(edges) * (nodes[:, None] + 1) / 2).ravel(), np.diff(edges) * weights[:, None] / 2
    s, moneyness = 0.5 + 1j * p, np.log(STRIKES / SPOT)[:, None] - RATE
    terms = np.exp(cumulant(s) - s * (cumulant(1.0) + moneyness)).real / (0.25 + p**2)
    return SPOT - STRIKES * math.exp(-RATE) * (terms @ widths.ravel()) / math.pi
