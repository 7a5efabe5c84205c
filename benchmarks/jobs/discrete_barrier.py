"""A down-and-out call under NIG(15, -5, 0.5), watched on 252 dates, to 1e-5.

The reference is from Fang and Oosterlee (2009), who print eight decimals.
"""

import functools
import math
import warnings

import jax

import jaxlevy as jl
from benchmarks.bench import Bench, grid

REFERENCE, ERROR = 8.96705248, 1e-5
SETTINGS = grid(N=(2048, 4096, 8192, 16384), h=(0.2, 0.25, 0.3, 0.35))


def run(bench: Bench) -> None:
    X, market, call = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02), jl.Barrier(100, 1, lower=80, dates=252)
    # Low resolutions miss the default tolerance, and their errors are measured here.
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    price = functools.partial(jl.price, X, market, call)
    asked = bench.time(f"jaxlevy, tol={ERROR}", lambda: price(tol=ERROR), reference=REFERENCE)
    if bench.quick:
        return
    bench.time("jaxlevy by default", price, reference=REFERENCE)
    ours = bench.cheapest("jaxlevy", price, grid(resolution=(0.25, 0.5)), reference=REFERENCE, limit=ERROR)
    jitted = functools.partial(jax.jit(jl.price, static_argnames="resolution"), *jax.device_put((X, market, call)))
    inside = bench.cheapest("jaxlevy under jit", jitted, grid(resolution=(0.25, 0.5)), reference=REFERENCE, limit=ERROR)
    if peer := bench.peer("foureng"):
        gamma = math.sqrt(15**2 - 5**2)
        model = peer.NigParams(sigma=math.sqrt(0.5 / gamma), nu=1 / (0.5 * gamma), theta=-5 * 0.5 / gamma)
        option = {"strike": 100, "barrier": 80, "maturity": 1, "barrier_type": "down_out", "n_monitor": 252}
        forward = peer.ForwardSpec(S0=100, r=0.05, q=0.02, T=1)
        price = functools.partial(peer.hilbert_barrier_price, "nig", forward, model, **option)
        theirs = bench.cheapest("hilbert_barrier", price, SETTINGS, reference=REFERENCE, limit=ERROR, compiles=False)
        bench.figure("speed-up over hilbert_barrier", theirs.warm / ours.warm, at_least=60, aim=150)
        bench.figure("the same under jit", theirs.warm / inside.warm, at_least=60, aim=150)
        bench.figure("the same with tol", theirs.warm / asked.warm, at_least=60, aim=150)
