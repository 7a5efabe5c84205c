"""What the benchmarks of killed chains share."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxlevy as jl

TIME = 0.5


def cgmy() -> Any:
    return jl.CGMY(0.05, 4.0, 8.0, 1.5)


def merton(dimension: int) -> Any:
    """A diffusion with correlation 0.3, and jumps with correlation -0.2."""
    eye = np.eye(dimension)
    return jl.MultiMerton(0.04 * (0.7 * eye + 0.3), 1.0, np.full(dimension, -0.05), 0.01 * (1.2 * eye - 0.2))


def put(x: Array) -> Array:
    """A put on the average of eˣ."""
    return jnp.maximum(1 - jnp.exp(x).reshape(len(x), -1).mean(axis=1), 0.0)


def across_unit_box(X: Any, side: int) -> Any:
    """The chain with `side` states across [-1, 1] on each axis."""
    return jl.truncate(jl.discretize(X, 2 / (side - 1)), lower=-1.0, upper=1.0)


@functools.partial(jax.jit, static_argnames=("side", "method"))
def put_values(X: Any, t: Any, side: int, method: str = "auto") -> Array:
    """From the parameters to exp(tQ)f."""
    return jl.expectation(across_unit_box(X, side), put, t, method)


@functools.partial(jax.jit, static_argnames="side")
def put_gradient(X: Any, t: Any, side: int) -> Any:
    """The value at the middle state, and its derivatives in every parameter and in t."""
    return jax.value_and_grad(lambda X, t: put_values(X, t, side)[side ** max(X.event_shape, default=1) // 2], (0, 1))(
        X, t
    )


def at_origin(exact: float) -> Callable[[Array], float]:
    """The error at the middle state."""
    return lambda values: abs(float(values[len(values) // 2]) - exact)
