"""Vectorised maps in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.backend import tuning


def map_in_chunks(fn: Callable[[Array], Any], points: Array, size: int, event_ndim: int = 0) -> Any:
    """Apply `fn`, which maps a flat batch of points to a batch of results, at most `size` points at a time on a CPU.

    The last `event_ndim` axes of `points` make up one point. Gradients recompute each chunk rather than
    store it, and the last chunk is padded, so that `fn` compiles once.
    """
    split = points.ndim - event_ndim
    batch, event = points.shape[:split], points.shape[split:]
    flat = points.reshape(-1, *event)
    count, size = flat.shape[0], size * tuning().chunk_scale
    if count <= size:
        results = fn(flat)
    else:
        chunks = -(-count // size)
        size = -(-count // chunks)
        padding = jnp.broadcast_to(flat[-1], (chunks * size - count, *event))
        results = jax.tree.map(lambda leaf: leaf[:count], map_chunks(fn, jnp.concatenate([flat, padding]), chunks))
    return jax.tree.map(lambda leaf: leaf.reshape((*batch, *leaf.shape[1:])), results)


def vmapped_in_chunks(fn: Callable[..., Array], size: int) -> Callable[..., Array]:
    """`fn`, which a caller's `vmap` takes `size` members at a time on a CPU, so that they stay in its cache.

    It can't be differentiated in reverse.
    """
    wrapped = jax.custom_batching.custom_vmap(fn)

    @wrapped.def_vmap
    def _(count: int, is_batched: list[Any], *arguments: Any) -> tuple[Array, bool]:
        def of_member(index: Array) -> Array:
            return fn(
                *jax.tree.map(
                    lambda flag, leaf: jnp.asarray(leaf)[index] if flag else leaf, is_batched, list(arguments)
                )
            )

        return map_in_chunks(jax.vmap(of_member), jnp.arange(count), size), True

    return wrapped


def map_chunks(fn: Callable[[Any], Any], batch: Any, chunks: int) -> Any:
    """`fn(batch)`, computed on so many equal parts of the first axis in turn. Gradients recompute each part."""
    parts = jax.tree.map(lambda leaf: leaf.reshape(chunks, len(leaf) // chunks, *leaf.shape[1:]), batch)
    # The lambda spares `fn` from being hashed, which a method of a traced module can't be.
    results = jax.lax.map(jax.checkpoint(lambda part: fn(part)), parts)
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * leaf.shape[1], *leaf.shape[2:]), results)
