"""101 calls struck from 50 to 150 under CGMY(1, 5, 5, 0.5), with spot 100, rate 0.1 and one year to run.

The peer runs as shipped, and then with the fewest terms that reach 1e-8. Errors are
against Gauss–Legendre quadrature of Lewis's integral.
"""

import math

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench

C, G, M, Y = 1, 5, 5, 0.5
SPOT, RATE, STRIKES = 100, 0.1, np.linspace(50, 150, 101)


def run(bench: Bench) -> None:
    X, market, calls = jl.CGMY(C, G, M, Y), jl.Market(SPOT, RATE), jl.European(STRIKES, 1, kind="call")
    exact = _by_quadrature()
    ours = bench.time("jaxlevy", jl.price, X, market, calls, reference=exact)
    bench.figure("jaxlevy's error", ours.error, at_most=1e-8 if bench.precision == 64 else 1e-3)
    if not bench.quick:
        bench.time("jaxlevy, one week: deformed contours", jl.price, X, market, jl.European(STRIKES, 1 / 52, "call"))
        bench.time("jaxlevy under jit", jax.jit(jl.price), *jax.device_put((X, market, calls)), reference=exact)
    if pyfeng := bench.peer("pyfeng"):
        model = pyfeng.CgmyCos(C=C, G=G, M=M, Y=Y, intr=RATE)
        model.pricing_formula = "lefloch"
        shipped = bench.time("pyfeng", model.price, STRIKES, SPOT, 1.0, reference=exact, compiles=False)
        bench.figure("speed-up over pyfeng", shipped.warm / ours.warm, at_least=5, aim=25)
        bench.figure("the same in median times", shipped.median / ours.median)
        for terms in range(64, 1025, 32):
            model.n_cos = terms
            if np.max(np.abs(model.price(STRIKES, SPOT, 1.0) - exact)) <= 1e-8:
                break
        peer = bench.time(f"pyfeng, {terms} terms", model.price, STRIKES, SPOT, 1.0, reference=exact, compiles=False)
        bench.figure("speed-up over pyfeng with its terms tuned", peer.warm / ours.warm)


def _by_quadrature() -> np.ndarray:
    def cumulant(s: np.ndarray | float) -> np.ndarray:
        return np.asarray(C * math.gamma(-Y) * ((M - s) ** Y - M**Y + (G + s) ** Y - G**Y))

    nodes, weights = np.polynomial.legendre.leggauss(32)
    p = (np.arange(150)[:, None] + (nodes + 1) / 2).ravel()
    s, moneyness = 0.5 + 1j * p, np.log(STRIKES / SPOT)[:, None] - RATE
    terms = np.exp(cumulant(s) - s * (cumulant(1.0) + moneyness)).real / (0.25 + p**2)
    return SPOT - STRIKES * math.exp(-RATE) * (terms @ np.tile(weights / 2, 150)) / math.pi
