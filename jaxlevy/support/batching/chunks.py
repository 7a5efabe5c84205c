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
        stacked = jnp.concatenate([flat, padding]).reshape(chunks, size, *event)
        # The lambda spares `fn` from being hashed, which a method of a traced module can't be.
        results = jax.lax.map(jax.checkpoint(lambda chunk: fn(chunk)), stacked)
        results = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)
    return jax.tree.map(lambda leaf: leaf.reshape((*batch, *leaf.shape[1:])), results)
