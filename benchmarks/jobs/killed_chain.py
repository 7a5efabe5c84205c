"""exp(tQ)f for CGMY(0.05, 4, 8, 1.5) on 2,047 states across [-1, 1] at t = 0.5, from parameters to result.

The peers are handed the generator, so building it counts against jaxlevy alone. Errors are from scipy's expm.
"""

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid
from benchmarks.jobs._killed import (
    TIME,
    across_unit_box,
    cgmy,
    evolve,
    gradient,
    on_talbots_contour,
    put,
    scaled_generator,
)


def run(bench: Bench) -> None:
    X, n = cgmy(), 127 if bench.quick else 2047
    f, matrix = put(n), scaled_generator(X, n)
    if linalg := bench.peer("scipy.linalg"):
        dense = bench.time("scipy's expm", lambda: linalg.expm(matrix) @ np.asarray(f), compiles=False)
    exact = dense.value if linalg else evolve(X, f, TIME, n, "dense")

    ours = bench.time("jaxlevy under jit", evolve, X, f, TIME, n, reference=exact)
    plain = bench.time("jaxlevy without jit", lambda: jl.expectation(across_unit_box(X, n), f, TIME), reference=exact)
    derivatives = bench.time("jaxlevy, value and full gradient", gradient, X, f, TIME, n)
    bench.figure("full gradient, in values", derivatives.warm / ours.warm, at_most=5)
    bench.figure("first call of expectation, in seconds", plain.compile, at_most=5)

    if not linalg:
        return

    def by_levinson(solves: int) -> np.ndarray:
        unit, values = np.eye(1, n)[0], np.asarray(f, complex)
        return on_talbots_contour(
            lambda z: linalg.solve_toeplitz((z * unit - matrix[:, 0], z * unit - matrix[0]), values), solves
        )

    settings, label = grid(solves=range(6, 17)), "scipy's solve_toeplitz on Talbot's contour"
    tuned = bench.cheapest(label, by_levinson, settings, reference=exact, limit=1e-9, compiles=False)
    bench.figure("speed-up over solve_toeplitz, for 1e-9", tuned.warm / ours.warm)
    bench.figure("speed-up over scipy's expm", dense.warm / ours.warm, at_least=150, aim=1000)
    bench.figure("the same without jit", dense.warm / plain.warm, at_least=150, aim=1000)
