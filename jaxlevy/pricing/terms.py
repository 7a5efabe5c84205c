"""The terms that contracts share, and their checks: kinds, schedules of dates, and levels."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.checks import as_real, is_traced

_SIGNS = {"call": np.float64(1), "put": np.float64(-1)}
# Dates are often sums of year fractions, so the last may pass the maturity by a rounding error.
_DATE_SLACK = 1e-6


def as_kind(kind: Any) -> Any:
    """One kind, or an array of them as nested tuples, which can be hashed."""
    if isinstance(kind, str):
        require_choice("kind", kind, tuple(_SIGNS))
        return str(kind)
    if np.ndim(kind) == 0:
        raise ValueError(f"kind must be 'call' or 'put', or a list of them, got {kind!r}.")
    return tuple(as_kind(each) for each in kind)


def sign_of(kind: Any) -> Any:
    """1 for a call and -1 for a put."""
    return _SIGNS[kind] if isinstance(kind, str) else np.where(np.asarray(kind, str) == "call", 1.0, -1.0)


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Raise `ValueError` unless `value` is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}.")


class KnockOut(NamedTuple):
    """Pays an option at maturity unless a level is reached, and in that case `rebate`.

    Every contract with levels is made of this. The engines take the logarithms of the levels, with the strike as
    the unit of money, and a level that is absent is infinitely far.
    """

    maturity: Array
    lower: Any
    upper: Any
    sign: Any
    """1 for a call, -1 for a put, and 0 for no option."""
    rebate: Any
    at_hit: Any
    """1 if the rebate is paid at once, 0 if at maturity."""


class Schedule(eqx.Module):
    """`count` dates: the given `times`, or if that is None, equally spaced on (0, maturity]."""

    count: int = eqx.field(static=True)
    times: Array | None = None
    elapsed: Array | None = None
    """Time gone since equally spaced dates were laid out, which has shortened only the first period."""

    def at(self, maturity: Array) -> Array:
        """The times, along a last axis against which `maturity` broadcasts."""
        if self.times is not None:
            return self.times
        elapsed = 0.0 if self.elapsed is None else self.elapsed
        return maturity - (maturity + elapsed) * (np.arange(self.count)[::-1] / self.count)

    def is_valid(self, maturity: Array) -> Any:
        if self.times is None:
            return True
        xp = jnp if is_traced(self.times, maturity) else np
        ascending = xp.all(xp.diff(self.times) > 0) & (self.times[0] >= 0)
        return ascending & (self.times[-1] <= maturity * (1 + _DATE_SLACK))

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


def as_monitoring(dates: Any) -> Schedule | None:
    """A schedule, or None for continuous monitoring."""
    return None if dates is None else as_schedule(dates)


def as_level(level: Any) -> Array | None:
    """A barrier, or None if there is none."""
    return None if level is None else as_real(level, "a barrier")


def as_rebate(rebate: Any) -> Array | None:
    """An amount, or None for a plain zero, which then costs nothing to price."""
    is_zero = rebate is None or (isinstance(rebate, int | float) and rebate == 0)
    return None if is_zero else as_real(rebate, "rebate")


def require_levels(owner: str, lower: Array | None, upper: Array | None) -> None:
    """Raise `ValueError` unless there is a level, and concrete levels are in order."""
    if lower is None and upper is None:
        raise ValueError(f"{owner} needs a level, but lower and upper are both None. Pass one or both.")
    if lower is None or upper is None or is_traced(lower, upper):
        return
    lower, upper = np.broadcast_arrays(lower, upper)  # type: ignore[assignment]
    if np.any(crossed := lower >= upper):
        raise ValueError(
            f"{owner}'s lower must be below its upper, got {lower[crossed][0]:g} and {upper[crossed][0]:g}."
        )
