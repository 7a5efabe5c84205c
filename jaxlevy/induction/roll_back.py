"""Backward induction: the one loop that takes any claim through its dates, on any space.

It assumes that the log-price is Markov, and that the claim's numbers are scalars in the payout's units.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.spaces.base import Space
from jaxlevy.induction.timeline import Timeline, timeline_of
from jaxlevy.support.control_flow import scan, select


class _Values(NamedTuple):
    """The value at the end of a period, at its start, and just before the events there."""

    at_end: Any
    at_start: Any
    before_events: Any


def roll_back(space: Space, claim: Claim, timeline: Timeline | None = None) -> tuple[Any, list[Any]]:
    """The value now, and each event's records at the start of every period, latest first.

    Events now are recorded but not applied. If the timeline has several passes, the value has an axis for them.
    """
    plan = timeline or timeline_of(claim)
    steps = [event.step(space, claim.payout, claim.maturity) for event in claim.events]

    def apply_events(value: Any, t: Array, acts: Any) -> tuple[Any, list[Any]]:
        records: list[Any] = []
        for index in reversed(range(len(steps))):
            changed, record = steps[index](value, t)
            value, records = changed if acts is None else select(acts[index], changed, value), [record, *records]
        return value, records

    final = space.project(claim.payout)
    if plan.acts_at_maturity:
        final = apply_events(final, claim.maturity, None)[0]
    # A transition costs as much as dozens of steps, so periods share one where they can.
    shares = space.is_stationary and plan.slots is not None
    table = _scan(lambda _, length: (None, space.transition(0.0, length)), None, plan.lengths)[1] if shares else None

    def through_run(values: _Values, run: tuple[Any, ...]) -> tuple[_Values, Any]:
        end, length, slot, acts, restarts = run
        shared = _row(table, slot)

        def through_period(values: _Values, period: tuple[Array, Any]) -> tuple[_Values, list[Any]]:
            s, acts = period
            value = space.expect(shared if shares else space.transition(s, s + length), values.before_events)
            before_events, records = apply_events(value, s, acts)
            return _Values(values.before_events, value, before_events), records

        if restarts is not None:
            values = values._replace(before_events=select(restarts, final, values.before_events))
        step = through_period if shares else jax.checkpoint(through_period)
        values, records = _scan(step, values, (end - length * np.arange(1, plan.repeats + 1), acts))
        return values, (None if restarts is None else values.at_start, records)

    lengths = plan.lengths if plan.slots is None else plan.lengths[plan.slots]
    runs = plan.ends, lengths, plan.slots, plan.acts, plan.restarts
    values, (after_runs, records) = _scan(through_run, _Values(final, final, final), runs)
    records = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), records)
    if plan.restarts is not None:
        return _row(after_runs, np.flatnonzero(np.append(plan.restarts[1:], True))), records
    if plan.first_length is not None:
        return space.expect(space.transition(0.0, plan.first_length), values.at_end), records
    return values.at_start, records


def _scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, rows: Any) -> tuple[Any, Any]:
    """`scan`, without a loop to trace and differentiate if there is only one row."""
    if len(jax.tree.leaves(rows)[0]) > 1:
        return scan(step, start, jax.tree.map(jnp.asarray, rows))
    carry, record = step(start, _row(rows, 0))
    return carry, _row(record, None)


def _row(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)
