"""What a scheme is: the few short jumps that it adds to the masses of the Lévy measure's cells.

A scheme is a function `(triplet, sums, h, ..., moving) -> Moves`, where `sums` are the measure's `CellSums` at step h
and `moving` says whether the lattice may carry the drift. It runs under `jit`, so the number m of its moves depends
only on the dimension d, which is 1 on the line.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Moves(NamedTuple):
    """Rates of a few short jumps, and the velocity of the lattice. See `Chain`."""

    offsets: Array
    """(m, d): the jumps in cells, as floats."""
    rates: Array
    """(m,): each is added to the mass of its cell, and so may be negative."""
    velocity: Array
    """() on the line, otherwise (d,)."""
    feasible: Array
    """(): whether every rate of the chain is non-negative."""


def side_by_side(axes: list[Moves]) -> Moves:
    """Independent moves on the line, one set along each axis: d of shape (m_j, 1) make one of (Σ m_j, d)."""
    return Moves(
        offsets=jnp.concatenate([moves.offsets * unit for moves, unit in zip(axes, np.eye(len(axes)), strict=True)]),
        rates=jnp.concatenate([moves.rates for moves in axes]),
        velocity=jnp.stack([moves.velocity for moves in axes]),
        feasible=jnp.all(jnp.stack([moves.feasible for moves in axes])),
    )
