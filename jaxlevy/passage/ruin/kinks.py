"""The frequencies that a filtered Fourier series leaves out beside the kinks that jumps of fixed sizes make.

At high frequencies the atoms' part Σ weight·exp(θ·point) of ψ is a small perturbation. Each term of a Taylor series in
it is a function that doesn't oscillate, shifted by a sum of jump sizes, and a graded line inverts that at any distance.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.numerics.quadrature.graded_line import GradedLine
from jaxlevy.passage.ruin.filters import ROUGHER, fade_deviations, low_pass
from jaxlevy.passage.ruin.resolvents import Resolvents
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_float32
from jaxlevy.support.control_flow import any_in_batch, cond

# Kinks that are passed over, and sums of three jumps, only cost more terms of the series.
_KINKS_AT_ONCE, _MOST_PAIRED = 8, 64
_PASSBAND = 140.0


def _kinks(atoms: Atoms) -> tuple[Array, Array, np.ndarray]:
    """The places of single jumps and of pairs, their weights, and whether each is a pair."""
    count = atoms.weights.size
    first, second = np.triu_indices(count if count <= _MOST_PAIRED else 0)
    places = -jnp.append(atoms.points, atoms.points[first] + atoms.points[second])
    weights = jnp.append(atoms.weights, np.where(first == second, 1, 2) * atoms.weights[first] * atoms.weights[second])
    return places, weights, np.arange(places.size) >= count


def beyond_filter(X: Process, transform: Resolvents, tilt: Array, top: Array, x: Array, wanted: Array) -> Array:
    """What `low_pass` up to the frequency `top` misses at each x, and what the rougher one does: (2, points).

    The real parts count, in units of exp(tilt·x).
    """
    rest, atoms = X.split_atoms()
    assert atoms is not None
    places, weights, is_pair = _kinks(atoms)
    # A kink is felt as far as the Fourier transform of the rougher filter's edge reaches.
    gaps = jax.lax.stop_gradient(jnp.abs(x[:, None] - places)) * top * ROUGHER * 2 / fade_deviations() ** 2
    is_felt = (gaps < 1) & (weights > 0) & wanted[:, None]
    chosen = jax.lax.top_k(-jnp.where(is_felt, gaps + is_pair / 4, 2), min(_KINKS_AT_ONCE, places.size))[1]

    def missed() -> Array:
        edges = np.append(np.linspace(0, 1, 11), 4.0 ** np.arange(1, 11 if is_float32() else 20))
        line = GradedLine.between(top * edges)
        exponent = rest.exponent_on_line(line.nodes, tilt) - jnp.sum(atoms.weights)
        high = (1 - low_pass(line.nodes / top / np.array([[1], [ROUGHER]]))) * (line.nodes > line.edges[1])
        terms = high * transform.slopes(tilt + 1j * line.nodes, exponent)[:, None]
        least = 2 * _PASSBAND / line.edges[-1]

        def at_kink(x: Array, index: Array, is_used: Array) -> Array:
            gap = x - places[index]
            # On the kink itself, the derivative is that from the right.
            gap += jax.lax.stop_gradient(jnp.where(jnp.abs(gap) < least, jnp.where(gap < 0, -least, least) - gap, 0))
            kernel = line.inversion(gap, _PASSBAND)[0, :, 0]
            found = jnp.sum(kernel * jnp.where(jnp.asarray(is_pair)[index], terms[1], terms[0]), axis=1)
            return jnp.where(is_used, 2 * weights[index] * jnp.exp(-tilt * places[index]) * found, 0)

        used = jnp.take_along_axis(is_felt, chosen, axis=1)
        return jnp.sum(jax.vmap(jax.vmap(at_kink, (None, 0, 0)))(x, chosen, used), axis=1).T

    return cond(any_in_batch(jnp.any(is_felt)), missed, lambda: jnp.zeros((2, x.size), complex))
