"""The generator of a Lévy chain: the rate of a jump depends on its size alone, so Q is Toeplitz.

exp(tQ)f is a Faber series whose products are FFTs or, on few states, a dense exponential by scaling and squaring.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator
from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.chain.killed.region import Region
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.linear.expm import expm
from jaxlevy.numerics.linear.propagator import Propagation, exponential_action, rounding_error
from jaxlevy.numerics.linear.tilting import tilted_action
from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.support.backend import matmul, prefers_dense
from jaxlevy.support.checks import NON_NEGATIVE, is_float32, nan_unless


class ToeplitzGenerator(Generator):
    rates: Array
    """The diagonals of Q on the region's box: (2n₁ - 1, …, 2n_d - 1), for a box of shape (n₁, …, n_d)."""
    region: Region = eqx.field(static=True)
    alive: Array | None = None
    """On an interval, a traced mask (n,): the chain is killed at the other states too."""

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

    def propagate(self, f: Array, t: Array, method: str, may_tilt: bool = True) -> Propagation:
        region = self.region
        f = jnp.asarray(f if self.alive is None else jnp.where(self.alive, f, 0), self.rates.dtype)
        if t.size == 0 or f.size == 0:
            return Propagation(jnp.zeros((*t.shape, *f.shape)), jnp.zeros(t.shape))
        finite, allowed = jnp.all(jnp.isfinite(f), -1, keepdims=True), NON_NEGATIVE.contains(t).ravel()
        f, times = jnp.where(finite, f, 0.0), jnp.where(allowed, t.ravel(), 0.0)

        on_line, is_small = len(region.shape) == 1, region.size <= MAX_DENSE_STATES // 2
        work = region.size, on_line and region.inside is None, t.size, f.size // region.size
        if method == "dense" or (method == "auto" and is_small and prefers_dense(*work)):
            value, error = _dense_action(self.dense(), f, times)
        else:
            inside = self.alive if region.inside is None else jnp.asarray(region.inside)
            action = tilted_action if on_line and may_tilt else exponential_action
            value, error = action(self.rates, region.to_box(f), times, inside)
            value = region.to_states(value)
        error = nan_unless(allowed, error)
        value = nan_unless(finite & (error <= error_limit()).reshape(-1, *[1] * f.ndim), value)
        return Propagation(value.reshape(*t.shape, *f.shape), error.reshape(t.shape))


def error_limit() -> float:
    """The estimated error, over max|f|, past which a result is withheld. Only rounding gets near it."""
    return 1e-2 if is_float32() else 1e-4


def dense_exponential(generator: Array, t: Array) -> Propagation:
    """exp(tQ) for one time, and the error that rounding leaves in its rows."""
    matrix = expm(t * generator)
    survival = jnp.max(jnp.sum(jnp.abs(matrix), axis=1))
    return Propagation(matrix, jax.lax.stop_gradient(rounding_error(-jnp.min(jnp.diag(generator)), t, survival)))


def _dense_action(generator: Array, f: Array, times: Array) -> Propagation:
    def act(t: Array) -> Propagation:
        matrix, error = dense_exponential(generator, t)
        return Propagation(matmul(f, matrix.T), error)

    return jax.vmap(act)(times) if len(times) == 1 else jax.lax.map(jax.checkpoint(act), times)
