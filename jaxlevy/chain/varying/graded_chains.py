"""Chains on graded grids of several spacings, and the limit of what they give, by Richardson extrapolation.

They have arrays of one size, the coarser ones padded, so that one compiled solver serves them all. The two ends of
a grid absorb. Functions on the states have the shape (..., m·n): the n states of each of the m regimes in turn.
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
from jaxlevy.chain.varying.reach import Journey, Reach, find_reach
from jaxlevy.numerics.extrapolation import cancelling_weights
from jaxlevy.numerics.linear.rational import implicit_euler
from jaxlevy.numerics.quadrature.panels import lagrange_values
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import cond, scan

GRADED_LIMITS = "The chain also needs a triplet that is smooth in the state, and paths that don't run off to infinity."
# Every stride divides this.
_BLOCK = 12
_STENCIL, _SAMPLES, _ROWS_AT_ONCE = 8, 64, 32
# The share of the digits that the fastest rate may span, over the horizon. A faster state is left at once anyway.
_RATE_DIGITS = 0.7
# With a larger chance of reaching an invalid state, or infinity, the process itself is at fault.
_MOST_LOSS = 1e-4


class Levels(NamedTuple):
    strides: tuple[int, ...]
    """The chains' spacings, as multiples of the finest."""
    orders: tuple[float, ...]
    """Those of the error that are cancelled."""
    rivals: tuple[tuple[float, ...], ...]
    """Other choices of orders. The distance to the furthest of their limits is taken as the error."""


SMOOTH_LEVELS = Levels((4, 3, 2, 1), (2, 3, 4), ((1, 2, 3), (2, 3)))


class Extrapolated(NamedTuple):
    value: Array
    error: Array
    loss: Array
    """The largest chance of reaching an end of the states that should not be reached."""
    is_sound: Array
    """False if the process explodes, or reaches an invalid state."""


@dataclasses.dataclass
class GradedChain:
    journey: Journey
    reach: Reach
    nodes: Array
    """(n,), of which those after the `last` repeat it."""
    last: Array
    stride: Array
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

        return jnp.swapaxes(map_in_chunks(chunk, jnp.arange(len(self.nodes)), _ROWS_AT_ONCE), 0, 1)

    def in_each_regime(self, values: Array) -> Array:
        return jnp.tile(values, self.regimes)

    def starting_at(self, x: Array) -> Array:
        """The weights (points, m·n) that interpolate at `x` (points,) in the first regime, from inner states alone."""
        position = self.last * jax.lax.stop_gradient(self.reach.grading.share(x))
        first = jnp.clip(jnp.floor(position + 1 - _STENCIL / 2).astype(int), 1, self.last - _STENCIL)
        near = first[:, None] + np.arange(_STENCIL)
        weights = jax.vmap(lagrange_values)(self.nodes[near], x)
        near += self.journey.process.initial_regime * len(self.nodes)
        return jnp.zeros((len(x), self.regimes * len(self.nodes))).at[np.arange(len(x))[:, None], near].set(weights)

    def above(self, level: Array) -> Array:
        """The indicator (..., n) of the states above a `level` (...), averaged so that its error is regular."""
        index, position = np.arange(len(self.nodes)), self.last * self.reach.grading.share(level)[..., None]
        inside = (level > self.nodes[0]) & (level < self.nodes[-1])
        smooth = jnp.where(index == 0, 0.0, jnp.where(index >= self.last, 1.0, spline_integral(index - position)))
        return jnp.where(inside[..., None], smooth, (level <= self.nodes[0])[..., None])

    def averaged(self, fn: Callable[[Array], Array]) -> Array:
        """A function with kinks and jumps anywhere, averaged around each state with a hat: (n,)."""
        shares = (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES
        widths = jnp.diff(self.nodes)
        values = fn(self.nodes[:-1] + shares * widths) * widths / _SAMPLES
        total = jnp.append(jnp.sum((1 - shares) * values, 0), 0) + jnp.append(0, jnp.sum(shares * values, 0))
        index, lengths = np.arange(len(self.nodes)), (jnp.append(widths, 0) + jnp.append(0, widths)) / 2
        is_inner = (index > 0) & (index < self.last)
        return jnp.where(is_inner, total / jnp.where(is_inner, lengths, 1.0), fn(self.nodes))

    def loss(self) -> Array:
        """The largest chance, from any start, of reaching an end that should not be reached."""
        generator, (_, starts, horizon, *_) = jax.lax.stop_gradient((self.generator, self.journey))
        ends = jnp.any(self.at_ends & self.reach.is_lossy[:, None], axis=0)
        lost = implicit_euler(generator.resolvent(horizon), 1.0 * ends[:, None])[:, 0]
        weights = jax.lax.stop_gradient(self.starting_at(jnp.stack([starts.min(), starts.max()])))
        return jnp.max(jnp.abs(jnp.sum(weights * lost, axis=1)))


def spline_integral(y: Any) -> Array:
    """The integral of the cubic B-spline up to y: a step at 0, smoothed over two states on each side."""
    size = -jnp.where(y > 0, y, -y)
    tail = (jnp.maximum(size + 2, 0) ** 4 - 4 * jnp.maximum(size + 1, 0) ** 4) / 24
    return jnp.where(y > 0, 1 - tail, tail)


def interval_count(X: Process, resolution: float) -> int:
    """That of the finest grid. Rounding limits it in float32, and memory if there are many regimes."""
    unit, regimes = _BLOCK, len(X.switching_rates)
    most = (MAX_DENSE_STATES // regimes - 1) // unit
    if most < 8:
        raise ValueError(
            f"X has {regimes} regimes, which makes too many states: the chain takes {MAX_DENSE_STATES:,} in all, and "
            f"needs {8 * unit + 1} in each. Merge some regimes, or watch the levels on dates."
        )
    return int(unit * min(max(round((10 if is_float32() else 32) * resolution), 5), most))


def on_graded_chains(
    solve: Callable[[GradedChain], Array], journey: Journey, resolution: float, levels: Levels = SMOOTH_LEVELS
) -> Extrapolated:
    """The limit of `solve(chain)`, an array."""
    journey = journey._replace(starts=jnp.clip(journey.starts, *journey.levels))
    count, reach = interval_count(journey.process, resolution), find_reach(journey)
    nodes = reach.grading.nodes(count)

    def with_stride(_: None, stride: Array) -> tuple[None, Any]:
        chain = GradedChain(
            journey, reach, nodes[jnp.minimum(stride * np.arange(count + 1), count)], count // stride, stride
        )
        is_wanted, is_finite = stride == 1, jnp.all(jnp.isfinite(chain.generator.diagonal))
        return None, (solve(chain), cond(is_wanted, chain.loss, lambda: jnp.zeros(())), is_finite)

    values, losses, is_finite = scan(jax.checkpoint(with_stride), None, jnp.array(levels.strides))[1]
    choices = levels.orders, *levels.rivals
    limit, *rivals = (
        jnp.tensordot(cancelling_weights(used, levels.strides), values, 1, precision="highest") for used in choices
    )
    error = jax.lax.stop_gradient(jnp.max(jnp.abs(jnp.stack(rivals) - limit), axis=0))
    is_sound = jnp.all(is_finite) & ~(reach.is_cut & ~(losses[-1] <= _MOST_LOSS))
    return Extrapolated(limit, error, losses[-1], is_sound)
