"""An at-the-money American put under CGMY(1, 5, 5, 0.5), struck at 1, to 2e-6.

The reference extrapolates Bermudans from Fourier time stepping. Fang and Oosterlee (2009) print 0.112152.
"""

import functools

import jaxlevy as jl
from benchmarks.bench import Bench, grid
from benchmarks.jobs._pricing import cheapest_price

REFERENCE, ERROR = 0.1121523530936, 2e-6
SETTINGS = sorted(
    grid(base_dates=(4, 8, 16, 32), N=(256, 512, 1024, 2048, 4096)), key=lambda s: s["base_dates"] * s["N"]
)


def run(bench: Bench) -> None:
    X, market, put = jl.CGMY(1, 5, 5, 0.5), jl.Market(1, 0.1), jl.American(1, 1, kind="put")
    asked, ours = cheapest_price(bench, X, market, put, reference=REFERENCE, limit=ERROR)
    if peer := bench.peer("foureng"):
        option = bench.peer("foureng.products.american").AmericanOption(strike=1, maturity=1, cp=-1)
        model = "cgmy", peer.ForwardSpec(S0=1, r=0.1, q=0, T=1), peer.CgmyParams(1, 5, 5, 0.5)
        price = functools.partial(peer.cos_american_price, *model, option)
        theirs = bench.cheapest("cos_american", price, SETTINGS, reference=REFERENCE, limit=ERROR, compiles=False)
        bench.figure("speed-up over cos_american", theirs.warm / ours.warm, at_least=20, aim=50)
        bench.figure("the same with tol", theirs.warm / asked.warm, at_least=20, aim=50)
