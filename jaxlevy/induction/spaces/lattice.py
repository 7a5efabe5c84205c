"""Values at the states of the paper's chain, truncated to an interval.

It uses the Lévy measure where cells use the exponent. Payouts and levels are averaged over a step, which makes the
error regular in it: of orders 1 and 2. It assumes tails light enough for the states to cover.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Kill
from jaxlevy.induction.payouts import Formula, Payout
from jaxlevy.induction.spaces.base import Space
from jaxlevy.numerics.quadrature.panels import lagrange_values, unit_rule
from jaxlevy.support.checks import epsilon
from jaxlevy.support.estimates import Estimate


def hat_integral(depth: Array) -> Array:
    """A step at 0, averaged with a hat of half-width 1."""
    depth = jnp.clip(depth, -1, 1)
    return 0.5 + depth * (1 - jnp.abs(depth) / 2)


@dataclasses.dataclass
class LatticeSpace(Space):
    """A value is an array (..., states)."""

    dynamics: Dynamics
    generator: Callable[[Any, Any], Generator]
    """That of the period from s to t."""
    states: Array
    origin: Array
    """The point before the first state."""
    step: Array
    stride: Any
    """The chain's step, in states."""
    smoothing: Array
    """Payouts are averaged with a hat of this half-width."""
    margin: Any = 0.0
    """A state that is within this of a level counts as on it."""
    stencil: int = 6
    """The number of states from which a value is interpolated."""
    top: Any = np.inf
    """The states from here up are dead."""

    def _beyond(self, level: Any, side: Any) -> Array:
        """1 above the level if `side` is 1 and below it if `side` is -1."""
        return hat_integral(side * (self.states - jnp.clip(level, -1e30, 1e30)) / self.smoothing)

    def project(self, payout: Payout) -> Array:
        if isinstance(payout, Formula):
            offsets = (np.arange(32)[:, None] - 15.5) / 16
            return jnp.sum((1 - np.abs(offsets)) / 16 * payout.at(self.states + self.smoothing * offsets), axis=0)
        (constant, slope), depth = payout.weights, jnp.minimum(jnp.abs(self.states) / self.smoothing, 1)
        rounding = slope * payout.sign * self.smoothing * (1 / 6 - depth**2 / 2 + depth**3 / 3)
        return (constant + slope + slope * jnp.expm1(self.states)) * self._beyond(0.0, payout.sign) + rounding

    def transition(self, s: Any, t: Any) -> Any:
        return self.generator(s, t).transition(t - s, self.dynamics.over(s, t).rate)

    def expect(self, transition: Any, value: Array) -> Array:
        return transition(value)

    def maximum(self, payout: Payout) -> Callable[[Array], tuple[Array, None]]:
        reward = self.project(payout)
        return lambda held: (jnp.where(reward > held, reward, held), None)

    def restrict(self, lower: Array, upper: Array) -> Callable[[Array, Array], Array]:
        alive = self._beyond(lower + self.margin, 1.0) * self._beyond(upper - self.margin, -1.0)
        return lambda value, amount: alive * value + (1 - alive) * amount

    def remap(self, value: Array, amount: Array, levels: list[Array]) -> Array:
        """The drop is shared between two states, so that it keeps its mean. A path that a level has ended stays."""
        spots = jnp.exp(self.states)
        moved = jnp.interp(jnp.maximum(spots - amount, 0), spots, value, left="extrapolate")
        return jnp.where(self.states < self.top, moved, value)

    def evaluate(self, value: Array, x: Array) -> Estimate:
        """The error is that of rounding: the step's shows only beside other lattices."""
        position, last = (x - self.origin) / self.step, (len(self.states) + 1) // self.stride - self.stencil
        first = jnp.clip(jnp.floor(position + 1 - self.stencil / 2).astype(int), 1, last)
        nearby = value[..., self.stride * (first[:, None] + np.arange(self.stencil)) - 1]
        found = jnp.sum(nearby * lagrange_values(np.arange(self.stencil), position - first), axis=-1)
        return Estimate(found, epsilon() * jnp.max(jnp.abs(value), axis=-1, keepdims=True))


@dataclasses.dataclass(kw_only=True)
class AbsorbingLattice(LatticeSpace):
    """States that end at the levels of a continuous `kill`, whose rebate is paid to the paths that leave them."""

    kill: Kill
    maturity: Array

    @property
    def is_stationary(self) -> bool:
        """No: a rebate at maturity is worth more in a later period."""
        return False

    def transition(self, s: Any, t: Any) -> Any:
        return s, t

    def expect(self, transition: Any, value: Array) -> Array:
        # By parts, E[exp(-rτ); τ ≤ T] = exp(-rT)·P(τ ≤ T) + r·∫ exp(-rt)·P(τ ≤ t) dt.
        (s, t), (roots, weights), kill = transition, unit_rule(12), self.kill
        times, rate = (t - s) * np.append(roots**2, 1), self.dynamics.over(s, t).rate
        value_and_one = jnp.stack([value, jnp.ones_like(value)])
        found = self.generator(s, t).propagate(value_and_one, times, "structured", may_tilt=False).value
        interest = kill.rebate * kill.at_hit * rate * (t - s) * 2 * roots * weights
        shares = jnp.append(interest, kill.amount(self.dynamics.discount(t, self.maturity))) * jnp.exp(-rate * times)
        return self.dynamics.discount(s, t) * found[-1, 0] + jnp.sum(shares[:, None] * (1 - found[:, 1]), axis=0)
