"""Tables of the distribution function of a Lévy process at one time, and draws from them.

A table starts on a geometric grid about the centre, velocity·t, where the law may have an atom or a pole. Each further
pass adds nodes where the mass is, and where a cell is wide for its mass. A draw is uniform within its cell.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.base import invert
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_float32, nan_unless, octaves
from jaxlevy.support.control_flow import fori_loop

_PASSES, _NODES_A_PASS = 8, 256
NODES = _PASSES * _NODES_A_PASS
# Beyond the quantiles at this level, the width of a cell is taken relative to its distance.
_TAIL = 1e-4
_TAIL_EMPHASIS = 0.65
# A cell with more than this mass must be narrower than this share of the law: it then holds an atom.
_HEAVY_CELL, _NARROW_CELL = 0.02, 1e-4


class LawTable(NamedTuple):
    """P(X_t - velocity·t ≤ node) at ascending nodes, which are NaN if the law was not resolved."""

    nodes: Array
    levels: Array

    @classmethod
    def blank(cls, *rows: int) -> "LawTable":
        return cls(jnp.zeros((*rows, NODES)), jnp.zeros((*rows, NODES)))

    def quantile(self, level: Array, row: Array | int = 0) -> Array:
        """NaN beyond the nodes. In a stack of tables, each level has its own `row`."""
        nodes, levels = self.nodes.ravel(), self.levels.ravel()

        def narrow(bit: Array, cell: Array) -> Array:
            trial = cell + (NODES // 2 >> bit)
            return jnp.where(levels[trial] < level, trial, cell)

        first = jnp.broadcast_to(row * NODES, level.shape).astype(jnp.int32)
        cell = fori_loop(jnp.int32(0), jnp.int32(NODES.bit_length() - 1), narrow, first)
        share = (level - levels[cell]) / (levels[cell + 1] - levels[cell])
        is_inside = (share >= 0) & (cell < first + NODES - 1)
        return nan_unless(is_inside, nodes[cell] + share * (nodes[cell + 1] - nodes[cell]))


def law_table(X: Process, t: Array) -> LawTable:
    """For a positive scalar time."""
    reach, allowed_error = (2 * octaves(), 1e-4) if is_float32() else (octaves(), 1e-6)
    sizes = 2.0 ** np.linspace(-reach, reach, _NODES_A_PASS // 2)
    first = jnp.asarray(np.concatenate([-sizes[::-1], sizes]))

    def refine(turn: Array, table: LawTable) -> LawTable:
        nodes = jnp.where(turn == 0, first, _further_nodes(table))
        found = invert(X, "tail", nodes, t, X.is_valid())
        levels = jnp.clip(found.tails()[0], 0.0, 1.0)
        # A node that failed is left out. The places still to be filled come first, at -inf.
        is_good = (found.absolute_error() <= allowed_error) & ~jnp.isnan(levels)
        added = jnp.where(is_good, nodes, -jnp.inf), jnp.where(is_good, levels, 0.0)
        nodes, levels = jax.lax.sort(
            [jnp.append(old[_NODES_A_PASS:], new) for old, new in zip(table, added, strict=True)]
        )
        return LawTable(nodes, levels)

    table = fori_loop(0, _PASSES, refine, LawTable(jnp.full(NODES, -jnp.inf), jnp.zeros(NODES)))
    masses, widths = _cells(table)
    is_resolved = jnp.all((masses < _HEAVY_CELL) | (widths < _NARROW_CELL)) & (jnp.sum(masses) > 1 - _TAIL)
    nodes = jnp.where(jnp.isinf(table.nodes), jnp.nan, table.nodes)
    return LawTable(nan_unless(is_resolved, nodes), jax.lax.cummax(table.levels))


def _cells(table: LawTable) -> tuple[Array, Array]:
    """Their masses, and their widths as shares of the law's. Both are 0 for a place that is not filled."""
    levels, is_filled = jax.lax.cummax(table.levels), jnp.isfinite(table.nodes)
    low = jnp.min(jnp.where(levels > _TAIL, table.nodes, jnp.inf))
    high = jnp.min(jnp.where(levels > 1 - _TAIL, table.nodes, jnp.max(table.nodes)))
    # The floor serves a law that is all atom.
    scale = jnp.maximum(high - low, 2.0 ** -(octaves() // 2 + 5))
    widths = jnp.diff(jnp.arcsinh((table.nodes - (low + high) / 2) / scale))
    return jnp.where(is_filled[:-1], jnp.diff(levels), 0.0), jnp.where(is_filled[:-1], jnp.abs(widths), 0.0)


def _further_nodes(table: LawTable) -> Array:
    """Half by mass, and half so as to make Σ mass·width² least, which is what spreading a cell adds to a variance."""
    masses, widths = _cells(table)
    errors = jnp.cbrt(masses * widths**2)
    # Mass counts for more in a tail, which may fall as a power. An atom whose place is known needs no more nodes.
    middles = (table.levels[1:] + table.levels[:-1]) / 2
    masses *= (middles * (1 - middles) + _TAIL / 10) ** -_TAIL_EMPHASIS
    masses *= (jnp.diff(table.nodes) > _NARROW_CELL**2 * jnp.abs(table.nodes[1:])) * (widths > 0)
    weights = sum(part / jnp.where(part.any(), jnp.sum(part), 1.0) for part in (jnp.nan_to_num(masses), errors))
    running = jnp.append(0.0, jnp.cumsum(weights))
    return jnp.interp(running[-1] * (np.arange(_NODES_A_PASS) + 0.5) / _NODES_A_PASS, running, table.nodes)
