"""Arithmetic on points given by their components, which broadcast: on a tensor grid it works along the axes."""

import functools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Measure


def tilt_axes(p: Sequence[Array], tilt: Array | None) -> Sequence[Array]:
    """The components of p - i·tilt."""
    return p if tilt is None else [axis - 1j * tilt[j] for j, axis in enumerate(p)]


def tilted(masses: Array, growth: Array) -> Array:
    """masses·e^growth, where a mass that has underflowed to zero stays zero."""
    half = jnp.exp(jnp.where((masses != 0) | (growth < 20), growth, 0.0) / 2)
    return masses * half * half


def quadratic_form(matrix: Array, z: Sequence[Array]) -> Array:
    """zᵀ·matrix·z from the components of z. Written out, it fuses with what is around it."""
    return sum((z[i] * dot(matrix[i], z) for i in range(1, len(z))), z[0] * dot(matrix[0], z))


def dot(vector: Array, z: Sequence[Array]) -> Array:
    """vector·z from the components of z."""
    return sum((vector[j] * z[j] for j in range(1, len(z))), vector[0] * z[0])


def outer_product(factors: Iterable[Array | np.ndarray]) -> Array:
    """The product of vectors that each run along an axis of their own."""
    return functools.reduce(jnp.multiply, jnp.meshgrid(*factors, indexing="ij", sparse=True))


def components(points: Array) -> list[Array]:
    """The slices along the last axis."""
    return [points[..., j] for j in range(points.shape[-1])]


def mixed_product(x: Sequence[Array]) -> Array:
    """Σ_{i<j} |x_i·x_j|, the integrand of the paper's χ."""
    return sum((jnp.abs(x[i] * x[j]) for j in range(len(x)) for i in range(j)), 0 * x[0])


def tails(measure: Measure, sizes: Array) -> Array:
    """For a measure on the line, its mass below -size and above size, along a new first axis."""
    each = jax.vmap(lambda size: measure.moment(0, size, jnp.inf))
    return jnp.moveaxis(each(jnp.ravel(sizes)), 0, 1).reshape(2, *jnp.shape(sizes))


def atom_sum(weights: Array, points: Array, z: Sequence[Array]) -> Array:
    """Σ_k weights[k]·(e^{i⟨z, points[k]⟩} - 1). On a tensor grid it takes exponentials only along the axes."""
    phases = [1j * axis[..., None] * points[:, j] for j, axis in enumerate(z)]
    # A point that is not in use must not overflow under a tilt.
    factors = [jnp.expm1(jnp.where((weights == 0) & (phase.real > 20), 0.0, phase)) for phase in phases]
    return sum((jnp.sum(weights * factor, axis=-1) for factor in factors), interaction(weights, factors))


def interaction(weights: Array, factors: Sequence[Array]) -> Array:
    """Σ_k weights[k]·(Π_j(1 + a_j) - 1 - Σ_j a_j), for `factors` a_j of shape (..., k) that broadcast."""
    total, partial = jnp.zeros(()), factors[0]
    for factor in factors[1:]:
        total = total + jnp.einsum("...k,...k->...", partial, weights * factor, precision="highest")
        partial = partial + factor + partial * factor
    return total
