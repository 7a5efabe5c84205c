"""Costly work that few points need, done for those alone: under `jit`, `vmap` and derivatives too."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.core import Tracer

from jaxlevy.support.control_flow import cond, while_loop
from jaxlevy.support.derivatives.pointwise import Pointwise, with_forward_jacobian
from jaxlevy.support.meshes import vary_alike, varying_axes


def until_met(fn: Callable[..., Array], shared: Any, points: Array, goals: Array, most_effort: int) -> Array:
    """Rows for the points whose goal is finite, and zeros for the rest.

    `fn(shared, points, focus, effort)` gives a row for each point. A row ends in two errors: one that shrinks as the
    `effort` goes from 0 to `most_effort`, and one that is least for the point `focus`. It is called again and again,
    until for each point both are within the goal or can't be bettered.

    The rows are differentiable in the pytree `shared` and in what `fn` closes over, but not in the points. Derivatives
    are taken forward, so `fn` may loop until it is done, and a gradient keeps no records if no point needs it.
    """
    shared, points, goals = vary_alike((shared, *jax.lax.stop_gradient((points, goals))))
    closed = jax.make_jaxpr(lambda *given: fn(shared, *given))(points, points[0], points[0])
    jaxpr, (traced, constants) = closed.jaxpr, eqx.partition(closed.consts, lambda leaf: isinstance(leaf, Tracer))
    if any(varying_axes(leaf) != varying_axes(points) for leaf in jax.tree.leaves(traced)):
        # In a shard_map, a trace takes only the types that it was made with. A user's closure may hold others.
        return jnp.full(closed.out_avals[0].shape, jnp.inf)

    def rows(traced: Any, columns: tuple[Array, ...]) -> Array:
        return jax.core.eval_jaxpr(jaxpr, eqx.combine(traced, constants), *columns)[0]

    return with_forward_jacobian(rows, functools.partial(_in_turn, most_effort))(traced, (points, goals))


def _in_turn(most_effort: int, rows: Pointwise) -> Pointwise:
    """From a function of the points, the focus and the effort to one of the points and their goals."""

    # Members of a batch take turns too, since together each would pay for the worst.
    @jax.custom_batching.sequential_vmap
    def until_done(shared: Any, columns: tuple[Array, ...]) -> Array:
        # A jitted function is traced once, for its shape and for the loop.
        (points, goals), solve = columns, jax.jit(rows)

        def next_turn(state: tuple[Array, ...]) -> tuple[Array, ...]:
            kept, is_left, effort = state
            index = jnp.argmax(is_left)
            found = solve(shared, (points, points[index], effort))
            # Derivatives lie along further axes, after the value.
            is_short = found[:, -2:].reshape(len(points), 2, -1)[..., 0] > goals[:, None]
            needs_effort, needs_focus = (
                is_short[:, 0] & (effort < most_effort),
                is_short[:, 1] & (points != points[index]),
            )
            is_done = is_left & ~needs_effort & ~needs_focus
            kept = jnp.where(is_done.reshape(-1, *[1] * (found.ndim - 1)), found, kept)
            return kept, is_left & ~is_done, jnp.where(needs_effort[index], effort + 1, 0)

        nothing = jnp.zeros_like(jax.eval_shape(solve, shared, (points, points[0], points[0])))
        start: tuple[Array, ...] = nothing, goals < jnp.inf, jnp.zeros_like(points[0])
        # Without the branch, XLA would lift what it can out of the loop, and do that for easy points too.
        turns = functools.partial(while_loop, lambda state: jnp.any(state[1]), next_turn)
        return cond(jnp.any(start[1]), turns, lambda state: state, start)[0]

    return until_done
