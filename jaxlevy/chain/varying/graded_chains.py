"""A chain on a graded grid.

The two ends of the grid absorb, unless the process can't pass them. Functions on the states have the shape (..., m·n):
the n states of each of the m regimes in turn.
"""

import dataclasses
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.limits import MAX_DENSE_STATES
from jaxlevy.chain.killed.matrix_generators import MatrixGenerator, with_switches
from jaxlevy.chain.varying.graded_rows import graded_row
from jaxlevy.chain.varying.grading import Grid
from jaxlevy.chain.varying.reach import Journey, Reach
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.support.backend import tuning
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import cond

# Every stride divides this.
BLOCK = 12
# Each row scatters its jumps over all the states, which keeps an accelerator from taking many more rows than a CPU.
_ROWS_AT_ONCE, _MOST_ROWS = 80, 256
# The share of the digits that the fastest rate may span, over the horizon. A faster state is left at once anyway.
_RATE_DIGITS = 0.7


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
        index = np.arange(len(self.nodes))
        self.at_ends = self.in_each_regime(jnp.stack([index == 0, index >= self.last]))
        self.generator = self._generator()

    @property
    def regimes(self) -> int:
        return len(self.journey.process.switching_rates)

    @property
    def first_regime(self) -> Any:
        """The weight (m,) of each regime at the start."""
        return np.eye(self.regimes)[self.journey.process.initial_regime]

    def _generator(self) -> Any:
        X = self.journey.process
        # Far out a drift may keep a series from converging, where no path goes.
        grading = jax.lax.stop_gradient(self.reach.grading)
        remoteness = (jax.lax.stop_gradient(self.nodes) - grading.centre) / grading.scale
        importance = self.in_each_regime(1 / (1 + jnp.minimum(jnp.abs(remoteness), 1e3) ** 4))
        blocks = self.rows_of(X, self.journey.growth)
        return MatrixGenerator(with_switches(blocks, X.switching_rates), importance=importance)

    def with_process(self, X: Process, growth: Array | None) -> Self:
        """On the same states."""
        return dataclasses.replace(self, journey=self.journey._replace(process=X, growth=growth))

    @property
    def grid(self) -> Grid:
        return Grid(self.reach.grading, self.nodes, self.last)

    @property
    def at_levels(self) -> Array:
        """The states (m·n,) at which a level has ended a path."""
        return jnp.any(self.at_ends & ~self.reach.is_open[:, None], axis=0)

    def rows_of(self, X: Process, growth: Array | None) -> Array:
        """The generator (regimes, n, n) of each regime of X, with the drift of this `growth` if there is one."""
        horizon = jax.lax.stop_gradient(self.journey.horizon)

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
            padding = jnp.zeros((len(indices), len(X.switching_rates), len(self.nodes)))
            return cond(indices[0] < self.last, jax.vmap(rows), lambda _: padding, indices)

        size = min(_ROWS_AT_ONCE, _MOST_ROWS // tuning().chunk_scale)
        blocks = jnp.swapaxes(map_in_chunks(chunk, jnp.arange(len(self.nodes)), size), 0, 1)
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
        in_state = jnp.zeros((len(x), len(self.nodes))).at[np.arange(len(x))[:, None], near].set(weights)
        return (self.first_regime[:, None] * in_state[:, None]).reshape(len(x), -1)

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
    most = (MAX_DENSE_STATES // regimes - 1) // BLOCK
    if most < 8:
        raise ValueError(
            f"X has {regimes} regimes, which makes too many states: the chain takes {MAX_DENSE_STATES:,} in all, and "
            f"needs {8 * BLOCK + 1} in each. Merge some regimes, or watch the levels on dates."
        )
    return BLOCK * min(max(round((10 if is_float32() else 32) * resolution), 5), most)
