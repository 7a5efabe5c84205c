"""exp(tQ)f for CGMY(0.05, 4, 8, 1.5) on 2,047 states across [-1, 1] at t = 0.5, from parameters to result.

The peers are handed the generator, so building it counts against jaxlevy alone.
"""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, cgmy, put, put_gradient, put_values


def run(bench: Bench) -> None:
    X, n = cgmy(), 127 if bench.quick else 2047
    linalg, sparse = bench.peer("scipy.linalg"), bench.peer("scipy.sparse.linalg")

    def exponent_and_payoff() -> tuple[np.ndarray, np.ndarray]:
        killed = across_unit_box(X, n)
        return TIME * np.asarray(jl.generator(killed), float), np.asarray(put(killed.states), float)

    # First, so that its compile time includes everything.
    ours = bench.time(
        "jaxlevy under jit", put_values, X, TIME, n, "structured", reference=lambda values: _gap(values, X, n)
    )
    exact = put_values(X, TIME, n, "dense")
    plain = bench.time("jaxlevy without jit", lambda: jl.expectation(across_unit_box(X, n), put, TIME), reference=exact)
    gradient = bench.time("jaxlevy, value and full gradient", put_gradient, X, TIME, n)
    bench.figure("full gradient, in values", gradient.warm / ours.warm, at_most=5)
    bench.time("jaxlevy, method='dense'", put_values, X, TIME, n, "dense")

    matrix, f = exponent_and_payoff()
    bench.time(
        "jax's expm", jax.jit(lambda a, f: jax.scipy.linalg.expm(a) @ f), jax.device_put(matrix), f, reference=exact
    )
    if linalg and sparse:
        dense = bench.time("scipy's expm", lambda: linalg.expm(matrix) @ f, reference=exact, compiles=False)
        action = bench.time("scipy's expm_multiply", sparse.expm_multiply, matrix, f, reference=exact, compiles=False)
        bench.figure("speed-up over scipy's expm", dense.warm / ours.warm, at_least=150, aim=1000)
        bench.figure("the same without jit", dense.warm / plain.warm, at_least=150, aim=1000)
        bench.figure("speed-up over expm_multiply", action.warm / ours.warm)


def _gap(values: jax.Array, X: jl.CGMY, n: int) -> float:
    return float(np.max(np.abs(values - put_values(X, TIME, n, "dense"))))
