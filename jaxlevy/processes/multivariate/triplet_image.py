"""The triplet of A·X from that of X."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import CompositeMeasure, Measure
from jaxlevy.measures.multivariate.axes import AxisJumps
from jaxlevy.measures.multivariate.normal_jumps import NormalJumps
from jaxlevy.measures.multivariate.pushforward import MappedDensity, ProjectedDensity
from jaxlevy.measures.multivariate.ray import RayJumps, ScaledDensity
from jaxlevy.measures.multivariate.shell_density import ShellDensity
from jaxlevy.measures.multivariate.subordinated_jumps import SubordinatedJumps
from jaxlevy.measures.univariate.line_density import LineDensity
from jaxlevy.processes.levy.base import ModelJumps
from jaxlevy.processes.levy.merton import Merton
from jaxlevy.processes.multivariate.spatial_model import apply, congruent
from jaxlevy.processes.triplet import Triplet

Image = tuple[Measure, Any]
"""The image of a measure, and what the drift at cutoff 1 gains because other jumps are now the small ones."""


def triplet_image(triplet: Triplet, matrix: Array) -> Triplet:
    """For a (k, d) matrix; d is 1 for a process on the line, and the result is on the line if k is 1."""
    shape = _event_shape(matrix)
    covariance = congruent(matrix, triplet.covariance.reshape(matrix.shape[1:] * 2)).reshape(shape * 2)
    drift = apply(matrix, triplet.drift).reshape(shape)
    if triplet.measure is None:
        return Triplet(covariance, None, drift, triplet.cutoff)
    measure, shift = _image(triplet.measure, matrix)
    return Triplet(covariance, measure, drift + shift if triplet.cutoff else drift, triplet.cutoff)


def _event_shape(matrix: Array) -> tuple[int, ...]:
    return matrix.shape[:1] if len(matrix) > 1 else ()


def _sum(images: list[Image]) -> Image:
    (first, *others), shifts = zip(*images, strict=True)
    return sum(others, first), sum(shifts)


def _by_small_jump_means(source: Measure, image: Measure, matrix: Array) -> Image:
    return image, image.small_jump_mean() - apply(matrix, source.small_jump_mean()).reshape(image.event_shape)


@functools.singledispatch
def _image(measure: Measure, matrix: Array) -> Image:
    raise ValueError(
        "This needs the Lévy measure of a linear image of a copula, which is not available. Its exponent, laws and "
        "European prices are; for a chain, discretize the copula itself and apply the matrix to the states."
    )


@_image.register
def _(measure: CompositeMeasure, matrix: Array) -> Image:
    return _sum([_image(part, matrix) for part in measure.parts()])


@_image.register
def _(measure: AxisJumps, matrix: Array) -> Image:
    return _sum([_image(margin, matrix[:, j, None]) for j, margin in enumerate(measure.margins) if margin is not None])


@_image.register
def _(measure: RayJumps, matrix: Array) -> Image:
    return _image(measure.line, apply(matrix, measure.direction)[:, None])


@_image.register
def _(measure: Atoms, matrix: Array) -> Image:
    points = apply(matrix, measure.points.reshape(-1, 1, matrix.shape[1]))
    moves = jnp.any(points != 0, axis=1)
    points = jnp.where(moves[:, None], points, 1.0).reshape(-1, *_event_shape(matrix))
    return _by_small_jump_means(measure, Atoms(points, moves * jnp.ravel(measure.weights)), matrix)


@_image.register
def _(measure: LineDensity, matrix: Array) -> Image:
    column = jnp.asarray(matrix[:, 0])
    scaled = ScaledDensity(measure, column[jnp.argmax(jnp.abs(column))])
    if len(column) == 1:
        return scaled, scaled.drift_shift()
    direction = jnp.where(scaled.factor == 0, 1.0, column / jnp.where(scaled.factor == 0, 1.0, scaled.factor))
    return RayJumps(scaled, direction), direction * scaled.drift_shift()


@_image.register
def _(measure: NormalJumps, matrix: Array) -> Image:
    mean, covariance = apply(matrix, measure.mean), congruent(matrix, measure.covariance)
    if len(matrix) > 1:
        return _by_small_jump_means(measure, NormalJumps(measure.intensity, mean, covariance), matrix)
    on_line = Merton(jnp.zeros(()), measure.intensity, mean[0], covariance[0, 0] ** 0.5)
    return _by_small_jump_means(measure, ModelJumps(on_line), matrix)


@_image.register
def _(measure: ShellDensity, matrix: Array) -> Image:
    rows, columns = matrix.shape
    if isinstance(measure, SubordinatedJumps) and rows > 1:
        theta, covariance = apply(matrix, measure.theta), congruent(matrix, measure.covariance)
        subordinated = SubordinatedJumps(measure.alpha, measure.decay, measure.intensity, theta, covariance)
        return _by_small_jump_means(measure, subordinated, matrix)
    if rows > columns:
        raise ValueError(
            f"A matrix of shape {matrix.shape} puts the jumps in a subspace, where they have no density. "
            "Discretize the process itself and apply the matrix to the states."
        )
    image = MappedDensity(measure, matrix) if rows > 1 else ProjectedDensity(measure, matrix)
    # The two exponents differ by just the linear term that is sought.
    axes = np.eye(rows).reshape(-1, *image.event_shape)
    gap = measure.exponent(jnp.asarray(matrix), 1) - image.exponent(jnp.asarray(axes), 1)
    return image, gap.imag.reshape(image.event_shape)
