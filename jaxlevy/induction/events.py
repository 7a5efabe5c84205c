"""What happens to a claim on its dates. An event is written in the operations of `Space`, so it serves every space."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.payouts import Payout
from jaxlevy.induction.schedule import Schedule, schedule
from jaxlevy.induction.spaces.base import Space
from jaxlevy.support.checks import as_real, is_traced
from jaxlevy.support.control_flow import select
from jaxlevy.support.verify import Attempt

Step = Callable[[Any, Array], tuple[Any, Any]]
"""From the value just after a date, and its time, to the value just before and a record."""


class Event(eqx.Module):
    dates: eqx.AbstractVar[Schedule | None]

    @abc.abstractmethod
    def step(self, space: Space, payout: Payout, maturity: Array) -> Step:
        """The event on a space. It must be `in_units`."""

    @abc.abstractmethod
    def today(self, found: Attempt, spot: Array, payout: Payout, discount: Array) -> Attempt:
        """The event at time 0, on prices. `discount` is that to maturity; all broadcast."""

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        """Those that broadcast, by name."""
        return []

    @property
    def levels(self) -> list[Any]:
        """Where it makes a value jump or bend, whatever that value is."""
        return []

    def later(self, elapsed: Array) -> Self:
        """The event a moment later, with its dates nearer."""
        return dataclasses.replace(self, dates=self.dates and self.dates.later(elapsed))

    @property
    def filled(self) -> Self:
        """With numbers for what is absent, so that contracts share their compiled code."""
        return self

    def in_units(self, payout: Payout) -> Self:
        """With levels as log(level/strike), and amounts in the payout's unit. It must be `filled`."""
        return self


class Exercise(Event):
    """On `dates`, the holder may take the payout and end the claim. `dates` is as for `schedule`."""

    dates: Schedule | None = schedule()

    def step(self, space: Space, payout: Payout, maturity: Array) -> Step:
        larger = space.maximum(payout)
        return lambda value, t: larger(value)

    def today(self, found: Attempt, spot: Array, payout: Payout, discount: Array) -> Attempt:
        reward = payout(spot)
        return found._replace(value=jnp.where(found.value < reward, reward, found.value))


def level() -> Any:
    """A field that holds a barrier, or None."""
    return eqx.field(converter=lambda value: None if value is None else as_real(value, "a barrier"), default=None)


def as_rebate(rebate: Any) -> Array | None:
    """An amount, or None for a plain zero, which then costs nothing to price."""
    is_zero = rebate is None or (isinstance(rebate, int | float) and rebate == 0)
    return None if is_zero else as_real(rebate, "rebate")


class Kill(Event):
    """On `dates`, the claim ends if the spot is at or beyond `lower` or `upper`. `dates` is as for `schedule`.

    It then pays `rebate`: at once, or at maturity if `at_hit` is false.
    """

    dates: Schedule | None = schedule()
    _: dataclasses.KW_ONLY
    lower: Any = level()
    upper: Any = level()
    rebate: Any = eqx.field(converter=as_rebate, default=None)
    at_hit: Any = eqx.field(converter=lambda flag: as_real(flag, "at_hit"), default=True)

    def amount(self, discount: Array) -> Array:
        """The value of the rebate when it is earned, given the discount from then to maturity."""
        return self.rebate * jnp.where(self.at_hit > 0, 1, discount)

    def step(self, space: Space, payout: Payout, maturity: Array) -> Step:
        restrict = space.restrict(self.lower, self.upper)
        return lambda value, t: (restrict(value, self.amount(space.dynamics.discount(t, maturity))), None)

    def today(self, found: Attempt, spot: Array, payout: Payout, discount: Array) -> Attempt:
        is_dead = (spot <= self.lower) | (spot >= self.upper)
        return select(is_dead, Attempt.of(self.amount(discount), jnp.zeros(())), found)

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        numbers = {"lower": self.lower, "upper": self.upper, "rebate": self.rebate}
        return [(name, value) for name, value in numbers.items() if value is not None]

    @property
    def levels(self) -> list[Any]:
        return [self.lower, self.upper]

    @property
    def filled(self) -> Self:
        absent = {"lower": np.float64(0), "upper": np.float64(np.inf), "rebate": np.float64(0)}
        # As a pytree, since a module's constructor would add 0.1 ms to each price.
        return jax.tree.map_with_path(
            lambda path, field: absent.get(path[0].name) if field is None else field,
            self,
            is_leaf=lambda part: part is not self,
        )

    def in_units(self, payout: Payout) -> Self:
        lower, upper = _log_level(self.lower, payout.strike), _log_level(self.upper, payout.strike)
        return dataclasses.replace(self, lower=lower, upper=upper, rebate=self.rebate / payout.unit)


class KnockIn(Kill):
    """The claim is worth only its rebate, at maturity, unless a level is reached. It is priced by parity."""


def _log_level(level: Array, strike: Any) -> Array:
    is_real = (level > 0) & (level < jnp.inf)
    return jnp.where(is_real, jnp.log(jnp.where(is_real, level, 1) / strike), jnp.where(level > 0, jnp.inf, -jnp.inf))


def require_levels(owner: str, lower: Any, upper: Any) -> None:
    """Raise `ValueError` unless there is a level, and concrete levels are in order."""
    if lower is None and upper is None:
        raise ValueError(f"{owner} needs a level, but lower and upper are both None. Pass one or both.")
    if lower is None or upper is None or is_traced(lower, upper):
        return
    lower, upper = np.broadcast_arrays(lower, upper)
    if np.any(crossed := lower >= upper):
        raise ValueError(
            f"{owner}'s lower must be below its upper, got {lower[crossed][0]:g} and {upper[crossed][0]:g}."
        )


def levels_of(events: tuple[Event, ...]) -> list[Any]:
    return [level for event in events for level in event.levels]
