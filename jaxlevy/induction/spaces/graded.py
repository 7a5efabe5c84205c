"""Values at the states of a graded chain, which takes any process on the line.

Here x is log(spot) itself, since a triplet may vary with it. So strikes can't share a value, and each has its own:
a value is an array (strikes, states), in money.
"""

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
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon
from jaxlevy.support.estimates import Estimate


class GradedSpace(Space):
    """The ends that are levels of the continuous `kill` hold its rebate.

    Each transition serves so many `uses`. If the dynamics are not stationary, no period may span a switch.
    """

    def __init__(self, X: Process, dynamics: Dynamics, chain: GradedChain, kill: Kill | None, uses: int = 1) -> None:
        self.process, self.dynamics, self.chain, self.uses = X, dynamics, chain, uses
        self.is_dead = chain.at_levels
        self.rebate: Any = 0.0 if kill is None else kill.rebate
        self.is_settled = self.is_dead & (kill is not None and kill.at_hit > 0)
        # Values are propagated over these sizes, so that the errors at a huge spot stay there.
        spots = jnp.exp(jax.lax.stop_gradient(chain.nodes - chain.reach.grading.centre))
        self.sizes = chain.in_each_regime(1 + spots)
        self.constant = self._discounted(chain, *dynamics.over(0.0, 1.0)[1:]) if dynamics.is_stationary else None

    def _discounted(self, chain: GradedChain, rate: Array, dividend: Array) -> Any:
        """An open top is seldom reached, so it matters only to a value that grows as the spot does."""
        rates = jnp.where(chain.at_ends[1] & ~self.is_dead, dividend, jnp.where(self.is_settled, 0.0, rate))
        return chain.generator.discounted(rates, self.sizes)

    def generator(self, s: Any, t: Any) -> Any:
        """That of the period from s to t, with its discount."""
        if self.constant is not None:
            return self.constant
        middle = jax.lax.stop_gradient((s + t) / 2)
        _, rate, dividend = self.dynamics.over(middle, middle)
        return self._discounted(self.chain.with_process(self.process.at_time(middle), rate - dividend), rate, dividend)

    def paid(self, payout: Payout, is_averaged: bool) -> Array:
        chain = self.chain
        if isinstance(payout, Formula):
            return chain.in_each_regime(chain.grid.averaged(payout.at) if is_averaged else payout.at(chain.nodes))[None]
        (constant, slope), strike = payout.weights, payout.strike[:, None]
        paid = (constant + slope * jnp.exp(chain.nodes) / strike) * (1.0 if payout.pays == "cash" else strike)
        above = chain.grid.above(jnp.log(payout.strike)) if is_averaged else jnp.exp(chain.nodes) > strike
        return chain.in_each_regime(paid * jnp.abs(payout.sign) * jnp.where(payout.sign > 0, above, 1.0 - above))

    def project(self, payout: Payout) -> Array:
        return jnp.where(self.is_dead, self.rebate, self.paid(payout, True))

    def transition(self, s: Any, t: Any) -> Any:
        return self.generator(s, t).evolution(t - s, self.uses)

    def expect(self, transition: Any, value: Array) -> Array:
        return self.sizes * transition(value / self.sizes)

    def maximum(self, payout: Payout) -> Callable[[Array], tuple[Array, None]]:
        reward = self.paid(payout, False)
        return lambda held: (self.larger(held, reward), None)

    def larger(self, held: Array, reward: Array) -> Array:
        # The kink is averaged with a hat, or its error would depend on where it falls between two states.
        gain = (reward - held).reshape(len(held), self.chain.regimes, -1)
        padded = jnp.pad(gain, ((0, 0), (0, 0), (1, 1)), mode="edge")
        slope = jnp.abs(padded[..., 2:] - padded[..., :-2]) / 2
        is_near = (jnp.abs(gain) < slope) & (padded[..., 2:] * padded[..., :-2] < 0) & (slope > epsilon())
        share = jnp.where(is_near, hat_integral(gain / jnp.where(is_near, slope, 1.0)), gain > 0)
        return jnp.where(self.is_dead, held, held + (share * gain).reshape(held.shape))

    def restrict(self, lower: Array, upper: Array) -> Callable[[Array, Array], Array]:
        alive = self.chain.in_each_regime(self.chain.grid.above(lower) - self.chain.grid.above(upper))
        return lambda value, amount: jnp.where(self.is_dead, value, alive * value + (1 - alive) * amount)

    def remap(self, value: Array, amount: Array, levels: list[Array]) -> Array:
        """Below the states a value is linear in the spot. Below a level it is reflected, and the kink is averaged."""
        chain, grid, spots = self.chain, self.chain.grid, jnp.exp(self.chain.nodes)
        rows, left = value.reshape(len(value), chain.regimes, -1), jnp.maximum(spots - amount, 0)
        is_below, is_level = left < spots[0], ~chain.reach.is_open[0]
        near, weights = grid.interpolation(jnp.log(jnp.minimum(spots[0] + jnp.abs(left - spots[0]), spots[-1])))
        moved, bottom = jnp.sum(rows[..., near] * weights, axis=-1), rows[..., :1]
        chord = bottom + (rows[..., 1:2] - bottom) * (left - spots[0]) / (spots[1] - spots[0])
        alive = grid.above(jnp.log(spots[0] + amount))
        at_level = bottom + alive * jnp.where(is_below, bottom - moved, moved - bottom)
        moved = jnp.where(is_level, at_level, jnp.where(left < spots[1], chord, moved))
        return jnp.where(self.is_dead, value, moved.reshape(value.shape))

    def evaluate(self, value: Array, x: Array) -> Estimate:
        """For one strike, or one at each point. The step's error shows only beside other chains."""
        found = jnp.sum(self.chain.starting_at(x) * value, axis=-1)
        return Estimate(found, jnp.zeros_like(found))
