"""The paper's h★: how coarse the lattice may be before central differences give a negative rate.

It is the first root in h of the least rate, bracketed on ever narrower geometric grids of steps, and differentiated
by the implicit function theorem.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.build import cell_sums
from jaxlevy.chain.schemes.differences import difference_moves, is_diagonal
from jaxlevy.chain.schemes.discretize import require_scheme
from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import epsilon, is_traced, nan_unless, octaves
from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import vary_alike

# Each round tries this many steps, and the next looks between the last good one and the first bad one.
_ROUNDS, _TRIALS = 5, 256
_ROUNDS_IN_SPACE, _TRIALS_IN_SPACE = 12, 8


@entry_point
def largest_step(X: Process, scheme: str = "central") -> Array:
    """The h★ below which `scheme` has no negative rate: σ²/|μ| for Brownian motion with drift.

    It is inf if every step will do, as for "matched" and "upwind", and 0 if the finest lattices fail. It is
    found by search, which can miss a short run of bad steps where an atom changes cell; `discretize` checks
    the step that it is given.

    >>> import jaxlevy as jl
    >>> print(jl.largest_step(jl.Brownian(1.0, drift=4.0)).round(8))
    0.25
    """
    require_scheme(X, scheme)
    step, diagonal = _largest_step(X, scheme)
    if not is_traced(diagonal) and not diagonal:
        raise ValueError(f"Scheme {scheme!r} needs a diagonal covariance. Rotate X with diagonalize.")
    return step


@jax.jit(static_argnames="scheme")
def _largest_step(X: Process, scheme: str) -> tuple[Array, Array]:
    triplet = X.triplet()
    diagonal = (scheme == "matched") | is_diagonal(jnp.atleast_2d(triplet.covariance))
    valid = X.is_valid() & diagonal
    if scheme in ("matched", "upwind"):
        return nan_unless(valid, jnp.asarray(jnp.inf)), diagonal
    widest = 2.0 ** (0.6 * octaves())
    rounds, trials = (_ROUNDS_IN_SPACE, _TRIALS_IN_SPACE) if X.event_shape else (_ROUNDS, _TRIALS)

    def search(margin: Callable[[Array], Array], _: Array) -> Array:
        def narrow(_: int, bracket: Array) -> Array:
            steps = jnp.geomspace(bracket[0], bracket[1], trials + 1).at[np.array([0, -1])].set(bracket)
            bad = jax.lax.map(margin, steps, batch_size=None if X.event_shape else trials + 1) < 0
            first = jnp.where(jnp.any(bad), jnp.argmax(bad), trials + 1)
            return steps[jnp.clip(jnp.stack([first - 1, first]), 0, trials)]

        return fori_loop(0, rounds, narrow, jnp.array([1 / widest, widest]))[0]

    def divide(slope: Callable[[Array], Array], change: Array) -> Array:
        unit = slope(jnp.ones_like(change))
        return change / jnp.where(unit == 0, 1.0, unit)

    triplet, guess = vary_alike((triplet, jnp.ones(())))
    step = jax.lax.custom_root(functools.partial(_least_rate, triplet, scheme), guess, search, divide)
    return nan_unless(valid, jnp.where(step > widest / 2, jnp.inf, jnp.where(step < 2 / widest, 0.0, step))), diagonal


def _least_rate(triplet: Triplet, scheme: str, h: Array) -> Array:
    """The least rate to a nearest neighbour, with an allowance for rounding."""
    offsets, rates, *_ = difference_moves(triplet, cell_sums(triplet, h), h, scheme, False)
    if triplet.measure is not None:
        rates += triplet.measure.cell_masses(h, (1,) * offsets.shape[1])[tuple(offsets.T.astype(int) + 1)]
    return jnp.min(rates + epsilon() * jnp.tile(jnp.abs(rates).reshape(2, -1).sum(axis=0), 2))
