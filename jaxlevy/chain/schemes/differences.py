"""The paper's schemes: finite differences along each axis for the diffusion and the drift.

The variance of the jumps within the central cell joins the diffusion. The covariance must be diagonal, and central
differences need a step small enough for the diffusion to outweigh the drift.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.base import Moves
from jaxlevy.measures.base import CellSums
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import epsilon


def difference_moves(triplet: Triplet, sums: CellSums, h: Array, scheme: str, moving: bool) -> Moves:
    """Scheme 1 ("central"), scheme 2 ("upwind"), or Table 1's choice of scheme and of V ("paper")."""
    covariance = jnp.atleast_2d(triplet.covariance)
    diffusion = jnp.diag(covariance)
    cutoff: Any = jnp.where(jnp.isfinite(triplet.activity().mass), 0, 1) if scheme == "paper" else triplet.cutoff
    central = diffusion > _rounding(covariance) if scheme == "paper" else scheme == "central"

    variance = diffusion + cutoff * jnp.diag(jnp.atleast_2d(sums.small_jump_covariance))
    drift = triplet.drift_at(cutoff) - cutoff * sums.rounded_drift
    velocity = drift if moving else jnp.zeros_like(drift)
    flow = jnp.atleast_1d(drift - velocity) / h
    # Both directions share the derivative at zero drift, which is then that of the central difference.
    spread = variance / h**2 + jnp.where(central | (flow == 0), 0.0, jnp.abs(flow))
    rates = jnp.concatenate([spread + flow, spread - flow]) / 2

    dim = len(diffusion)
    offsets = np.vstack([np.eye(dim, dtype=int), -np.eye(dim, dtype=int)])
    masses = 0.0 if triplet.measure is None else triplet.measure.cell_masses(h, (1,) * dim)[tuple(offsets.T + 1)]
    # At the largest step a rate is 0, and rounding must not make that a refusal.
    feasible = jnp.all(rates + masses >= -4 * epsilon() * jnp.tile(spread, 2))
    return Moves(jnp.asarray(offsets, dtype=float), rates, velocity, feasible & is_diagonal(covariance))


def is_diagonal(covariance: Array) -> Array:
    """Whether the correlations are zero, but for the rounding that a rotation leaves."""
    return jnp.all(jnp.abs(covariance - jnp.diag(jnp.diag(covariance))) <= _rounding(covariance))


def _rounding(covariance: Array) -> Array:
    """The size up to which an entry counts as zero."""
    return 64 * epsilon() * jnp.max(jnp.abs(covariance))
