"""What the named models in several dimensions share."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.spatial import components, dot
from jaxlevy.numerics.special.normal_mixture import NormalMixture
from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import is_covariance
from jaxlevy.support.checks import all_of, epsilon, is_traced, nan_unless


class SpatialModel(Process):
    """A named model in d dimensions: Ψ(p) = i⟨drift, p⟩ + `driftless_exponent(p)`.

    A field that `ranges` lists is a number, unless it is among `vectors`, where a number stands for the same
    value on every axis, or among `covariances`.
    """

    drift: eqx.AbstractVar[Array]
    vectors: ClassVar[tuple[str, ...]] = ("drift",)
    covariances: ClassVar[tuple[str, ...]] = ("covariance",)

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(getattr(self, self.covariances[0]))[-1:]

    @abc.abstractmethod
    def driftless_exponent(self, z: Sequence[Array]) -> Array:
        """Ψ at drift 0, from the real or complex components of p."""

    @abc.abstractmethod
    def image(self, matrix: Array) -> Process | None:
        """The process matrix·X, on the line if there is one row; None if it is no named model."""

    @abc.abstractmethod
    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        """The law of X_t at drift 0, for one time `t`. Its terms may be placed to suit the density or the cdf."""

    def closed_log_density(self, x: Array, t: Array) -> Array:
        """At the rows of `x`, for one time."""
        values, converged = self.mixture(t, True).log_density(x - self.drift * t)
        return nan_unless(converged, values)

    def closed_cdf(self, x: Array, t: Array) -> Array:
        """At the rows of `x`, for one time."""
        return self.mixture(t, False).cdf(x - self.drift * t)

    def exponent(self, p: Array) -> Array:
        z = components(p)
        return 1j * dot(self.per_axis(self.drift), z) + self.driftless_exponent(z)

    def per_axis(self, value: Array) -> Array:
        return value * np.ones(self.event_shape)

    def is_valid(self) -> Array:
        return all_of([super().is_valid(), *(is_covariance(getattr(self, name)) for name in self.covariances)])

    def __check_init__(self) -> None:
        model, shape = type(self).__name__, self.event_shape
        for name in self.ranges():
            value = getattr(self, name)
            if name in self.covariances:
                require_covariance(f"{model}'s {name}", value, shape)
            elif value.shape and (name not in self.vectors or value.shape != shape):
                wanted = f"a number or of shape {shape}" if name in self.vectors else "a number"
                raise ValueError(
                    f"{model}'s {name} must be {wanted}, got shape {value.shape}. "
                    "Use jax.vmap for a batch of parameters."
                )


def require_covariance(name: str, matrix: Any, event_shape: tuple[int, ...]) -> None:
    """Refuse a matrix of the wrong shape, or a concrete one that is not a covariance."""
    if not event_shape or not event_shape[0] or matrix.shape != event_shape * 2:
        wanted = f"of shape {event_shape * 2}" if event_shape else "a d×d matrix"
        raise ValueError(f"{name} must be {wanted}, got shape {matrix.shape}. Give a row for each axis.")
    if is_traced(matrix) or not np.all(np.isfinite(matrix := np.asarray(matrix))):
        return
    slack = 64 * epsilon() * np.max(np.abs(matrix))
    if np.max(np.abs(matrix - matrix.T)) > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise ValueError(
            f"{name} must be symmetric and positive semi-definite, got {matrix.tolist()}. "
            "Entry (i, j) is the correlation times the two standard deviations."
        )


def apply(matrix: Array, vector: Array) -> Array:
    """matrix·vector, on the host if both are, so that the result can still be checked."""
    return (matrix * vector).sum(-1)


def congruent(matrix: Array, covariance: Array) -> Array:
    """matrix·covariance·matrixᵀ, likewise, and exactly symmetric."""
    product = apply(apply(covariance, matrix[:, None])[:, None], matrix)
    return (product + product.T) / 2
