"""Take the part of a function that doesn't depend on its argument out of a loop, which XLA won't do."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.extend.core import Var

from jaxlevy.support.meshes import vary, varying_axes


def hoist(fn: Callable[[Array], Array], example: Array) -> tuple[Callable[[Any, Array], Array], Any]:
    """`rest` and `constants` such that fn(x) is rest(constants, x), for any x shaped as `example`."""
    closed = jax.make_jaxpr(fn)(example)
    # In a shard_map a trace holds only for an argument of one type: that of what it will be computed from.
    if axes := varying_axes(closed.consts):
        closed = jax.make_jaxpr(fn)(vary(example, axes))
    whole = closed.jaxpr
    varying, early, late = set(whole.invars), [], []
    for equation in whole.eqns:
        if any(isinstance(value, Var) and value in varying for value in equation.invars):
            varying.update(equation.outvars)
            late.append(equation)
        else:
            early.append(equation)
    read = [*(value for equation in late for value in equation.invars), *whole.outvars]
    shared = list(dict.fromkeys(value for value in read if isinstance(value, Var) and value not in varying))
    before = whole.replace(eqns=early, invars=[], outvars=shared)
    after = whole.replace(eqns=late, constvars=shared)

    def rest(constants: Any, x: Array) -> Array:
        return jax.core.eval_jaxpr(after, constants, vary(x, axes))[0]

    return rest, jax.core.eval_jaxpr(before, closed.consts)
