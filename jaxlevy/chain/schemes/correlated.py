"""The matched scheme in several dimensions: short jumps that give the chain the process's mean and covariance.

Selling's decomposition writes the covariance that the cells miss as Σ w·e·eᵀ over a few integer vectors e, and the
chain jumps by ±e at rates that sum to w. That is exact for a positive definite matrix in up to three dimensions.
Everything here is in units of cells: a variance is a rate times a squared number of cells.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.base import Moves
from jaxlevy.measures.base import CellSums
from jaxlevy.numerics.linear.selling import decompose
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon

SHORT_JUMP = 8
"""A singular matrix is matched exactly if that takes no jump of more cells than this."""
NEARLY_SINGULAR = 1e-3
"""Any matrix is matched exactly if the eigenvalues of its correlations are at least this."""


class _Stencil(NamedTuple):
    vectors: Array
    rates: Array
    """[along, against] × vector."""
    added: Array
    """The diffusion that had to be added, or inf for a stencil that is not to be used."""
    missed: Array
    """The largest entry of the matrix that the decomposition could not match."""


def correlated_moves(triplet: Triplet, sums: CellSums, h: Array, moving: bool) -> Moves:
    """Match the mean and the full covariance, adding diffusion only to keep rates non-negative.

    The cells' own covariance can exceed the process's. The jumps to the nearest cells are then pooled with the
    correction and shared out afresh. Of the ways to proceed the one that adds least is taken, and of equals the
    one that changes least. Variance that is added for a covariance may carry the drift too, by one-sided steps.
    """
    (dim,) = triplet.event_shape
    diffusion = (triplet.covariance + triplet.covariance.T) / (2 * h**2)
    spread, flow = diffusion + sums.covariance_gap / h**2, (triplet.drift_at(1) + sums.mean_gap) / h
    near, masses = np.zeros((0, dim)), jnp.zeros(0)
    if triplet.measure is not None:
        near = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=dim)))
        masses = triplet.measure.cell_masses(h, (1,) * dim).ravel()

    with_jumps = [0.0, 1.0] if len(near) else [0.0]
    upwinds, pools, widens = np.array(list(itertools.product(with_jumps, with_jumps, [0.0, 1.0]))).T
    spreads = spread + pools[:, None, None] * matmul(near.T * masses, near)
    flows = flow + pools[:, None] * matmul(masses, near)
    # A lopsided singularity has a drift that grows without bound as h falls: the lattice would outrun the law.
    by_lattice = moving * (1 - (triplet.measure.lopsidedness() if moving and triplet.measure is not None else 0.0))
    couplings = jnp.abs(spreads - diffusion) * (1 - np.eye(dim))
    floors = jnp.max(couplings, axis=2) / longest_jump(h)
    stencils = jax.vmap(_stencil)(spreads, (1 - by_lattice) * flows, floors, widens, upwinds)

    # Ways that differ by no more than rounding count as equal.
    slack = 1e3 * epsilon() * jnp.max(jnp.abs(spreads))
    # Missing some of the jumps' correction costs only order; missing some of Σ would change the limit.
    allowed = slack * jnp.max(stencils.vectors**2, axis=(1, 2)) + 2 * jnp.max(jnp.abs(spreads - diffusion), axis=(1, 2))
    feasible = stencils.missed <= allowed
    added = jnp.where(feasible, stencils.added, jnp.inf)
    best = jnp.argmax(added <= jnp.min(added) + slack)
    vectors, rates = stencils.vectors[best], stencils.rates[best]
    return Moves(
        offsets=jnp.concatenate([vectors, -vectors, near]),
        rates=jnp.concatenate([rates.ravel(), -jnp.asarray(pools)[best] * masses]),
        velocity=h * by_lattice * flows[best],
        feasible=jnp.isfinite(added[best]),
    )


def longest_jump(h: Array) -> Array:
    """The most cells K of a jump (1, K) that makes up a covariance c which the cells miss.

    Such jumps need a variance c/K on the first axis, and put c·K·(Kh)² into the fourth cumulant on the second.
    The two errors balance at K of order h^(-1/2).
    """
    return jnp.maximum(SHORT_JUMP, h**-0.5)


def _stencil(spread: Array, flow: Array, floor: Array, widen: Array, upwind: Array) -> _Stencil:
    """Jumps with variances of at least `floor`. With `upwind`, one-sided steps along the axes carry the drift."""
    dim = len(flow)
    target = _without_negative_part(spread - upwind * jnp.diag(_one_sided(flow, flow)))
    target += jnp.diag(jnp.where(floor > jnp.diag(target), floor - jnp.diag(target), 0.0))
    shortfall = _shortfall(jax.lax.stop_gradient(target))
    variances = jnp.diag(target)
    target += widen * jnp.diag(shortfall * variances + 1e-6 * (shortfall == 0) * jnp.max(variances))
    vectors, weights = decompose(target)
    achieved = matmul(vectors.T * weights, vectors)

    # With D = Σ w·e·eᵀ, the drift b is Σ w·(e·D⁻¹b)·e: each direction carries it in proportion to its weight.
    # The ridge keeps a singular D invertible.
    ridge = jax.lax.stop_gradient(jnp.where(variances > 0, 256 * epsilon() * jnp.diag(achieved), 1.0))
    leans = matmul(vectors, jnp.linalg.solve(achieved + jnp.diag(ridge), (1 - upwind) * flow))
    carried = weights * leans
    left = flow - matmul(carried, vectors)
    flows = jnp.concatenate([carried, left])
    totals = jnp.concatenate([weights * jnp.maximum(jnp.abs(leans), 1.0), _one_sided(left, flow)])

    too_long = (widen == 0) & (shortfall > 0) & (jnp.max(jnp.abs(vectors.T) * (weights > 0)) > SHORT_JUMP)
    vectors = jnp.concatenate([vectors, np.eye(dim)])
    added = jnp.sum(jnp.abs(matmul(vectors.T * totals, vectors) - spread))
    rates = jnp.stack([totals + flows, totals - flows]) / 2
    added = jnp.where(too_long | jnp.isnan(added), jnp.inf, added)
    return _Stencil(vectors, rates, added, jnp.max(jnp.abs(achieved - target)))


def _one_sided(part: Array, flow: Array) -> Array:
    """The rates of the steps along the axes that carry `part` of the drift `flow`."""
    # Both directions share the derivative at zero drift, which is then that of the central difference.
    is_rounding = jnp.abs(part) <= 1e4 * epsilon() * jnp.max(jnp.abs(flow))
    return jnp.where(is_rounding, jax.lax.stop_gradient(jnp.abs(part)), jnp.abs(part))


def _without_negative_part(matrix: Array) -> Array:
    """Turn negative eigenvalues just positive, by adding diffusion only along their eigenvectors."""
    values, basis = jnp.linalg.eigh(jax.lax.stop_gradient(matrix))
    # A singular matrix has eigenvalues that are negative only by rounding.
    is_negative = values < -64 * epsilon() * jnp.max(jnp.abs(matrix))
    # Off the diagonal these divided differences multiply zeros, but give the derivative of the eigenvectors.
    negative, differ = jnp.where(is_negative, values, 0.0), is_negative[:, None] != is_negative
    gaps = jnp.where(differ, values[:, None] - values, 1.0)
    slopes = jnp.where(differ, (negative[:, None] - negative) / gaps, is_negative)
    return matrix - 1.01 * matmul(matmul(basis, slopes * matmul(basis.T, matmul(matrix, basis))), basis.T)


def _shortfall(matrix: Array) -> Array:
    """The share of each variance to add so that Selling's vectors stay short.

    Adding a share ε makes them about ε^(-1/4) cells long, which costs (h/σ)²·ε^(-1/2): the two errors balance
    at ε of order (h/σ)^(4/3).
    """
    variances = jnp.diag(matrix)
    scales = jnp.sqrt(jnp.where(variances > 0, variances, 1.0))
    correlation = jnp.where(np.eye(len(matrix), dtype=bool), 1.0, matrix / jnp.outer(scales, scales))
    floor = jnp.minimum(NEARLY_SINGULAR, 0.1 * jnp.max(scales) ** (-4 / 3))
    above_rounding = jnp.maximum(floor, 1e3 * epsilon())
    return jnp.maximum(above_rounding - jnp.linalg.eigvalsh(correlation)[0], 0.0)
