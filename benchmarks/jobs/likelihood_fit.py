"""Fitting NIG to 5,000 returns by maximum likelihood.

The error is how far the log-likelihood falls short of jaxlevy's, with scipy's density as the judge of both.
"""

from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench

ALPHA, BETA, DELTA = 54.0, -6.0, 0.0077


def run(bench: Bench) -> None:
    random, count = np.random.default_rng(0), 200 if bench.quick else 5_000
    clock = random.wald(DELTA / np.sqrt(ALPHA**2 - BETA**2), DELTA**2, count)
    returns = BETA * clock + np.sqrt(clock) * random.standard_normal(count)
    ours = bench.time("jaxlevy", jl.fit, jl.NIG, returns)
    if stats := bench.peer("scipy.stats"):
        X = ours.value.model
        best = np.array([X.alpha * X.delta, X.beta * X.delta, X.drift, X.delta])

        def shortfall(found: Any) -> float:
            return np.sum(stats.norminvgauss.logpdf(returns, *best) - stats.norminvgauss.logpdf(returns, *found))

        theirs = bench.time("scipy", stats.norminvgauss.fit, returns, reference=shortfall, compiles=False)
        bench.figure("speed-up over scipy's norminvgauss.fit", theirs.warm / ours.warm)
