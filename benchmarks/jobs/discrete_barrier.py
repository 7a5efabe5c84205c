"""A down-and-out call under NIG(15, -5, 0.5), watched on 252 dates, by `jl.price` outside jit.

The reference is from Fang and Oosterlee (2009), who print eight decimals.
"""

import math

import jaxlevy as jl
from benchmarks.bench import Bench

REFERENCE, LAST_DIGIT = 8.96705248, 1e-8


def run(bench: Bench) -> None:
    X, market, call = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02), jl.Barrier(100, 1, lower=80, dates=252)
    ours = bench.time("jaxlevy", jl.price, X, market, call, reference=REFERENCE)
    if peer := bench.peer("foureng"):
        gamma = math.sqrt(15**2 - 5**2)
        model = peer.NigParams(sigma=math.sqrt(0.5 / gamma), nu=1 / (0.5 * gamma), theta=-5 * 0.5 / gamma)
        option = {"strike": 100, "barrier": 80, "maturity": 1, "barrier_type": "down_out", "n_monitor": 252}
        forward, size = peer.ForwardSpec(S0=100, r=0.05, q=0.02, T=1), 1024 if bench.quick else None
        theirs = bench.time(
            "fourier-option-pricer's hilbert_barrier",
            lambda: peer.hilbert_barrier_price("nig", forward, model, **option, N=size),
            reference=REFERENCE,
            compiles=False,
        )
        bench.figure("speed-up over hilbert_barrier", theirs.warm / ours.warm, at_least=50, aim=200)
        bench.figure("error over that of hilbert_barrier", ours.error / max(theirs.error, LAST_DIGIT), at_most=1)
