"""The parameters of any process by name."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import GetAttrKey, SequenceKey, keystr

from jaxlevy.measures.base import Measure
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.regime_switching import RegimeSwitching, as_generator
from jaxlevy.support.checks import FINITE, Interval

_REGIMES, _CLOCK = GetAttrKey("processes"), GetAttrKey("clock")
_CONTAINERS = (GetAttrKey("terms"), GetAttrKey("params"), GetAttrKey("process"), _REGIMES)


class Slot(NamedTuple):
    """Where a parameter sits in a process."""

    name: str
    leaf: int
    path: tuple[Any, ...]
    field: str
    is_drift: bool
    is_generator: bool
    """Whether it is a matrix of switching rates, whose diagonal follows from the rest."""

    @property
    def regime(self) -> tuple[Any, ...]:
        """The path to the regime that it belongs to; empty without one."""
        return self.path[:2] if self.path[0] == _REGIMES else ()

    @property
    def is_clocks(self) -> bool:
        """Whether it belongs to a random clock."""
        return self.path[0] == _CLOCK

    @property
    def is_unit(self) -> bool:
        """Whether it is a clock's first rate, for which the other parameters can make up."""
        return self.is_clocks and self.field == "v0"

    def free_entries(self, value: Any) -> np.ndarray:
        """Where the entries that a fit chooses lie in the flattened `value`."""
        shape = np.shape(value)
        return np.flatnonzero(1 - np.eye(shape[0]) if self.is_generator else np.ones(shape))

    def completed(self, value: Array) -> Array:
        """With the entries that follow from those."""
        return as_generator(value) if self.is_generator else value

    def value(self, X: Process) -> Array:
        return jax.tree.leaves(X)[self.leaf]


def with_leaves(X: Process, values: dict[int, Array]) -> Process:
    """`X` with the leaves of these numbers replaced."""
    leaves, structure = jax.tree.flatten(X)
    return jax.tree.unflatten(structure, [values.get(number, leaf) for number, leaf in enumerate(leaves)])


def slots(X: Process) -> tuple[Slot, ...]:
    """The parameters of `X`, in an order in which each one's range depends only on earlier ones."""
    return _slots(jax.tree.structure(X))


def parameters(X: Process) -> dict[str, Array]:
    """The parameters by name: "C" in a model, "1.C" in the second summand of a sum, "measure.C" in a triplet."""
    return {slot.name: slot.value(X) for slot in slots(X)}


@functools.lru_cache(maxsize=256)
def _slots(structure: Any) -> tuple[Slot, ...]:
    X = structure.unflatten([np.ones(())] * structure.num_leaves)
    first_leaf: dict[Any, int] = {}
    ranked = []
    for leaf, (path, _) in enumerate(jax.tree.leaves_with_path(X)):
        owner, field = _follow(X, path[:-1]), path[-1].name if isinstance(path[-1], GetAttrKey) else ""
        order = list(_ranges(owner, 0.0))
        if isinstance(owner, Process) and field not in [*order, "params"]:
            continue
        name = keystr(tuple(key for key in path if key not in _CONTAINERS), simple=True, separator=".")
        name = f"{name}.params".lstrip(".") if field == "params" else name
        rank = first_leaf.setdefault(path[:-1], leaf), order.index(field) if field in order else leaf
        is_drift = isinstance(owner, Process) and field == "drift"
        ranked.append((rank, Slot(name, leaf, path, field, is_drift, isinstance(owner, RegimeSwitching))))
    return tuple(slot for _, slot in sorted(ranked, key=lambda pair: pair[0]))


def _follow(node: Any, path: tuple[Any, ...]) -> Any:
    for key in path:
        if isinstance(key, GetAttrKey):
            node = getattr(node, key.name)
        else:
            node = node[key.idx if isinstance(key, SequenceKey) else key.key]
    return node


def find_slot(X: Process, name: str, argument: str) -> Slot:
    """The slot with this name, or the only one whose name ends in it."""
    known = slots(X)
    found = [slot for slot in known if slot.name == name] or [slot for slot in known if slot.name.endswith(f".{name}")]
    if len(found) != 1:
        choices = ", ".join(slot.name for slot in found or known)
        raise ValueError(
            f'{argument} names "{name}", which is {"ambiguous" if found else "unknown"}. Use one of {choices}.'
        )
    return found[0]


def owner_of(X: Process, slot: Slot) -> Any:
    """The part of `X` that has the parameter as a field or an entry."""
    return _follow(X, slot.path[:-1])


def allowed_range(X: Process, slot: Slot, moment: float) -> Interval:
    """The values that a parameter may take, given the earlier ones of `X`."""
    return _ranges(owner_of(X, slot), moment).get(slot.field, FINITE)


def _ranges(owner: Any, moment: float) -> dict[str, Interval]:
    """A parameter's owner may also be a container of a user's `params`, which states no ranges."""
    return owner.ranges(moment) if isinstance(owner, Process | Measure | CIR) else {}
