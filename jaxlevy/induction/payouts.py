"""What a claim pays at maturity or on exercise, as a function of the spot.

Engines work in x = log(spot/strike) and count money in the payout's `unit`, so that strikes can share a solution.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial, treedef_is_leaf

from jaxlevy.support.checks import as_real, require_choice, require_type
from jaxlevy.support.meshes import call_users

_SIGNS = {"call": np.float64(1), "put": np.float64(-1)}


def as_kind(kind: Any) -> Any:
    """One kind, or an array of them as nested tuples, which can be hashed."""
    if isinstance(kind, str):
        return str(require_choice("kind", kind, tuple(_SIGNS)))
    if np.ndim(kind) == 0:
        raise ValueError(f"kind must be 'call' or 'put', or a list of them, got {kind!r}.")
    return tuple(as_kind(each) for each in kind)


def sign_of(kind: Any) -> Any:
    """1 for a call and -1 for a put."""
    return _SIGNS[kind] if isinstance(kind, str) else np.where(np.asarray(kind, str) == "call", 1.0, -1.0)


# Building an equinox module would take a third of a European's time.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Option:
    """Pays if the spot is above the strike (`sign` 1), at or below it (-1), or never (0). The numbers broadcast."""

    strike: Any
    sign: Any
    pays: str = dataclasses.field(default="difference", metadata={"static": True})
    """"difference" from the strike, "cash" or "asset"."""

    @property
    def unit(self) -> Any:
        return 1.0 if self.pays == "cash" else self.strike

    @property
    def weights(self) -> tuple[Any, Any]:
        """The a and b for which it pays a + b·eˣ units."""
        return {"difference": (-self.sign, self.sign), "cash": (1.0, 0.0), "asset": (0.0, 1.0)}[self.pays]

    def __call__(self, spot: Array) -> Array:
        if self.pays == "difference":
            return jnp.maximum(self.sign * (spot - self.strike), 0)
        return ((spot > self.strike) == (self.sign > 0)) * (1.0 if self.pays == "cash" else spot)

    def interest(self, rate: Array, dividend: Array) -> tuple[Array, Array]:
        """The yields of what exercise brings, and of what it gives up."""
        return jnp.where(self.sign > 0, dividend, rate), jnp.where(self.sign > 0, rate, dividend)

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        return [("strike", self.strike), ("kind", self.sign)]

    def in_units(self) -> "Option":
        return Option(1.0, self.sign, self.pays)


def vanilla(strike: Any, kind: Any) -> Option:
    """The payout of a "call" or a "put". Strikes, and lists of kinds, broadcast."""
    return Option(as_real(strike, "strike"), sign_of(as_kind(kind)))


def as_pytree(fn: Any) -> Any:
    """A function as a pytree: its own leaves if it has any, so that `jit` takes it as an argument."""
    require_type("fn", fn, Callable, "be a function of the spots, such as lambda s: s**2")
    return Partial(fn) if treedef_is_leaf(jax.tree.structure(fn)) and jax.tree.leaves(fn) else fn


class Formula(eqx.Module):
    """The payout `fn(spots)`, with `fn` as for `Payoff`.

    Pass a method of the contract: then new values of its fields compile nothing, which is not so for a lambda.
    """

    fn: Callable[[Array], Array] = eqx.field(converter=as_pytree)
    strike: ClassVar[float] = 1.0
    unit: ClassVar[float] = 1.0

    def __call__(self, spots: Array) -> Array:
        values = jnp.asarray(call_users(self.fn, spots))
        if values.shape not in ((), spots.shape):
            raise ValueError(
                f"For one asset, fn must act on each spot alone, but it took shape {spots.shape} to {values.shape}. "
                "Use elementwise functions such as jnp.maximum, and scalars in them: jax.vmap gives several."
            )
        return jnp.broadcast_to(values, spots.shape).astype(spots.dtype)

    def at(self, x: Array) -> Array:
        return self(jnp.exp(x))

    def largest_near(self, x: Array, distance: float = 0.7, count: int = 15) -> Array:
        """For a vector `x`, the largest size at `count` points within `distance` of each."""
        return jnp.max(jnp.abs(self.at(x + np.linspace(-distance, distance, count)[:, None])), axis=0)

    @property
    def numbers(self) -> list[tuple[str, Any]]:
        return []

    def in_units(self) -> "Formula":
        return self


Payout = Option | Formula
