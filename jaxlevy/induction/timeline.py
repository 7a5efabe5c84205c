"""The periods into which a claim's dates cut its life."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.schedule import DATE_SLACK, is_due

# Of the shorter of the two runs that an edge parts.
_SNAP = 0.25


class Timeline(NamedTuple):
    """Runs of equal periods, from maturity back to now."""

    ends: Array
    """(runs,): the time at which each run ends."""
    lengths: Array
    """The periods' lengths: one for each run, or the distinct ones if there are `slots`."""
    acts: Any
    """(runs, periods in a run, events): which events happen at the start of each period."""
    slots: np.ndarray | None = None
    """(runs,): which of the lengths each run has."""
    restarts: np.ndarray | None = None
    """(runs,): where a new pass from maturity begins, if there are several."""
    acts_at_maturity: bool = False
    first_length: Array | None = None
    """That of the period from now, if it differs from the rest of its run."""
    parts: Array | None = None
    """Each period is cut into this many, a traced number, with the same events between them. `lengths` are of parts."""
    live: Array | None = None
    """(runs,): how many periods each has, if the rest are padding."""
    is_steady: bool = False
    """Whether the coefficients are constant in each run, though not throughout."""
    starts: Array | None = None
    """Then, if there are `slots`: when a period of each length starts."""
    drops: Array | None = None
    """(runs,): the number of the cash dividend that is paid just before each run, or -1."""
    is_idle: Array | None = None
    """(runs,): those that have no length and need no event, and are passed over."""

    @property
    def shortest(self) -> Array:
        """The shortest period that has any length."""
        return jnp.min(jnp.where(self.lengths > 0, self.lengths, jnp.inf))

    def acting_if(self, flag: Any) -> "Timeline":
        """With no events before maturity, unless `flag`."""
        return self if flag is True else self._replace(acts=self.acts & flag)


def even_timeline(maturity: Array, count: int, elapsed: Array | None = None, stride: Any = 1) -> Timeline:
    """`count` equal periods, which began `elapsed` ago, with one event after every `stride` of them."""
    period = (maturity if elapsed is None else maturity + elapsed) / count
    first = None if elapsed is None else period - elapsed
    done = np.arange(1, count + 1)[None, :, None]
    return Timeline(
        maturity[None], period[None], (done % stride == 0) & (done < count), np.zeros(1, int), first_length=first
    )


def cut_timeline(maturity: Array, shares: Any, count: int, dynamics: Dynamics) -> Timeline:
    """Runs as long as the `shares` say from maturity back, cut again at the switches and dividends of the dynamics.

    Each has `count` periods, with the one event at the start of each.
    """
    edges = maturity * (np.cumsum(np.append(0.0, shares[::-1])) / np.sum(shares))
    cuts, drops = _cuts(dynamics, maturity, True)
    if len(cuts):
        # An edge beside a cut joins it: a sliver between them would make the derivatives in time noisy.
        nearest = cuts[jnp.argmin(jnp.abs(cuts - edges[1:-1, None]), axis=1)]
        room = _SNAP * jnp.minimum(jnp.diff(edges)[1:], jnp.diff(edges)[:-1])
        inner = jnp.where(jnp.abs(nearest - edges[1:-1]) < room, nearest, edges[1:-1])
        starts = jnp.concatenate([edges[:1], inner, cuts])
        order = jnp.argsort(starts)
        edges, drops = jnp.append(starts[order], maturity), jnp.append(np.full(len(shares), -1), drops)[order][::-1]
    lengths = jnp.diff(edges)[::-1] / count
    plan = Timeline(edges[:0:-1], lengths, np.ones((len(lengths), count, 1), bool), is_steady=dynamics.is_stepwise)
    plan = plan._replace(is_idle=lengths <= 0 if len(cuts) else None)
    return plan if dynamics.dividends is None else plan._replace(drops=drops)


def _cuts(dynamics: Dynamics, maturity: Array, at_switches: bool) -> tuple[Any, Any]:
    """The times at which periods must end, and the number of the dividend at each, or -1.

    Those outside the claim's life are moved to its maturity, where they make periods of no length.
    """
    times, drops = jnp.asarray(dynamics.switches if at_switches else (), float), jnp.zeros(0, int)
    if (paid := dynamics.dividends) is not None:
        times = jnp.append(paid.times, times)
        drops = jnp.where(is_due(paid.times, maturity), np.arange(len(paid.times)), -1)
    is_inside = (times > 0) & (times < maturity * (1 - DATE_SLACK))
    return jnp.where(is_inside, times, maturity), jnp.append(drops, np.full(len(times) - len(drops), -1))


def timeline_of(claim: Claim, dynamics: Dynamics, at_switches: bool = False) -> Timeline:
    """That of a claim with scalar numbers, all of whose events have dates.

    It is cut at the dividends of the `dynamics`, and `at_switches` for a space that needs constant coefficients.
    """
    maturity, schedules = claim.maturity, [event.dates for event in claim.events if event.dates is not None]
    cuts, drops = _cuts(dynamics, maturity, at_switches)
    if not schedules and not len(cuts):
        return even_timeline(maturity, 1)
    if len(schedules) == 1 and schedules[0].times is None and not len(cuts):
        timeline = even_timeline(maturity, schedules[0].count, schedules[0].elapsed)
        # Exercise at maturity would change nothing.
        return timeline._replace(acts_at_maturity=not claim.only(Exercise))

    times = jnp.concatenate([cuts, *(dates.at(maturity) for dates in schedules)])
    owners = jnp.asarray(np.repeat(np.arange(-1, len(schedules)), [len(cuts), *(dates.count for dates in schedules)]))
    drops = jnp.append(drops, np.full(len(times) - len(cuts), -1))
    if len(schedules) > 1 or len(cuts):
        # Events that share a date keep their order in the claim, after any dividend.
        order = jnp.argsort(times + DATE_SLACK * maturity * owners)
        times, owners, drops = times[order], owners[order], drops[order]
    # Today's events are left to `Event.today`, and stay put: the derivative in a period of no length is noise.
    times, owners = jnp.where(times > 0, times, 0.0), jnp.where(times > 0, owners, -1)
    acts = jnp.append(owners[::-1], -1)[:, None, None] == np.arange(len(schedules))
    ends = jnp.append(times, maturity)
    lengths = jnp.diff(ends, prepend=0.0)
    lengths = jnp.where(lengths < 0, lengths - jax.lax.stop_gradient(lengths), lengths)
    plan = Timeline(ends[::-1], lengths[::-1], acts)
    if len(cuts):
        plan = plan._replace(is_idle=(plan.lengths <= 0) & ~jnp.any(acts, axis=(1, 2)))
    return plan if dynamics.dividends is None else plan._replace(drops=jnp.append(drops[::-1], -1))
