"""Bermudans with ever more dates, and their limit by Richardson extrapolation.

Four Bermudans, each with twice the dates of the last, cancel errors of order 1, 3/2 and 2 in the spacing.
The dates crowd toward the present, which keeps that expansion good for a spot near the exercise boundary.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.cells import Cells
from jaxlevy.induction.spaces.nested_cells import NestedCells
from jaxlevy.induction.timeline import Timeline, cut_timeline
from jaxlevy.numerics.extrapolation import limit_weights
from jaxlevy.support.estimates import Estimate

LEVELS = 4
_ORDERS = 1, 1.5, 2
_STAGE_SHARES = 1.0, 0.25, 0.003
"""Of the limit's distance from each earlier stage. With these the error is covered in 99% of the accuracy sweep."""


class Terms(NamedTuple):
    """The Taylor terms (count, points) of a value, their errors, and the part of those that is due to the cells."""

    value: Array
    error: Array
    cell_error: Array


class Crowding(NamedTuple):
    """The coarsest Bermudan's runs of dates, from maturity back to now. The last ones halve the spacing each time."""

    halvings: int
    repeats: int
    """The dates in a run."""

    @classmethod
    def of(cls, resolution: float, is_nested: bool) -> Self:
        return cls(18 if is_nested else 4, max(2 if is_nested else 1, round(4 * resolution)))

    @property
    def runs(self) -> np.ndarray:
        """How often each run's spacing has been halved."""
        return np.clip(np.arange(-6, self.halvings + 2), 0, self.halvings)

    @property
    def periods(self) -> np.ndarray:
        """From the last to the first, as fractions of the maturity."""
        periods = np.repeat(0.5**self.runs, self.repeats)
        return periods / periods.sum()

    @property
    def shortest(self) -> float:
        """The finest Bermudan's first period, as a fraction of the maturity."""
        return self.periods[-1] / 2 ** (LEVELS - 1)

    def coarsest(self, maturity: Array, dynamics: Dynamics) -> Timeline:
        """With dates at the switches and dividends too, without which the error would have no expansion."""
        return cut_timeline(maturity, 0.5**self.runs, self.repeats, dynamics)

    def timeline(self, claim: Claim, dynamics: Dynamics) -> Timeline:
        """One pass for each level, coarsest first. They follow each other in one loop, which then compiles once.

        Nothing is exercised while that can't pay.
        """
        if dynamics.is_uniform:
            life = dynamics.over(0.0, claim.maturity)
            return self._uniform(claim.maturity).acting_if(claim.exercise_pays(life.rate, life.dividend))
        plan = self.coarsest(claim.maturity, dynamics)
        count, spans = len(plan.ends), self.repeats * plan.lengths
        level, run, part = np.array([(n, *k) for n in range(LEVELS) for k in np.ndindex(count, 2**n)]).T
        ends, is_last = plan.ends[run] - spans[run] * (part * 0.5**level), part == 2**level - 1
        pays = jax.vmap(lambda s, t: claim.exercise_pays(*dynamics.over(s, t)[1:]))(plan.ends - spans, plan.ends)
        is_now = (is_last & (run == count - 1))[:, None] & (np.arange(self.repeats) == self.repeats - 1)
        return plan._replace(
            ends=ends,
            lengths=jnp.ravel(0.5 ** np.arange(LEVELS)[:, None] * plan.lengths),
            acts=(pays[run, None] & ~is_now)[..., None],
            slots=level * count + run,
            restarts=np.diff(level, prepend=0) > 0,
            starts=jnp.tile(plan.ends - spans, LEVELS),
            drops=None if plan.drops is None else jnp.where(is_last, plan.drops[run], -1),
            is_idle=None if plan.is_idle is None else plan.is_idle[run],
        )

    def _uniform(self, maturity: Array) -> Timeline:
        halvings = np.concatenate([np.repeat(self.runs + level, 2**level) for level in range(LEVELS)])
        lengths, repeats = self.periods[0] * 0.5 ** np.arange(halvings.max() + 1), self.repeats
        levels = np.repeat(np.arange(LEVELS), len(self.runs) * 2 ** np.arange(LEVELS))
        ends = levels + 1 - repeats * (np.cumsum(lengths[halvings]) - lengths[halvings])
        # Nothing is exercised at the end of a pass, which is now.
        acts = (np.diff(np.repeat(levels, repeats), append=LEVELS) == 0).reshape(-1, repeats, 1)
        return Timeline(maturity * ends, maturity * lengths, acts, halvings, np.diff(levels, prepend=0) > 0)


def bermudans(space: Cells | NestedCells, claim: Claim, timeline: Timeline) -> tuple[Any, Array]:
    """Each level's value of waiting, and its ends of the exercise region from now on: (levels, dates, 2)."""
    values, (records,) = roll_back(space, claim, timeline)
    counts, dates = 2 ** np.arange(LEVELS)[:, None], len(records) // (2**LEVELS - 1)
    return values, records[(2 * counts - 1) * dates - 1 - counts * np.arange(dates)]


def combined(levels: Array, orders: tuple[float, ...]) -> Array:
    used = slice(-len(orders) - 1, None)
    return jnp.tensordot(limit_weights(orders, LEVELS)[used], levels[used], 1, precision="highest")


def limit_of(levels: Array, orders: tuple[float, ...] = _ORDERS, shares: tuple[float, ...] = _STAGE_SHARES) -> Estimate:
    """The error draws on each earlier stage of the extrapolation, since the last may change little by luck."""
    limit, stages = combined(levels, orders), (combined(levels, orders[:count]) for count in (2, 1, 0))
    error = sum(share * jnp.abs(limit - stage) for share, stage in zip(shares, stages, strict=True))
    return Estimate(limit, jax.lax.stop_gradient(jnp.asarray(error)))
