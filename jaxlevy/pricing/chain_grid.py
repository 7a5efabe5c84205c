"""The Markov chain on a grid of log-prices: where the states lie, and the limit as the step shrinks.

The chains of steps h, 2h and 4h all live on the grid of step h, the coarser ones on its sublattices, so that one
compiled solver serves the three. Their combination cancels errors of orders 1 and 2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.chain.schemes.discretize import build_chain
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.linear.propagator import exponential_action
from jaxlevy.numerics.quadrature.galerkin import complex_exp
from jaxlevy.numerics.quadrature.panels import lagrange_values
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.reach import extent, neutral
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon
from jaxlevy.support.tables import Table

_STRIDES = Table([1, 2, 4])
_LIMIT, _ROUGH_LIMIT = Table(np.array([8, -6, 1]) / 3), Table([2.0, -1.0, 0.0])
_STENCIL = 6
_RARITY = 16.0


class Grid(NamedTuple):
    """A chain on equally spaced points, killed when it leaves them."""

    points: Array
    rates: Array
    """The diagonals of the generator."""
    interest: Array
    stride: Array
    """The chain's step, in points."""
    blur: Array
    """Payoffs are averaged with a hat of this half-width, which makes their errors regular in the step."""
    inside: Array | None
    """Where the chain lives under continuous monitoring, if not everywhere."""

    def transition(self, period: Array) -> Array:
        return complex_exp(period * (toeplitz.symbol(self.rates) - self.interest))

    def expect(self, transition: Array, value: Array) -> Array:
        return toeplitz.multiply(transition, value)

    def killed(self, f: Array, times: Array) -> Array:
        """exp(tQ)f for a vector of times, not discounted."""
        value, error = exponential_action(self.rates, f, times, self.inside)
        return jnp.where(error.reshape(-1, *[1] * f.ndim) < epsilon() ** 0.3, value, jnp.nan)

    def beyond(self, level: Array | float, side: Array | float) -> Array:
        """1 above the level if `side` is 1 and below it if `side` is -1."""
        depth = jnp.clip(side * (self.points - jnp.clip(level, -1e30, 1e30)) / self.blur, -1, 1)
        return 0.5 + depth * (1 - jnp.abs(depth) / 2)

    def between(self, lower: Array, upper: Array) -> Array:
        """1 strictly between the levels."""
        margin = 0.0 if self.inside is None else 2 * self.blur
        return self.beyond(lower + margin, 1.0) * self.beyond(upper - margin, -1.0)

    def vanilla(self, sign: Array) -> Array:
        """max(sign·(eˣ - 1), 0)."""
        depth = jnp.minimum(jnp.abs(self.points) / self.blur, 1)
        rounding = self.blur * (1 / 6 - depth**2 / 2 + depth**3 / 3)
        return sign * jnp.expm1(self.points) * self.beyond(0.0, sign) + jnp.abs(sign) * rounding

    def sample(self, payoff: Callable[[Array], Array]) -> Array:
        """Any function of the points."""
        offsets = (np.arange(32)[:, None] - 15.5) / 16
        return jnp.sum((1 - np.abs(offsets)) / 16 * payoff(self.points + self.blur * offsets), axis=0)


class Problem(NamedTuple):
    """Where and for how long the chain is followed."""

    x: Array
    horizon: Array
    market: Market | None
    """The rate and dividend, or None for X with its own drift."""
    lower: Array | float = -math.inf
    upper: Array | float = math.inf
    """Levels under continuous monitoring."""


def solve(X: Process, problem: Problem, size: int, values: Callable[[Grid], Array]) -> tuple[Array, Array]:
    """What `values` gives on the points, along its last axis, at `problem.x`; and the error.

    For a process it is the limit of chains with `size` states or so. A chain is taken as it is.
    """
    process, market = X.process if isinstance(X, Chain) else X, problem.market
    process = process if market is None else neutral(process, market.rate, market.dividend)
    reach = extent(process, problem.horizon, _RARITY, 0.0 if market is None else 1.0)
    interest = jnp.zeros(()) if market is None else market.rate
    x = jnp.clip(problem.x, problem.lower, problem.upper)
    if isinstance(X, Chain):
        size = max(size, min(1 << math.ceil(math.log2(size / 512 / (X.concrete_step or 1.0))), 8 * size))
        rates = build_chain(process, jnp.asarray(X.h), X.scheme, False)[0].rates((size - 1,))

        def from_start(x: Array) -> tuple[Array, Array]:
            low, high = jnp.maximum(problem.lower, x - reach.down), jnp.minimum(problem.upper, x + reach.up)
            start = jnp.ceil((x - low) / X.h).astype(int)
            points, blur = x + X.h * (np.arange(size) - start), X.h * epsilon() ** 0.5
            inside = (points > problem.lower + blur) & (points < problem.upper - blur)
            grid = Grid(jnp.minimum(points, high + X.h), rates, interest, jnp.ones((), int), blur, inside)
            found = values(grid)
            error = math.exp(-_RARITY) * jnp.abs(found[..., start]) + epsilon() * jnp.max(jnp.abs(found), axis=-1)
            return found[..., start], jnp.where(points[-1] >= high, jax.lax.stop_gradient(error), jnp.inf)

        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), jax.lax.map(jax.checkpoint(from_start), x))

    low = jnp.maximum(problem.lower, jax.lax.stop_gradient(jnp.min(x)) - reach.down)
    high = jnp.minimum(problem.upper, jax.lax.stop_gradient(jnp.max(x)) + reach.up)
    spacing, offsets = computed_once((high - low) / size), np.arange(2 - size, size - 1)

    def with_stride(stride: Array) -> tuple[Array, Array]:
        step = stride * spacing
        rates = computed_once(build_chain(process, step, "matched", False)[0].rates((size - 2,)))
        # Jumps that are no multiple of the stride read past the end. No slot repeats, so a gradient needs no atomics.
        slots = jnp.where(offsets % stride == 0, offsets // stride, offsets + len(rates)) + size - 2
        rates = rates.at[slots].get(mode="fill", fill_value=0, unique_indices=True)
        found = values(Grid(low + spacing * np.arange(1, size), rates, interest, stride, step, None))
        position = (x - low) / step
        first = jnp.clip(jnp.floor(position).astype(int) - _STENCIL // 2 + 1, 1, size // stride - _STENCIL)
        nearby = found[..., stride * (first[:, None] + np.arange(_STENCIL)) - 1]
        value = jnp.sum(nearby * lagrange_values(np.arange(_STENCIL), position - first), axis=-1)
        return value, epsilon() * jnp.max(jnp.abs(found), axis=-1, keepdims=True)

    levels, rounding = jax.lax.map(with_stride, _STRIDES[:])
    limit, rough = (jnp.tensordot(weights, levels, 1, precision="highest") for weights in (_LIMIT[:], _ROUGH_LIMIT[:]))
    return limit, jax.lax.stop_gradient(jnp.abs(limit - rough) + 100 * rounding[0])
