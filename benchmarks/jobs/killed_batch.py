"""exp(tQ)f for CGMY on 2,047 states, in batches of parameters, of functions and of times.

The error is that of the batch's last member, from the same call alone.
"""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, put


def run(bench: Bench) -> None:
    n, sizes = (127, [2]) if bench.quick else (2047, [8, 64])
    f = put(n)

    def solve(Y: float = 1.5, f: jax.Array = f, t: float | np.ndarray = TIME) -> jax.Array:
        return jl.expectation(across_unit_box(jl.CGMY(0.05, 4.0, 8.0, Y), n), f, t)

    over_parameters = jax.jit(jax.vmap(solve))
    batches = {
        "parameters": lambda scales: over_parameters(1.5 * scales),
        "functions": lambda scales: solve(f=np.outer(f, scales)).T,
        "times": lambda scales: solve(t=TIME * scales),
    }
    single = bench.time("one alone", solve)
    for kind, batch in batches.items():
        for size in sizes:
            scales = np.arange(1, size + 1) / size
            timing = bench.time(
                kind, batch, scales, size=size, reference=lambda rows: abs(rows[-1] - single.value).max()
            )
        bench.figure(f"each of {sizes[-1]} {kind}, in single calls", timing.warm / sizes[-1] / single.warm)
