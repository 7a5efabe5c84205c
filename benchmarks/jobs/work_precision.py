"""Time to an error of 1e-6 in the density of CGMY(1, 3, 6, Y) at t = 0.5, for schemes "paper" and "matched".

Each row goes from the parameters to the law of the killed chain. Where a scheme stops short of 1e-6, its time is
projected from its last two rows: the error at its observed order, and the time in proportion to the states.
"""

import functools
import math

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from jaxlevy.chain.base import Chain
from jaxlevy.chain.killed.region import Region
from jaxlevy.chain.killed.toeplitz_generator import ToeplitzGenerator

TIME, TARGET = 0.5, 1e-6
RADII = {0.8: 8.0, 1.2: 8.0, 1.5: 8.0, 1.8: 16.0}
SIZES = (2**10, 2**12, 2**14, 2**16)
# The error is taken at the points of a lattice of this many cells, which every finer one shares.
COMPARED = 2**7


@functools.partial(jax.jit, static_argnames="cells")
def rates(chain: Chain, cells: int) -> jax.Array:
    return chain.rates((cells - 2,))


@jax.jit
def law(rates: jax.Array) -> jax.Array:
    states = (len(rates) + 1) // 2
    generator = ToeplitzGenerator(rates, Region((states,))).transposed()
    return generator.propagate(np.arange(states) == states // 2, np.asarray(TIME), "auto").value


def density(X: jl.CGMY, radius: float, cells: int, scheme: str) -> np.ndarray:
    h, stride = 2 * radius / cells, cells // COMPARED
    return np.asarray(law(rates(jl.discretize(X, h, scheme).for_kernel(), cells)))[stride - 1 :: stride] / h


def time_to_target(errors: list[float], seconds: list[float], sizes: tuple[int, ...]) -> float:
    if errors[-1] <= TARGET:
        return math.exp(np.interp(-math.log(TARGET), -np.log(errors), np.log(seconds)))
    order = math.log(errors[-2] / errors[-1]) / math.log(sizes[-1] / sizes[-2])
    return seconds[-1] * (errors[-1] / TARGET) ** (1 / order)


def run(bench: Bench) -> None:
    sizes = (2**8, 2**9) if bench.quick else SIZES
    for Y, radius in ({1.5: 8.0} if bench.quick else RADII).items():
        X, needed = jl.CGMY(1.0, 3.0, 6.0, Y), {}
        exact = np.asarray(jl.density(X, np.linspace(-radius, radius, COMPARED + 1)[1:-1], TIME))
        for scheme in ("paper", "matched"):
            label = f"{scheme}, Y = {Y}"
            rows = [bench.time(label, density, X, radius, n, scheme, reference=exact, size=n - 1) for n in sizes]
            errors = [float(row.error or 0.0) for row in rows]
            needed[scheme] = time_to_target(errors, [row.warm for row in rows], sizes)
            bench.figure(f"{label}: seconds to 1e-6{', projected' if errors[-1] > TARGET else ''}", needed[scheme])
        bench.figure(f"Y = {Y}: projected speed-up of matched", needed["paper"] / needed["matched"], at_least=1)
