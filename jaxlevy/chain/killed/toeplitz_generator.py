"""exp(tQ)f from an array of rates: the unchecked engine under the verbs of a killed chain. Call it in `jit`."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.linear.expm import expm
from jaxlevy.numerics.linear.propagator import Propagation, exponential_action, rounding_error
from jaxlevy.numerics.linear.tilting import tilted_action
from jaxlevy.support.backend import prefers_dense
from jaxlevy.support.checks import epsilon, nan_unless


def error_limit() -> float:
    """The estimated error, over max|f|, past which a result is withheld. Only rounding gets near it."""
    return 1e-4 if epsilon() < 1e-10 else 1e-2


def propagate(
    rates: Array, f: Array, t: Array | float, *, inside: np.ndarray | None = None, method: str = "auto"
) -> Propagation:
    """exp(tQ)f and its estimated error over max|f|, for the chain killed on leaving a grid.

    Args:
        rates: `chain.rates(reach)` with reach n - 1 on each axis, for a grid of shape n.
        f: values of shape (*batch, *n).
        t: times of any shape.
        inside: a mask on the grid; the chain is killed outside it too, and the result there is 0.
        method: "auto", "dense" or "structured".

    Returns:
        The value, of shape (*t.shape, *f.shape), and the error, of shape t.shape. The value is NaN for a bad
        time, for a function that isn't finite, and where the error is past `error_limit()`.
    """
    shape = toeplitz.grid_shape(rates)
    t = jnp.asarray(t, rates.dtype)
    f = jnp.asarray(f, rates.dtype) if inside is None else jnp.where(inside, f, 0).astype(rates.dtype)
    if t.size == 0 or f.size == 0:
        return Propagation(jnp.zeros((*t.shape, *f.shape), f.dtype), jnp.zeros_like(t))
    finite = jnp.all(jnp.isfinite(f), tuple(range(-len(shape), 0)), keepdims=True)
    allowed = is_time(t).ravel()
    f, times = jnp.where(finite, f, 0.0), jnp.where(allowed, t.ravel(), 0.0)

    states = math.prod(shape) if inside is None else int(inside.sum())
    is_interval, functions = len(shape) == 1 and inside is None, f.size // math.prod(shape)
    dense_is_faster = states <= MAX_DENSE_STATES // 2 and prefers_dense(states, is_interval, t.size, functions)
    if method == "dense" or (method == "auto" and dense_is_faster):
        value, error = _dense_action(rates, f, times, inside)
    else:
        action = tilted_action if len(shape) == 1 else exponential_action
        value, error = action(rates, f, times, None if inside is None else jnp.asarray(inside))
    error = nan_unless(allowed, error)
    value = nan_unless(finite & (error <= error_limit()).reshape(-1, *[1] * f.ndim), value)
    return Propagation(value.reshape(*t.shape, *f.shape), error.reshape(t.shape))


def is_time(t: Array) -> Array:
    return (t >= 0) & (t < jnp.inf)


def dense_exponential(generator: Array, t: Array) -> Propagation:
    """exp(tQ) for one time, and the error that rounding leaves in its rows."""
    matrix = expm(t * generator)
    survival = jnp.max(jnp.sum(jnp.abs(matrix), axis=1))
    return Propagation(matrix, jax.lax.stop_gradient(rounding_error(-generator[0, 0], t, survival)))


def _dense_action(rates: Array, f: Array, times: Array, inside: np.ndarray | None) -> Propagation:
    indices = None if inside is None else np.flatnonzero(inside)
    generator = toeplitz.dense(rates, indices)
    rows = f.reshape(-1, math.prod(toeplitz.grid_shape(rates)))

    def act(t: Array) -> Propagation:
        matrix, error = dense_exponential(generator, t)
        product = jnp.matmul(rows if indices is None else rows[:, indices], matrix.T, precision="highest")
        return Propagation((product if inside is None else spread(product, inside)).reshape(f.shape), error)

    return jax.vmap(act)(times) if len(times) == 1 else jax.lax.map(jax.checkpoint(act), times)


def spread(values: Array, inside: np.ndarray) -> Array:
    """Values at the states, along the last axis, laid out on the grid with zeros outside the mask."""
    rank = np.maximum(np.cumsum(inside.ravel(), dtype=np.int32) - 1, 0).reshape(inside.shape)
    return jnp.where(inside, values[..., rank], 0.0)
