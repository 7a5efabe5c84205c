"""`jax.lax`'s loops and branches, for use inside `jax.shard_map` and under `jax.vmap` too.

In a shard_map, a carry that starts as a constant, or a branch that returns one, must be typed as varying between
devices if the rest does. These find out by tracing once more. Anywhere else they are JAX's own.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.meshes import Tree, manual_axes, vary, varying_axes


def while_loop(goes_on: Callable[[Tree], Any], step: Callable[[Tree], Tree], start: Tree) -> Tree:
    axes = _axes_in_play(lambda: (goes_on(start), step(start)), start)
    return jax.lax.while_loop(goes_on, lambda carry: vary(step(carry), axes), vary(start, axes))


def fori_loop(lower: Any, upper: Any, step: Callable[[Any, Tree], Tree], start: Tree) -> Tree:
    axes = _axes_in_play(lambda: step(jnp.asarray(lower), start), lower, upper, start)
    return jax.lax.fori_loop(lower, upper, lambda index, carry: vary(step(index, carry), axes), vary(start, axes))


def scan(
    step: Callable[[Tree, Any], tuple[Tree, Any]], start: Tree, rows: Any = None, **options: Any
) -> tuple[Tree, Any]:
    axes = _axes_in_play(lambda: step(start, jax.tree.map(lambda leaf: leaf[0], rows)), start, rows)

    def typed_step(carry: Tree, row: Any) -> tuple[Tree, Any]:
        carry, record = step(carry, row)
        return vary(carry, axes), record

    return jax.lax.scan(typed_step, vary(start, axes), rows, **options)


def cond(flag: Any, if_true: Callable[..., Any], if_false: Callable[..., Any], *operands: Any) -> Any:
    axes = _axes_in_play(lambda: (if_true(*operands), if_false(*operands)), flag, operands)
    return jax.lax.cond(
        flag, lambda *given: vary(if_true(*given), axes), lambda *given: vary(if_false(*given), axes), *operands
    )


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`flag`, or under `vmap` whether any member's is set.

    `lax.cond` on a batched flag runs both branches; on this one it skips work that no member needs.
    """
    return flag


@any_in_batch.def_vmap
def _(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flag)), False


def select(flag: Any, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` on each leaf of two pytrees."""
    return jax.tree.map(lambda first, second: jnp.where(flag, first, second), if_true, if_false)


def skipping(is_skipped: Array | None, step: Callable[..., Any], carry: Any, *arguments: Any) -> tuple[Any, Any]:
    """A step of a scan; or its carry as it is, with a record of zeros. A batch skips it if all its members do."""
    if is_skipped is None:
        return step(carry, *arguments)
    step = jax.jit(step)
    kept = carry, jax.tree.map(jnp.zeros_like, jax.eval_shape(step, carry, *arguments)[1])
    return cond(any_in_batch(~is_skipped), lambda: select(is_skipped, kept, step(carry, *arguments)), lambda: kept)


def _axes_in_play(body: Callable[[], Any], *inputs: Any) -> frozenset[str]:
    """The axes along which the inputs vary, or anything that `body` closes over."""
    if not (possible := manual_axes()):
        return possible
    known = varying_axes(inputs)
    return known if known == possible else known | varying_axes(jax.make_jaxpr(body)().consts)
