"""exp(tQ)f for correlated Merton on the box [-1, 1]ᵈ at t = 0.5, in two and three dimensions."""

import numpy as np

from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, evolve, merton, put, scaled_generator, time_at_scale


def run(bench: Bench) -> None:
    X, side = merton(2), 15 if bench.quick else 63
    ours = time_at_scale(bench, "two dimensions", X, side)
    for dimension, large in [(3, 7)] if bench.quick else [(2, 511), (3, 63)]:
        label = "two dimensions" if dimension == 2 else "three dimensions"
        memory = time_at_scale(bench, label, merton(dimension), large).memory
        bench.figure(f"peak memory at {' × '.join([str(large)] * dimension)} states, in GB", memory, at_most=4)

    # Last, so that its matrices don't count in the memory above.
    if linalg := bench.peer("scipy.linalg"):
        matrix, f = scaled_generator(X, side), put(side, 2)
        theirs = bench.time(
            "scipy's expm, two dimensions",
            lambda: linalg.expm(matrix) @ np.asarray(f),
            reference=evolve(X, f, TIME, side),
            size=side**2,
            compiles=False,
        )
        bench.figure(f"speed-up over scipy's expm at {side} × {side}", theirs.warm / ours.warm, at_least=100)
        if sparse := bench.peer("scipy.sparse.linalg"):
            arguments = matrix, np.asarray(f)
            action = bench.time(
                "scipy's expm_multiply", sparse.expm_multiply, *arguments, reference=theirs.value, compiles=False
            )
            bench.figure("speed-up over scipy's expm_multiply", action.warm / ours.warm)
