"""The error that refine states against its true error, for 216 seeded models and payoffs with Fourier values."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

import jaxlevy as jl
from benchmarks.bench import Bench
from jaxlevy.processes.base import Process

BOUNDED_PAYOFFS, PAYOFFS = 5, 7


class Outcome(NamedTuple):
    share: float
    """The true error over the stated one."""
    converged: bool


def spread(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def tempered(rng: Generator, sigma: float, indices: Any) -> Process:
    """One type of process, and so one compilation, for several kinds of jumps."""
    sides = [[spread(rng, 0.05, 2), spread(rng, 2.5, 20), index] for index in indices]
    return jl.Brownian(sigma, rng.normal() / 3) + jl.TemperedStable(*np.ravel(sides))


def bump(x: jax.Array, params: Any) -> jax.Array:
    weight, decay, index = params
    return weight * jnp.exp(-decay * x**2) * (1 + jnp.tanh(5 * x) / 2) / jnp.abs(x) ** (1 + index)


KINDS: dict[str, Callable[[Generator], Process]] = {
    "infinite variation": lambda rng: tempered(rng, 0.0, [rng.uniform(1, 1.9)] * 2),
    "unequal indices": lambda rng: tempered(rng, 0.0, rng.uniform(0, 1.9, 2)),
    "finite variation": lambda rng: tempered(rng, 0.0, [rng.uniform(0, 0.95)] * 2),
    "variance gamma": lambda rng: tempered(rng, 0.0, [0.0, 0.0]),
    "compound Poisson": lambda rng: tempered(rng, 0.0, [-1.0, -1.0]),
    "with diffusion": lambda rng: tempered(rng, spread(rng, 0.02, 1), [rng.uniform(-1, 1.8)] * 2),
    "Merton": lambda rng: jl.Merton(
        spread(rng, 0.02, 0.5), spread(rng, 0.1, 20), rng.normal() / 4, spread(rng, 0.005, 0.4), rng.normal() / 3
    ),
    "stable": lambda rng: jl.Stable(rng.uniform(0.5, 1.95), rng.uniform(-1, 1), spread(rng, 0.05, 3), rng.normal()),
    "user density": lambda rng: jl.Triplet(
        0.0, jl.DensityMeasure(bump, (spread(rng, 0.1, 1), spread(rng, 1, 20), rng.uniform(0.5, 1.8))), rng.normal() / 3
    ),
}


def payoff(xp: Any, kind: Any, level: Any, width: Any, x: Any) -> Any:
    """A put, digital, corridor, butterfly, smooth step, call or absolute value."""
    y, growth = (x - level) / width, xp.expm1(x - level)
    shapes = [
        xp.maximum(-growth, 0),
        (y > 0) * 1.0,
        (xp.abs(y) < 0.5) * 1.0,
        xp.maximum(1 - xp.abs(y), 0),
        xp.tanh(y),
        xp.maximum(growth, 0),
        xp.abs(x - level),
    ]
    return jnp.select([kind == k for k in range(PAYOFFS)], shapes) if xp is jnp else shapes[kind]


@jax.jit
def fourier_value(X: Process, kind: Any, level: Any, width: Any, t: Any) -> jax.Array:
    breakpoints = level + width * jnp.array([-1, -0.5, 0, 0.5, 1])
    return jl.expected_value(X, functools.partial(payoff, jnp, kind, level, width), t, breakpoints=breakpoints)


def sweep(kinds: list[str], each: int, seed: int) -> Iterator[Outcome]:
    rng = np.random.default_rng(seed)
    for name in np.repeat(kinds, each):
        X, t = KINDS[name](rng), spread(rng, 0.05, 3)
        kind = int(rng.integers(BOUNDED_PAYOFFS if name == "stable" else PAYOFFS))
        shape, tol = (kind, rng.normal() * np.sqrt(t) / 2, spread(rng, 0.05, 1)), 10.0 ** -rng.integers(4, 8)
        result = jl.refine(X, functools.partial(payoff, np, *shape), t, tol, progress=False)
        yield Outcome(abs(result.value - float(fourier_value(X, *shape, t))) / result.error, result.converged)


def run(bench: Bench) -> None:
    if bench.precision != 64:
        bench.skip("the Fourier values need float64")
        return
    kinds = list(KINDS)
    shares, converged = np.array(list(sweep(kinds[:1], 2, 1) if bench.quick else sweep(kinds, 24, 1))).T
    shares = shares[~np.isnan(shares)]
    bench.figure("cases with a Fourier value", len(shares), at_least=200)
    bench.figure("per cent within the stated error", 100 * np.mean(shares <= 1), at_least=99)
    bench.figure("true error over stated error, largest", np.max(shares), at_most=3)
    bench.figure("true error over stated error, median", np.median(shares))
    bench.figure("per cent that met their tolerance", 100 * np.mean(converged))
    X = jl.CGMY(1, 3, 6, 1.5)
    bench.time("refine, a call under CGMY to 1e-6", lambda: jl.refine(X, lambda x: np.expm1(x).clip(0), 0.5).value)
