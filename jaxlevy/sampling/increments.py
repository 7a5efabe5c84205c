"""Independent increments, drawn from tables of their laws: over fixed periods, or over a time of each path's own."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import require_increments
from jaxlevy.sampling.law_tables import LawTable, law_table
from jaxlevy.sampling.variates import open_uniform
from jaxlevy.support.checks import NON_NEGATIVE, all_of, epsilon, has_nan, is_float32, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, fori_loop, scan

# A path's own time is a sum of so many powers of 2. Rounding the last at random adds about 1e-5 to its
# relative variance.
_POWERS = 5
# Tables are for times that halve, down to 2^-_FINER of the shortest that is wanted, or until there are this many.
_MOST_TABLES, _FINER = 32, 10


def additive_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """(count, times), for a process that offers its increment `between` two times."""
    draws = _additive_positions(X, key, t, count, is_path)
    if has_nan(draws):
        if is_path:
            require_increments(X)
        refuse_rough(X)
    return draws


def refuse_rough(X: Process) -> NoReturn:
    raise ValueError(
        f"An increment of {X!r} has a law that is too rough to tabulate, or too heavy a tail. "
        + ("Turn on x64." if is_float32() else "Add a small diffusion, or lighten the tail.")
    )


def periods(X: Process, t: Array, is_path: bool) -> tuple[Array, Array, Array]:
    """Their starts and ends, and whether each is valid. One that is not has no length."""
    valid = NON_NEGATIVE.contains(t) & X.is_valid()
    starts = jnp.append(0.0, t[:-1]) if is_path else jnp.zeros_like(t)
    valid &= NON_NEGATIVE.contains(starts) & (starts <= t)
    return jnp.where(valid, starts, 0.0), jnp.where(valid, t, 0.0), valid


def positions(increments: Array, valid: Array, is_path: bool) -> Array:
    """(count, times), from increments (times, count)."""
    increments = nan_unless(valid[:, None], increments)
    return (jnp.cumsum(increments, axis=0) if is_path else increments).T


@jax.jit(static_argnums=(3, 4))
def _additive_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> Array:
    X, t = jax.lax.stop_gradient((X, t))
    starts, ends, valid = periods(X, t, is_path)
    valid &= X.has_increments() if is_path else True
    return positions(over_periods(X, key, starts * valid, ends * valid, count), valid, is_path)


def over_periods(X: Process, key: Array, starts: Array, ends: Array, count: int) -> Array:
    """(periods, count)."""
    slack = 8 * epsilon() * jnp.max(ends)

    def draw(known: tuple[Any, Array, LawTable], period: tuple[Array, Array, Array]) -> tuple[Any, Array]:
        key, start, end = period
        local, length = X.between(start, end), end - start
        # Differences of equally spaced times are equal but for rounding, and share a table.
        same = [jnp.all(new == old) for new, old in zip(jax.tree.leaves(local), known[0], strict=True)]
        is_new = (length > 0) & ~all_of([jnp.abs(length - known[1]) <= slack, *same])
        known = cond(
            any_in_batch(is_new),
            lambda: (_leaves(local), length, law_table(local, jnp.where(length > 0, length, 1.0))),
            lambda: known,
        )
        draws = known[2].quantile(open_uniform(key, (count,))) + local.growth().velocity * length
        return known, jnp.where(length > 0, draws, 0.0)

    blank = _leaves(X.between(starts[0], ends[0])), jnp.full((), jnp.nan), LawTable.blank()
    return scan(draw, blank, (jax.random.split(key, len(ends)), starts, ends))[1]


def _leaves(X: Process) -> list[Array]:
    return [jnp.asarray(leaf, dtype=float) for leaf in jax.tree.leaves(X)]


def over_own_times(X: Process, key: Array, times: Array) -> Array:
    """A draw of the Lévy process X at each of the times (periods, count)."""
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
            left, total = state
            coin, level = open_uniform(jax.random.fold_in(period[0], turn), (2, len(left)))
            # The longest span within what is left, or `rows` for none.
            row = jnp.where(left > 0, jnp.clip(1 - jnp.frexp(left / longest)[1], 0, rows), rows)
            span, longer = jnp.where(row < rows, spans[row], 0.0), spans[jnp.maximum(row - 1, 0)]
            row -= (turn == _POWERS - 1) & (row > 0) & (coin * (longer - span) < left - span)
            return left - span, total + jnp.where(row < rows, tables.quantile(level, jnp.minimum(row, rows - 1)), 0.0)

        return fori_loop(0, _POWERS, add_power, (period[1], X.growth().velocity * period[1]))[1]

    return jax.lax.map(draw, (jax.random.split(key, len(times)), times))
