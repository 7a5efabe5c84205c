"""exp(tQ)f for CGMY(0.05, 4, 8, 1.5) across [-1, 1] at t = 0.5, as the number of states grows to a million."""

import numpy as np

from benchmarks.bench import Bench
from benchmarks.jobs._killed import cgmy, time_at_scale


def run(bench: Bench) -> None:
    powers = [7, 8] if bench.quick else [11, 14, 17, 20]
    if bench.precision == 32 and not bench.quick:
        powers = [9, 11, 13]
        bench.skip("more than 8,191 states, where the chain is too stiff for float32")
    sizes = 2 ** np.array(powers) - 1
    timings = [time_at_scale(bench, "jaxlevy", cgmy(), int(n)) for n in sizes]
    slope = np.polyfit(np.log(sizes * np.log(sizes)), np.log([timing.warm for timing in timings]), 1)[0]
    # Above 1 as the arrays outgrow the processor's caches.
    bench.figure("power of n log n in the cost", slope, at_most=1.2, aim=1)
    if len(timings) == 4:
        bench.figure(
            "time for 131,071 states over that for 16,383", timings[2].warm / timings[1].warm, at_most=14, aim=10
        )
    bench.figure(f"peak memory at {sizes[-1]:,} states, in GB", timings[-1].memory, at_most=2)
