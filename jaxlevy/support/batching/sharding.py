"""One function over a batch: vectorised, in chunks that fit memory, on every device."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlevy.support.backend import platform
from jaxlevy.support.batching.chunks import map_chunks
from jaxlevy.support.batching.footprint import peak_bytes
from jaxlevy.support.checks import POSITIVE, checked, is_traced, require_type
from jaxlevy.support.meshes import mesh_in_use, on_auto_axes

_AXIS = "batch"


def batch_map(
    fn: Callable[..., Any],
    *batches: Any,
    devices: Sequence[jax.Device] | None = None,
    memory: float = 1e9,
    chunk_size: int | None = None,
) -> Any:
    """`jax.vmap(fn)(*batches)`, spread over devices and machines, a chunk at a time.

    The batch may have any length. After `jax.distributed.initialize`, every process makes the same call with
    the same batch, and gets the whole result. As with `jax.jit`, a new `fn` object compiles anew.

    Args:
        fn: a function of one member of each batch.
        batches: each an array, a pytree of arrays that share a leading axis, or a list of like pytrees, such
            as models of one class.
        devices: by default those of the mesh that is set or that the batches are on, or else all of `jax.devices()`.
        memory: the bytes that a device may use for one chunk, by an estimate from the trace of `fn`.
        chunk_size: how many members a device takes at once, in place of that estimate.

    >>> import jaxlevy as jl
    >>> jl.batch_map(lambda X: jl.exponent(X, 2.0).real, [jl.Brownian(1), jl.Brownian(2), jl.Brownian(3)]).tolist()
    [-2.0, -8.0, -18.0]
    """
    require_type("fn", fn, Callable, "be a function")
    if chunk_size is not None and not (isinstance(chunk_size, int | np.integer) and chunk_size >= 1):
        raise ValueError(f"chunk_size must be a positive integer, got {chunk_size!r}.")
    memory = float(checked("memory", memory, POSITIVE, "It is a number of bytes."))
    batches = tuple(_stacked(batch) if isinstance(batch, list) else batch for batch in batches)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(batches)]
    if len({shape[:1] for shape in shapes}) != 1 or not shapes[0]:
        raise ValueError(
            f"Every array in the batches needs the same leading axis, but their shapes are {shapes}. "
            "Let fn close over what the members share."
        )
    leaves, structure = jax.tree.flatten(batches)
    if devices is None and not mesh_in_use(leaves).empty:
        return on_auto_axes(
            lambda leaves: _batch_map(fn, jax.tree.unflatten(structure, leaves), None, memory, chunk_size), leaves
        )
    mesh = _mesh_of(devices)
    leaves = [jax.device_get(leaf) if _is_pinned_elsewhere(leaf, mesh) else leaf for leaf in leaves]
    if not mesh_in_use(leaves).empty:
        raise ValueError("devices can't be chosen here, where a mesh already decides them. Leave devices out.")
    return _batch_map(fn, jax.tree.unflatten(structure, leaves), mesh, memory, chunk_size)


def _mesh_of(devices: Sequence[jax.Device] | None) -> Mesh:
    devices = tuple(jax.devices(platform()) if devices is None else devices)
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise ValueError(f"devices must be some of jax.devices(), got {devices!r}.")
    return Mesh(np.array(devices), (_AXIS,))


def _is_pinned_elsewhere(leaf: Any, mesh: Mesh) -> bool:
    if not isinstance(leaf, Array) or is_traced(leaf) or not leaf.committed:
        return False
    return leaf.devices() != set(mesh.devices) or bool(jax.typeof(leaf).sharding.mesh.explicit_axes)


def _stacked(members: list[Any]) -> Any:
    if not members:
        return np.zeros(0)
    if all(isinstance(member, list) for member in members):
        members = [_stacked(member) for member in members]
    layouts = {(jax.tree.structure(member), *map(np.shape, jax.tree.leaves(member))) for member in members}
    if len(layouts) > 1:
        raise ValueError(
            "The members of a list must have one type and one shape to be stacked. Pad them to one size, "
            "or make a call for each kind."
        )

    def stack(*leaves: Any) -> Any:
        return (jnp if any(isinstance(leaf, Array) for leaf in leaves) else np).stack(leaves)

    return jax.tree.map(stack, *members)


@jax.jit(static_argnames=("fn", "own_mesh", "memory", "chunk_size"))
def _batch_map(
    fn: Callable[..., Any], batches: Any, own_mesh: Mesh | None, memory: float, chunk_size: int | None
) -> Any:
    mesh = jax.sharding.get_abstract_mesh() if own_mesh is None else own_mesh
    # Inside a shard_map the work has been shared out already.
    count, devices = len(jax.tree.leaves(batches)[0]), 1 if mesh.manual_axes else mesh.size
    if not count:
        return jax.vmap(fn)(*batches)
    if chunk_size is None:
        chunk_size = int(memory // max(peak_bytes(fn, *jax.tree.map(lambda leaf: leaf[0], batches)), 1))
    chunks = math.ceil(count / (devices * max(chunk_size, 1)))
    size = math.ceil(count / (devices * chunks))

    def run_share(share: Any) -> Any:
        on_chunk = jax.vmap(lambda members: fn(*members))
        return on_chunk(share) if chunks == 1 else map_chunks(on_chunk, share, chunks)

    # Repeats of a real member make safe padding: zeros might be invalid, or slow to converge.
    members = np.minimum(np.arange(devices * chunks * size), count - 1)
    split = PartitionSpec(mesh.axis_names)
    if not mesh.manual_axes:
        run_share = jax.shard_map(run_share, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    results = run_share(jax.tree.map(lambda leaf: leaf[members], batches))
    results = jax.tree.map(lambda leaf: leaf[:count], results)
    return (
        results if mesh.manual_axes else jax.lax.with_sharding_constraint(results, NamedSharding(mesh, PartitionSpec()))
    )
