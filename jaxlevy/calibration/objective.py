"""What `calibrate` and `fit` are asked: a cost, the processes to choose from, and how to search."""

import abc
import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxlevy.calibration.coordinates import Coordinates
from jaxlevy.calibration.parameters import owner_of, slots, with_leaves
from jaxlevy.calibration.results import model_name
from jaxlevy.calibration.solver import Limits, Local
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.processes.base import Process, require_process, sum_of
from jaxlevy.support.backend import tuning
from jaxlevy.support.checks import as_real, is_traced

Decode = Callable[[Array], Process]
Typical = Callable[[Any, Any, Any], Process]


class Objective(eqx.Module):
    """A cost over processes."""

    moment: ClassVar[float] = 0.0
    """E exp(moment·X) must be finite."""
    free_drifts: ClassVar[int] = 0
    """How many of the drifts in a process have an effect of their own on the cost."""
    needs_density: ClassVar[bool] = False

    @abc.abstractmethod
    def evaluate(self, X: Process) -> tuple[Array, Any]:
        """The cost, and the details that the result reports."""

    @abc.abstractmethod
    def expand(self, decode: Decode, u: Array, is_slow: Array, draft: bool) -> Local:
        """The cost of `decode(u)` to second order in `u`; see `solver.Expand`."""

    def has_draft(self, X: Process) -> bool:
        """Whether `expand` has a cheaper way for processes of this form, which may not be accurate enough."""
        return False

    @abc.abstractmethod
    def information(self, X: Process, local: Local, is_free: Array) -> Array:
        """The inverse covariance of the coordinates at the optimum `X`."""

    @abc.abstractmethod
    def start(self, typical: Typical, skew: Array, size: Array) -> Process:
        """A start on the data's scale, for a `skew` in [-1, 1] and a jump `size` from 0 to 1."""

    @abc.abstractmethod
    def unit(self) -> Array:
        """A natural size for a parameter that has no bound."""

    def diverges(self, slopes: Array) -> Any:
        """Whether the cost falls without end, if these are its slopes in the coordinates that can go no further."""
        return False

    def bulk_velocity(self, X: Process) -> Any:
        """What to add to the free drift for a measure of location that the other parameters hardly move."""
        return 0.0


class Search(eqx.Module):
    """A search for the best process, with everything that it depends on."""

    objective: Objective
    coordinates: Coordinates
    model: Process
    """The start, or for `classes` only the form of one."""
    max_steps: Array
    classes: tuple[type[Process], ...] = eqx.field(static=True)
    starts: int = eqx.field(static=True)
    optimizer: Any = eqx.field(static=True)
    in_parallel: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, X0: Any, objective: Objective, fixed: Any, bounds: Any, starts: int, max_steps: Any, optimizer: Any
    ) -> Self:
        """Check the options against `X0`: a process, a model's class, or a tuple of classes for their sum."""
        classes, X = _classes(X0), form_of(X0)
        if classes and fixed and not isinstance(fixed, Mapping):
            raise ValueError(f'A class has no values to hold, so fixed must give them, as {{"Y": 0.5}}; got {fixed!r}.')
        if X.event_shape:
            raise ValueError(f"X0 must be one-dimensional, got {X.event_shape[0]} dimensions. Fit each asset alone.")
        steps = max_steps if max_steps is not None else 200 if optimizer is None else 1000
        for name, count, least in (("starts", starts, 1), ("max_steps", steps, 0)):
            if not isinstance(count, int | np.integer) or count < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, got {count!r}.")
        if optimizer is not None and not hasattr(optimizer, "update"):
            raise ValueError(f"optimizer must be optax's, such as optax.adam(0.05), got {optimizer!r}.")
        # On the host where possible: arrays from the two places would each get a compilation.
        X = jax.tree.map(lambda leaf: as_real(leaf if is_traced(leaf) else np.asarray(leaf)), X)
        coordinates = Coordinates.of(X, objective.moment, fixed, bounds, objective.free_drifts, objective.needs_density)
        tries = starts if classes else 1
        return cls(objective, coordinates, X, as_real(steps), classes, tries, optimizer, tuning().parallel_starts)

    def decode(self, u: Array) -> Process:
        X: Any = self._shift_drift(self.coordinates.decode(self.model, u, self.objective.unit()), -1)
        # A chain's rates follow from its process, so they must be worked out again.
        return X if X.lattice is None else discretize(X.process, X.h, X.scheme, moving=X.moving)

    def encode(self, X: Process) -> tuple[Array, Limits]:
        """The coordinates of `X`, moved inside the bounds, and their limits."""
        u, *limits = self.coordinates.encode(self._shift_drift(X, 1), self.objective.unit())
        return u, Limits(*limits)

    def _shift_drift(self, X: Process, sign: int) -> Process:
        """From a drift to the velocity of the bulk of the law, or back. A stable law's drift has a pole at α = 1."""
        bounded = self.coordinates.lower | self.coordinates.upper
        free = [slot for slot in self.coordinates.free if slot.is_drift and slot.leaf not in bounded]
        return with_leaves(X, {slot.leaf: slot.value(X) + sign * self.objective.bulk_velocity(X) for slot in free})

    def typical_start(self, skew: Array, size: Array, stretch: Array) -> Process:
        """A process of the model's form on the data's scale, but with `stretch` times the variance."""

        def typical(variance: Any, skew: Any, jump_size: Any) -> Process:
            if self.classes:
                return _typical(self.classes, stretch * variance, skew, jump_size)
            return _typical_like(self.model, stretch * variance, skew, jump_size, stretch)

        return self.objective.start(typical, skew, size)

    def has_draft(self) -> bool:
        return self.optimizer is None and self.objective.has_draft(self.model)

    def require_started(self, cost: Array, what: str) -> None:
        """Raise if a concrete search found no point at which the cost is finite."""
        if not is_traced(cost) and not np.isfinite(np.asarray(cost)):
            remedy = "Check that fixed and bounds leave a valid model, or start from one nearer the data."
            name = model_name(self.classes) if self.classes else repr(self.coordinates.fill(self.model))
            raise ValueError(f"{what} not finite at the start, for {name}. {remedy}")


def form_of(X0: Any) -> Process:
    """The start itself; or for classes, a process of their form whose numbers mean nothing."""
    classes = _classes(X0)
    if not classes and isinstance(X0, type):
        raise ValueError(f"X0 is the class {X0.__name__}, which has no starts of its own. Pass an instance.")
    X = _form(classes) if classes else X0
    require_process(X, "X0", may_vary=True)
    return X


def _classes(X0: Any) -> tuple[type[Process], ...]:
    given = tuple(X0) if isinstance(X0, tuple | list) else (X0,)
    return given if all(map(has_starts, given)) else ()


def has_starts(kind: Any) -> bool:
    """Whether it is a class of processes with a `typical` of its own."""
    is_process = isinstance(kind, type) and issubclass(kind, Process)
    return is_process and kind.typical.__func__ is not vars(Process)["typical"].__func__


@functools.cache
def _form(classes: tuple[type[Process], ...]) -> Process:
    shapes = jax.eval_shape(lambda variance: _typical(classes, variance, 0.0, 0.1), 0.04)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes)


def _typical(classes: tuple[type[Process], ...], variance: Any, skew: Any, jump_size: Any) -> Process:
    # Summands of one class with equal parameters would stay equal, so each gets smaller jumps than the last.
    return sum_of(one.typical(variance / len(classes), skew, jump_size / 2**n) for n, one in enumerate(classes))


def _typical_like(X: Process, variance: Any, skew: Any, jump_size: Any, stretch: Any) -> Process:
    """`_typical` for any process. A parameter that has no typical value is scaled by a power of `stretch`."""
    shapes = [slot for slot in slots(X) if not slot.is_drift]
    values = {}
    for rank, slot in enumerate(shapes):
        # The terms of a sum share the variance. Pieces take turns with it, and a clock has none.
        rivals = [one for one in shapes if one.regime == slot.regime or X.is_stationary]
        owners = list(dict.fromkeys(one.path[:-1] for one in rivals if not one.is_clocks))
        # Unequal powers, since equal changes of a rate and a decay may cancel.
        owner, value = owner_of(X, slot), slot.value(X) * stretch ** ((0.9 + 0.618 * rank + 3 * skew) % 1)
        if has_starts(type(owner)):
            # A user's subclass may inherit a `typical` that doesn't fit its constructor.
            with contextlib.suppress(TypeError, NotImplementedError):
                size = jump_size / 2 ** owners.index(slot.path[:-1])
                value = getattr(owner.typical(variance / len(owners), skew, size), slot.field)
        elif isinstance(owner, Process) and slot.field == "covariance":
            value = variance / len(owners)
        values[slot.leaf] = as_real(value)
    return with_leaves(X, values)
