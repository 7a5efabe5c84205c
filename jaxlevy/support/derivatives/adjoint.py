"""Derivatives of every order, in either mode, for functions whose loops have a traced length.

JAX differentiates such loops forwards only. `custom_vjp` supplies reverse mode but takes forward mode away,
and a scan of fixed length stores every step that might run. So the derivatives of a function F form one
primitive, which evaluates either DᵏF(x)[v₁, …, vₖ] or the k-th derivative of F's hand-written pullback, both
by forward mode. Mixed partial derivatives commute, so this family holds its own tangents and transposes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxlevy.support.meshes import vary_alike
from jaxlevy.support.settings import with_default_settings


class _Call(NamedTuple):
    """The operands are the fixed leaves, the variables, a cotangent if `pulled`, then each direction."""

    function: Callable[..., Array]
    pullback: Callable[..., Any]
    fixed_tree: Any
    """The tree structure of the arguments that aren't differentiated."""
    variables_tree: Any
    pulled: bool = False
    mapped: tuple[tuple[bool, ...], ...] = ()
    """For each enclosing vmap, outermost first, which fixed leaves and variables it maps. It maps the rest."""

    @property
    def variables(self) -> slice:
        start = self.fixed_tree.num_leaves
        return slice(start, start + self.variables_tree.num_leaves)

    def linear_groups(self, operand_count: int) -> list[slice]:
        """The cotangent and the directions: the result is linear in each."""
        start, size = self.variables.stop, self.variables_tree.num_leaves
        directions = [slice(i, i + size) for i in range(start + self.pulled, operand_count, size)]
        return [slice(start, start + 1), *directions] if self.pulled else directions


def call_with_pullback(
    function: Callable[[Any, Any], Array], pullback: Callable[[Any, Any, Array], Any], fixed: Any, variables: Any
) -> Array:
    """`function(fixed, variables)`, where `pullback(fixed, variables, cotangent)` is its reverse derivative.

    Both must allow forward-mode derivatives in `variables`, and close over no traced value.
    """
    fixed_leaves, fixed_tree = jax.tree.flatten(jax.lax.stop_gradient(fixed))
    leaves, tree = jax.tree.flatten(variables)
    return _bind(*fixed_leaves, *leaves, call=_Call(function, pullback, fixed_tree, tree))[0]


@with_default_settings
@jax.jit(static_argnames="call")
def _evaluate(*operands: Array, call: _Call) -> list[Array]:
    if call.mapped:
        axes = [0 if mapped else None for mapped in call.mapped[0]]
        axes += [0] * (len(operands) - len(axes))
        return jax.vmap(functools.partial(_evaluate, call=call._replace(mapped=call.mapped[1:])), axes)(*operands)

    fixed = call.fixed_tree.unflatten(operands[: call.variables.start])
    groups = [operands[group] for group in call.linear_groups(len(operands))]
    cotangent = groups.pop(0)[0] if call.pulled else None

    def differentiate(order: int, *leaves: Array) -> list[Array]:
        if order:
            return jax.jvp(functools.partial(differentiate, order - 1), leaves, groups[order - 1])[1]
        variables = call.variables_tree.unflatten(leaves)
        if call.pulled:
            return jax.tree.leaves(call.pullback(fixed, variables, cotangent))
        return [call.function(fixed, variables)]

    return differentiate(len(groups), *operands[call.variables])


def _abstract(*operands: Any, call: _Call) -> list[Any]:
    return jax.make_jaxpr(functools.partial(_evaluate, call=call))(*operands).out_avals


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, call: _Call) -> tuple[list[Array], list[Array]]:
    results = _bind(*operands, call=call)
    parts = []
    for group in [call.variables, *call.linear_groups(len(operands))]:
        if all(isinstance(tangent, ad.Zero) for tangent in tangents[group]):
            continue
        direction = [ad.instantiate_zeros(tangent) for tangent in tangents[group]]
        if group == call.variables:
            for level, mapped in enumerate(call.mapped):
                size = results[0].shape[level]
                pairs = zip(direction, mapped[group], strict=True)
                direction = [leaf if is_mapped else _repeat(leaf, level, size) for leaf, is_mapped in pairs]
            parts.append(_bind(*operands, *direction, call=call))
        else:
            parts.append(_bind(*operands[: group.start], *direction, *operands[group.stop :], call=call))
    if not parts:
        return results, [jnp.zeros_like(result) for result in results]
    return results, [functools.reduce(jnp.add, part) for part in zip(*parts, strict=True)]


def _transpose(cotangents: Sequence[Any], *operands: Any, call: _Call) -> list[Array | None]:
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    groups = call.linear_groups(len(operands))
    (group,) = (group for group in groups if any(map(ad.is_undefined_primal, operands[group])))
    start = call.variables.stop
    point, others = operands[:start], [*operands[start : group.start], *operands[group.stop :]]
    if not call.pulled:
        results = _bind(*point, *cotangents, *others, call=call._replace(pulled=True))
    else:
        results = _bind(*point, *others, *cotangents, call=call._replace(pulled=group != groups[0]))
    transposed: list[Array | None] = [None] * len(operands)
    pairs = zip(operands[group], results, strict=True)
    transposed[group] = [result if ad.is_undefined_primal(operand) else None for operand, result in pairs]
    return transposed


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, call: _Call) -> tuple[list[Array], list[int]]:
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    start = call.variables.stop
    moved = [
        jnp.moveaxis(operand, axis, 0) if axis is not None else operand if i < start else _repeat(operand, 0, size)
        for i, (operand, axis) in enumerate(zip(operands, axes, strict=True))
    ]
    mapped = tuple(axis is not None for axis in axes[:start])
    results = _bind(*moved, call=call._replace(mapped=(mapped, *call.mapped)))
    return results, [0] * len(results)


def _bind(*operands: Array, call: _Call) -> list[Array]:
    return _derivative.bind(*vary_alike(operands), call=call)


def _repeat(array: Array, axis: int, size: int) -> Array:
    return jnp.broadcast_to(jnp.expand_dims(array, axis), (*array.shape[:axis], size, *array.shape[axis:]))


_derivative = Primitive("derivative_with_pullback")
_derivative.multiple_results = True
_derivative.def_impl(_evaluate)
_derivative.def_abstract_eval(_abstract)
mlir.register_lowering(_derivative, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_derivative] = _jvp
ad.primitive_transposes[_derivative] = _transpose
batching.primitive_batchers[_derivative] = _batch
