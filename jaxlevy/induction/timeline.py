"""The periods into which a claim's dates cut its life."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise
from jaxlevy.induction.schedule import DATE_SLACK


class Timeline(NamedTuple):
    """Runs of equal periods, from maturity back to now."""

    ends: Array
    """(runs,): the time at which each run ends."""
    lengths: Array
    """The periods' lengths: one for each run, or the distinct ones if there are `slots`."""
    acts: Any
    """(runs, periods in a run, events): which events happen at the start of each period. None happens now."""
    slots: np.ndarray | None = None
    """(runs,): which of the lengths each run has."""
    restarts: np.ndarray | None = None
    """(runs,): where a new pass from maturity begins, if there are several."""
    acts_at_maturity: bool = False
    first_length: Array | None = None
    """That of the period from now, if it differs from the rest of its run."""
    parts: Array | None = None
    """Each period is cut into this many, a traced number, with the same events between them. `lengths` are of parts."""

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


def crowded_timeline(maturity: Array, shares: tuple[float, ...], count: int, stride: Any) -> Timeline:
    """Runs of `count` periods, as long as the `shares` say from maturity back, with an event after every `stride`."""
    spans = np.array(shares) / sum(shares)
    lengths, slots = np.unique(spans / count, return_inverse=True)
    acts = even_timeline(maturity, count * len(spans), stride=stride).acts.reshape(len(spans), count, 1)
    return Timeline(maturity * (1 - np.cumsum(spans) + spans), maturity * lengths, acts, slots)


def timeline_of(claim: Claim) -> Timeline:
    """That of a claim with scalar numbers, all of whose events have dates."""
    maturity, schedules = claim.maturity, [event.dates for event in claim.events if event.dates is not None]
    if not schedules:
        return even_timeline(maturity, 1)
    if len(schedules) == 1 and schedules[0].times is None:
        timeline = even_timeline(maturity, schedules[0].count, schedules[0].elapsed)
        # Exercise at maturity would change nothing.
        return timeline._replace(acts_at_maturity=not claim.only(Exercise))

    times = jnp.concatenate([dates.at(maturity) for dates in schedules])
    owners = jnp.asarray(np.repeat(np.arange(len(schedules)), [dates.count for dates in schedules]))
    if len(schedules) > 1:
        # Events that share a date keep their order in the claim.
        order = jnp.argsort(times + DATE_SLACK * maturity * owners)
        times, owners = times[order], owners[order]
    # Today's events are left to `Event.today`, and stay put: the derivative in a period of no length is noise.
    times, owners = jnp.where(times > 0, times, 0.0), jnp.where(times > 0, owners, -1)
    acts = jnp.append(owners[::-1], -1)[:, None, None] == np.arange(len(schedules))
    ends = jnp.append(times, maturity)
    lengths = jnp.diff(ends, prepend=0.0)
    lengths = jnp.where(lengths < 0, lengths - jax.lax.stop_gradient(lengths), lengths)
    return Timeline(ends[::-1], lengths[::-1], acts)
