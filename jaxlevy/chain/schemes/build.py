"""From a Lévy process to its chain, by any scheme. Nothing is checked."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.chain.schemes.base import side_by_side
from jaxlevy.chain.schemes.correlated import correlated_moves
from jaxlevy.chain.schemes.differences import difference_moves
from jaxlevy.chain.schemes.matched import matched_moves
from jaxlevy.measures.base import CellSums
from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import POSITIVE, nan_unless

MOST_DIMENSIONS_WITH_JUMPS = 8


@jax.jit(static_argnames=("scheme", "moving"))
def build_chain(X: Process, h: Array, scheme: str, moving: bool) -> tuple[Chain, Array]:
    """The chain, with NaN rates for bad input; and whether `h` is small enough for the scheme."""
    triplet, shape = X.triplet(), X.event_shape
    if triplet.measure is not None and math.prod(shape) > MOST_DIMENSIONS_WITH_JUMPS:
        raise ValueError(
            f"X has jumps in {shape[0]} dimensions, where a cell has {3 ** shape[0] - 1:,} neighbours; the limit is "
            f"{MOST_DIMENSIONS_WITH_JUMPS} dimensions. Discretize a linear_image in fewer, or each factor on its own."
        )
    sums = cell_sums(triplet, h)
    if scheme == "matched" and X.has_independent_axes:
        axes = (axis.triplet() for axis in X.axis_processes)
        moves = side_by_side([matched_moves(axis, cell_sums(axis, h), h, moving) for axis in axes])
    elif scheme == "matched":
        moves = (correlated_moves if shape else matched_moves)(triplet, sums, h, moving)
    else:
        moves = difference_moves(triplet, sums, h, scheme, moving)
    sound = X.is_valid() & POSITIVE.contains(h)
    rates = nan_unless(sound & moves.feasible, moves.rates)
    chain = Chain(X, moves.offsets, rates, sums.rate + jnp.sum(rates), moves.velocity, scheme, h, moving=moving)
    return chain, moves.feasible & jnp.isfinite(sums.rate) | ~sound


def cell_sums(triplet: Triplet, h: Array) -> CellSums:
    """Those of the triplet's measure, or zeros."""
    if triplet.measure is None:
        return CellSums(*(jnp.zeros(triplet.event_shape * rank) for rank in (0, 2, 1, 1, 2)))
    return triplet.measure.cell_sums(h)
