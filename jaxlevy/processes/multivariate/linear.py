"""Linear images of processes: factor models, margins, portfolios and rotations."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.ray import scaled_strip
from jaxlevy.processes.base import Growth, Process, require_process, sum_of
from jaxlevy.processes.multivariate.spatial_model import SpatialModel
from jaxlevy.processes.multivariate.triplet_image import triplet_image
from jaxlevy.processes.randomness import Randomness
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import FINITE, Interval, checked, is_traced, nan_unless
from jaxlevy.support.entry import entry_point


@entry_point
def linear_image(X: Process, matrix: Any) -> Process:
    """The process A·X, whose exponent is Ψ(Aᵀp), for a `matrix` A of shape (k, d).

    One row, or a vector of d weights, gives a process on the line. If X is on the line, a number scales it and
    a column spreads it over k axes. The image of a named model is the named model that it equals, if any.

    >>> import jaxlevy as jl
    >>> jl.linear_image(jl.MultiBrownian([[9, 0], [0, 16]]), [1, 1])
    Brownian(sigma=5, drift=0)
    """
    require_process(X)
    if X.lattice is not None:
        raise ValueError("X is a chain, whose image is on no lattice. Take the image of chain.process, and discretize.")
    given, dim = checked("matrix", matrix), math.prod(X.event_shape)
    matrix = given.reshape(1, -1) if given.ndim < 2 else given
    if matrix.ndim != 2 or matrix.shape[1] != dim or not len(matrix):
        raise ValueError(f"matrix has shape {given.shape}, but X has dimension {dim}. Give it shape (k, {dim}).")
    return _image(X, matrix)


@entry_point
def margin(X: Process, axis: int) -> Process:
    """The process on the line that is X's coordinate `axis`.

    >>> import jaxlevy as jl
    >>> jl.margin(jl.MultiBrownian([[9, 1], [1, 16]]), 1)
    Brownian(sigma=4, drift=0)
    """
    require_process(X)
    dim = math.prod(X.event_shape)
    if not isinstance(axis, int | np.integer) or not -dim <= axis < dim:
        raise ValueError(f"axis must be an integer from 0 to {dim - 1}, got {axis!r}.")
    return linear_image(X, np.eye(dim)[axis])


@entry_point
def diagonalize(X: Process) -> tuple[Process, Array]:
    """The process R·X whose diffusion has a diagonal, descending covariance, and the rotation R.

    This is the form that the paper's schemes assume. A point x corresponds to R·x, with the same density.

    >>> import jaxlevy as jl
    >>> Y, rotation = jl.diagonalize(jl.MultiBrownian([[2, 1], [1, 2]]))
    >>> Y.covariance.diagonal().round(12).tolist()
    [3.0, 1.0]
    """
    require_process(X)
    if not X.event_shape:
        raise ValueError(f"X must have several dimensions, got {X!r}. A process on the line needs no rotation.")
    rotation = _principal_axes(X)
    return linear_image(X, rotation), rotation


@jax.jit
def _principal_axes(X: Process) -> Array:
    covariance = X.triplet().covariance
    # Where variances tie any basis will do, and one that is held fixed has a finite derivative.
    values, fixed = jnp.linalg.eigh(-jax.lax.stop_gradient(covariance))
    distinct = jnp.min(jnp.diff(values)) > 1e-6 * jnp.max(jnp.abs(values))
    moving = jnp.linalg.eigh(-jnp.where(distinct, covariance, np.diag(np.arange(len(values)))))[1]
    rows = jnp.where(distinct, moving, fixed).T
    rows *= jnp.sign(jnp.take_along_axis(rows, jnp.argmax(jnp.abs(rows) + 1e-9 * rows, axis=1)[:, None], axis=1))
    return rows.at[-1].multiply(jnp.sign(jnp.linalg.det(rows)))


def _image(X: Process, matrix: Array) -> Process:
    if len(X.summands) > 1:
        return sum_of([_image(part, matrix) for part in X.summands])
    if isinstance(X, LinearImage):
        return _image(X.process, (matrix[..., None] * X.matrix).sum(1))
    if isinstance(X, SpatialModel) and (named := X.image(matrix)) is not None:
        return named
    if (margins := X.axis_processes) and len(matrix) == 1:
        used = [j for j in range(len(margins)) if is_traced(matrix) or np.asarray(matrix)[0, j]] or [0]
        if len(used) == 1 or X.has_independent_axes:
            return sum_of([_image(margins[j], matrix[:, j, None]) for j in used])
    if matrix.shape == (1, 1) and not X.event_shape:
        return X if not is_traced(matrix) and matrix[0, 0] == 1 else Scaled(X, matrix)
    if isinstance(X, Triplet) and (len(matrix) == 1 or X.has_closed_form):
        return _triplet_image(X, matrix)
    return LinearImage(X, matrix)


_triplet_image = jax.jit(triplet_image)


class LinearImage(Process):
    """matrix·process, as `linear_image` builds it."""

    process: Process
    matrix: Array

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.matrix.shape[:1] if len(self.matrix) > 1 else ()

    @property
    def has_closed_form(self) -> bool:
        return self.process.has_closed_form

    def as_linear_image(self) -> tuple[Process, Array]:
        return self.process, self.matrix

    def _pulled_back(self, p: Array) -> Array:
        q = matmul(p if self.event_shape else jnp.asarray(p)[..., None], self.matrix)
        return q if self.process.event_shape else q[..., 0]

    def exponent(self, p: Array) -> Array:
        q = self._pulled_back(p)
        if not jnp.iscomplexobj(q):
            return self.process.exponent(q)
        lower, upper = self.process.strip()
        inside = (q.imag == 0) | ((-q.imag > lower) & (-q.imag < upper))
        return nan_unless(jnp.all(inside, axis=-1) if self.process.event_shape else inside, self.process.exponent(q))

    def exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return self.process.exponent_on_line(self._pulled_back(p), self._pulled_back(tilt))

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return self.exponent_on_line(p, tilt) - 1j * self.growth().velocity * (p - 1j * tilt)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if (draws := random.increments(self.process, t)) is None:
            return None
        image = matmul(draws if self.process.event_shape else draws[..., None], self.matrix.T)
        return image if self.event_shape else image[..., 0]

    def ripple(self, p: Array) -> Any:
        return self.process.ripple(self._pulled_back(p))

    @entry_point
    def triplet(self) -> Triplet:
        return triplet_image(self.process.triplet(), self.matrix)

    def strip(self) -> tuple[Array, Array]:
        """Independent axes each bound the tilt on their own; others share it, by Hölder's inequality."""
        lower, upper = (jnp.atleast_1d(end) for end in self.process.strip())
        ends = jnp.abs(jnp.stack(jax.vmap(scaled_strip, (0, 1), 1)((lower, upper), self.matrix)))
        room = ends.min(2) if self.process.has_independent_axes else 1 / jnp.sum(1 / ends, axis=2)
        return -room[0].reshape(self.event_shape), room[1].reshape(self.event_shape)

    def growth(self) -> Growth:
        growth = self.process.growth()
        return growth._replace(velocity=matmul(self.matrix, jnp.atleast_1d(growth.velocity)).reshape(self.event_shape))

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"matrix": FINITE}

    def is_valid(self) -> Array:
        return super().is_valid() & self.process.is_valid()


class Scaled(LinearImage):
    """A multiple of a process on the line, whose exponent continues wherever the original's does."""

    def exponent(self, p: Array) -> Array:
        return self.process.exponent(self.matrix[0, 0] * p)

    def centred_exponent(self, p: Array) -> Array:
        return self.process.centred_exponent(self.matrix[0, 0] * p)

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return self.process.centred_exponent_on_line(self.matrix[0, 0] * p, self.matrix[0, 0] * tilt)

    def growth(self) -> Growth:
        growth, vanishes = super().growth(), self.matrix[0, 0] == 0
        index, jump_rate = jnp.where(vanishes, -1.0, growth.index), jnp.where(vanishes, 0.0, growth.jump_rate)
        return growth._replace(index=index, jump_rate=jump_rate)
