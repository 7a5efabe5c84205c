"""Events after which the payout is on the average or the extreme of the spot's path, and not on its last value.

With independent increments a price is homogeneous in the spot and in what the path has done so far. So only their
ratio is a state, and one dimension will do.
"""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.events import Event, Step
from jaxlevy.induction.schedule import Schedule
from jaxlevy.induction.spaces.base import Space
from jaxlevy.support.checks import NON_NEGATIVE, epsilon, is_traced, require
from jaxlevy.support.verify import Attempt

_ROUNDINGS = 16
"""Times within this many rounding errors of the maturity's are one date."""


class WeightedSchedule(Schedule):
    weights: Any = None

    def is_valid(self, maturity: Array) -> Any:
        return super().is_valid(maturity) & NON_NEGATIVE.contains(self.weights).all() & (self.weights.sum() > 0)

    def check(self, maturity: Array) -> None:
        if np.shape(self.weights) != (self.count,):
            raise ValueError(f"weights must have one entry for each of the {self.count} dates, got {self.weights}.")
        require("Each of the weights", self.weights, NON_NEGATIVE)
        if not is_traced(self.weights) and not np.any(self.weights):
            raise ValueError("weights must not all be 0.")
        Schedule(self.count, self.times).check(maturity)


class PathEvent(Event):
    """It must be its claim's only event, and the payout a call or a put."""

    def today(self, found: Attempt, spot: Array, payout: Any, discount: Array) -> Attempt:
        """The engine counts today's spot as part of the path so far."""
        return found


class Fixing(PathEvent):
    """On `dates`, or all the while, the spot enters an average. What it held before has the mean `so_far`.

    `past` is the weight of that: a date weighs 1 unless its schedule has weights, and so does a unit of time.
    """

    dates: Any
    so_far: Any = None
    past: Any = None
    is_geometric: bool = eqx.field(static=True, default=False)
    elapsed: Any = None
    """Time just gone, over which a continuous average has taken in the present spot."""

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        return [] if self.so_far is None else [("so_far", self.so_far), ("past", self.past)]

    @property
    def weights(self) -> Array:
        return self.dates.weights if isinstance(self.dates, WeightedSchedule) else jnp.ones(self.dates.count)

    def to_come(self, maturity: Array) -> Array:
        """The weight of what the average has still to take in."""
        return maturity if self.dates is None else jnp.sum(self.weights)

    def later(self, elapsed: Array) -> Self:
        return super().later(elapsed) if self.dates else dataclasses.replace(self, elapsed=elapsed)

    def step(self, space: Space, payout: Any, maturity: Array) -> Step:
        times = self.dates.at(maturity) + _ROUNDINGS * epsilon() * maturity
        return lambda value, t: (space.averaged(value, jnp.sum(jnp.where(times >= t, self.weights, 0))), None)


class Ratchet(PathEvent):
    """On `dates`, or all the while, a spot beyond the `extreme` so far becomes the new one.

    The payout is on the maximum for a call and on the minimum for a put. If it `floats` it is the other way round, and
    that extreme is its strike. Backward induction takes neither: its strike stands for the extreme so far.
    """

    dates: Any
    extreme: Any = None
    floats: bool = eqx.field(static=True, default=False)

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        return [] if self.extreme is None else [("extreme", self.extreme)]

    @property
    def levels(self) -> list[Any]:
        return [jnp.zeros(())]

    def step(self, space: Space, payout: Any, maturity: Array) -> Step:
        # Beyond the strike, the claim is a new one at the money, in the spot's units, and the gain so far.
        return lambda value, t: (space.ratcheted(value, payout.sign, space.dynamics.discount(t, maturity)), None)
