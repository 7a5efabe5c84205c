"""Continuous exercise on a graded chain, by the operator splitting of Ikonen and Toivanen (2009).

Where the claim is exercised, exercise makes up at some rate for what waiting would lose. A step is the L-stable
Runge–Kutta method of two stages. Each stage takes that rate from the last as a source, and then corrects it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.payouts import Payout
from jaxlevy.induction.spaces.graded import GradedSpace
from jaxlevy.support.control_flow import scan
from jaxlevy.support.estimates import Estimate

_STAGE = 1 - math.sqrt(0.5)
# A state is beside a point if it has this share of the largest weight in interpolating there.
_NEAR = 0.25


class Exercised(NamedTuple):
    value: Array
    gain: Array
    """The rate at which exercise adds to it."""
    reward: Array


class GradedExercise(GradedSpace):
    """Here `expect` includes the exercise during the period."""

    def project(self, payout: Payout) -> Any:
        value = super().project(payout)
        # Lifting the averaged kink to the exact one would leave an irregular error.
        return Exercised(value, jnp.zeros_like(value), jnp.minimum(self.paid(payout, False), value))

    def transition(self, s: Any, t: Any) -> Any:
        return self.generator(s, t).implicit_step(_STAGE * (t - s)), _STAGE * (t - s)

    def expect(self, transition: Any, value: Any) -> Any:
        solve, length = transition

        def stage(last: Exercised, stretch: Array) -> tuple[Exercised, None]:
            start, source = value.value + stretch * (last.value - value.value), length * last.gain
            held = self.sizes * solve((start + source) / self.sizes) - source
            larger = jnp.where(value.reward > held, value.reward, held)
            return last._replace(value=larger, gain=(larger - held) / jnp.where(length > 0, length, 1.0)), None

        return scan(stage, value, jnp.array([0.0, 1 / _STAGE - 1]))[0]

    def maximum(self, payout: Payout) -> Callable[[Any], tuple[Any, None]]:
        return lambda held: (held, None)

    def remap(self, value: Any, amount: Array, levels: list[Array]) -> Any:
        """With the exercise just before."""
        moved = self.larger(super().remap(value.value, amount, levels), value.reward)
        return value._replace(value=moved, gain=jnp.zeros_like(moved))

    def evaluate(self, value: Any, x: Array) -> Estimate:
        """Among states that are all exercised it is the reward, without ripples from those further off."""
        weights = jax.lax.stop_gradient(self.chain.starting_at(x))
        is_near = weights > _NEAR * jnp.max(weights, axis=1, keepdims=True)
        is_exercised = jnp.all((value.gain > 0) | ~is_near, axis=1, keepdims=True)
        return super().evaluate(jnp.where(is_exercised, value.reward, value.value), x)
