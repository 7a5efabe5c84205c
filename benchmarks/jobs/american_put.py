"""An at-the-money American put under CGMY(1, 5, 5, 0.5), by `jl.price` outside jit.

The reference extrapolates Bermudans from Fourier time stepping. Fang and Oosterlee (2009) print 0.112152.
"""

import jaxlevy as jl
from benchmarks.bench import Bench

REFERENCE = 0.1121523530936


def run(bench: Bench) -> None:
    X, market, put = jl.CGMY(1, 5, 5, 0.5), jl.Market(1, 0.1), jl.American(1, 1, kind="put")
    ours = bench.time("jaxlevy", jl.price, X, market, put, reference=REFERENCE)
    if not bench.quick:
        bench.time("jaxlevy, resolution=0.5", lambda: jl.price(X, market, put, resolution=0.5), reference=REFERENCE)
    if peer := bench.peer("foureng"):
        setting = peer.ForwardSpec(S0=1, r=0.1, q=0, T=1), peer.CgmyParams(1, 5, 5, 0.5)
        option = bench.peer("foureng.products.american").AmericanOption(strike=1, maturity=1, cp=-1)
        theirs = bench.time(
            "fourier-option-pricer's cos_american",
            lambda: peer.cos_american_price("cgmy", *setting, option, base_dates=4 if bench.quick else 64),
            reference=REFERENCE,
            compiles=False,
        )
        bench.figure("speed-up over cos_american", theirs.warm / ours.warm, at_least=20, aim=100)
        bench.figure("error over that of cos_american", ours.error / theirs.error, at_most=1)
