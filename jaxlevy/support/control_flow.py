"""`jax.lax`'s loops and branches, for use inside `jax.shard_map` too.

There a carry that starts as a constant, or a branch that returns one, must be typed as varying between devices if
the rest does. These find out by tracing once more. Anywhere else they are JAX's own.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxlevy.support.meshes import manual_axes, vary, varying_axes

Carry = TypeVar("Carry")


def while_loop(goes_on: Callable[[Carry], Any], step: Callable[[Carry], Carry], start: Carry) -> Carry:
    axes = _axes_in_play(lambda: (goes_on(start), step(start)), start)
    return jax.lax.while_loop(goes_on, lambda carry: vary(step(carry), axes), vary(start, axes))


def fori_loop(lower: Any, upper: Any, step: Callable[[Any, Carry], Carry], start: Carry) -> Carry:
    axes = _axes_in_play(lambda: step(jnp.asarray(lower), start), lower, upper, start)
    return jax.lax.fori_loop(lower, upper, lambda index, carry: vary(step(index, carry), axes), vary(start, axes))


def scan(
    step: Callable[[Carry, Any], tuple[Carry, Any]], start: Carry, rows: Any = None, **options: Any
) -> tuple[Carry, Any]:
    axes = _axes_in_play(lambda: step(start, jax.tree.map(lambda leaf: leaf[0], rows)), start, rows)

    def typed_step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        carry, record = step(carry, row)
        return vary(carry, axes), record

    return jax.lax.scan(typed_step, vary(start, axes), rows, **options)


def cond(flag: Any, if_true: Callable[..., Any], if_false: Callable[..., Any], *operands: Any) -> Any:
    axes = _axes_in_play(lambda: (if_true(*operands), if_false(*operands)), flag, operands)
    return jax.lax.cond(
        flag, lambda *given: vary(if_true(*given), axes), lambda *given: vary(if_false(*given), axes), *operands
    )


def _axes_in_play(body: Callable[[], Any], *inputs: Any) -> frozenset[str]:
    """The axes along which the inputs vary, or anything that `body` closes over."""
    if not (possible := manual_axes()):
        return possible
    known = varying_axes(inputs)
    return known if known == possible else known | varying_axes(jax.make_jaxpr(body)().consts)
