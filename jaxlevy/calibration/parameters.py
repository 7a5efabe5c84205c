"""The parameters of any process by name, and unconstrained coordinates for them."""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import GetAttrKey, SequenceKey, keystr

from jaxlevy.numerics.checks import FINITE, Interval, as_real, checked, epsilon, float_dtype, is_traced
from jaxlevy.processes.base import Process

Bounds = Mapping[str, tuple[Any, Any]]
Fixed = Mapping[str, Any] | Collection[str]
_CONTAINERS = (GetAttrKey("terms"), GetAttrKey("params"), GetAttrKey("process"))


class Slot(NamedTuple):
    """Where a parameter sits in a process."""

    name: str
    leaf: int
    path: tuple[Any, ...]
    is_drift: bool


def slots(X: Process) -> tuple[Slot, ...]:
    """The parameters of `X`, in an order in which each one's range depends only on earlier ones."""
    return _slots(jax.tree.structure(X))


def parameters(X: Process) -> dict[str, Array]:
    """The parameters by name: "C" in a model, "1.C" in the second term of a sum, "measure.C" in a triplet."""
    leaves = jax.tree.leaves(X)
    return {slot.name: leaves[slot.leaf] for slot in slots(X)}


@functools.lru_cache(maxsize=256)
def _slots(structure: Any) -> tuple[Slot, ...]:
    X = structure.unflatten([np.ones(())] * structure.num_leaves)
    first_leaf: dict[Any, int] = {}
    ranked = []
    for leaf, (path, _) in enumerate(jax.tree.leaves_with_path(X)):
        owner, field = _follow(X, path[:-1]), getattr(path[-1], "name", None)
        order = list(owner.ranges()) if hasattr(owner, "ranges") else []
        if isinstance(owner, Process) and field not in order:
            continue
        name = keystr(tuple(key for key in path if key not in _CONTAINERS), simple=True, separator=".")
        name = name + ".params" * (path[-1] == GetAttrKey("params"))
        rank = first_leaf.setdefault(path[:-1], leaf), order.index(field) if field in order else leaf
        ranked.append((rank, Slot(name, leaf, path, isinstance(owner, Process) and field == "drift")))
    return tuple(slot for _, slot in sorted(ranked, key=lambda pair: pair[0]))


def _follow(node: Any, path: tuple[Any, ...]) -> Any:
    for key in path:
        if isinstance(key, GetAttrKey):
            node = getattr(node, key.name)
        else:
            node = node[key.idx if isinstance(key, SequenceKey) else key.key]
    return node


def _resolve(X: Process, name: str, argument: str) -> Slot:
    """The slot with this name, or the only one whose name ends in it."""
    known = slots(X)
    found = [slot for slot in known if slot.name == name] or [slot for slot in known if slot.name.endswith(f".{name}")]
    if len(found) != 1:
        choices = ", ".join(slot.name for slot in found or known)
        raise ValueError(
            f'{argument} names "{name}", which is {"ambiguous" if found else "unknown"}. Use one of {choices}.'
        )
    return found[0]


class Space(eqx.Module):
    """A map from unconstrained coordinates onto the valid processes of one form, within a user's bounds.

    A parameter is logistic between two bounds, exponential beside one, and unit·sinh without any. The bounds
    may depend on earlier parameters, which is how joint constraints hold by construction.
    """

    held: dict[int, Array]
    """The values of the leaves that the user fixed."""
    lower: dict[int, Array]
    upper: dict[int, Array]
    free: tuple[Slot, ...] = eqx.field(static=True)
    moment: float = eqx.field(static=True)

    @classmethod
    def of(cls, X: Process, moment: float, fixed: Fixed | None, bounds: Bounds | None, free_drifts: int) -> "Space":
        """Check the names and values. Of the drifts, only the first `free_drifts` have an effect of their own."""
        leaves = jax.tree.leaves(X)
        held, lower, upper = {}, {}, {}
        for name in [fixed] if isinstance(fixed, str) else fixed or ():
            slot = _resolve(X, name, "fixed")
            value = checked(f"fixed {name}", fixed[name]) if isinstance(fixed, Mapping) else leaves[slot.leaf]
            if np.shape(value) != np.shape(leaves[slot.leaf]):
                raise ValueError(f"fixed {name} must have shape {np.shape(leaves[slot.leaf])}, got {value.shape}.")
            held[slot.leaf] = value
        for name, ends in (bounds or {}).items():
            leaf = _resolve(X, name, "bounds").leaf
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise ValueError(f"bounds for {name} must be (lower, upper), with None for no bound, got {ends!r}.")
            for side, end, absent in zip((lower, upper), ends, (-math.inf, math.inf), strict=True):
                if end is not None and (is_traced(end) or np.any(as_real(end, name) != absent)):
                    side[leaf] = checked(f"a bound on {name}", end)
            if leaf in lower and leaf in upper:
                checked(f"{name}'s upper less lower bound", upper[leaf] - lower[leaf], Interval(0.0), "Or fix it.")
        idle = [slot for slot in slots(X) if slot.is_drift][free_drifts:]
        free = tuple(slot for slot in slots(X) if slot.leaf not in held and slot not in idle)
        if not free:
            raise ValueError("fixed leaves no parameter to fit. Free at least one.")
        return cls(held, lower, upper, free, moment)

    def fill(self, X: Process) -> Process:
        """`X` with the fixed values in place."""
        leaves, structure = jax.tree.flatten(X)
        return structure.unflatten([self.held.get(index, leaf) for index, leaf in enumerate(leaves)])

    def decode(self, X: Process, u: Array, unit: Array) -> Process:
        """`X` with its free parameters set from the coordinates `u`."""
        leaves, structure = jax.tree.flatten(self.fill(X))
        for slot, part in zip(self.free, self.split(X, u), strict=True):
            leaves[slot.leaf] = _to_value(part, *self._ends(structure.unflatten(leaves), slot), unit)
        return structure.unflatten(leaves)

    def encode(self, X: Process, unit: Array) -> tuple[Array, Array, Array]:
        """The coordinates of `X`, moved inside the bounds, and the limits at which precision runs out."""
        leaves, structure = jax.tree.flatten(self.fill(X))
        parts = []
        for slot in self.free:
            ends = self._ends(structure.unflatten(leaves), slot)
            u, least, most = jnp.broadcast_arrays(*_to_coordinate(leaves[slot.leaf], *ends, unit))
            leaves[slot.leaf] = _to_value(u, *ends, unit)
            parts.append(jnp.stack([u, least, most]).reshape(3, -1))
        u, least, most = jnp.concatenate(parts, axis=1).astype(float_dtype())
        return u, least, most

    def walls(self, X: Process) -> np.ndarray:
        """For each coordinate, whether a finite bound lies at its negative end, and at its positive end."""
        counts = [sum(end is not None for end in self._ends(X, slot)) for slot in self.free]
        repeated = np.repeat(counts, self._sizes(X))
        return np.stack([repeated > 0, repeated > 1])

    def ravel(self, X: Process) -> Array:
        """The free parameters as one vector."""
        leaves = jax.tree.leaves(X)
        return jnp.concatenate([jnp.ravel(leaves[slot.leaf]) for slot in self.free])

    def split(self, X: Process, vector: Array) -> list[Array]:
        """The inverse of `ravel`: one array for each free parameter."""
        leaves, parts = jax.tree.leaves(X), jnp.split(vector, np.cumsum(self._sizes(X))[:-1])
        return [part.reshape(jnp.shape(leaves[slot.leaf])) for slot, part in zip(self.free, parts, strict=True)]

    def by_name(self, X: Process, vector: Array) -> dict[str, Array]:
        return {slot.name: part for slot, part in zip(self.free, self.split(X, vector), strict=True)}

    def _sizes(self, X: Process) -> list[int]:
        leaves = jax.tree.leaves(X)
        return [jnp.size(leaves[slot.leaf]) for slot in self.free]

    def _ends(self, X: Process, slot: Slot) -> tuple[Any, Any]:
        """The tighter of the model's and the user's bounds on each side; None where there is neither."""
        owner = _follow(X, slot.path[:-1])
        ranges = owner.ranges(self.moment) if hasattr(owner, "ranges") else {}
        allowed = ranges.get(getattr(slot.path[-1], "name", ""), FINITE)
        ends = []
        for own, given, tighter in zip(allowed[:2], (self.lower, self.upper), (jnp.maximum, jnp.minimum), strict=True):
            is_absent = isinstance(own, float) and math.isinf(own)
            end = given.get(slot.leaf)
            ends.append(end if is_absent else own if end is None else tighter(own, end))
        return ends[0], ends[1]


def _to_value(u: Array, lower: Any, upper: Any, unit: Array) -> Array:
    if lower is None:
        return unit * jnp.sinh(u) if upper is None else upper - jnp.exp(u)
    if upper is None:
        return lower + jnp.exp(u)
    return jnp.where(lower <= upper, lower + (upper - lower) * jax.nn.sigmoid(u), jnp.nan)


def _to_coordinate(value: Array, lower: Any, upper: Any, unit: Array) -> tuple[Array, Any, Any]:
    digits = -math.log(16 * epsilon())
    if lower is None and upper is None:
        u = jnp.arcsinh(value / unit)
        return u, u - digits, u + digits
    if lower is not None and upper is not None:
        width = jnp.where(upper > lower, upper - lower, 1.0)
        reach = jnp.maximum(digits + jnp.log(width / (width + jnp.abs(lower) + jnp.abs(upper))), 4.0)
        share = (value - lower) / width
        u = jax.scipy.special.logit(jnp.where(share <= 0, 0.02, jnp.where(share >= 1, 0.98, share)))
        return jnp.clip(u, -reach, reach), -reach, reach
    wall, gap = (lower, value - lower) if upper is None else (upper, upper - value)
    u = jnp.log(jnp.where(gap <= 0, 0.01 * jnp.maximum(jnp.abs(wall), unit), gap))
    least = jnp.maximum(jnp.log(jnp.abs(wall)) - digits, u - 2 * digits)
    return jnp.maximum(u, least), least, jnp.maximum(u, 0) + digits / 2
