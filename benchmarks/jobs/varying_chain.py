"""exp(tQ)f for a local Kou model across [-1, 1] at t = 1, from parameters to result, and how its cost grows.

The volatility and the jump rate are 0.2 and 3 times exp(-x). scipy is handed the generator, and is the reference.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._killed import across_unit_box, evolve, gradient, put


def local_kou(x: Array, params: dict[str, Array]) -> Any:
    scale = jnp.exp(params["beta"] * x)
    return jl.Kou(params["sigma"] * scale, params["rate"] * scale, params["p_up"], params["up"], params["down"])


def model(beta: Any = -1.0) -> Any:
    return jl.StateDependent(local_kou, {"beta": beta, "sigma": 0.2, "rate": 3, "p_up": 0.3, "up": 50, "down": 25})


def regimes(count: int) -> Any:
    processes = [jl.Kou(sigma, 3, 0.3, 50, 25) for sigma in np.linspace(0.1, 0.4, count)]
    return jl.RegimeSwitching(processes, np.ones((count, count)) / count - np.eye(count))


def run(bench: Bench) -> None:
    X, n = model(), 127 if bench.quick else 1023
    f, exact = put(n), None
    if linalg := bench.peer("scipy.linalg"):
        matrix = np.asarray(jl.generator(across_unit_box(X, n)), float)
        theirs = bench.time("scipy's expm", lambda: linalg.expm(matrix) @ np.asarray(f), compiles=False)
        exact = theirs.value
    ours = bench.time("jaxlevy under jit", evolve, X, f, 1.0, n, reference=exact)
    plain = bench.time("jaxlevy without jit", lambda: jl.expectation(across_unit_box(X, n), f, 1.0), reference=exact)
    derivatives = bench.time("jaxlevy, value and full gradient", gradient, X, f, 1.0, n)
    if linalg:
        bench.figure("speed-up over scipy's expm", theirs.warm / ours.warm, at_least=10)
        bench.figure("the same without jit", theirs.warm / plain.warm, at_least=10)
    bench.figure("full gradient, in values", derivatives.warm / ours.warm, at_most=5)
    analysis = gradient.lower(X, f, 1.0, n).compile().memory_analysis()
    bench.figure("memory of the gradient, in n × n arrays", analysis and analysis.temp_size_in_bytes / (f.nbytes * n))
    if bench.quick:
        return

    for side in (255, 511, 2047, 4095):
        bench.time("states", evolve, X, put(side), 1.0, side, size=side)
    for side in (1023, 16_383, 131_071):
        bench.time("states without jumps", evolve, jl.CEV(0.2, 0, 1), put(side), 1.0, side, size=side)
    for count in (2, 4, 8):
        bench.time("regimes of 255 states", evolve, regimes(count), jnp.tile(put(255), count), 1.0, 255, size=count)
    batched = jax.jit(jax.vmap(functools.partial(_of_beta, f=put(255))))
    for size in (1, 8, 64):
        bench.time("batch, on 255 states", batched, np.linspace(-1, 0, size), size=size)


def _of_beta(beta: Array, f: Array) -> Array:
    return evolve(model(beta), f, 1.0, len(f))
