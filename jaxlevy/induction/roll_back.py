"""Backward induction: the one loop that takes any claim through its dates, on any space.

It assumes that the log-price is Markov, and that the claim's numbers are scalars in the payout's units.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import levels_of
from jaxlevy.induction.spaces.base import Space
from jaxlevy.induction.timeline import Timeline, timeline_of
from jaxlevy.support.control_flow import cond, fori_loop, scan, select, skipping


def roll_back(space: Space, claim: Claim, timeline: Timeline | None = None) -> tuple[Any, list[Any]]:
    """The value now, and each event's records at the start of every period, latest first.

    An event is recorded even where it doesn't act. If the timeline has several passes, the value has an axis for them.
    """
    plan = timeline or timeline_of(claim, space.dynamics)
    steps = [event.step(space, claim.payout, claim.maturity) for event in claim.events]

    def apply_events(value: Any, t: Array, acts: Any) -> tuple[Any, list[Any]]:
        records: list[Any] = []
        for index in reversed(range(len(steps))):
            changed, record = steps[index](value, t)
            value, records = select(acts[index], changed, value), [record, *records]
        return value, records

    final = space.project(claim.payout)
    if plan.acts_at_maturity:
        final = apply_events(final, claim.maturity, [True])[0]
    # A transition costs as much as dozens of steps, so periods share one where they can.
    is_steady = space.is_stationary or plan.is_steady
    has_table = is_steady and plan.slots is not None and len(plan.lengths) < len(plan.ends)
    table = _table(space, plan) if has_table else None
    shares = is_steady and (has_table or plan.acts.shape[1] > 1)

    def through_periods(values: tuple[Any, Any], end: Array, length: Array, slot: Any, acts: Any, live: Any) -> Any:
        """`values` are those at the start and at the end of the period last done."""
        shared = _row(table, slot) if has_table else space.transition(end - length, end) if shares else None

        def through_period(values: tuple[Any, Any], period: tuple[Array, Any]) -> tuple[tuple[Any, Any], list[Any]]:
            s, acts = period
            held = space.expect(shared if shares else space.transition(s, s + length), values[0])
            value, records = apply_events(held, s, acts)
            return (value, values[0]), records

        if plan.parts is not None:
            return _in_parts(through_period, values, end, length, jnp.asarray(acts), plan.parts)
        step = through_period if shares or (is_steady and len(plan.ends) == 1) else jax.checkpoint(through_period)
        done = np.arange(acts.shape[0])
        periods = (end - length * (done + 1), acts), None if live is None else done >= live
        return _scan(lambda values, row: skipping(row[1], step, values, row[0]), values, periods)

    def through_run(values: tuple[Any, Any], run: tuple[Any, ...]) -> tuple[tuple[Any, Any], Any]:
        *periods, restarts, is_idle, drop = run
        if restarts is not None:
            values = select(restarts, final, values[0]), values[1]
        values, records = skipping(is_idle, through_periods, values, *periods)
        if drop is not None:
            value, records = cond(drop >= 0, before_dividend, lambda *kept: kept[:2], values[0], records, drop)
            values = value, values[1]
        return values, (None if restarts is None else values[0], records)

    def before_dividend(value: Any, records: list[Any], index: Array) -> tuple[Any, list[Any]]:
        """Events without dates happen on both sides of it, and what they find before it is recorded."""
        time, amount = _row(space.dynamics.dividends, index)
        value, records = space.remap(value, amount, levels_of(claim.events)), list(records)
        for k in reversed([k for k, event in enumerate(claim.events) if event.dates is None]):
            value, record = steps[k](value, time)
            records[k] = jax.tree.map(lambda kept, new: kept.at[-1].set(new), records[k], record)
        return value, records

    lengths = plan.lengths if plan.slots is None else plan.lengths[plan.slots]
    runs = plan.ends, lengths, plan.slots, plan.acts, plan.live, plan.restarts, plan.is_idle, plan.drops
    (value, on_first_date), (after_runs, records) = _scan(through_run, (final, final), runs)
    records = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), records)
    if plan.restarts is not None:
        return _row(after_runs, np.flatnonzero(np.append(plan.restarts[1:], True))), records
    if plan.first_length is not None:
        return space.expect(space.transition(0.0, plan.first_length), on_first_date), records
    return value, records


def _table(space: Space, plan: Timeline) -> Any:
    """The transition for each of the distinct lengths."""

    def of_length(_: None, period: tuple[Any, Array]) -> tuple[None, Any]:
        start, length = period
        return None, space.transition(0.0, length) if start is None else space.transition(start, start + length)

    rows = (plan.starts, plan.lengths), None if plan.is_idle is None else plan.lengths <= 0
    return _scan(lambda _, row: skipping(row[1], of_length, None, row[0]), None, rows)[1]


def _in_parts(step: Callable[..., Any], values: Any, end: Array, length: Array, acts: Array, parts: Array) -> Any:
    """A run whose periods are cut into a traced number of parts. Only its last record is kept."""
    count, step = len(acts) * parts, jax.jit(step)

    def through_part(done: Array, state: tuple[Any, Any]) -> Any:
        return step(state[0], (end - length * (done + 1), jnp.where(done + 1 < count, acts[0], acts[-1])))

    records = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, values, (end, acts[0]))[1])
    values, records = fori_loop(jnp.zeros_like(count), count, through_part, (values, records))
    return values, _row(records, None)


def _scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, rows: Any) -> tuple[Any, Any]:
    """`scan`, without a loop to trace and differentiate if there is only one row."""
    if len(jax.tree.leaves(rows)[0]) > 1:
        return scan(step, start, jax.tree.map(jnp.asarray, rows))
    carry, record = step(start, _row(rows, 0))
    return carry, _row(record, None)


def _row(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)
