"""Tracing, lowering and compiling inside a caller's jit, for CGMY(0.1, 5, 9, 1.3).

The unit is the same for the gradient of the sum of JAX's own expm of an 8 × 8 matrix.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench

T, MARKET, POINTS, STRIKES = 0.5, jl.Market(100, 0.04), np.linspace(-1, 1, 21), np.linspace(80, 120, 21)
VALUES = {
    "21 densities": lambda X: jl.density(X, POINTS, T),
    "21 Europeans": lambda X: jl.price(X, MARKET, jl.European(STRIKES, T)),
    "a continuous barrier": lambda X: jl.price(X, MARKET, jl.Barrier(100, T, lower=85)),
    "an American": lambda X: jl.price(X, MARKET, jl.American(100, T)),
    "a chain's deficit": lambda X: jl.deficit(jl.truncate(jl.discretize(X, 2**-7), 1.0), T),
}


def run(bench: Bench) -> None:
    yardstick = jax.grad(lambda matrix: jax.scipy.linalg.expm(matrix).sum())
    yardsticks = [sum(_stages(yardstick, np.eye(8)))]

    def units(label: str, fn: Callable[[Any], Any]) -> float:
        seconds = np.array(_stages(fn, jl.CGMY(0.1, 5, 9, 1.3)))
        # Measured on either side, since a shared machine changes its pace.
        yardsticks.append(sum(_stages(yardstick, np.eye(8))))
        stages = seconds / statistics.mean(yardsticks[-2:])
        bench.figure("{}: {:.1f} to trace, {:.1f} to lower, {:.1f} in XLA".format(label, *stages), stages.sum())
        return stages.sum()

    values = list(VALUES.items())[: 1 if bench.quick else None]
    bench.figure("the five values", sum(units(*pair) for pair in values), at_most=10, aim=5)
    if bench.quick:
        return
    gradients = [(f"the gradient of {name}", jax.grad(lambda X, fn=fn: fn(X).sum())) for name, fn in values]
    bench.figure("the five gradients", sum(units(*pair) for pair in gradients), at_most=18, aim=10)
    greeks = units("greeks", lambda X: jl.greeks(X, MARKET, jl.European(STRIKES, [[1 / 52], [1]])))
    bench.figure("greeks of Europeans at one week and one year", greeks, at_most=6, aim=3)
    bench.figure("the unit, in seconds", statistics.median(yardsticks))


def _stages(fn: Callable[[Any], Any], argument: Any) -> list[float]:
    jax.clear_caches()
    seconds, stage = [], jax.jit(fn)
    for advance in (lambda jitted: jitted.trace(argument), jax.stages.Traced.lower, jax.stages.Lowered.compile):
        start, stage = time.perf_counter(), advance(stage)
        seconds.append(time.perf_counter() - start)
    return seconds
