"""How the log-price moves, and what money earns, from one time to another."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process

Result = TypeVar("Result")


class Period(NamedTuple):
    """Constant coefficients with the same effect, over a period, as the true ones."""

    process: Process
    """The Lévy process of the log-price, with its drift."""
    rate: Array
    dividend: Array


class Dynamics:
    """`over(s, t)` is the `Period` from s to t. If `is_stationary`, all periods have the same."""

    def __init__(self, over: Callable[[Any, Any], Period], is_stationary: bool) -> None:
        self.is_stationary = is_stationary
        # A constant period is then worked out once.
        self.over = self._once(over)

    def _once(self, fn: Callable[[Any, Any], Result]) -> Callable[[Any, Any], Result]:
        if not self.is_stationary:
            return fn
        constant = fn(0.0, 1.0)
        return lambda s, t: constant

    def derive(self, fn: Callable[[Period], Result]) -> Callable[[Any, Any], Result]:
        """(s, t) ↦ fn(over(s, t)). Where possible it is computed now, since XLA won't lift it out of a loop."""
        return self._once(lambda s, t: fn(self.over(s, t)))

    def discount(self, s: Any, t: Any) -> Array:
        """The value at s of 1 at t."""
        return jnp.exp(self.over(s, t).rate * (s - t))
