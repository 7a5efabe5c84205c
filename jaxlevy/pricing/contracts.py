"""Contracts. They are data: their numbers broadcast against each other and the market's, and may be traced."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise, Kill, KnockIn, as_rebate, level
from jaxlevy.induction.payouts import Formula, Option, as_kind, as_pytree, sign_of, vanilla
from jaxlevy.induction.schedule import Schedule, as_schedule, schedule
from jaxlevy.support.checks import Parameter, choice, parameter

_ONE = np.float64(1)
_NOTHING = Option(_ONE, np.float64(0))


def kind_field(default: str) -> Any:
    return eqx.field(static=True, converter=as_kind, default=default)


class Contract(eqx.Module):
    """Anything that `price` takes. A subclass lists its fields and gives its `claim`, which is checked at once."""

    @abc.abstractmethod
    def claim(self) -> Claim:
        """What the contract pays, and what happens to it before."""

    def __check_init__(self) -> None:
        if not isinstance(claim := type(self).claim(self), Claim):
            raise ValueError(f"{type(self).__name__}.claim must return a Claim, got {claim!r}.")
        claim.check(type(self).__name__)


class European(Contract):
    """Pays (S - strike)⁺ for a call, or (strike - S)⁺ for a put, at maturity. `kind` may be a list.

    >>> import jaxlevy as jl
    >>> strip = jl.European([90, 100, 110], maturity=1, kind="call")
    >>> print(jl.price(jl.Brownian(0.2), jl.Market(100, 0.05), strip).round(4))
    [16.6994 10.4506  6.0401]
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("put")

    def claim(self) -> Claim:
        return Claim(Option(self.strike, sign_of(self.kind)), self.maturity)


class Digital(Contract):
    """Pays 1, or with `pays="asset"` the asset, if S ends above the strike (call) or at or below it (put)."""

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("call")
    pays: str = choice("pays", "cash", "asset")

    def claim(self) -> Claim:
        return Claim(Option(self.strike, sign_of(self.kind), self.pays), self.maturity)


class Barrier(Contract):
    """A European that dies, or with `knock="in"` is born, when S is seen at or beyond `lower` or `upper`.

    `dates` is None for continuous monitoring, a number of dates equally spaced on (0, maturity], or their
    times. A knock-out that dies pays `rebate` at once, or at maturity with `rebate_at="maturity"`. A knock-in
    that is never born pays it at maturity.

    >>> import jaxlevy as jl
    >>> monthly = jl.Barrier(100, 1, kind="put", lower=80, dates=12)
    >>> print(f"{jl.price(jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02), monthly):.6f}")
    2.139931
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("call")
    lower: Array | None = level()
    upper: Array | None = level()
    dates: Schedule | None = schedule()
    knock: str = choice("knock", "out", "in")
    rebate: Array | None = eqx.field(converter=as_rebate, default=0, kw_only=True)
    rebate_at: str = choice("rebate_at", "hit", "maturity")

    def claim(self) -> Claim:
        kind, at_hit = KnockIn if self.knock == "in" else Kill, self.rebate_at == "hit"
        event = kind(self.dates, lower=self.lower, upper=self.upper, rebate=self.rebate, at_hit=at_hit)
        return Claim(vanilla(self.strike, self.kind), self.maturity, (event,))


class OneTouch(Contract):
    """Pays 1 when S is first seen at or beyond a level, or at maturity with `pay_at="maturity"`.

    Levels and dates are as for `Barrier`.
    """

    maturity: Parameter = parameter()
    lower: Array | None = level()
    upper: Array | None = level()
    dates: Schedule | None = schedule()
    pay_at: str = choice("pay_at", "hit", "maturity")

    def claim(self) -> Claim:
        touch = Kill(self.dates, lower=self.lower, upper=self.upper, rebate=1, at_hit=self.pay_at == "hit")
        return Claim(_NOTHING, self.maturity, (touch,))


class NoTouch(Contract):
    """Pays 1 at maturity if S is never seen at or beyond a level. Levels and dates are as for `Barrier`."""

    maturity: Parameter = parameter()
    lower: Array | None = level()
    upper: Array | None = level()
    dates: Schedule | None = schedule()

    def claim(self) -> Claim:
        touch = Kill(self.dates, lower=self.lower, upper=self.upper, rebate=-1, at_hit=False)
        return Claim(_NOTHING, self.maturity, (touch,), principal=_ONE)


class Bermudan(Contract):
    """A call or put that may be exercised on `dates`, and at maturity.

    `dates` is their number, equally spaced on (0, maturity], or their times.
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("put")
    dates: Schedule = eqx.field(converter=as_schedule, default=10)

    def claim(self) -> Claim:
        return Claim(vanilla(self.strike, self.kind), self.maturity, (Exercise(self.dates),))


class American(Contract):
    """A call or put that may be exercised at any time up to maturity.

    >>> import jaxlevy as jl
    >>> print(f"{jl.price(jl.CGMY(1, 5, 5, 0.5), jl.Market(1, 0.1), jl.American(1, 1, kind='put')):.5f}")
    0.11215
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = kind_field("put")

    def claim(self) -> Claim:
        return Claim(vanilla(self.strike, self.kind), self.maturity, (Exercise(),))


class Payoff(Contract):
    """Pays `fn(spots)` at maturity or, if `american`, when the holder chooses.

    `fn` is written with `jax.numpy`. It takes an array of any shape for one asset, and of shape (..., d) for
    two or three. Each new function compiles anew; wrap it in `jax.tree_util.Partial` to vary its parameters.
    Derivatives in those miss the movement of a jump, and second derivatives that of a kink.
    """

    fn: Callable[[Array], Array] = eqx.field(converter=as_pytree)
    maturity: Parameter = parameter()
    american: bool = eqx.field(static=True, default=False, converter=bool)

    def claim(self) -> Claim:
        return Claim(Formula(self.fn), self.maturity, (Exercise(),) if self.american else ())
