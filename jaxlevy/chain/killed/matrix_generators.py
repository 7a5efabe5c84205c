"""Generators whose rows all differ: a full matrix, and a tridiagonal one for a chain without jumps.

exp(tQ)f is a rational series on one factorisation. Where a drift keeps that from converging, and for few states, it is
a dense exponential.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator, error_limit, screened
from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.numerics.linear.expm import stiff_expm
from jaxlevy.numerics.linear.propagator import Propagation
from jaxlevy.numerics.linear.rational import POLE, Resolvent, dense_resolvent, rational_action, tridiagonal_resolvent
from jaxlevy.support.backend import matmul, tuning
from jaxlevy.support.batching.groups import each_row
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond
from jaxlevy.support.derivatives.rules import is_differentiated

# The share of the digits that the series must reach.
_SERIES_DIGITS = 0.65
# A dense exponential costs about as much as this many series.
_SERIES_PER_MATRIX = 12


class _RowByRow(Generator):
    importance: Array | None = eqx.field(default=None, kw_only=True)
    """(n,): how much an error at each state counts, if not fully."""

    @property
    @abc.abstractmethod
    def diagonal(self) -> Array: ...

    @abc.abstractmethod
    def resolvent(self, t: Array) -> Resolvent:
        """That of tQ."""

    def _rounding(self, t: Array) -> Array:
        """Each row keeps its own digits, and little time is spent at the fastest states: the harmonic mean counts."""
        return epsilon() / jnp.mean(1 / (1 + jax.lax.stop_gradient(jnp.abs(t * self.diagonal))))

    def _rough_errors(self, t: Array) -> Array:
        """The errors (n,) of the series for a function that holds every frequency."""
        generator, t = jax.lax.stop_gradient((self, t))
        noise = np.random.default_rng(0).uniform(-1, 1, (len(self.diagonal), 1))
        return rational_action(generator.resolvent(t), jnp.asarray(noise, self.diagonal.dtype))[1]

    def exponential(self, t: Array) -> Propagation:
        return Propagation(stiff_expm(t * self.dense()), self._rounding(t))

    def transition(self, t: Array, rate: Array) -> Callable[[Array], Array]:
        matrix = jnp.exp(-rate * t) * self.exponential(t).value
        return jax.tree_util.Partial(lambda by, f: matmul(f, by.T), matrix)

    def propagate(self, f: Array, t: Array, method: str, may_tilt: bool = True) -> Propagation:
        size = len(self.diagonal)

        def by_series(f: Array, t: Array) -> Propagation:
            value, errors = rational_action(self.resolvent(t), f.reshape(-1, size).T)
            if self.importance is None:
                # The series may suit f, which could be 0, and fail for the directions in which f moves.
                errors += cond(is_differentiated(f), lambda: self._rough_errors(t), lambda: jnp.zeros_like(errors))
            error = jnp.max(errors if self.importance is None else self.importance * errors)
            has_failed = error > epsilon() ** _SERIES_DIGITS
            found = Propagation(value.T.reshape(f.shape), error + self._rounding(t))
            if size > MAX_DENSE_STATES:
                return found._replace(error=jnp.where(error > error_limit() / 100, jnp.inf, found.error))
            # Without the checkpoint, a gradient would fill the dense records even when they are skipped.
            return jax.checkpoint(
                lambda: cond(any_in_batch(has_failed), lambda: self.dense_action(f, t), lambda: found)
            )()

        is_dense = method == "dense" or (method == "auto" and size <= tuning().interval_crossover)
        act = self.dense_action if is_dense else by_series
        return screened(lambda f, times: each_row(lambda t: act(f, t), times), f.astype(self.diagonal.dtype), t)


class MatrixGenerator(_RowByRow):
    matrix: Array

    @property
    def diagonal(self) -> Array:
        return jnp.diagonal(self.matrix)

    def dense(self) -> Array:
        return self.matrix

    def transposed(self) -> Self:
        return dataclasses.replace(self, matrix=self.matrix.T)

    def resolvent(self, t: Array) -> Resolvent:
        return dense_resolvent(t * self.matrix)

    def discounted(self, rates: Array, sizes: Array) -> Self:
        """Less the `rates` (n,) of interest, and for functions that are divided by the `sizes` (n,)."""
        return dataclasses.replace(self, matrix=self.matrix * (sizes / sizes[:, None]) - jnp.diag(rates))

    def implicit_step(self, t: Array) -> Callable[[Array], Array]:
        """f ↦ (I - tQ)⁻¹f, for f of shape (k, n)."""
        resolvent = self.resolvent(POLE * t)
        return lambda f: resolvent(f.T).T

    def evolution(self, t: Array, uses: int) -> Callable[[Array], Array]:
        """f ↦ exp(tQ)f, in the way that is cheapest for so many `uses`."""
        if uses > _SERIES_PER_MATRIX:
            return self.transition(t, jnp.zeros(()))
        return lambda f: self.propagate(f, jnp.asarray(t), "structured").value


class TridiagonalGenerator(_RowByRow):
    rates: Array
    """(3, n): each row's entries below, on and above the diagonal. The two that lie outside the matrix are 0."""

    @property
    def diagonal(self) -> Array:
        return self.rates[1]

    def dense(self) -> Array:
        below, on, above = self.rates
        return jnp.diag(below[1:], -1) + jnp.diag(on) + jnp.diag(above[:-1], 1)

    def transposed(self) -> Self:
        below, on, above = self.rates
        return dataclasses.replace(self, rates=jnp.stack([jnp.roll(above, 1), on, jnp.roll(below, -1)]))

    def resolvent(self, t: Array) -> Resolvent:
        return tridiagonal_resolvent(t * self.rates)


def with_switches(blocks: Array, rates: Array) -> Array:
    """The generator (m·n, m·n) on all the regimes in turn, from that of each (m, n, n) and the rates between them."""
    if len(blocks) == 1:
        return blocks[0]
    regimes, states = (jnp.eye(size) for size in blocks.shape[:2])
    matrix = regimes[:, None, :, None] * blocks[:, :, None] + rates[:, None, :, None] * states[:, None]
    return matrix.reshape(len(regimes) * len(states), -1)
