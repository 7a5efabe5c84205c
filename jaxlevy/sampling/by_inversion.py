"""Independent increments on the line, from tables of their laws: over fixed periods, or over a time of each path's own.

Jumps of fixed sizes are counted apart, since each total would be a step in the table.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.sampling.implicit_derivatives import moving_as_quantiles
from jaxlevy.sampling.law_tables import LawTable, law_table
from jaxlevy.sampling.uniforms import logistic
from jaxlevy.sampling.variates import centred_poisson, open_uniform, poisson_counts
from jaxlevy.support.checks import all_of, epsilon
from jaxlevy.support.control_flow import any_in_batch, cond, fori_loop, scan

# A path's own time is a sum of so many powers of 2. Rounding the last at random adds about 1e-5 to its
# relative variance.
_POWERS = 5
# Tables are for times that halve, down to 2^-_FINER of the shortest that is wanted, or until there are this many.
_MOST_TABLES, _FINER = 32, 10
# The rest of a process fills the gaps between fixed jumps if its transform falls by so many nats at their frequency.
# For a diffusion, the jumps are then at most 9 standard deviations long.
_SMOOTHING = 0.25


def inverted_increments(X: Process, key: Array, starts: Array, ends: Array, count: int) -> Array:
    """(periods, count), for periods of positive length."""
    keys, t = jax.random.split(key), (ends - starts)[:, None]
    offsets, gaps = _tabulated(*jax.lax.stop_gradient((X, starts, ends)), logistic(keys[0], (len(ends), count)))
    if X.is_stationary:
        return _completed(X, keys[1], t, offsets, gaps[:, None])

    def one_period(row: tuple[Array, ...]) -> Array:
        key, start, end, *rest = row
        return _completed(X.between(start, end), key, *rest)[0]

    rows = jax.random.split(keys[1], len(ends)), starts, ends, t[:, None], offsets[:, None], gaps
    return jax.lax.map(one_period, rows)


def _tabulated(X: Process, starts: Array, ends: Array, logits: Array) -> tuple[Array, Array]:
    """Quantiles of the increments without their fixed jumps and their velocity, and whether each law has a gap."""
    slack = 8 * epsilon() * ends

    def look_up(known: tuple[Any, Array, LawTable], period: tuple[Array, ...]) -> tuple[Any, tuple[Array, Array]]:
        start, end, slack, logits = period
        local, length = X.between(start, end).split_atoms()[0], end - start
        # Differences of equally spaced times are equal but for rounding, and share a table.
        same = [jnp.all(new == old) for new, old in zip(jax.tree.leaves(local), known[0], strict=True)]
        is_new = ~all_of([jnp.abs(length - known[1]) <= slack, *same])
        known = cond(any_in_batch(is_new), lambda: (_leaves(local), length, law_table(local, length)), lambda: known)
        return known, (known[2].quantile(logits), known[2].has_gap)

    blank = _leaves(X.between(starts[0], ends[0]).split_atoms()[0]), jnp.full((), jnp.nan), LawTable.blank()
    return scan(look_up, blank, (starts, ends, slack, logits))[1]


def _leaves(X: Process) -> list[Array]:
    return [jnp.asarray(leaf, dtype=float) for leaf in jax.tree.leaves(X)]


def _completed(X: Process, key: Array, t: Array, offsets: Array, has_gap: Array) -> Array:
    """Draws of the Lévy process X from the tabulated `offsets`, with their derivatives."""
    rest, atoms = X.split_atoms()
    if atoms is None:
        return X.growth().velocity * t + moving_as_quantiles(X, t, offsets, has_gap=has_gap)
    frequency = 2 * math.pi / jnp.max(jnp.abs(atoms.points), keepdims=True)
    decay = -rest.centred_exponent_on_line(frequency, jnp.zeros(())).real
    is_smooth = (t * decay > _SMOOTHING) & jnp.isinf(rest.growth().jump_rate)
    counts = poisson_counts(key, t[..., None] * atoms.weights, offsets.shape[1], is_smooth[..., None])
    offsets = moving_as_quantiles(rest, t, offsets, ~is_smooth, has_gap) + jnp.where(is_smooth, offsets, 0.0)
    offsets += jnp.sum(counts * atoms.points, axis=-1) + (rest.growth().velocity - X.growth().velocity) * t
    whole = moving_as_quantiles(X, t, offsets, is_smooth, has_gap)
    return X.growth().velocity * t + jnp.where(is_smooth, whole, offsets)


def over_own_times(X: Process, key: Array, times: Array) -> Array:
    """A draw of the Lévy process X at each of the times (periods, count)."""
    (X, atoms), keys = X.split_atoms(), jax.random.split(key)
    longest = jnp.max(times)
    longest = jnp.where(longest > 0, longest, 1.0)
    shortest = jnp.min(jnp.where(times > 0, times, longest))
    rows = jnp.minimum(jnp.ceil(jnp.log2(longest / shortest)) + _FINER, _MOST_TABLES).astype(int)
    spans = longest * jnp.asarray([0.5**row for row in range(_MOST_TABLES)])

    def add_table(row: Array, tables: LawTable) -> LawTable:
        return jax.tree.map(lambda stack, new: stack.at[row].set(new), tables, law_table(X, spans[row]))

    tables = fori_loop(0, rows, add_table, LawTable.blank(_MOST_TABLES))

    def draw(period: tuple[Array, Array]) -> Array:
        def add_power(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (left, total), keys = state, jax.random.split(jax.random.fold_in(period[0], turn))
            coin, logit = open_uniform(keys[0], left.shape), logistic(keys[1], left.shape)
            # The longest span within what is left, or `rows` for none.
            row = jnp.where(left > 0, jnp.clip(1 - jnp.frexp(left / longest)[1], 0, rows), rows)
            span, longer = jnp.where(row < rows, spans[row], 0.0), spans[jnp.maximum(row - 1, 0)]
            row -= (turn == _POWERS - 1) & (row > 0) & (coin * (longer - span) < left - span)
            return left - span, total + jnp.where(row < rows, tables.quantile(logit, jnp.minimum(row, rows - 1)), 0.0)

        return fori_loop(0, _POWERS, add_power, (period[1], X.growth().velocity * period[1]))[1]

    draws = jax.lax.map(draw, (jax.random.split(keys[0], len(times)), times))
    if atoms is None:
        return draws
    means = times[..., None] * atoms.weights
    return draws + jnp.sum(jnp.round(means + centred_poisson(keys[1], means)) * atoms.points, axis=-1)
