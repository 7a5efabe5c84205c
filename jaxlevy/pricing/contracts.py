"""Contracts. They are data: their numbers broadcast against each other and the market's, and may be traced."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial, treedef_is_leaf

from jaxlevy.pricing.terms import (
    Schedule,
    as_kind,
    as_level,
    as_monitoring,
    as_rebate,
    as_schedule,
    require_choice,
    require_levels,
)
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, Parameter, parameter, require

_RANGES = {
    "strike": POSITIVE,
    "maturity": NON_NEGATIVE,
    "lower": NON_NEGATIVE,
    "upper": Interval(0.0, closed=(False, True)),
    "rebate": FINITE,
}


def _kind(default: str) -> Any:
    return eqx.field(static=True, converter=as_kind, default=default)


def _level() -> Any:
    return eqx.field(converter=as_level, default=None)


def _monitoring() -> Any:
    return eqx.field(converter=as_monitoring, default=None)


def _as_pytree(fn: Any) -> Any:
    """A function as a pytree: its own leaves if it has any, so that `jit` takes it as an argument."""
    if not callable(fn):
        raise ValueError(f"fn must be a function of the spots, such as lambda s: s**2, got {fn!r}.")
    return Partial(fn) if treedef_is_leaf(jax.tree.structure(fn)) and jax.tree.leaves(fn) else fn


def _function() -> Any:
    return eqx.field(converter=_as_pytree)


def _choice(default: str) -> Any:
    return eqx.field(static=True, default=default, kw_only=True)


class Contract(eqx.Module):
    """Anything that `price` takes."""

    maturity: eqx.AbstractVar[Array]

    def numbers(self) -> dict[str, Array]:
        """The fields that broadcast, by name."""
        return {name: value for name, value in vars(self).items() if name in _RANGES and value is not None}

    def is_valid(self) -> Array:
        """The traced twin of the constructor's checks, element by element."""
        numbers, valid = self.numbers(), jnp.asarray(True)
        for name, value in numbers.items():
            valid &= _RANGES[name].contains(value)
        if "lower" in numbers and "upper" in numbers:
            valid &= numbers["lower"] < numbers["upper"]
        dates = getattr(self, "dates", None)
        return valid if dates is None else valid & dates.is_valid(self.maturity)

    def __check_init__(self) -> None:
        owner, fields = type(self).__name__, vars(self)
        for name, value in self.numbers().items():
            require(f"{owner}'s {name}", value, _RANGES[name])
        if "lower" in fields:
            require_levels(owner, fields["lower"], fields["upper"])
        if fields.get("dates") is not None:
            fields["dates"].check(self.maturity)


class European(Contract):
    """Pays (S - strike)⁺ for a call, or (strike - S)⁺ for a put, at maturity. `kind` may be a list.

    >>> import jaxlevy as jl
    >>> strip = jl.European([90, 100, 110], maturity=1, kind="call")
    >>> print(jl.price(jl.Brownian(0.2), jl.Market(100, 0.05), strip).round(4))
    [16.6994 10.4506  6.0401]
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = _kind("put")


class Digital(Contract):
    """Pays 1, or with `pays="asset"` the asset, if S ends above the strike (call) or at or below it (put)."""

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = _kind("call")
    pays: str = _choice("cash")

    def __check_init__(self) -> None:
        require_choice("pays", self.pays, ("cash", "asset"))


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
    kind: Any = _kind("call")
    lower: Array | None = _level()
    upper: Array | None = _level()
    dates: Schedule | None = _monitoring()
    knock: str = _choice("out")
    rebate: Array | None = eqx.field(converter=as_rebate, default=0, kw_only=True)
    rebate_at: str = _choice("hit")

    def __check_init__(self) -> None:
        require_choice("knock", self.knock, ("out", "in"))
        require_choice("rebate_at", self.rebate_at, ("hit", "maturity"))


class OneTouch(Contract):
    """Pays 1 when S is first seen at or beyond a level, or at maturity with `pay_at="maturity"`.

    Levels and dates are as for `Barrier`.
    """

    maturity: Parameter = parameter()
    lower: Array | None = _level()
    upper: Array | None = _level()
    dates: Schedule | None = _monitoring()
    pay_at: str = _choice("hit")

    def __check_init__(self) -> None:
        require_choice("pay_at", self.pay_at, ("hit", "maturity"))


class NoTouch(Contract):
    """Pays 1 at maturity if S is never seen at or beyond a level. Levels and dates are as for `Barrier`."""

    maturity: Parameter = parameter()
    lower: Array | None = _level()
    upper: Array | None = _level()
    dates: Schedule | None = _monitoring()


class Bermudan(Contract):
    """A call or put that may be exercised on `dates`, and at maturity.

    `dates` is their number, equally spaced on (0, maturity], or their times.
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = _kind("put")
    dates: Schedule = eqx.field(converter=as_schedule, default=10)


class American(Contract):
    """A call or put that may be exercised at any time up to maturity.

    >>> import jaxlevy as jl
    >>> print(f"{jl.price(jl.CGMY(1, 5, 5, 0.5), jl.Market(1, 0.1), jl.American(1, 1, kind='put')):.5f}")
    0.11215
    """

    strike: Parameter = parameter()
    maturity: Parameter = parameter()
    kind: Any = _kind("put")


class Payoff(Contract):
    """Pays `fn(spots)` at maturity or, if `american`, when the holder chooses.

    `fn` is written with `jax.numpy`. It takes an array of any shape for one asset, and of shape (..., d) for
    two or three. Each new function compiles anew; wrap it in `jax.tree_util.Partial` to vary its parameters.
    Derivatives in those miss the movement of a jump, and second derivatives that of a kink.
    """

    fn: Callable[[Array], Array] = _function()
    maturity: Parameter = parameter()
    american: bool = eqx.field(static=True, default=False, converter=bool)
