"""exp(tQ)f for a diffusion on 2,047 states across [-1, 1] at t = 0.5, to 1e-9: a Brownian motion, and CEV.

The peer sums banded solves along Talbot's contour, and is handed the generator. The reference is scipy's expm.
"""

import functools
from types import ModuleType

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid
from benchmarks.jobs._killed import TIME, across_unit_box, evolve, on_talbots_contour, put, scaled_generator

ERROR = 1e-9
MODELS = {"Brownian": (jl.Brownian(0.2, 0.03), {"at_least": 1, "aim": 3}), "CEV": (jl.CEV(0.2, 0.5, 1), {})}


def run(bench: Bench) -> None:
    n, linalg = 127 if bench.quick else 2047, bench.peer("scipy.linalg")
    f = put(n)
    for name, (X, targets) in MODELS.items():
        matrix = scaled_generator(X, n)
        exact = linalg.expm(matrix) @ np.asarray(f) if linalg else None
        ours = bench.time(f"jaxlevy, {name}", evolve, X, f, TIME, n, reference=exact)
        plain = bench.time(f"jaxlevy without jit, {name}", jl.expectation, across_unit_box(X, n), f, TIME)
        if linalg:
            bands = np.stack([np.append(0, matrix.diagonal(1)), matrix.diagonal(), np.append(matrix.diagonal(-1), 0)])
            solve, settings = functools.partial(_by_bands, linalg, bands, np.asarray(f)), grid(solves=range(6, 17))
            theirs = bench.cheapest(f"scipy, {name}", solve, settings, reference=exact, limit=ERROR, compiles=False)
            bench.figure(f"speed-up over scipy, {name}", theirs.warm / ours.warm, **targets)
            bench.figure(f"the same without jit, {name}", theirs.warm / plain.warm)


def _by_bands(linalg: ModuleType, bands: np.ndarray, f: np.ndarray, solves: int) -> np.ndarray:
    middle = np.array([[0], [1], [0]])
    return on_talbots_contour(lambda z: linalg.solve_banded((1, 1), z * middle - bands, f, check_finite=False), solves)
