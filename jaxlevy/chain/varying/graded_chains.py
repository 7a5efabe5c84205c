"""Chains on graded grids of several spacings, and the limit of what they give, by Richardson extrapolation.

They have arrays of one size, the coarser ones padded, so that one compiled solver serves them all. The two ends of
a grid absorb, unless the process can't pass them. Functions on the states have the shape (..., m·n): the n states of
each of the m regimes in turn.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.chain.killed.matrix_generators import MatrixGenerator, with_switches
from jaxlevy.chain.varying.graded_rows import graded_row
from jaxlevy.chain.varying.grading import Grid
from jaxlevy.chain.varying.reach import Journey, Reach, find_reach
from jaxlevy.numerics.extrapolation import cancelling_weights
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import cond, scan
from jaxlevy.support.estimates import Estimate

GRADED_LIMITS = "The chain also needs a triplet that is smooth in the state, and paths that don't run off to infinity."
# Every stride divides this.
_BLOCK = 12
_ROWS_AT_ONCE = 32
# The share of the digits that the fastest rate may span, over the horizon. A faster state is left at once anyway.
_RATE_DIGITS = 0.7
# With a larger chance of reaching an invalid state, or infinity, the process itself is at fault.
_MOST_LOSS = 1e-4


class Spacings(NamedTuple):
    strides: tuple[int, ...]
    """The chains' spacings, as multiples of the finest."""
    orders: tuple[float, ...]
    """Those of the error that are cancelled."""
    rivals: tuple[tuple[float, ...], ...]
    """Other choices of orders. The distance to the furthest of their limits is taken as the error."""

    def limit(self, values: Array) -> Estimate:
        """From the value on each chain, along a first axis."""
        weights = np.stack([cancelling_weights(orders, self.strides) for orders in (self.orders, *self.rivals)])
        limits = jnp.tensordot(weights, values, 1, precision="highest")
        return Estimate(limits[0], jax.lax.stop_gradient(jnp.max(jnp.abs(limits[1:] - limits[0]), axis=0)))


SMOOTH_SPACINGS = Spacings((4, 3, 2, 1), (2, 3, 4), ((1, 2, 3), (2, 3)))


class Solutions(NamedTuple):
    values: Any
    """What each chain gave, along a first axis."""
    loss: Array
    """The largest chance of reaching an end of the states that should not be reached."""
    is_sound: Array
    """False if the process explodes, or reaches an invalid state."""
    top: Array
    """The highest state."""


@dataclasses.dataclass
class GradedChain:
    journey: Journey
    reach: Reach
    nodes: Array
    """(n,), of which those after the `last` repeat it."""
    last: Array
    is_markov: bool = False
    """Whether no rate may be negative, which costs an order where the drift outweighs the diffusion."""

    def __post_init__(self) -> None:
        X, index = self.journey.process, np.arange(len(self.nodes))
        self.regimes = len(X.switching_rates)
        self.at_ends = self.in_each_regime(jnp.stack([index == 0, index >= self.last]))
        # Far out a drift may keep a series from converging, where no path goes.
        grading = jax.lax.stop_gradient(self.reach.grading)
        remoteness = (jax.lax.stop_gradient(self.nodes) - grading.centre) / grading.scale
        importance = self.in_each_regime(1 / (1 + jnp.minimum(jnp.abs(remoteness), 1e3) ** 4))
        self.generator = MatrixGenerator(with_switches(self._blocks(), X.switching_rates), importance=importance)

    @property
    def grid(self) -> Grid:
        return Grid(self.reach.grading, self.nodes, self.last)

    @property
    def at_levels(self) -> Array:
        """The states (m·n,) at which a level has ended a path."""
        return jnp.any(self.at_ends & ~self.reach.is_open[:, None], axis=0)

    def _blocks(self) -> Array:
        X, growth, horizon = self.journey.process, self.journey.growth, jax.lax.stop_gradient(self.journey.horizon)

        def row(local: Process, index: Array) -> Array:
            rates = graded_row(
                local.triplet().factored(), self.nodes, index, self.last, growth, self.reach.is_open[1], self.is_markov
            )
            speed = jax.lax.stop_gradient(jnp.abs(rates[index]) * horizon * epsilon() ** _RATE_DIGITS)
            is_valid = local.is_valid() & (growth is None or local.strip()[1] >= 1)
            return nan_unless(is_valid, rates / jnp.maximum(speed, 1))

        def rows(index: Array) -> Array:
            inner = jnp.clip(index, 1, self.last - 1)
            return (index == inner) * each_regime(functools.partial(row, index=inner), X.at_state(self.nodes[inner]))

        def chunk(indices: Array) -> Array:
            padding = jnp.zeros((len(indices), self.regimes, len(self.nodes)))
            return cond(indices[0] < self.last, jax.vmap(rows), lambda _: padding, indices)

        blocks = jnp.swapaxes(map_in_chunks(chunk, jnp.arange(len(self.nodes)), _ROWS_AT_ONCE), 0, 1)
        # An end that the process can't pass sends paths back, at the speed of the state next to it.
        ends, inner = jnp.stack([0, self.last]), jnp.stack([1, self.last - 1])
        speeds = jnp.sum(blocks[:, inner] * (self.nodes - self.nodes[inner, None]), axis=-1)
        rates = jnp.where(self.reach.reflects, jnp.maximum(speeds / (self.nodes[inner] - self.nodes[ends]), 0), 0.0)
        return blocks.at[:, ends, inner].set(rates).at[:, ends, ends].set(-rates)

    def in_each_regime(self, values: Array) -> Array:
        return jnp.tile(values, self.regimes)

    def starting_at(self, x: Array) -> Array:
        """The weights (points, m·n) that interpolate at `x` (points,) in the first regime, from inner states alone."""
        near, weights = self.grid.interpolation(x)
        near += self.journey.process.initial_regime * len(self.nodes)
        return jnp.zeros((len(x), self.regimes * len(self.nodes))).at[np.arange(len(x))[:, None], near].set(weights)

    def loss(self) -> Array:
        """The largest chance, from any start, of reaching an end that should not be reached."""
        generator, (_, starts, horizon, *_) = jax.lax.stop_gradient((self.generator, self.journey))
        ends = jnp.any(self.at_ends & self.reach.is_lossy[:, None], axis=0)
        lost = generator.propagate(1.0 * ends, horizon, "structured").value
        weights = jax.lax.stop_gradient(self.starting_at(jnp.stack([starts.min(), starts.max()])))
        return jnp.max(jnp.abs(jnp.sum(weights * lost, axis=1)))


def interval_count(X: Process, resolution: float) -> int:
    """That of the finest grid. Rounding limits it in float32, and memory if there are many regimes."""
    regimes = len(X.switching_rates)
    most = (MAX_DENSE_STATES // regimes - 1) // _BLOCK
    if most < 8:
        raise ValueError(
            f"X has {regimes} regimes, which makes too many states: the chain takes {MAX_DENSE_STATES:,} in all, and "
            f"needs {8 * _BLOCK + 1} in each. Merge some regimes, or watch the levels on dates."
        )
    return _BLOCK * min(max(round((10 if is_float32() else 32) * resolution), 5), most)


def on_graded_chains(
    solve: Callable[[GradedChain], Any], journey: Journey, resolution: float, spacings: Spacings = SMOOTH_SPACINGS
) -> Solutions:
    journey = journey._replace(starts=jnp.clip(journey.starts, *journey.levels))
    count, reach = interval_count(journey.process, resolution), find_reach(journey)
    nodes = reach.grading.nodes(count)

    def with_stride(_: None, stride: Array) -> tuple[None, Any]:
        chain = GradedChain(journey, reach, nodes[jnp.minimum(stride * np.arange(count + 1), count)], count // stride)
        loss = cond(stride == 1, chain.loss, lambda: jnp.zeros(()))
        return None, (solve(chain), loss, jnp.all(jnp.isfinite(chain.generator.diagonal)))

    values, losses, is_finite = scan(jax.checkpoint(with_stride), None, jnp.array(spacings.strides))[1]
    is_sound = jnp.all(is_finite) & ~(reach.is_cut & ~(losses[-1] <= _MOST_LOSS))
    return Solutions(values, losses[-1], is_sound, reach.grading.high)
