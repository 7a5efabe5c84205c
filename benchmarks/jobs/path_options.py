"""An Asian call and a floating lookback put under CGMY, each on 52 dates, to 1e-5, by `jl.price` with that `tol`.

The peer has the cheapest of its settings that reaches the error. The Asian's parameters are Černý and Kyriakou's (2011)
and its reference is a backward convolution; the lookback's reference is from Spitzer's identity.
"""

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

ERROR, DATES = 1e-5, np.linspace(0, 1, 53)
ASIAN_MODEL, ASIAN = (0.6509, 5.853, 18.27, 0.8), 7.3485057
LOOKBACK_MODEL, LOOKBACK = (4, 50, 60, 0.7), 13.078680514
# From the cheapest on: cosine terms and quadrature nodes; frequencies and their step.
# It overflows with fewer nodes than terms.
ASIAN_SETTINGS = [{"terms": n, "nodes": round(n * ratio)} for n in (64, 96, 128, 256) for ratio in (1.25, 1.5)]
LOOKBACK_SETTINGS = grid(size=(128, 192, 256, 384, 512), step=(2, 2.5, 3))


def run(bench: Bench) -> None:
    asian = jl.CGMY(*ASIAN_MODEL), jl.Market(100, 0.04), jl.Asian(100, 1, dates=DATES)
    ours = bench.time("jaxlevy's Asian", lambda: jl.price(*asian, tol=ERROR), reference=ASIAN)
    if bench.quick:
        return
    lookback = jl.CGMY(*LOOKBACK_MODEL), jl.Market(100, 0.05, 0.02), jl.Lookback(1, dates=52)
    our_lookback = bench.time("jaxlevy's lookback", lambda: jl.price(*lookback, tol=ERROR), reference=LOOKBACK)
    bench.figure("jaxlevy's larger error", max(ours.error, our_lookback.error), at_most=ERROR)
    if not (peer := bench.peer("foureng")):
        return

    def their_asian(terms: int, nodes: int) -> float:
        # It takes no fixing today, which comes off the strike.
        arguments = "cgmy", peer.ForwardSpec(S0=100, r=0.04, q=0, T=1), peer.CgmyParams(*ASIAN_MODEL)
        option = {"strike": 100, "monitoring_times": DATES[1:], "n_cos": terms, "n_quad": nodes}
        return 52 / 53 * peer.levy_arithmetic_asian_price(*arguments, **option)

    def their_lookback(size: int, step: float) -> float:
        arguments = "cgmy", peer.ForwardSpec(S0=100, r=0.05, q=0.02, T=1), peer.CgmyParams(*LOOKBACK_MODEL)
        return peer.hilbert_lookback_price(*arguments, maturity=1, n_monitor=52, N=size, h=step)

    theirs = bench.cheapest(
        "levy_arithmetic_asian_price", their_asian, ASIAN_SETTINGS, reference=ASIAN, limit=ERROR, compiles=False
    )
    bench.figure("the Asian's speed-up", theirs.warm / ours.warm, at_least=5, aim=20)
    theirs = bench.cheapest(
        "hilbert_lookback_price", their_lookback, LOOKBACK_SETTINGS, reference=LOOKBACK, limit=ERROR, compiles=False
    )
    bench.figure("the lookback's speed-up", theirs.warm / our_lookback.warm, at_least=2, aim=10)
