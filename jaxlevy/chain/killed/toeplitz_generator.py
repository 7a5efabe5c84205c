"""The generator of a Lévy chain: the rate of a jump depends on its size alone, so Q is Toeplitz.

exp(tQ)f is a Faber series whose products are FFTs or, on few states, a dense exponential by scaling and squaring.
For a diffusion on an interval it is two sine transforms.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator, screened
from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.chain.killed.region import Region
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.linear.expm import expm
from jaxlevy.numerics.linear.propagator import Propagation, exponential_action, rounding_error
from jaxlevy.numerics.linear.sines import neighbour_action
from jaxlevy.numerics.linear.tilting import tilted_action
from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.support.backend import prefers_dense
from jaxlevy.support.batching.groups import each_row


class ToeplitzGenerator(Generator):
    rates: Array
    """The diagonals of Q on the region's box: (2n₁ - 1, …, 2n_d - 1), for a box of shape (n₁, …, n_d)."""
    region: Region = eqx.field(static=True)
    alive: Array | None = None
    """On an interval, a traced mask (n,): the chain is killed at the other states too."""
    is_diffusion: bool = eqx.field(static=True, default=False)
    """Whether the process has no jumps, so that on the line Q is tridiagonal."""

    def dense(self) -> Array:
        matrix = toeplitz.dense(self.rates, self.region.flat_indices)
        return matrix if self.alive is None else matrix * jnp.outer(self.alive, self.alive)

    def transposed(self) -> Self:
        return dataclasses.replace(self, rates=jnp.flip(self.rates))

    def interleaved(self, stride: Array) -> Self:
        """On an interval, the chain whose steps are `stride` states long: a copy of it on each sublattice."""
        count, middle = len(self.rates), len(self.rates) // 2
        jumps = np.arange(count) - middle
        # Jumps that are no multiple of the stride read past the end. No slot repeats, so a gradient needs no atomics.
        slots = jnp.where(jumps % stride == 0, jumps // stride, jumps + count) + middle
        return dataclasses.replace(self, rates=self.rates.at[slots].get(mode="fill", fill_value=0, unique_indices=True))

    def transition(self, t: Array, rate: Array) -> Callable[[Array], Array]:
        region, symbol = self.region, complex_exp(t * (toeplitz.symbol(self.rates) - rate))
        return jax.tree_util.Partial(lambda by, f: region.to_states(toeplitz.multiply(by, region.to_box(f))), symbol)

    def exponential(self, t: Array) -> Propagation:
        generator = self.dense()
        matrix = expm(t * generator, is_toeplitz=self.alive is None and self.region.inside is None)
        survival = jnp.max(jnp.sum(jnp.abs(matrix), axis=1))
        return Propagation(matrix, jax.lax.stop_gradient(rounding_error(-jnp.min(jnp.diag(generator)), t, survival)))

    def propagate(self, f: Array, t: Array, method: str, may_tilt: bool = True) -> Propagation:
        region = self.region
        on_line, is_small = len(region.shape) == 1, region.size <= MAX_DENSE_STATES // 2

        def act(f: Array, times: Array) -> Propagation:
            work = region.size, on_line and region.inside is None, t.size, f.size // region.size
            if method == "dense" or (method == "auto" and is_small and prefers_dense(*work)):
                return each_row(lambda time: self.dense_action(f, time), times)
            inside = self.alive if region.inside is None else jnp.asarray(region.inside)
            action: Any = exponential_action
            if self.is_diffusion and on_line and inside is None and region.size > 1:
                action = neighbour_action
            if on_line and may_tilt:
                action = functools.partial(tilted_action, action)
            value, error = action(self.rates, region.to_box(f), times, inside)
            return Propagation(region.to_states(value), error)

        return screened(act, jnp.asarray(f if self.alive is None else jnp.where(self.alive, f, 0), self.rates.dtype), t)
