"""Fitting NIG to 5,000 returns by maximum likelihood, to 1e-3.

The error is how far the log-likelihood falls short of jaxlevy's, with scipy's density as the judge of both.
"""

from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

ALPHA, BETA, DELTA = 54.0, -6.0, 0.0077
ERROR = 1e-3
SETTINGS = grid(tol=(1e-1, 1e-2, 1e-3, 1e-4), method=("Nelder-Mead", "L-BFGS-B", "SLSQP"))


def run(bench: Bench) -> None:
    random, count = np.random.default_rng(0), 200 if bench.quick else 5_000
    clock = random.wald(DELTA / np.sqrt(ALPHA**2 - BETA**2), DELTA**2, count)
    returns = BETA * clock + np.sqrt(clock) * random.standard_normal(count)
    ours = bench.time("jaxlevy", jl.fit, jl.NIG, returns)
    if (stats := bench.peer("scipy.stats")) and (optimize := bench.peer("scipy.optimize")):
        X = ours.value.model
        best = np.array([X.alpha * X.delta, X.beta * X.delta, X.drift, X.delta])

        def shortfall(found: Any) -> float:
            return np.sum(stats.norminvgauss.logpdf(returns, *best) - stats.norminvgauss.logpdf(returns, *found))

        def by_scipy(**setting: Any) -> Any:
            def minimum(cost: Any, start: Any, args: Any, **_: Any) -> Any:
                return optimize.minimize(cost, start, args, **setting).x

            try:
                with np.errstate(all="ignore"):
                    return stats.norminvgauss.fit(returns, optimizer=minimum)
            except stats.FitError:
                return np.full(4, np.nan)

        theirs = bench.cheapest("scipy", by_scipy, SETTINGS, reference=shortfall, limit=ERROR, compiles=False)
        bench.figure("speed-up over scipy's norminvgauss.fit", theirs.warm / ours.warm)
