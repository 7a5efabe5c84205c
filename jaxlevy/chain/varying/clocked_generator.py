"""The generator of a chain on two grids as a sum of Kronecker products, and its exponential."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.block_tridiagonal import KroneckerSum
from jaxlevy.numerics.linear.propagator import Propagation
from jaxlevy.numerics.linear.rational import STABLE_POLE, stable_action
from jaxlevy.support.batching.groups import each_row
from jaxlevy.support.control_flow import scan, skipping

_MOST_STEPS = 32


@dataclasses.dataclass
class ClockedGenerator:
    """Σ in_state[k] ⊗ in_rate[k], on functions (..., m·n) of the n states at each of the m rates in turn.

    A factor is (terms, size, size) if it is the inner one, and else its three diagonals (terms, 3, size).
    """

    in_state: Array
    in_rate: Array
    count: Array
    """How many of the outer states are not padding."""
    steps: Callable[[Array], Array]
    """How many steps of `stable_action` a period of this length needs."""
    is_state_outer: bool = False
    jumps: Array | None = None
    """(n, n): what three diagonals leave out of the first factor in the state."""

    @property
    def diagonal(self) -> Array:
        """That of each factor in the state."""
        return self.in_state[:, 1] if self.is_state_outer else jnp.diagonal(self.in_state, axis1=1, axis2=2)

    def discounted(self, rates: Array, sizes: Array) -> Self:
        """As for `MatrixGenerator`. The first term is the same at every rate of the clock."""
        rates, sizes = (values[: self.in_state.shape[-1]] for values in (rates, sizes))
        if self.is_state_outer:
            ratios, own = jnp.stack([jnp.roll(sizes, 1), sizes, jnp.roll(sizes, -1)]) / sizes, as_diagonals(rates)
        else:
            ratios, own = sizes / sizes[:, None], jnp.diag(rates)
        jumps = None if self.jumps is None else self.jumps * (sizes / sizes[:, None])
        return dataclasses.replace(self, in_state=(self.in_state * ratios).at[0].add(-own), jumps=jumps)

    def implicit_step(self, t: Array) -> Callable[[Array], Array]:
        """f ↦ (I - tQ)⁻¹f."""
        outer, inner = (self.in_state, self.in_rate) if self.is_state_outer else (self.in_rate, self.in_state)
        (*_, size), is_live = inner.shape, np.arange(outer.shape[-1]) < self.count
        outer = jnp.concatenate([as_diagonals(jnp.ones(len(is_live)))[None], -t * outer * is_live])
        rest = None if self.jumps is None else -t * self.jumps
        solve = KroneckerSum(outer, jnp.concatenate([jnp.eye(size)[None], inner]), rest).solver(self.count)
        order = (2, 0, 1) if self.is_state_outer else (1, 0, 2)

        def step(f: Array) -> Array:
            grids = f.reshape(-1, self.in_rate.shape[-1], self.in_state.shape[-1])
            return solve(grids.transpose(order)).transpose(np.argsort(order)).reshape(f.shape)

        return step

    def evolution(self, t: Array, uses: int) -> Callable[[Array], Array]:
        """f ↦ exp(tQ)f, on one factorisation however many its `uses`."""
        steps = jnp.clip(jnp.round(self.steps(jax.lax.stop_gradient(t))), 1, _MOST_STEPS)
        resolvent = self.implicit_step(t / (steps * STABLE_POLE))

        def step(f: Array, is_done: Array) -> tuple[Array, None]:
            return skipping(is_done, lambda f: (stable_action(resolvent, f), None), f)

        return jax.checkpoint(lambda f: scan(step, f, np.arange(_MOST_STEPS) >= steps)[0])

    def propagate(self, f: Array, t: Array, method: str) -> Propagation:
        return Propagation(each_row(lambda time: self.evolution(time, 1)(f), t), jnp.zeros_like(t))


def as_diagonals(values: Array) -> Array:
    """The three diagonals of a diagonal matrix."""
    return np.array([[0], [1], [0]]) * values
