"""Broadcasting for solvers whose cost lies in some arguments, and which then serve any number of points."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def map_groups(solve: Callable[..., Any], points: Array, *settings: Any) -> Any:
    """Broadcast `points` against `settings`, calling `solve(vector of points, *scalars)` once for each setting.

    Each result of `solve` has an entry for each point along its first axis. Settings are solved in turn, which
    bounds the memory.
    """
    outer = np.broadcast_shapes(*(jnp.shape(setting) for setting in settings))
    shape = np.broadcast_shapes(jnp.shape(points), outer)
    outer = (1,) * (len(shape) - len(outer)) + outer
    if math.prod(shape) == 0:
        results = jax.eval_shape(solve, jnp.zeros(1), *(jnp.zeros(()) for _ in settings))
        return jax.tree.map(lambda leaf: jnp.zeros(shape + leaf.shape[1:], leaf.dtype), results)
    order = sorted(range(len(shape)), key=lambda axis: outer[axis] == 1)
    rows = jnp.broadcast_to(points, shape).transpose(order).reshape(math.prod(outer), -1)
    columns = [jnp.broadcast_to(setting, outer).ravel() for setting in settings]
    if len(rows) == 1:
        results = jax.tree.map(lambda leaf: leaf[None], solve(rows[0], *(column[0] for column in columns)))
    else:
        results = jax.lax.map(jax.checkpoint(lambda row: solve(*row)), (rows, *columns))

    def arrange(leaf: Array) -> Array:
        leaf = leaf.reshape((*(shape[axis] for axis in order), *leaf.shape[2:]))
        return jnp.moveaxis(leaf, range(len(shape)), order)

    return jax.tree.map(arrange, results)


def fill_gaps(points: Array) -> Array:
    """Replace the points that are not finite by one that is, so that they don't disturb their group."""
    is_finite = jnp.isfinite(points)
    stand_in = jnp.max(jnp.where(is_finite, jax.lax.stop_gradient(points), -jnp.inf))
    return jnp.where(is_finite, points, jnp.where(jnp.any(is_finite), stand_in, 1))
