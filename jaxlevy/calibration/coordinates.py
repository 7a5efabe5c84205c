"""Unconstrained coordinates for the parameters of a process."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.parameters import Slot, allowed_range, find_slot, slots, with_leaves
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import (
    NON_NEGATIVE,
    Interval,
    as_real,
    checked,
    epsilon,
    float_dtype,
    is_traced,
    require,
    require_type,
)

Bounds = Mapping[str, tuple[Any, Any]]
Fixed = Mapping[str, Any] | Collection[str]


class Coordinates(eqx.Module):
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
    needs_density: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        X: Process,
        moment: float,
        fixed: Fixed | None,
        bounds: Bounds | None,
        free_drifts: int,
        needs_density: bool = False,
    ) -> "Coordinates":
        """Check the names and values. Of a regime's drifts, only the first `free_drifts` have any effect."""
        held: dict[int, Array] = {}
        lower: dict[int, Array] = {}
        upper: dict[int, Array] = {}
        named = set()
        for name in [fixed] if isinstance(fixed, str) else fixed or ():
            slot = find_slot(X, name, "fixed")
            value = checked(f"fixed {name}", fixed[name]) if isinstance(fixed, Mapping) else slot.value(X)
            if np.shape(value) != np.shape(slot.value(X)):
                raise ValueError(f"fixed {name} must have shape {np.shape(slot.value(X))}, got {value.shape}.")
            held[slot.leaf] = value
        require_type("bounds", bounds, Mapping | None, 'map names to (lower, upper), as {"Y": (0, 1)}')
        for name, ends in (bounds or {}).items():
            named.add(leaf := find_slot(X, name, "bounds").leaf)
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise ValueError(f"bounds for {name} must be (lower, upper), with None for no bound, got {ends!r}.")
            for side, end, absent in zip((lower, upper), ends, (-math.inf, math.inf), strict=True):
                if end is not None and (is_traced(end) or np.any(as_real(end, name) != absent)):
                    side[leaf] = checked(f"a bound on {name}", end)
            if leaf in lower and leaf in upper:
                checked(f"{name}'s upper less lower bound", upper[leaf] - lower[leaf], Interval(0.0), "Or fix it.")
        drifts = itertools.groupby((slot for slot in slots(X) if slot.is_drift), lambda slot: slot.regime)
        idle = [slot for _, group in drifts for slot in list(group)[free_drifts:]]
        free = tuple(slot for slot in slots(X) if slot.leaf not in held and slot not in idle)
        # A unit is fitted only if it is bounded, or is all that is left.
        free = tuple(slot for slot in free if not slot.is_unit or slot.leaf in named) or free
        if not free:
            raise ValueError("fixed leaves no parameter to fit. Free at least one.")
        coordinates = cls(held, lower, upper, free, moment, needs_density)
        if (held or lower or upper) and not is_traced(coordinates):
            coordinates._require_room(X)
        return coordinates

    def _require_room(self, X: Process) -> None:
        """Refuse a fixed value or a bound that no choice of the other parameters could make valid."""
        # An end that depends on a free parameter comes out as NaN, which stands for no end.
        unknown = self.fill(jax.tree.map(lambda leaf: np.full(np.shape(leaf), np.nan), X))
        for slot in slots(X):
            lower, upper, closed = allowed_range(unknown, slot, self.moment)
            if is_traced(lower, upper):
                continue
            lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
            if slot.leaf in self.held:
                allowed = Interval(lower, upper, closed)
                require(f"fixed {slot.name}", self.held[slot.leaf], allowed)
            if slot.leaf in self.lower:
                require(f"the lower bound on {slot.name}", self.lower[slot.leaf], Interval(upper=upper))
            if slot.leaf in self.upper:
                require(f"the upper bound on {slot.name}", self.upper[slot.leaf], Interval(lower))

    def fill(self, X: Process) -> Process:
        """`X` with the fixed values in place."""
        return with_leaves(X, self.held)

    def decode(self, X: Process, u: Array, unit: Array) -> Process:
        """`X` with its free parameters set from the coordinates `u`."""
        X = self.fill(X)
        for slot, part in zip(self.free, self.split(X, u), strict=True):
            X = with_leaves(X, {slot.leaf: slot.completed(_to_value(part, *self._ends(X, slot), unit))})
        return X

    def encode(self, X: Process, unit: Array) -> tuple[Array, Array, Array]:
        """The coordinates of `X`, moved inside the bounds, and the limits at which precision runs out."""
        X, parts = self.fill(X), []
        for slot in self.free:
            ends = self._ends(X, slot)
            u, least, most = jnp.broadcast_arrays(*_to_coordinate(slot.value(X), *ends, unit))
            X = with_leaves(X, {slot.leaf: slot.completed(_to_value(u, *ends, unit))})
            parts.append(jnp.stack([u, least, most]).reshape(3, -1)[:, slot.free_entries(u)])
        u, least, most = jnp.concatenate(parts, axis=1).astype(float_dtype())
        return u, least, most

    def has_bound(self, X: Process) -> np.ndarray:
        """For each coordinate, whether a finite bound lies at its negative end, and at its positive end."""
        counts = [sum(end is not None for end in self._ends(X, slot)) for slot in self.free]
        repeated = np.repeat(counts, self._sizes(X))
        return np.stack([repeated > 0, repeated > 1])

    def ravel(self, X: Process) -> Array:
        """The free parameters as one vector."""
        return jnp.concatenate([jnp.ravel(slot.value(X))[slot.free_entries(slot.value(X))] for slot in self.free])

    def split(self, X: Process, vector: Array) -> list[Array]:
        """The inverse of `ravel`: one array for each free parameter."""
        parts = jnp.split(vector, np.cumsum(self._sizes(X))[:-1])
        return [_in_shape(slot, part, slot.value(X)) for slot, part in zip(self.free, parts, strict=True)]

    def by_name(self, X: Process, vector: Array) -> dict[str, Array]:
        return {slot.name: part for slot, part in zip(self.free, self.split(X, vector), strict=True)}

    def _sizes(self, X: Process) -> list[int]:
        return [len(slot.free_entries(slot.value(X))) for slot in self.free]

    def _ends(self, X: Process, slot: Slot) -> tuple[Any, Any]:
        """The tighter of the model's and the user's bounds on each side; None where there is neither."""
        allowed, ends = NON_NEGATIVE if slot.is_generator else allowed_range(X, slot, self.moment), []
        # In a sum, another term may give the density.
        if self.needs_density and len(slot.path) == 1:
            allowed = X.density_ranges().get(slot.field, allowed)
        for own, given, tighter in zip(allowed[:2], (self.lower, self.upper), (jnp.maximum, jnp.minimum), strict=True):
            is_absent = isinstance(own, float) and math.isinf(own)
            end = given.get(slot.leaf)
            ends.append(end if is_absent else own if end is None else tighter(own, end))
        return ends[0], ends[1]


def _in_shape(slot: Slot, entries: Array, like: Array) -> Array:
    if slot.is_generator:
        entries = jnp.zeros(jnp.size(like), entries.dtype).at[slot.free_entries(like)].set(entries)
    return entries.reshape(jnp.shape(like))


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
        limit = jnp.maximum(digits + jnp.log(width / (width + jnp.abs(lower) + jnp.abs(upper))), 4.0)
        limit *= upper > lower
        share = (value - lower) / width
        u = jax.scipy.special.logit(jnp.where(share <= 0, 0.02, jnp.where(share >= 1, 0.98, share)))
        return jnp.clip(u, -limit, limit), -limit, limit
    bound, gap = (lower, value - lower) if upper is None else (upper, upper - value)
    u = jnp.log(jnp.where(gap <= 0, 0.01 * jnp.maximum(jnp.abs(bound), unit), gap))
    least = jnp.maximum(jnp.log(jnp.abs(bound)) - digits, u - 2 * digits)
    return jnp.maximum(u, least), least, jnp.maximum(u, 0) + digits
