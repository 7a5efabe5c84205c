"""Paths with independent increments: of a Lévy process, or of one that changes with time."""

from typing import NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import require_increments
from jaxlevy.sampling.by_inversion import inverted_increments
from jaxlevy.sampling.source import Source
from jaxlevy.support.checks import NON_NEGATIVE, epsilon, has_nan, is_float32, nan_unless


def additive_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """(count, times, *E), for a process that offers its increment `between` two times."""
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
    """(count, times, *E), from increments (times, count, *E)."""
    increments = nan_unless(_by_period(valid, increments), increments)
    return jnp.swapaxes(jnp.cumsum(increments, axis=0) if is_path else increments, 0, 1)


def _by_period(flags: Array, increments: Array) -> Array:
    return jnp.expand_dims(flags, range(1, increments.ndim))


@jax.jit(static_argnums=(3, 4))
def _additive_positions(X: Process, key: Array, t: Array, count: int, is_path: bool) -> Array:
    starts, ends, valid = periods(X, t, is_path)
    valid &= X.has_increments() if is_path else True
    return positions(over_periods(X, key, starts * valid, ends * valid, count), valid, is_path)


def over_periods(X: Process, key: Array, starts: Array, ends: Array, count: int) -> Array:
    """(periods, count, *E)."""
    # A period of no length is drawn as the one before it, or the first that has one, and so needs no table of its own.
    moves = ends > starts
    drawn = jax.lax.cummax(jnp.where(moves, jnp.arange(len(ends)), jnp.argmax(moves)))
    starts, ends = jnp.where(moves.any(), starts[drawn], 0.0), jnp.where(moves.any(), ends[drawn], 1.0)
    if not X.is_stationary:
        draws = inverted_increments(X, key, starts, ends, count)
    else:
        draws = _levy_increments(X, key, _evened(ends - starts, ends), count)
    return jnp.where(_by_period(moves, draws), draws, 0.0)


def _levy_increments(X: Process, key: Array, lengths: Array, count: int) -> Array:
    if (draws := Source(key, len(lengths), count).increments(X, lengths[:, None])) is None:
        terms = " + ".join(type(term).__name__ for term in X.summands)
        raise ValueError(
            f"There is no exact way to draw this {terms} in {X.event_shape[0]} dimensions. Draw from its chain, "
            "jl.discretize(X, h), or from one jl.margin."
        )
    return draws


def _evened(lengths: Array, ends: Array) -> Array:
    """Differences of equally spaced times are equal but for rounding. These are equal, and so share a table."""
    is_new = jnp.abs(jnp.diff(lengths, prepend=jnp.inf)) > 8 * epsilon() * ends
    first = jax.lax.cummax(jnp.where(is_new, jnp.arange(len(ends)), 0))
    return lengths + jax.lax.stop_gradient(lengths[first] - lengths)
