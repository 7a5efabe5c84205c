"""What a scheme adds to the cell masses."""

from typing import NamedTuple

from jax import Array


class Moves(NamedTuple):
    """Rates of a few short jumps, and the velocity of the lattice. See `Chain`."""

    offsets: Array
    rates: Array
    velocity: Array
    feasible: Array
    """Whether every rate of the chain is non-negative."""
