"""The density of NIG(15, -5, 0.5) at 1,000 and at 100,000 points across [-1, 1], to 1e-12. scipy is the reference."""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench


def run(bench: Bench) -> None:
    X, stats = jl.NIG(15, -5, 0.5), bench.peer("scipy.stats")
    for count, targets in [(1000, {"at_least": 1, "aim": 3}), (100_000, {})][: 1 if bench.quick else 2]:
        x = np.linspace(-1, 1, count)
        theirs = stats and bench.time("scipy", stats.norminvgauss.pdf, x, 7.5, -2.5, 0, 0.5, size=count, compiles=False)
        ours = bench.time("jaxlevy", jl.density, X, x, 1, reference=theirs and theirs.value, size=count)
        jitted = bench.time("jaxlevy under jit", jax.jit(jl.density), *jax.device_put((X, x, 1.0)), size=count)
        if theirs:
            bench.figure(f"error at {count:,} points", ours.error, at_most=1e-12)
            bench.figure(f"speed-up over scipy at {count:,} points", theirs.warm / ours.warm, **targets)
            bench.figure(f"the same under jit at {count:,} points", theirs.warm / jitted.warm, **targets)
