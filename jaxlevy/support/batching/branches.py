"""Branches that stay branches under `vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`flag`, or under `vmap` whether any member's is set.

    `lax.cond` on a batched flag runs both branches; on this one it skips work that no member needs.
    """
    return flag


@any_in_batch.def_vmap
def _(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flag)), False
