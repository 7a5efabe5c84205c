"""Mixtures of normal laws in several dimensions."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.normal import normal_cdf
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, nan_unless

MOST_CDF_DIMENSIONS = 4


class NormalMixture(NamedTuple):
    """A series of k normal laws, which may be a trapezoidal rule for an integral over them."""

    log_weights: Array
    means: Array
    covariances: Array
    is_rule: Array | bool = False
    """Whether there are laws between those listed, so that every other one should give about the same sum."""
    is_cut: tuple[Array | bool, bool] = (False, False)
    """Whether the series goes on before its first term, and after its last."""

    def log_density(self, x: Array) -> tuple[Array, Array]:
        """At the rows of `x`; and whether the series has converged there. It is NaN for a singular covariance."""
        count, dim = self.means.shape
        factors = jnp.linalg.cholesky(self.covariances)
        pivots = jnp.diagonal(factors, axis1=1, axis2=2)
        # A pivot that is no more than the rounding of its variance means a singular matrix.
        is_regular = jnp.all(pivots**2 > 64 * epsilon() * jnp.diagonal(self.covariances, axis1=1, axis2=2))
        levels = self.log_weights - jnp.sum(jnp.log(pivots), axis=1) - dim / 2 * math.log(2 * math.pi)

        def at(rows: Array) -> tuple[Array, Array]:
            scores: list[Array] = []
            for j in range(dim):  # Forward substitution, written out so that it fuses.
                known = sum(factors[:, j, i] * score for i, score in enumerate(scores))
                scores.append((rows[:, j, None] - self.means[:, j] - known) / pivots[:, j])
            logs = levels - sum(jnp.minimum(jnp.abs(score), 1e15) ** 2 for score in scores) / 2
            peak = jax.lax.stop_gradient(logs.max(axis=1))
            terms = jnp.exp(logs - peak[:, None])
            total = terms.sum(axis=1)
            return peak + jnp.log(total), self._has_converged(terms, total, total)

        values, converged = map_in_chunks(at, x, max(2**18 // (count * dim), 1), 1)
        return nan_unless(is_regular, values), converged

    def cdf(self, x: Array) -> Array:
        """At the rows of `x`. The weight that the series lacks is given to its first term."""
        count, dim = self.means.shape
        if dim > MOST_CDF_DIMENSIONS:
            raise ValueError(
                f"cdf takes at most {MOST_CDF_DIMENSIONS} dimensions, but X has {dim}. "
                "Take a linear_image in fewer, or sample."
            )
        weights = jnp.exp(self.log_weights)

        def at(rows: Array) -> Array:
            gaps = jnp.where(jnp.isinf(rows), 0.0, rows) - self.means[:, None]
            # Each law is scaled to unit variances, since the sizes in a series range very widely.
            variances = jnp.diagonal(self.covariances, axis1=1, axis2=2)
            scales = jnp.sqrt(jnp.where(variances > 0, variances, 1.0))
            scores = jnp.where(variances[:, None] > 0, gaps / scales[:, None], jnp.where(gaps >= 0, 40.0, -40.0))
            correlations = self.covariances / scales[:, None] / scales[..., None]
            correlations = jnp.where(np.eye(dim, dtype=bool), 1.0, correlations)
            each = jax.vmap(normal_cdf)(jnp.where(jnp.isinf(rows), 40.0, scores), correlations).T
            terms = weights * (each - each[:, :1])
            total = terms.sum(axis=1)
            return nan_unless(self._has_converged(terms, total, 1.0), jnp.clip(each[:, 0] + total, 0.0, 1.0))

        return map_in_chunks(at, x, max(2**14 // count, 1), 1)

    def _has_converged(self, terms: Array, total: Array, scale: Array | float) -> Array:
        # Halving the step of a trapezoidal rule squares its error.
        tolerance = max(1e-10, 100 * epsilon())
        coarse = jnp.abs(2 * terms[:, ::2].sum(axis=1) - total) * self.is_rule
        ends = jnp.abs(terms[:, :2]).sum(axis=1) * self.is_cut[0] + jnp.abs(terms[:, -1]) * self.is_cut[1]
        return (coarse <= tolerance**0.5 * scale) & (ends <= tolerance * scale)
