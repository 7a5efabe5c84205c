"""exp(tQ) for CGMY(0.05, 4, 8, 1.5) on 513 states across [-1, 1] at t = 0.5. scipy is handed the generator."""

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, cgmy, scaled_generator


def run(bench: Bench) -> None:
    X, n, theirs = cgmy(), 65 if bench.quick else 513, None
    if linalg := bench.peer("scipy.linalg"):
        theirs = bench.time("scipy's expm", linalg.expm, scaled_generator(X, n), compiles=False)
    ours = bench.time("jaxlevy", jl.transition_matrix, across_unit_box(X, n), TIME, reference=theirs and theirs.value)
    if theirs:
        bench.figure("speed-up over scipy's expm", theirs.warm / ours.warm, at_least=2, aim=4)
