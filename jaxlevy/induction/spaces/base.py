"""A way to hold a function of x = log(spot/strike), and to take its expectation over a period.

A value and a transition are pytrees of the space's own making. Times, levels and amounts are scalars.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.payouts import Payout
from jaxlevy.support.checks import negligible
from jaxlevy.support.estimates import Estimate


class Space(abc.ABC):
    dynamics: Dynamics

    @property
    def is_stationary(self) -> bool:
        """Whether periods of one length can share a transition."""
        return self.dynamics.is_stationary

    @abc.abstractmethod
    def project(self, payout: Payout) -> Any:
        """The payout as a value."""

    @abc.abstractmethod
    def transition(self, s: Any, t: Any) -> Any:
        """What `expect` needs for the period from s to t."""

    @abc.abstractmethod
    def expect(self, transition: Any, value: Any) -> Any:
        """The discounted expectation at s of a value at t."""

    @abc.abstractmethod
    def evaluate(self, value: Any, x: Array) -> Estimate:
        """The value at the points `x`, and the error that shows in it there: each (points,)."""

    # What events do. An engine gives a space only the claims whose operations it has.

    def maximum(self, payout: Payout) -> Callable[[Any], tuple[Any, Array | None]]:
        """value ↦ max(value, payout), and the ends (2,) of the interval where the payout is larger, if found."""
        raise NotImplementedError

    def restrict(self, lower: Array, upper: Array) -> Callable[[Any, Array], Any]:
        """(value, amount) ↦ the value strictly between the levels, and the amount elsewhere."""
        raise NotImplementedError

    def remap(self, value: Any, amount: Array, levels: list[Array]) -> Any:
        """The value just before the spot drops by `amount`, from that just after, which may jump at the `levels`."""
        raise NotImplementedError

    def ratcheted(self, value: Any, side: Array, amount: Array) -> Any:
        """The value, but on this `side` of 0 its value at 0 times eˣ, plus amount·|eˣ - 1|."""
        raise NotImplementedError

    def averaged(self, value: Any, weight: Array) -> Any:
        """The value once the spot has entered the average, whose fixings from now on then have this `weight`."""
        raise NotImplementedError


def lowered(x: Array, amount: Any) -> Array:
    """The log-spot x after the spot has dropped by `amount`; very low if nothing is left."""
    left = 1 - amount * jnp.exp(-jnp.maximum(x, math.log(negligible())))
    return x + jnp.log(jnp.where(left > negligible(), left, negligible()))
