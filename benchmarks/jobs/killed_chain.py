"""exp(tQ)f for CGMY(0.05, 4, 8, 1.5) on 2,047 states across [-1, 1] at t = 0.5, from parameters to result.

The peers are handed the generator, so building it counts against jaxlevy alone. Errors are from scipy's expm.
"""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, cgmy, evolve, gradient, put, scaled_generator


def run(bench: Bench) -> None:
    X, n = cgmy(), 127 if bench.quick else 2047
    f, matrix = put(n), scaled_generator(X, n)
    linalg, sparse = bench.peer("scipy.linalg"), bench.peer("scipy.sparse.linalg")
    if linalg:
        dense = bench.time("scipy's expm", lambda: linalg.expm(matrix) @ np.asarray(f), compiles=False)
    exact = dense.value if linalg else evolve(X, f, TIME, n, "dense")

    ours = bench.time("jaxlevy under jit", evolve, X, f, TIME, n, reference=exact)
    plain = bench.time("jaxlevy without jit", lambda: jl.expectation(across_unit_box(X, n), f, TIME), reference=exact)
    derivatives = bench.time("jaxlevy, value and full gradient", gradient, X, f, TIME, n)
    bench.figure("full gradient, in values", derivatives.warm / ours.warm, at_most=5)
    bench.figure("first call of expectation, in seconds", plain.compile, at_most=5)

    jax_expm = jax.jit(lambda a, f: jax.scipy.linalg.expm(a) @ f)
    theirs = bench.time("jax's expm", jax_expm, jax.device_put(matrix), f, reference=exact)
    bench.figure("speed-up over jax's expm", theirs.warm / ours.warm)
    if linalg and sparse:
        bench.figure("speed-up over scipy's expm", dense.warm / ours.warm, at_least=150, aim=1000)
        bench.figure("the same without jit", dense.warm / plain.warm, at_least=150, aim=1000)
        action = bench.time(
            "scipy's expm_multiply", sparse.expm_multiply, matrix, np.asarray(f), reference=exact, compiles=False
        )
        bench.figure("speed-up over scipy's expm_multiply", action.warm / ours.warm)
