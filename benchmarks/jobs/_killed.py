"""What the benchmarks of killed chains share."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

import jaxlevy as jl
from benchmarks.bench import Bench, Timing

TIME = 0.5


def cgmy() -> Any:
    return jl.CGMY(0.05, 4.0, 8.0, 1.5)


def merton(dimension: int) -> Any:
    """A diffusion with correlation 0.3, and jumps with correlation -0.2."""
    eye = np.eye(dimension)
    return jl.MultiMerton(0.04 * (0.7 * eye + 0.3), 1.0, np.full(dimension, -0.05), 0.01 * (1.2 * eye - 0.2))


def put(side: int, dimension: int = 1) -> Array:
    """A put on the average of eˣ, at the states of `across_unit_box`."""
    prices = np.meshgrid(*[np.exp(np.linspace(-1, 1, side))] * dimension, indexing="ij", sparse=True)
    return jax.device_put(np.maximum(1 - sum(prices) / dimension, 0.0).ravel())


def across_unit_box(X: Any, side: int) -> Any:
    """The chain with `side` states across [-1, 1] on each axis."""
    return jl.truncate(jl.discretize(X, 2 / (side - 1)), lower=-1.0, upper=1.0)


@functools.partial(jax.jit, static_argnames=("side", "method"))
def evolve(X: Any, f: Array, t: Any, side: int, method: str = "auto") -> Array:
    """From the parameters to exp(tQ)f."""
    return jl.expectation(across_unit_box(X, side), f, t, method)


@functools.partial(jax.jit, static_argnames="side")
def gradient(X: Any, f: Array, t: Any, side: int) -> Any:
    """The value at the middle state, and its derivatives in every parameter and in t."""
    return jax.value_and_grad(lambda X, t: evolve(X, f, t, side)[len(f) // 2], (0, 1))(X, t)


def time_at_scale(bench: Bench, label: str, X: Any, side: int) -> Timing:
    """Too large for a reference: the error is the gap between one step of TIME and two of half as long."""
    f = put(side, max(X.event_shape, default=1))

    def gap(values: Array) -> float:
        return float(np.max(np.abs(values - evolve(X, evolve(X, f, TIME / 2, side), TIME / 2, side))))

    return bench.time(label, evolve, X, f, TIME, side, reference=gap, size=len(f))


def scaled_generator(X: Any, side: int) -> np.ndarray:
    """TIME·Q, for the peers."""
    return TIME * np.asarray(jl.generator(across_unit_box(X, side)), float)


def on_talbots_contour(solve: Callable[[complex], np.ndarray], solves: int) -> np.ndarray:
    """exp(A)f from `solve(z)` = (z - A)⁻¹f, on the upper half of Weideman's (2006) contour."""
    angles, count = np.pi * (np.arange(solves) + 0.5) / solves, 2 * solves
    bent = 0.6407 * angles
    nodes = count * (0.5017 * angles / np.tan(bent) - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (1 / np.tan(bent) - bent / np.sin(bent) ** 2) + 0.2645j
    return 2 * np.imag(sum(np.exp(z) * slope * solve(z) for z, slope in zip(nodes, slopes, strict=True)))
