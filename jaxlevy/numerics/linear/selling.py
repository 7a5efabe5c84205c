"""Write a covariance matrix as Σ w·e·eᵀ with weights w ≥ 0 and a few integer vectors e.

In two and three dimensions this is Selling's reduction (1874) of a positive definite quadratic form. In more it is
non-negative least squares over the nearest neighbours, which may miss.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import scan, while_loop

MAX_FLIPS = 2000
MAX_NEIGHBOUR_DIMENSION = 5
"""Up to here all 3^d - 1 neighbours are candidates; beyond, only those along one or two axes."""


def decompose(matrix: Array) -> tuple[Array, Array]:
    """Vectors (m, d) and non-negative weights (m,), with m fixed by d.

    The sum is exact for any positive definite matrix when d ≤ 3. Otherwise it may miss, by an amount that the
    caller should look at. The weights are piecewise linear in the matrix, and differentiable as such.
    """
    vectors, weights = selling(matrix) if matrix.shape[0] in (2, 3) else _over_neighbours(matrix)
    # A weight that is zero but for rounding, as at correlation 0, must keep its derivative.
    return vectors, weights + jax.lax.stop_gradient(jnp.maximum(-weights, 0.0))


def selling(matrix: Array) -> tuple[Array, Array]:
    """Selling's decomposition, for d = 2 or 3.

    A superbase is d + 1 integer vectors that sum to zero, any d of them a basis of ℤᵈ. For every superbase the
    matrix D is Σ_{i<j} -(b_i·D b_j) e_ij e_ijᵀ, with e_ij normal to the other vectors. Flipping a pair with
    b_i·D b_j > 0 lowers Σ b·D b, so after finitely many flips no weight is negative.
    """
    dim = matrix.shape[0]
    pairs = np.array(list(itertools.combinations(range(dim + 1), 2)))
    others = np.array([[k for k in range(dim + 1) if k not in pair] for pair in pairs])
    flips = np.tile(np.eye(dim + 1), (len(pairs), 1, 1))
    for flip, (i, _), rest in zip(flips, pairs, others, strict=True):
        flip[i, i], flip[rest, i] = -1, 2 / (dim - 1)

    def products(base: Array, form: Array) -> Array:
        return jnp.einsum("mi,ij,mj->m", base[pairs[:, 0]], form, base[pairs[:, 1]], precision="highest")

    fixed = jax.lax.stop_gradient(matrix)

    def excess(base: Array) -> Array:
        """The products less their rounding, on which flips could cycle for ever."""
        return products(base, fixed) - 8 * epsilon() * products(jnp.abs(base), jnp.abs(fixed))

    def flip_worst(state: tuple[Array, Array]) -> tuple[Array, Array]:
        base, count = state
        return matmul(jnp.asarray(flips)[jnp.argmax(excess(base))], base), count + 1

    start = jnp.asarray(np.vstack([np.eye(dim), -np.ones(dim)]))
    base, _ = while_loop(
        lambda state: (jnp.max(excess(state[0])) > 0) & (state[1] < MAX_FLIPS), flip_worst, (start, jnp.asarray(0))
    )
    first, last = base[others[:, 0]], base[others[:, -1]]
    vectors = first[:, ::-1] * np.array([1, -1]) if dim == 2 else jnp.cross(first, last)
    return vectors, -products(base, matrix)


def neighbour_directions(dim: int) -> np.ndarray:
    """One of each pair ±e of candidate vectors in {-1, 0, 1}^d, shortest first."""
    most = dim if dim <= MAX_NEIGHBOUR_DIMENSION else 2
    directions = []
    for count in range(1, most + 1):
        for axes in itertools.combinations(range(dim), count):
            for signs in itertools.product((1, -1), repeat=count - 1):
                directions.append(np.array((1, *signs)) @ np.eye(dim)[list(axes)])
    return np.array(directions)


def _over_neighbours(matrix: Array) -> tuple[Array, Array]:
    """Non-negative least squares over the nearest neighbours, by Lawson and Hanson's active set."""
    directions = neighbour_directions(matrix.shape[0])
    outer = np.einsum("mi,mj->mij", directions, directions).reshape(len(directions), -1)
    # Dividing by more than the norm makes the search take up short vectors before long ones.
    lengths = np.sum(directions**2, axis=1) ** 2
    gram, target = outer @ outer.T, matmul(outer, matrix.ravel())
    fixed = jax.lax.stop_gradient(target)
    # A smaller gain is rounding.
    tolerance = 100 * epsilon() * jnp.max(jnp.abs(fixed))

    def solve(active: Array, right: Array) -> Array:
        system = jnp.where(active[:, None] & active, gram, np.eye(len(gram)))
        return jnp.linalg.solve(system, jnp.where(active, right, 0.0))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        weights, active, _, count = state
        trial = solve(active, fixed)
        blocked = active & (trial < 0)
        room = jnp.where(blocked, weights / jnp.where(blocked, weights - trial, 1.0), 1.0)
        weights += jnp.min(room) * (trial - weights)
        gain = jnp.where(active, 0.0, fixed - matmul(gram, weights)) / lengths
        grow = ~jnp.any(blocked) & (jnp.max(gain) > tolerance)
        index = jnp.arange(len(gram))
        active = (active | (grow & (index == jnp.argmax(gain)))) & ~(blocked & (index == jnp.argmin(room)))
        return weights, active, grow | jnp.any(blocked), count + 1

    start: tuple[Array, ...] = (jnp.zeros_like(fixed), jnp.zeros(len(gram), bool), jnp.asarray(True), jnp.asarray(0))
    active = while_loop(lambda state: state[2] & (state[3] < MAX_FLIPS), step, start)[1]
    # Idle vectors of zero weight complete the basis, so that the derivative is right in every direction.
    return jnp.asarray(directions), solve(_completed(active, outer), target)


def _completed(active: Array, outer: np.ndarray) -> Array:
    """`active`, and the shortest other rows of `outer` that make its rows span all of them."""

    def take(projector: Array, index: Array) -> tuple[Array, Array]:
        rest = matmul(projector, jnp.asarray(outer)[index])
        size = jnp.sum(rest**2)
        return projector - jnp.where(size > 1e-3, jnp.outer(rest, rest) / jnp.maximum(size, 1e-3), 0), size > 1e-3

    order = jnp.argsort(~active, stable=True)
    return scan(take, jnp.eye(outer.shape[1]), order)[1][jnp.argsort(order)]
