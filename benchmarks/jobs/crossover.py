"""The dense against the structured propagator: the sizes at which they tie belong in jaxlevy/numerics/backend.py."""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, cgmy, put


def run(bench: Bench) -> None:
    on_cpu = jax.default_backend() == "cpu"
    line, plane = ([63, 127], [9, 15]) if on_cpu else ([255, 2047], [15, 45])
    cases = [("an interval", cgmy(), 1, line), ("a square", jl.MultiBrownian(0.1 * np.eye(2)), 2, plane)]
    for region, X, dimension, sides in cases[:1] if bench.quick else cases:
        ratios = []
        for side in sides:
            arguments, size = (across_unit_box(X, side), put(side, dimension), TIME), side**dimension
            dense = bench.time(f"dense, {region}", jl.expectation, *arguments, "dense", size=size)
            series = bench.time(
                f"structured, {region}", jl.expectation, *arguments, "structured", size=size, reference=dense.value
            )
            ratios.append(dense.warm / series.warm)
        tie = np.polyfit(np.log(ratios), dimension * np.log(sides), 1)[1]
        bench.figure(f"states at which they tie on {region}", np.exp(tie))
