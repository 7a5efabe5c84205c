"""A million draws of a stable and of an NIG law, against scipy's `rvs`; and of CGMY, from a table of its quantiles.

The error is the largest gap between the draws' distribution function and the law's, at 99 points. Chance alone makes
it about 1e-3.
"""

import functools

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench

# Each process, with the name and the arguments of its law at time 1 in scipy.stats.
LAWS = {
    "stable": (jl.Stable(1.5, 0.5, 1), "levy_stable", (1.5, 0.5)),
    "NIG": (jl.NIG(15, -5, 0.5), "norminvgauss", (7.5, -2.5, 0, 0.5)),
}


def run(bench: Bench) -> None:
    count, key, stats = 1000 if bench.quick else 10**6, jax.random.key(0), bench.peer("scipy.stats")
    for name, (X, peer, arguments) in LAWS.items():
        error = None if bench.quick else functools.partial(_largest_gap, X)
        ours = bench.time(f"jaxlevy, {name}", jl.sample, X, key, 1, count, reference=error)
        if stats:
            rvs = functools.partial(getattr(stats, peer).rvs, size=count, random_state=np.random.default_rng(0))
            scipy = bench.time(f"scipy, {name}", rvs, *arguments, reference=error, compiles=False)
            bench.figure(f"speed-up over scipy, {name}", scipy.warm / ours.warm, at_least=1, aim=3)
    if not bench.quick:
        X = jl.CGMY(1, 5, 9, 0.5)
        bench.time("jaxlevy, CGMY", jl.sample, X, key, 1, count, reference=functools.partial(_largest_gap, X))


def _largest_gap(X: jl.Stable | jl.NIG | jl.CGMY, draws: np.ndarray) -> float:
    levels = np.arange(1, 100) / 100
    return float(np.max(np.abs(jl.cdf(X, np.quantile(draws, levels), 1) - levels)))
