"""What a contract is to an engine: a payout, a maturity, and events on dates."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

from jaxlevy.induction.events import Event, Exercise, Kill, require_levels
from jaxlevy.induction.payouts import Option, Payout
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, all_of, require, require_type

Kind = TypeVar("Kind", bound=Event)

_RANGES = {
    "strike": POSITIVE,
    "maturity": NON_NEGATIVE,
    "lower": NON_NEGATIVE,
    "upper": Interval(0.0, closed=(False, True)),
    "so_far": POSITIVE,
    "past": NON_NEGATIVE,
    "extreme": POSITIVE,
}
# A tuple, since in Python 3.11 a union doesn't count a tracer as an `Array`.
_NUMBERS = Array, np.ndarray, np.generic, float, int
_REBATE_RULE = "With Exercise, a negative rebate needs a Formula as the payout."


class Claim(NamedTuple):
    """Pays `payout` at `maturity`, unless one of the `events` has ended it.

    Strikes, maturities, levels and rebates may be arrays, which broadcast against each other and the market's.
    """

    payout: Payout
    """`vanilla(strike, kind)` or `Formula(fn)`."""
    maturity: Any
    events: tuple[Event, ...] = ()
    """`Exercise` and `Kill`, in the order in which they happen on a date that they share."""
    principal: Any = None
    """An amount that is paid at maturity whatever happens."""

    @property
    def is_european(self) -> bool:
        return not self.events and self.principal is None

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [event for event in self.events if isinstance(event, kind)]

    def only(self, kind: type[Kind]) -> Kind | None:
        """The claim's one event, if it has just one and that is of this kind."""
        return self.events[0] if len(self.events) == 1 and isinstance(self.events[0], kind) else None

    def split_absorbing(self) -> tuple[Kill | None, "Claim"]:
        """Its first continuous `Kill`, and the claim without that."""
        absorbing = next((kill for kill in self.of_kind(Kill) if kill.dates is None), None)
        return absorbing, self._replace(events=tuple(event for event in self.events if event is not absorbing))

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        """Those that broadcast, by name."""
        own = [("maturity", self.maturity), *([] if self.principal is None else [("principal", self.principal)])]
        return sum((event.numbers for event in self.events), self.payout.numbers + own)

    def exercise_pays(self, rate: Array, dividend: Array) -> Any:
        """False where a call or put, with no other event and these flat rates, is never worth exercising early."""
        if not (self.only(Exercise) and isinstance(self.payout, Option)):
            return True
        earned, saved = self.payout.interest(rate, dividend)
        return (earned > 0) | (saved < earned)

    def later(self, elapsed: Array) -> "Claim":
        """The claim a moment later, with its maturity and every date nearer."""
        events = tuple(event.later(elapsed) for event in self.events)
        return self._replace(maturity=self.maturity - elapsed, events=events)

    def _range(self, name: str) -> Interval:
        # The search for where to exercise an option assumes that holding it is never worth less than nothing.
        is_floored = name == "rebate" and isinstance(self.payout, Option) and self.of_kind(Exercise)
        return NON_NEGATIVE if is_floored else _RANGES.get(name, FINITE)

    def check(self, owner: str) -> None:
        """Raise `ValueError`, naming the contract `owner`, for a bad part or a bad concrete number."""
        require_type(f"{owner}'s payout", self.payout, Payout, "be vanilla(strike, kind) or Formula(fn)")
        if not isinstance(self.events, tuple | list) or not all(isinstance(event, Event) for event in self.events):
            raise ValueError(f"{owner}'s events must be a tuple of Exercise and Kill, got {self.events!r}.")
        for name, value in self.numbers:
            require_type(f"{owner}'s {name}", value, _NUMBERS, "be a number or an array")
            allowed = self._range(name)
            require(f"{owner}'s {name}", value, allowed, _REBATE_RULE if name == "rebate" and allowed != FINITE else "")
        for kill in self.of_kind(Kill):
            require_levels(owner, kill.lower, kill.upper)
        for event in self.events:
            if event.dates is not None:
                event.dates.check(self.maturity)

    def is_valid(self) -> Array:
        """The traced twin of `check`, element by element, for events that are `filled`."""
        conditions = [self._range(name).contains(value) for name, value in self.numbers]
        conditions += [kill.lower < kill.upper for kill in self.of_kind(Kill)]
        conditions += [event.dates.is_valid(self.maturity) for event in self.events if event.dates is not None]
        return all_of(conditions)
