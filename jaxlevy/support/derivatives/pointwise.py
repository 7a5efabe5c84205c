"""Derivatives in either mode, and of any order, for adaptive algorithms that treat each point on its own."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxlevy.support.derivatives.rules import custom_jvp

Pointwise = Callable[[Any, tuple[Array, ...]], Array]


def with_forward_jacobian(fn: Pointwise, run: Callable[[Pointwise], Pointwise] = lambda fn: fn) -> Pointwise:
    """Make `fn(shared, columns)` differentiable in reverse mode although it loops until it converges.

    Row i of the result must depend only on the pytree `shared` and on entry i of each 1-d array in `columns`.
    The whole Jacobian then costs one forward pass for each number in `shared` and for each column, and takes
    memory linear in the number of rows. `run` wraps `fn` and its Jacobians, and is never differentiated.
    """
    wrapped = custom_jvp(run(fn))

    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        shared_dot, columns_dot = jax.tree.leaves(tangents[0]), tangents[1]
        leaves = [k for k, dot in enumerate(shared_dot) if not isinstance(dot, SymbolicZero)]
        columns = [k for k, dot in enumerate(columns_dot) if not isinstance(dot, SymbolicZero)]
        both = with_forward_jacobian(_with_jacobian(fn, leaves, columns), run)(*primals)
        value = both[..., 0]
        rows = value.shape[0]
        directions = [jnp.broadcast_to(jnp.ravel(shared_dot[k]), (rows, shared_dot[k].size)) for k in leaves]
        directions += [columns_dot[k][:, None] for k in columns]
        direction = jnp.expand_dims(jnp.concatenate(directions, axis=1), tuple(range(1, value.ndim)))
        return value, jnp.sum(both[..., 1:] * direction, axis=-1)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _with_jacobian(fn: Pointwise, moving_leaves: list[int], moving_columns: list[int]) -> Pointwise:
    """`fn` with a new last axis: its value, then its derivatives."""

    def value_and_jacobian(shared: Any, columns: tuple[Array, ...]) -> Array:
        leaves, structure = jax.tree.flatten(shared)
        start, unravel = ravel_pytree([leaves[k] for k in moving_leaves])

        def displaced(point: Array) -> tuple[Array, Array]:
            new_leaves = dict(zip(moving_leaves, unravel(point[: start.size]), strict=True))
            shifts = dict(zip(moving_columns, point[start.size :], strict=True))
            value = fn(
                jax.tree.unflatten(structure, [new_leaves.get(k, leaf) for k, leaf in enumerate(leaves)]),
                tuple(column + shifts[k] if k in shifts else column for k, column in enumerate(columns)),
            )
            return value, value

        point = jnp.concatenate([start, jnp.zeros(len(moving_columns), columns[0].dtype)])
        jacobian, value = forward_jacobian(displaced, point)
        return jnp.concatenate([value[..., None], jacobian], axis=-1)

    return value_and_jacobian


def forward_jacobian(fn: Callable[[Array], tuple[Any, Any]], point: Array) -> tuple[Any, Any]:
    """`jax.jacfwd` with `has_aux`. A single direction goes without `vmap`, which is slow to trace through loops."""
    if point.size > 1:
        return jax.jacfwd(fn, has_aux=True)(point)
    _, slopes, aux = jax.jvp(fn, (point,), (jnp.ones_like(point),), has_aux=True)
    return jax.tree.map(lambda slope: slope.reshape(slope.shape + point.shape), slopes), aux
