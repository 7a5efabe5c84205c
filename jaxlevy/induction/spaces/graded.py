"""Values at the states of a graded chain, which takes any process on the line.

Here x is log(spot) itself, since a triplet may vary with it. So strikes can't share a value, and each has its own:
a value is an array (strikes, states), in money.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.chain.varying.graded_chains import GradedChain
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Kill
from jaxlevy.induction.payouts import Formula, Payout
from jaxlevy.induction.spaces.base import Space
from jaxlevy.induction.spaces.lattice import hat_integral
from jaxlevy.support.checks import epsilon
from jaxlevy.support.estimates import Estimate


class GradedSpace(Space):
    """The ends that are levels of the continuous `kill` hold its rebate.

    With `forms_matrix` a transition is a dense exponential, which pays only if many periods share it. It
    `averages_kinks` of exercise, unless the dates are so many that the law between them is narrower than a cell.
    """

    def __init__(
        self, dynamics: Dynamics, chain: GradedChain, kill: Kill | None, forms_matrix: bool, averages_kinks: bool
    ) -> None:
        self.dynamics, self.chain, self.forms_matrix = dynamics, chain, forms_matrix
        self.averages_kinks = averages_kinks
        self.is_dead = chain.at_levels
        self.rebate: Any = 0.0 if kill is None else kill.rebate
        at_hit = kill is not None and kill.at_hit > 0
        rates = jnp.where(self.is_dead & at_hit, 0.0, dynamics.over(0.0, 1.0).rate)
        # Values are propagated over these sizes, so that the errors at a huge spot stay there.
        spots = jnp.exp(jax.lax.stop_gradient(chain.nodes - chain.reach.grading.centre))
        self.sizes = chain.in_each_regime(1 + spots)
        matrix = chain.generator.matrix * (self.sizes / self.sizes[:, None]) - jnp.diag(rates)
        self.generator = dataclasses.replace(chain.generator, matrix=matrix)

    def _paid(self, payout: Payout, is_averaged: bool) -> Array:
        chain = self.chain
        if isinstance(payout, Formula):
            return chain.in_each_regime(chain.grid.averaged(payout.at) if is_averaged else payout.at(chain.nodes))[None]
        (constant, slope), strike = payout.weights, payout.strike[:, None]
        paid = (constant + slope * jnp.exp(chain.nodes) / strike) * (1.0 if payout.pays == "cash" else strike)
        above = chain.grid.above(jnp.log(payout.strike)) if is_averaged else jnp.exp(chain.nodes) > strike
        return chain.in_each_regime(paid * jnp.abs(payout.sign) * jnp.where(payout.sign > 0, above, 1.0 - above))

    def project(self, payout: Payout) -> Array:
        return jnp.where(self.is_dead, self.rebate, self._paid(payout, True))

    def transition(self, s: Any, t: Any) -> Any:
        return self.generator.transition(t - s, jnp.zeros(())) if self.forms_matrix else jnp.asarray(t - s)

    def expect(self, transition: Any, value: Array) -> Array:
        if self.forms_matrix:
            return self.sizes * transition(value / self.sizes)
        return self.sizes * self.generator.propagate(value / self.sizes, transition, "structured").value

    def maximum(self, payout: Payout) -> Callable[[Array], tuple[Array, None]]:
        reward = self._paid(payout, False)

        if not self.averages_kinks:
            return lambda held: (jnp.where((reward > held) & ~self.is_dead, reward, held), None)

        def larger(held: Array) -> tuple[Array, None]:
            # The kink is averaged with a hat, or its error would depend on where it falls between two states.
            gain = (reward - held).reshape(len(held), self.chain.regimes, -1)
            padded = jnp.pad(gain, ((0, 0), (0, 0), (1, 1)), mode="edge")
            slope = jnp.abs(padded[..., 2:] - padded[..., :-2]) / 2
            is_near = (jnp.abs(gain) < slope) & (padded[..., 2:] * padded[..., :-2] < 0) & (slope > epsilon())
            share = jnp.where(is_near, hat_integral(gain / jnp.where(is_near, slope, 1.0)), gain > 0)
            return jnp.where(self.is_dead, held, held + (share * gain).reshape(held.shape)), None

        return larger

    def restrict(self, lower: Array, upper: Array) -> Callable[[Array, Array], Array]:
        alive = self.chain.in_each_regime(self.chain.grid.above(lower) - self.chain.grid.above(upper))
        return lambda value, amount: jnp.where(self.is_dead, value, alive * value + (1 - alive) * amount)

    def evaluate(self, value: Array, x: Array) -> Estimate:
        """For one strike, or one at each point. The step's error shows only beside other chains."""
        found = jnp.sum(self.chain.starting_at(x) * value, axis=-1)
        return Estimate(found, jnp.zeros_like(found))
