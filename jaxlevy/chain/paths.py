"""Increments and paths of a chain, drawn without stepping through its jumps.

An increment is a sum of three independent parts, in cells. The few most frequent moves are counted with Poisson
variables. The other short jumps are summed at once, by drawing from a table of their law that an FFT gives. Long
jumps are rare, and are drawn one by one.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.measures.base import Measure
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.special.poisson import poisson_quantile
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import NON_NEGATIVE, epsilon, nan_unless, octaves
from jaxlevy.support.control_flow import cond, fori_loop, while_loop

# By dimension: the period of the table of short jumps, and the cells on a side of a table of long ones.
_PERIODS = {1: 2**18, 2: 2**10, 3: 2**7}
_SIDES = {1: 3**10, 2: 3**6, 3: 3**4, 4: 3**3, 5: 3**2, 6: 3**2}
_FINEST_COARSE_SIDE = 3**3
_LOG_WRAP_CHANCE = -28.0
"""The log of the chance that is allowed for a sum of short jumps to wrap round its table."""


@jax.jit(static_argnames=("count", "is_path"))
def chain_positions(chain: Chain, key: Array, t: Array, count: int, is_path: bool) -> Array:
    """(count, times, d): NaN where a jump was too long for the tables."""
    chain, t = jax.lax.stop_gradient((chain, t))
    cells = _cells(chain, key, jnp.diff(t, prepend=0.0) if is_path else t, count)
    return chain.h * (jnp.cumsum(cells, axis=1) if is_path else cells) + t[:, None] * chain.velocity


def _cells(chain: Chain, key: Array, t: Array, count: int) -> Array:
    """Increments in cells, (count, times, d)."""
    dim, measure = chain.offsets.shape[1], chain.measure
    valid = NON_NEGATIVE.contains(t) & chain.is_valid()
    t, keys = jnp.where(valid, t, 0.0), jax.random.split(key, 3)
    frequent = min(len(chain.offsets), 2 if dim == 1 else dim * (dim + 3) if dim < 4 else len(chain.offsets))
    rates, chosen = jax.lax.top_k(jnp.maximum(chain.local_rates, 0.0), frequent)
    moves, cells = chain.offsets[chosen], jnp.zeros(())
    if measure is not None:
        side, period = _SIDES.get(dim, 3), _PERIODS.get(dim)
        half = side // 2
        # The coarse tables would blur an atom, so those beyond the first table are counted too.
        points, weights = measure.list_atoms()
        if weights.size:
            sizes = jnp.sign(points) * jnp.ceil(jnp.abs(points) / chain.h - 0.5)
            is_far = jnp.max(jnp.abs(points), axis=1) > (half + 0.5) * chain.h
            moves, rates = jnp.concatenate([moves, sizes]), jnp.append(rates, weights * is_far)
        slots = tuple(chain.offsets.T.astype(int) + half)
        table = measure.cell_masses(chain.h, (half,) * dim).at[slots].add(chain.local_rates.at[chosen].min(0.0))
        table = jnp.where(table > 0, table, 0.0)
        if period is not None:
            short = (slice(half - period // 16, half + period // 16 + 1),) * dim
            cells += _short_jumps(keys[0], table[short], period, t, count)
            table = table.at[short].set(0.0)
        cells += _long_jumps(keys[1], measure.reweigh_atoms(lambda _: 0.0), chain.h, table, t, count)
    levels = jax.random.uniform(keys[2], (count, len(t), len(rates)))
    counts = poisson_quantile(levels, t[:, None] * jnp.where(rates > 0, rates, 0.0))
    return nan_unless(valid[:, None], cells + matmul(counts, moves))


def _short_jumps(key: Array, rates: Array, period: int, t: Array, count: int) -> Array:
    """The sum of the jumps with these rates. If it is too wide for the table, the time is cut into pieces."""
    dim, half_width = rates.ndim, len(rates) // 2
    sizes, marginals = np.arange(-half_width, half_width + 1.0), jnp.stack(toeplitz.marginals(rates))
    # Chernoff's bound on straying half a period from the mean.
    tilts = np.array([64.0, 80.0, 96.0, 112.0]) / period
    phases = np.multiply.outer(np.outer([-1, 1], tilts), sizes)
    growth = jnp.sum(marginals[:, None, None] * (jnp.expm1(phases) - phases), axis=-1)
    pieces = jnp.max(t) * jnp.max(jnp.min(growth / (tilts * period / 2 + _LOG_WRAP_CHANCE), axis=-1))
    pieces = jnp.maximum(jnp.ceil(pieces), 1.0)
    spectrum = toeplitz.circulant_spectrum(rates, (period,) * dim)
    exponent, mean = spectrum - spectrum[(0,) * dim], jnp.sum(marginals * sizes, axis=1)

    def draw(time: Array, first_stream: Any, shape: tuple[int, ...]) -> Array:
        first = jnp.round(mean * time / pieces) - period // 2
        law = jnp.fft.irfftn(jnp.exp(time / pieces * exponent), (period,) * dim)
        law = jnp.roll(law, (-first % period).astype(int), range(dim))
        # Rounding noise, clipped at zero, would add up over so many entries.
        cumulative = jnp.cumsum(jnp.where(law > -2 * jnp.min(law), law, 0.0))

        def add_piece(piece: Array, total: Array) -> Array:
            levels = jax.random.uniform(jax.random.fold_in(key, first_stream + piece * len(t)), shape)
            return total + first + _pick(levels, cumulative, law.shape)

        return fori_loop(0, pieces.astype(int), add_piece, jnp.zeros((*shape, dim)))

    if len(t) == 1:
        return draw(t[0], 0, (count, 1))
    # Differences of equally spaced times are equal but for rounding, and the first may be 0.
    is_even = jnp.all((t == 0) | (jnp.max(t) - t <= 8 * epsilon() * jnp.sum(t)))
    return cond(
        is_even,
        lambda: draw(jnp.max(t), 0, (count, len(t))) * (t > 0)[:, None],
        lambda: jax.lax.map(lambda pair: draw(pair[0], pair[1], (count,)), (t, jnp.arange(len(t)))).swapaxes(0, 1),
    )


def _long_jumps(key: Array, measure: Measure, h: Array, rates: Array, t: Array, count: int) -> Array:
    """The jumps with these rates, then those beyond, from tables whose cells are ever larger blocks of cells.

    Each draw has a clock that runs through the tables in turn, so that a wait left over in one serves the next.
    """
    dim, side, shape = rates.ndim, len(rates), (count, len(t))
    ratio = 9 if dim == 1 else 3
    inner = (slice((side - side // ratio) // 2, (side + side // ratio) // 2),) * dim
    longest = 2.0 ** (octaves() - 8) if side >= _FINEST_COARSE_SIDE else 0.0

    def from_table(state: tuple[Array, ...]) -> tuple[Array, ...]:
        block, _, stream, wait, total = state
        table = cond(
            block == 1, lambda: rates, lambda: measure.cell_masses(block * h, (side // 2,) * dim).at[inner].set(0.0)
        )
        cumulative = jnp.cumsum(table)

        def add_jump(state: tuple[Array, ...]) -> tuple[Array, ...]:
            stream, wait, total = state
            levels = jax.random.uniform(jax.random.fold_in(key, stream), (*shape, dim + 2))
            within = jnp.floor(block * levels[..., 2:]) - (block - 1) / 2
            jump = block * (_pick(levels[..., 0], cumulative, table.shape) - side // 2) + within
            # The first round only starts the clocks.
            is_due = (stream == 0) | (wait < 0)
            total += jump * (is_due & (stream > 0))[..., None]
            return stream + 1, wait - is_due * jnp.log1p(-levels[..., 1]), total

        state = stream, wait - t * cumulative[-1], total
        state = while_loop(lambda state: (state[0] == 0) | jnp.any(state[1] < 0), add_jump, state)
        return block * ratio, measure.cell_sums(side * block * h).rate, *state

    def unfinished(state: tuple[Array, ...]) -> Array:
        block, beyond, _, wait, _ = state
        return (block == 1) | (jnp.any(wait < t * beyond) & (side * block * h < longest))

    start: Any = jnp.ones(()), jnp.zeros(()), jnp.zeros((), int), jnp.zeros(shape), jnp.zeros((*shape, dim))
    _, beyond, _, wait, total = while_loop(unfinished, from_table, start)
    return nan_unless((wait >= t * beyond)[..., None], total)


def _pick(levels: Array, cumulative: Array, grid: tuple[int, ...]) -> Array:
    """Indices into a grid, along a new last axis, at these quantiles of the weights with these running sums."""
    flat = jnp.searchsorted(cumulative, cumulative[-1] * (1 - levels))
    return jnp.stack(jnp.unravel_index(flat, grid), axis=-1)
