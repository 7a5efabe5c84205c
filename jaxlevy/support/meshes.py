"""Running on a user's mesh of devices.

Along a manual axis, as in `jax.shard_map`, an array's type says whether it varies between devices. Along an explicit
axis, as `jax.make_mesh` gives by default, its type says how it is sharded. The kernels are written for neither.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxlevy.support.eager import is_plain_call

Tree = TypeVar("Tree")


def manual_axes() -> frozenset[str]:
    """The axes of the enclosing `shard_map`s."""
    return frozenset(jax.sharding.get_abstract_mesh().manual_axes)


def varying_axes(*trees: Any) -> frozenset[str]:
    """The manual axes along which any leaf varies."""
    traced = (leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, Tracer))
    return frozenset().union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in traced))


def vary(tree: Tree, axes: frozenset[str]) -> Tree:
    """`tree`, with each leaf typed as varying along `axes`."""

    def cast(leaf: Any) -> Any:
        missing = axes - varying_axes(leaf)
        return jax.lax.pcast(leaf, tuple(sorted(missing, key=str)), to="varying") if missing else leaf

    return jax.tree.map(cast, tree) if axes else tree


def vary_alike(tree: Tree) -> Tree:
    """`tree`, with each leaf typed as varying wherever any does."""
    return vary(tree, varying_axes(tree)) if manual_axes() else tree


def for_gradient(variables: Tree, *others: Any) -> Tree:
    """`variables`, typed for the gradient of a function that also reads `others`.

    In a variable that doesn't vary as they do, the gradient would be the sum over all devices. In one that came from
    the host, it would leave the mesh; any operation puts it there.
    """
    if jax.sharding.get_abstract_mesh().empty:
        return variables
    return vary(jax.tree.map(lambda leaf: jnp.multiply(leaf, 1), variables), varying_axes(variables, others))


def mesh_in_use(leaves: list[Any]) -> AbstractMesh:
    """The mesh that is set, or else one with explicit axes that a leaf is on. It is empty if there is neither."""
    mesh = jax.sharding.get_abstract_mesh()
    if not mesh.empty:
        return mesh
    return next((_mesh_of(leaf) for leaf in leaves if _is_explicit(leaf)), mesh)


def on_auto_axes(fn: Callable[[list[Any]], Any], leaves: list[Any]) -> Any:
    """`fn(leaves)`, with sharding along explicit axes left to the compiler. The result is whole on each device.

    JAX can't infer the sharding of a gather or a loop along such an axis, even if it is only the axis of a `vmap`.
    """
    mesh = mesh_in_use(leaves)
    if mesh.empty:
        # A derivative rule runs under the empty mesh, where jax 0.10 would trace again what it traced under none.
        with jax.sharding.use_abstract_mesh(mesh):
            return fn(leaves)
    if not is_plain_call():
        # Resharding would turn a concrete value into a traced one, which can't be checked or set a shape.
        leaves = [np.asarray(leaf) if _is_placed_constant(leaf) else leaf for leaf in leaves]
    if not mesh.explicit_axes:
        return fn(leaves)
    explicit, others = eqx.partition(leaves, _is_explicit)
    found: dict[str, Any] = {}

    def on_arrays(arrays: list[Any]) -> list[Any]:
        results, found["structure"] = jax.tree.flatten(fn(eqx.combine(arrays, others)))
        on_device, found["on_host"] = eqx.partition(results, _is_on_device)
        return on_device

    whole = NamedSharding(mesh, PartitionSpec())
    arrays = jax.sharding.auto_axes(on_arrays, axes=mesh.explicit_axes, out_sharding=whole)(explicit)
    return jax.tree.unflatten(found["structure"], eqx.combine(arrays, found["on_host"]))


def call_users(fn: Callable[..., Any], *arguments: Any) -> Any:
    """`fn(*arguments)` for a user's function, which may close over arrays on the axes that `on_auto_axes` has left."""
    axes = jax.sharding.get_abstract_mesh().auto_axes
    try:
        return fn(*arguments)
    except ValueError:
        # Only JAX's refusal to mix meshes shows what a closure holds. Any other error comes again below.
        if not axes:
            raise
    on_explicit_axes = jax.sharding.explicit_axes(lambda *given: fn(*given), axes=axes, in_sharding=PartitionSpec())
    return on_explicit_axes(*arguments)


def _is_on_device(leaf: Any) -> bool:
    return isinstance(leaf, Array)


def _mesh_of(array: Array) -> AbstractMesh:
    return jax.typeof(array).sharding.mesh


def _is_placed_constant(leaf: Any) -> bool:
    return _is_explicit(leaf) and not isinstance(leaf, Tracer) and jnp.issubdtype(leaf.dtype, jnp.number)


def _is_explicit(leaf: Any) -> bool:
    return _is_on_device(leaf) and bool(_mesh_of(leaf).explicit_axes)
