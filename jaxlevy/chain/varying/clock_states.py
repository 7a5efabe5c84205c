"""The rate v of a CIR clock on finitely many nodes, and its generator there."""

import abc
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.graded_rows import central_rates
from jaxlevy.chain.varying.reach import rounded_up
from jaxlevy.numerics.quadrature.panels import lagrange_values
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.processes.base import Clocking
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon

# The root of the rate is nearly normal, and the states reach so many of its deviations, and this share further. That
# is few, since a value is so smooth in the rate that an end with only the drift hardly disturbs it.
_DEVIATIONS, _MARGIN = 3.2, 0.15
# Collocation is even in the rate up to its mean, and in its logarithm beyond. But at a kink a value is like the root of
# the rate, so the knee is at most this share of the highest.
_KNEE = 0.03
_STENCIL, _MOST_GROWTH = 6, 8.0


class ClockRange(NamedTuple):
    """Where the rate goes. It has no derivative."""

    low: Array
    mean: Array
    """Over the paths and the time."""
    high: Array

    @classmethod
    def of(cls, clocking: Clocking, horizon: Array, resolution: float) -> Self:
        (clock, *_, correlation), horizon = jax.lax.stop_gradient((clocking, horizon))
        mean = jnp.maximum(clock.mean(horizon) / horizon, epsilon() ** 0.5)
        # Paths that are weighted by the spot revert more slowly if it rises with the rate, or not at all.
        lift = 0.0 if correlation is None else jnp.maximum(correlation, 0) * clock.sigma
        growths = jnp.minimum(jnp.stack([-clock.kappa, lift - clock.kappa]) * horizon, _MOST_GROWTH)
        spans = horizon * exprel(growths)
        means = jnp.append(clock.v0, clock.v0 * jnp.exp(growths) + clock.kappa * clock.theta * spans)
        spread = _DEVIATIONS * max(resolution, 1) ** 0.25 * clock.sigma / 2 * jnp.sqrt(spans[1])
        least, most = jnp.sqrt(means.min()), jnp.sqrt(jnp.maximum(means.max(), mean))
        low, high = (1 - _MARGIN) * least - spread, (1 + _MARGIN) * most + spread
        low = jnp.where(low > high / 8, 1 / rounded_up(1 / jnp.maximum(low, high / 8)), 0.0)
        return cls(low**2, rounded_up(mean), rounded_up(high**2))


class ClockStates(eqx.Module):
    """`size` rates, of which those after the `last` are padding."""

    clock: Any
    reach: ClockRange
    last: Array
    size: int = eqx.field(static=True)

    @property
    def shares(self) -> Array:
        return jnp.minimum(np.arange(self.size) / self.last, 1)

    @property
    @abc.abstractmethod
    def nodes(self) -> Array: ...

    @property
    @abc.abstractmethod
    def start(self) -> Array:
        """The weights (size,) that interpolate at the first rate."""

    @abc.abstractmethod
    def moves(self, drift: Array, variance: Array) -> Array:
        """drift·∂/∂v + variance/2·∂²/∂v² at the nodes. An end has only the drift."""

    @property
    def rates(self) -> Array:
        return self.moves(self.clock.kappa * (self.clock.theta - self.nodes), self.clock.sigma**2 * self.nodes)


class NeighbouringRates(ClockStates):
    """A birth and death chain, as three diagonals (3, size). Its error is a series in the spacing."""

    @property
    def nodes(self) -> Array:
        """Evenly spaced in the root of the rate, and geometrically beyond its mean; halfway is the first rate."""
        low, mean, high = self.reach
        first, start, last = jnp.arcsinh(jnp.sqrt(jnp.stack([low, jnp.maximum(self.clock.v0, epsilon()), high]) / mean))
        # Interpolating between few nodes would leave an irregular error. Near an end they are dense enough.
        place, shares = jnp.clip((start - first) / (last - first), 0.2, 0.8), self.shares
        shares = place * shares / (place * shares + (1 - place) * (1 - shares))
        return mean * jnp.sinh(first + shares * (last - first)) ** 2

    @property
    def start(self) -> Array:
        place = jnp.sum(self.nodes <= jax.lax.stop_gradient(self.clock.v0))
        near = jnp.clip(place - _STENCIL // 2, 0, self.last + 1 - _STENCIL) + np.arange(_STENCIL)
        return jnp.zeros(self.size).at[near].set(lagrange_values(self.nodes[near], jnp.asarray(self.clock.v0)))

    def moves(self, drift: Array, variance: Array) -> Array:
        nodes, last = self.nodes, self.last
        rise, fall = drift[0] / (nodes[1] - nodes[0]), drift[last] / (nodes[last - 1] - nodes[last])
        rates = central_rates(nodes, last, drift, variance)
        return rates.at[1:, 0].set(rise * np.array([-1, 1])).at[:2, last].set(fall * np.array([1, -1]))


class CollocatedRates(ClockStates):
    """Collocation at Chebyshev's points in log(v + knee), as a full matrix. Its error falls faster than any power."""

    @property
    def knee(self) -> Array:
        return jnp.minimum(self.reach.mean, _KNEE * self.reach.high)

    @property
    def logs(self) -> Array:
        first, last = jnp.log(jnp.stack([self.reach.low, self.reach.high]) + self.knee)
        return first + (last - first) * jnp.sin(np.pi / 2 * self.shares) ** 2

    @property
    def nodes(self) -> Array:
        return jnp.maximum(jnp.exp(self.logs) - self.knee, 0)

    @property
    def _others(self) -> tuple[Any, Array]:
        """For each pair of nodes, whether they differ and are no padding, and then their difference."""
        is_live = np.arange(self.size) <= self.last
        is_pair = is_live[:, None] & is_live & ~np.eye(self.size, dtype=bool)
        return is_pair, jnp.where(is_pair, self.logs[:, None] - self.logs, 1.0)

    @property
    def start(self) -> Array:
        is_pair, gaps = self._others
        factors = jnp.where(is_pair, (jnp.log(self.clock.v0 + self.knee) - self.logs) / gaps, 1.0)
        return jnp.prod(factors, axis=1) * jnp.any(is_pair, axis=1)

    def moves(self, drift: Array, variance: Array) -> Array:
        (is_pair, gaps), index = self._others, np.arange(self.size)
        weights = (-1.0) ** index / (1 + (index == 0) + (index == self.last))
        slope = is_pair * weights / weights[:, None] / gaps
        slope = (slope - jnp.diag(jnp.sum(slope, axis=1))) / (self.nodes + self.knee)[:, None]
        variance *= (index > 0) & (index < self.last)
        return drift[:, None] * slope + variance[:, None] / 2 * matmul(slope, slope)
