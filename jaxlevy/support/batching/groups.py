"""Broadcasting for solvers whose cost lies in some arguments, and which then serve any number of points."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def map_groups(solve: Callable[..., Any], points: Any, *settings: Any) -> Any:
    """Broadcast `points` against `settings`, calling `solve(vector of points, *scalars)` once for each setting.

    Each argument may be a pytree. Each result of `solve` has an entry for each point along its first axis.
    """
    outer = np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(settings)))
    shape = np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(points)), outer)
    outer = (1,) * (len(shape) - len(outer)) + outer
    if math.prod(shape) == 0:
        one = jax.tree.map(lambda _: jnp.zeros(1), points), *jax.tree.map(lambda _: jnp.zeros(()), settings)
        return jax.tree.map(lambda leaf: jnp.zeros(shape + leaf.shape[1:], leaf.dtype), jax.eval_shape(solve, *one))
    order = sorted(range(len(shape)), key=lambda axis: outer[axis] == 1)

    def as_rows(leaf: Array) -> Array:
        return jnp.broadcast_to(leaf, shape).transpose(order).reshape(math.prod(outer), -1)

    columns = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, outer).ravel(), settings)
    results = each_row(solve, jax.tree.map(as_rows, points), *columns)

    def arrange(leaf: Array) -> Array:
        leaf = leaf.reshape((*(shape[axis] for axis in order), *leaf.shape[2:]))
        return jnp.moveaxis(leaf, range(len(shape)), order)

    return jax.tree.map(arrange, results)


def each_row(function: Callable[..., Any], *trees: Any) -> Any:
    """`function` of each row in turn, so that a batch takes no more memory than one, in a gradient too."""
    if len(jax.tree.leaves(trees)[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], trees)))
    return jax.lax.map(jax.checkpoint(lambda row: function(*row)), trees)


def fill_gaps(points: Array) -> Array:
    """Replace the points that are not finite by one that is, so that they don't disturb their group."""
    is_finite = jnp.isfinite(points)
    stand_in = jnp.max(jnp.where(is_finite, jax.lax.stop_gradient(points), -jnp.inf))
    return jnp.where(is_finite, points, jnp.where(jnp.any(is_finite), stand_in, 1))
