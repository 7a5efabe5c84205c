"""Graded chains of several spacings, and the limit of what they give, by Richardson extrapolation.

They have arrays of one size, the coarser ones padded, so that one compiled solver serves them all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.varying.clock_states import ClockRange, CollocatedRates, NeighbouringRates
from jaxlevy.chain.varying.clocked_chain import ClockedChain, clocked_counts, is_collocated
from jaxlevy.chain.varying.clocked_reach import clocked_reach
from jaxlevy.chain.varying.graded_chains import GradedChain, interval_count
from jaxlevy.chain.varying.reach import Journey, Reach, find_reach
from jaxlevy.numerics.extrapolation import cancelling_weights
from jaxlevy.support.control_flow import cond, scan
from jaxlevy.support.estimates import Estimate

GRADED_LIMITS = "The chain also needs a triplet that is smooth in the state, and paths that don't run off to infinity."
# With a larger chance of reaching an invalid state, or infinity, the process itself is at fault.
_MOST_LOSS = 1e-4
_FEWER_RATES = 3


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
    clock_error: Array
    """In the shape of one chain's values: what the rates of a clock leave, if that doesn't shrink with the spacing."""


class _Family(NamedTuple):
    """Chains on the same finest grid, of so many `intervals`."""

    reach: Reach
    intervals: int
    strides: tuple[int, ...]
    member: Callable[..., GradedChain]
    """From its number, its nodes and the last of those."""


def on_graded_chains(
    solve: Callable[[GradedChain], Any], journey: Journey, resolution: float, spacings: Spacings = SMOOTH_SPACINGS
) -> Solutions:
    journey = journey._replace(starts=jnp.clip(journey.starts, *journey.levels))
    family_of = _with_clock if journey.process.has_clock else _with_regimes
    reach, count, strides, member = family_of(journey, resolution, spacings.strides)
    nodes = reach.grading.nodes(count)

    def with_stride(_: None, number: Array) -> tuple[None, Any]:
        stride = jnp.array(strides)[number]
        chain = member(number, nodes[jnp.minimum(stride * np.arange(count + 1), count)], count // stride)
        loss = cond(stride == 1, chain.loss, lambda: jnp.zeros(()))
        return None, (solve(chain), loss, jnp.all(jnp.isfinite(chain.generator.diagonal)))

    values, losses, is_finite = scan(jax.checkpoint(with_stride), None, jnp.arange(len(strides)))[1]
    is_sound = jnp.all(is_finite) & ~(reach.is_cut & ~(losses[-1] <= _MOST_LOSS))
    found = Solutions(values, losses[-1], is_sound, reach.grading.high, jnp.zeros(()))
    if strides == spacings.strides:
        return found
    return found._replace(values=values[1:], clock_error=jax.lax.stop_gradient(jnp.abs(values[1] - values[0])))


def _with_regimes(journey: Journey, resolution: float, strides: tuple[int, ...]) -> _Family:
    count, reach = interval_count(journey.process, resolution), find_reach(journey)
    return _Family(reach, count, strides, lambda _, *grid: GradedChain(journey, reach, *grid))


def _with_clock(journey: Journey, resolution: float, strides: tuple[int, ...]) -> _Family:
    """Collocated rates are the same for every spacing, so a first chain with fewer of them shows their error."""
    X, clocking = journey.process, journey.process.clocking()
    rates, (count, rate_count) = ClockRange.of(clocking, journey.horizon, resolution), clocked_counts(X, resolution)
    reach, lasts = clocked_reach(journey, rates, resolution), [rate_count // stride for stride in strides]
    kind = CollocatedRates if is_collocated(X) else NeighbouringRates
    if kind is CollocatedRates:
        lasts, strides = [rate_count - _FEWER_RATES, *[rate_count] * len(strides)], (strides[0], *strides)

    def member(number: Array, *grid: Any) -> GradedChain:
        states = kind(clocking.clock, rates, jnp.array(lasts)[number], rate_count + 1)
        return ClockedChain(journey, reach, *grid, states=states)

    return _Family(reach, count, strides, member)
