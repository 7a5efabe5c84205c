"""What a scheme adds to the cell masses."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Moves(NamedTuple):
    """Rates of a few short jumps, and the velocity of the lattice. See `Chain`."""

    offsets: Array
    rates: Array
    velocity: Array
    feasible: Array
    """Whether every rate of the chain is non-negative."""


def side_by_side(axes: list[Moves]) -> Moves:
    """Independent moves on the line, one set along each axis."""
    return Moves(
        offsets=jnp.concatenate([moves.offsets * unit for moves, unit in zip(axes, np.eye(len(axes)), strict=True)]),
        rates=jnp.concatenate([moves.rates for moves in axes]),
        velocity=jnp.stack([moves.velocity for moves in axes]),
        feasible=jnp.all(jnp.stack([moves.feasible for moves in axes])),
    )
