"""Derivatives for draws that were made by a choice or a count, which has none of its own.

A draw is given the velocity of a flow that carries the law along as its parameters change. The mean of the derivative
of f(draw) is then the derivative of the mean (Figurnov, Mohamed and Mnih, 2018; Jankowiak and Obermeyer, 2018).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import erfcx

from jaxlevy.fourier.quantile import offset_tangent
from jaxlevy.processes.base import Process
from jaxlevy.processes.levy.merton import WIDEST_GAP
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import nan_unless
from jaxlevy.support.derivatives.rules import custom_jvp


def _zeros_from(value: Array) -> Array:
    """Under `vmap`, a result must be batched wherever its tangent is, or JAX can't transpose it."""
    return jnp.zeros_like(value) * jnp.isnan(value)


@custom_jvp
def undifferentiable(source: Array, slope: Array) -> Array:
    """Zeros, whose derivative in `source` is `slope`: NaN to spoil a result's, or 0 to leave it."""
    return _zeros_from(source * slope)


@undifferentiable.defjvp
def _undifferentiable_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return undifferentiable(*primals), tangents[0] * primals[1]


def nan_slope(is_spoilt: Any = True) -> Array:
    return jnp.where(is_spoilt, jnp.nan, jnp.zeros(()))


def moving_as_quantiles(X: Process, t: Array, offsets: Array, where: Any = True, has_gap: Any = False) -> Array:
    """Draws of X_t - velocity·t, with the derivative -∂F/f `where` it says. It is NaN there if the law `has_gap`."""
    held = jax.lax.stop_gradient(jnp.where(where, offsets, 0.0))
    return _at_fixed_level(X, jnp.broadcast_to(t, held.shape), held, nan_slope(has_gap & where))


@custom_jvp
def _at_fixed_level(X: Process, t: Array, offsets: Array, spoiler: Array) -> Array:
    return offsets + _zeros_from(t + spoiler + sum(map(jnp.sum, jax.tree.leaves(X))))


@_at_fixed_level.defjvp
def _at_fixed_level_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (X, t, _, spoiler), offsets = primals, _at_fixed_level(*primals)
    level = jnp.full_like(offsets, 0.5)
    tangent = offset_tangent((X, level, t), (tangents[0], jnp.zeros_like(level), tangents[1]), offsets)
    # The quantile has corners at the ends of an atom, which a second derivative would miss.
    corners = undifferentiable(offsets, nan_slope(jnp.isfinite(X.growth().jump_rate) & (offsets != 0)))
    return offsets, tangent * (1 + spoiler + corners)


@custom_jvp
def moving_as_inverse_gaussian(shape: Array, draws: Array) -> Array:
    """Draws of mean 1 and variance 1/shape, with the derivative of their quantile in the shape."""
    return draws


@moving_as_inverse_gaussian.defjvp
def _inverse_gaussian_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    shape, draws = primals[0], moving_as_inverse_gaussian(*primals)
    mills_ratio = math.sqrt(math.pi / 2) * erfcx(jnp.sqrt(shape / 2) * (draws + 1) / jnp.sqrt(draws))
    return draws, draws / shape * (1 - 2 * jnp.sqrt(shape) * jnp.sqrt(draws) * mills_ratio) * tangents[0]


@custom_jvp
def moving_across_counts(draws: Array, mean: Array, counts: Array, shares: Array, normal_law: Any) -> Array:
    """`Randomness.across_counts`, with a uniform variable for each draw in `shares`."""
    return draws


def _across_counts_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    draws, mean = moving_across_counts(*primals), primals[1]
    tangent = jnp.zeros_like(draws) if isinstance(tangents[0], SymbolicZero) else tangents[0]
    # The flow is right to first order only, since the counts stay behind.
    if not isinstance(tangents[1], SymbolicZero):
        velocity = _count_velocity(*jax.lax.stop_gradient(primals)) + undifferentiable(draws, nan_slope())
        tangent += velocity * tangents[1][..., None]
    return draws, tangent * (1 + undifferentiable(mean, nan_slope())[..., None])


moving_across_counts.defjvp(_across_counts_jvp, symbolic_zeros=True)


def _count_velocity(draws: Array, mean: Array, counts: Array, shares: Array, normal_law: Any) -> Array:
    """As the mean grows, the mass of n jumps flows to n + 1 through the normal laws of the fractions between.

    The flow at one random fraction is carried by the draws with n jumps and those with n + 1, by their likelihoods.
    It is NaN if the diffusion is singular, or leaves a gap between the counts.
    """
    covariance, jump_mean, jump_covariance = normal_law
    # Coordinates in which the diffusion is standard and the jumps are uncorrelated.
    root = jnp.linalg.cholesky(covariance[:, 0])
    inverse = jnp.linalg.inv(root)
    variances, axes = jnp.linalg.eigh(matmul(matmul(inverse, jump_covariance), inverse.mT))
    inward = matmul(inverse.mT, axes)
    points, step, variances = matmul(draws, inward), matmul(jump_mean, inward)[:, None], variances[:, None]

    def normal(count: Array) -> tuple[Array, Array]:
        """The log-density, and the velocity as the count grows."""
        spread, gap = 1 + count[..., None] * variances, points - count[..., None] * step
        return -jnp.sum(gap**2 / spread + jnp.log(spread), axis=-1) / 2, step + variances / spread * gap / 2

    lower = jnp.stack([counts, jnp.maximum(counts - 1, 0.0)])
    log_between, velocity = normal(lower + shares)
    log_carriers = jnp.logaddexp(normal(lower)[0], normal(lower + 1)[0] + jnp.log(mean / (lower + 1)))
    flows = jnp.exp(log_between - log_carriers)[..., None] * velocity
    distance = jnp.sum(step**2 / (1 + (jnp.floor(mean)[..., None] + 1) * variances), axis=-1, keepdims=True)
    flow = flows[0] + jnp.where(counts[..., None] > 0, flows[1], 0.0)
    return nan_unless(distance < WIDEST_GAP**2, matmul(flow, matmul(root, axes).mT))
