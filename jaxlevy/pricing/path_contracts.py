"""Contracts on the average or the extreme of the spot's path."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.path_events import Fixing, Ratchet, WeightedSchedule
from jaxlevy.induction.payouts import vanilla
from jaxlevy.induction.schedule import Schedule, schedule
from jaxlevy.pricing.contracts import Contract, kind_field
from jaxlevy.support.checks import Parameter, as_real, choice, parameter


def _optional(name: str, kw_only: bool = False) -> Any:
    def convert(value: Any) -> Array | None:
        return None if value is None else as_real(value, name)

    return eqx.field(converter=convert, default=None, kw_only=kw_only)


class Asian(Contract):
    """A call or put on the average of the spot, paid at maturity. `X` must have independent increments.

    `dates` is None for a continuous average, a number of dates equally spaced on (0, maturity], or their times; a
    time 0 counts the spot. `weights` has one for each date, in any unit. `average` is "arithmetic" or "geometric".

    Part-way through, `dates` and `maturity` are what is still to come, and `so_far` is the average up to now. `past`
    is the number of fixings in that, or the sum of their weights, or for a continuous average the time that it has run.

    >>> import jaxlevy as jl
    >>> X, market = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05)
    >>> print(f"{jl.price(X, market, jl.Asian(100, 1, dates=12)):.6f}")
    5.997769
    >>> print(f"{jl.price(X, market, jl.Asian(100, 0.25, dates=3, so_far=104, past=9)):.6f}")
    3.221052
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("call")
    dates: Schedule | None = schedule()
    average: str = choice("average", "arithmetic", "geometric")
    weights: Array | None = _optional("weights", kw_only=True)
    so_far: Array | None = _optional("so_far", kw_only=True)
    past: Array | None = _optional("past", kw_only=True)

    def claim(self) -> Claim:
        if (self.so_far is None) != (self.past is None):
            raise ValueError(
                "Asian's so_far and past go together: the average up to now, and the number of fixings in it or the "
                "time that it has run."
            )
        dates = self.dates
        if self.weights is not None:
            if dates is None:
                raise ValueError("Asian's weights need dates, but its average is continuous.")
            dates = WeightedSchedule(dates.count, dates.times, None, self.weights)
        fixing = Fixing(dates, self.so_far, self.past, self.average == "geometric")
        return Claim(vanilla(self.strike, self.kind), self.maturity, (fixing,))


class Lookback(Contract):
    """An option on the highest or the lowest spot, paid at maturity. `X` must have independent increments.

    Without a `strike` it floats: a put pays max - S at maturity, which counts as a date, and a call S - min. With one,
    a call pays (max - strike)⁺ and a put (strike - min)⁺. `dates` is as for `Barrier`.

    `extreme` is that max or min so far. By default it is the spot, and moves with the spot in a derivative.

    >>> import jaxlevy as jl
    >>> X, market = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02)
    >>> print(f"{jl.price(X, market, jl.Lookback(1, dates=52)):.6f}")
    11.785433
    """

    maturity: Parameter = parameter()
    kind: Any = kind_field("put")
    dates: Schedule | None = schedule()
    extreme: Array | None = _optional("extreme")
    strike: Array | None = _optional("strike")

    def claim(self) -> Claim:
        payout = vanilla(np.float64(1) if self.strike is None else self.strike, self.kind)
        return Claim(payout, self.maturity, (Ratchet(self.dates, self.extreme, self.strike is None),))
