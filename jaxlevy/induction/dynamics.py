"""How the log-price moves, and what money earns, from one time to another."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.payouts import Option
from jaxlevy.induction.schedule import is_due
from jaxlevy.processes.base import Process

Result = TypeVar("Result")


class Period(NamedTuple):
    """Constant coefficients with the same effect, over a period, as the true ones."""

    process: Process
    """The Lévy process of the log-price, with its drift."""
    rate: Array
    dividend: Array


class Dividends(NamedTuple):
    """At each of the ascending `times` (k,), the spot drops by an amount, to no less than 0."""

    times: Array
    amounts: Array

    def in_units(self, strike: Array) -> Self:
        return self._replace(amounts=self.amounts / strike)

    def until(self, maturity: Any) -> Array:
        """The amounts, with 0 for those that come later."""
        return jnp.where(is_due(self.times, maturity), self.amounts, 0.0)


class Dynamics:
    """`over(s, t)` is the `Period` from s to t. If `is_stationary`, all periods have the same.

    Otherwise the coefficients jump at the `switches` (k,), and if `is_stepwise` they are constant between those.
    """

    def __init__(
        self,
        over: Callable[[Any, Any], Period],
        is_stationary: bool,
        switches: Any = (),
        is_stepwise: bool = False,
        dividends: Dividends | None = None,
    ) -> None:
        self.is_stationary, self.is_stepwise = is_stationary, is_stepwise or is_stationary
        self.switches, self.dividends = switches, dividends
        self.is_uniform = is_stationary and dividends is None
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

    def total_paid(self, maturity: Array) -> Any:
        """The sum of the cash dividends up to then, with no derivative."""
        return 0.0 if self.dividends is None else jax.lax.stop_gradient(jnp.sum(self.dividends.until(maturity)))

    def may_lose_interest(self, option: Option, s: Any, maturity: Array) -> Array:
        """Whether what an option's exercise at s brings would earn less than nothing up to some later time."""

        def earned(t: Array) -> Array:
            return option.interest(*self.over(s, t)[1:])[0]

        return jnp.any(jax.vmap(earned)(jnp.clip(jnp.append(jnp.asarray(self.switches), maturity), s, maturity)) < 0)
