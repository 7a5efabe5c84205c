"""The dates on which something happens to a claim."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.checks import as_real, is_traced

DATE_SLACK = 1e-6
"""Dates are often sums of year fractions, so those within this share of the maturity count as equal."""


def is_due(times: Any, maturity: Any) -> Any:
    return times <= maturity * (1 + DATE_SLACK)


class Schedule(eqx.Module):
    """`count` dates: the given `times`, or if that is None, equally spaced on (0, maturity]."""

    count: int = eqx.field(static=True)
    times: Array | None = None
    elapsed: Array | None = None
    """Time gone since the dates were laid out, which has shortened only the first period."""

    def at(self, maturity: Array) -> Array:
        """The times, along a last axis against which `maturity` broadcasts."""
        elapsed = 0.0 if self.elapsed is None else self.elapsed
        if self.times is not None:
            return self.times - elapsed
        return maturity - (maturity + elapsed) * (np.arange(self.count)[::-1] / self.count)

    def later(self, elapsed: Array) -> Self:
        """The same dates, seen from a moment later."""
        return dataclasses.replace(self, elapsed=elapsed)

    def is_valid(self, maturity: Array) -> Any:
        if self.times is None:
            return True
        xp = jnp if is_traced(self.times, maturity) else np
        ascending = xp.all(xp.diff(self.times) > 0) & (self.times[0] >= 0)
        return ascending & is_due(self.times[-1], maturity)

    def check(self, maturity: Array) -> None:
        if not is_traced(self.times, maturity) and not np.all(self.is_valid(maturity)):
            raise ValueError(
                f"dates must be ascending times between 0 and the maturity {np.min(maturity):g}, got "
                f"{self.times}. For equally spaced dates, pass their number as an int."
            )


def as_schedule(dates: Any) -> Schedule:
    """A number of dates, or their times."""
    if isinstance(dates, Schedule):
        return dates
    if isinstance(dates, int | np.integer) and not isinstance(dates, bool) and dates >= 1:
        return Schedule(int(dates))
    times = None if dates is None else as_real(dates, "dates")
    if times is None or times.ndim != 1 or times.size == 0:
        raise ValueError(f"dates must be a positive Python int or a list of times, got {dates!r}.")
    return Schedule(times.size, times)


def schedule(default: int | None = None) -> Any:
    """A field of a contract that holds dates.

    It takes their number, for dates equally spaced on (0, maturity]; their times; or None, for all times.
    """
    return eqx.field(converter=lambda dates: None if dates is None else as_schedule(dates), default=default)
