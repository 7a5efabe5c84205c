"""Paths of a process whose triplet varies, drawn from the rows of a transition matrix.

A chain moves on a window of its lattice. A process is stood in for by the finest graded chain, made a Markov chain by
added diffusion, and its draws are spread over the cells of their states.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator
from jaxlevy.chain.varying.faults import explain_fault
from jaxlevy.chain.varying.graded_chains import GradedChain, interval_count
from jaxlevy.chain.varying.on_lattice import lattice_generator
from jaxlevy.chain.varying.reach import Journey, Reach, find_reach
from jaxlevy.processes.base import Process, underlying
from jaxlevy.support.checks import NON_NEGATIVE, epsilon, has_nan, is_traced, nan_unless
from jaxlevy.support.control_flow import cond, fori_loop, scan

# The states of a window in all regimes together: at most, and under tracing, where they can't be counted.
_MOST_STATES, _TRACED_STATES = 4096, 1024


def varying_positions(X: Any, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """(count, times). A plain call raises `ValueError` if a path is lost."""
    process, regimes = underlying(X), len(underlying(X).switching_rates)
    reach = _reach(process, t)
    if X.lattice is None:
        draws = _on_graded_chain(X, reach, key, t, count, is_path)
    else:
        size = _TRACED_STATES // regimes
        if not is_traced(reach, X.h):
            needed = float(reach.grading.high - reach.grading.low) / X.h + 3
            size = min(128 * math.ceil(np.nan_to_num(needed, nan=1) / 128), _MOST_STATES // regimes)
        draws = _on_lattice(X.for_kernel(), reach, key, t, count, is_path, size)
    if has_nan(draws):
        if X.lattice is not None and not reach.is_cut:
            raise ValueError(
                f"A path of {X!r} left the {size:,} states that the sampler holds. Use a larger h, or pass "
                "chain.process, whose states are graded."
            )
        explain_fault(draws, process, process.initial_state)
        raise ValueError(f"{process!r} made a jump too long for the sampler's states. Lighten the tail.")
    return draws


def _journey(X: Process, t: Array) -> Journey:
    horizon = jnp.max(jnp.where(NON_NEGATIVE.contains(t), t, 0.0))
    horizon = jnp.where(horizon > 0, horizon, 1.0)
    return Journey(X, jnp.reshape(X.initial_state, 1) * 1.0, horizon, period=jnp.min(jnp.where(t > 0, t, horizon)))


@jax.jit
def _reach(X: Process, t: Array) -> Reach:
    return jax.lax.stop_gradient(find_reach(_journey(X, t)))


@jax.jit(static_argnums=(4, 5))
def _on_graded_chain(X: Process, reach: Reach, key: Array, t: Array, count: int, is_path: bool) -> Array:
    (X, t), keys = jax.lax.stop_gradient((X, t)), jax.random.split(key)
    nodes = reach.grading.nodes(last := interval_count(X, 1.5))
    chain = GradedChain(_journey(X, t), reach, nodes, jnp.asarray(last), is_markov=True)
    index = _walk(chain.generator, X, nodes, keys[0], t, count, is_path) % len(nodes)
    # One shift for the whole of a path, which would otherwise be rougher than the process.
    shift = jax.random.uniform(keys[1], (count, 1 if is_path else len(t)), minval=-0.5, maxval=0.5)
    draws = nodes[index] + shift * jnp.gradient(nodes)[index]
    at_ends = jnp.where(reach.reflects, nodes[np.array([0, last])], jnp.stack([_below(reach), jnp.nan]))
    draws = jnp.where(index == 0, at_ends[0], jnp.where(index == last, at_ends[1], draws))
    return _finished(X, t, nan_unless(jnp.all(jnp.isfinite(chain.generator.diagonal)), draws))


@jax.jit(static_argnums=(4, 5, 6))
def _on_lattice(chain: Any, reach: Reach, key: Array, t: Array, count: int, is_path: bool, size: int) -> Array:
    (chain, t), grading = jax.lax.stop_gradient((chain, t)), reach.grading
    X, h = chain.process, chain.h
    # As much of the reach as fits, around the bulk of the law.
    first = jnp.floor(
        jnp.maximum(grading.low / h, jnp.minimum(grading.centre / h - size / 2, grading.high / h - size + 3))
    )
    nodes, generator = h * (first + np.arange(size)), lattice_generator(chain, first, size)
    index = _walk(generator, X, nodes, key, t, count, is_path)
    left = jnp.where((nodes[0] <= grading.low) & (nodes[-1] >= grading.high), _below(reach), jnp.nan)
    return _finished(X, t, jnp.where(index < size * len(X.switching_rates), nodes[index % size], left))


def _below(reach: Reach) -> Array:
    """Where a path is that has left the states at the bottom: the logarithm of an asset that has vanished, or lost."""
    return jnp.where(reach.is_lossy[0], jnp.nan, -jnp.inf)


def _finished(X: Process, t: Array, draws: Array) -> Array:
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(t), jnp.where(t == 0, X.initial_state, draws))


def _walk(generator: Generator, X: Process, nodes: Array, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """The numbers (count, times) of the states; one past the last for a path that was killed."""
    size, keys = len(nodes) * len(X.switching_rates), jax.random.split(key, len(t) + 1)
    # A start between two states is shared between them.
    place = jnp.interp(X.initial_state, nodes, jnp.arange(len(nodes), dtype=nodes.dtype))
    start = jnp.floor(place + jax.random.uniform(keys[-1], (count,))).astype(int) + X.initial_regime * len(nodes)
    lengths = jnp.diff(t, prepend=0.0) if is_path else t
    slack = 8 * epsilon() * jnp.max(t)

    def step(carry: tuple[Array, Array, Array], period: tuple[Array, Array]) -> tuple[Any, Array]:
        (index, known, table), (length, key) = carry, period
        # Differences of equally spaced times are equal but for rounding, and share a table.
        is_known = jnp.abs(length - known) <= slack
        table = cond(is_known, lambda: table, lambda: jnp.cumsum(generator.exponential(length).value, axis=1))
        index, levels = index if is_path else start, jax.random.uniform(key, (count,))

        def narrow(bit: Array, below: Array) -> Array:
            trial = below + (1 << (size.bit_length() - 1) >> bit)
            return jnp.where((trial <= size) & ~(table[index, trial - 1] > levels), trial, below)

        moved = jnp.where(index < size, fori_loop(0, size.bit_length(), narrow, jnp.zeros_like(index)), size)
        return (moved, jnp.where(is_known, known, length), table), moved

    return scan(step, (start, jnp.zeros(()), jnp.triu(jnp.ones((size, size)))), (lengths, keys[:-1]))[1].T
