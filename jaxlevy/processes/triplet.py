"""A Lévy process given by its characteristic triplet."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Activity, Measure, MeasureSum, grid_points, shifted
from jaxlevy.numerics.special.elementary import computed_once, exponential_ripple
from jaxlevy.processes.base import Growth, Process, sum_of
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.support.backend import matmul
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, as_real, epsilon, is_traced, require_type
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.settings import with_default_settings

# Closer to index 1, the drift at cutoff 0 is so large that removing it would cost more digits than it saves.
_FINITE_VARIATION_LIMIT = 0.98


class Triplet(Process):
    """The process with exponent -⟨p, Σp⟩/2 + i⟨μ, p⟩ + ∫ (e^{i⟨p,x⟩} - 1 - i⟨p,x⟩·1[|x|∞ ≤ V]) dλ.

    `covariance` is Σ: the scalar σ² on the line, a d×d matrix in d dimensions. `measure` is λ, `drift` is
    μ, and `cutoff` is V: 1, or 0 for jumps of finite variation. In d dimensions a scalar covariance stands
    for that multiple of the identity, and a scalar drift for the same drift on every axis.

    >>> import jaxlevy as jl
    >>> complex(jl.exponent(jl.Triplet(covariance=4, drift=1), 1.0))
    (-2+1j)
    """

    covariance: Array
    measure: Measure | None
    drift: Array
    cutoff: int = eqx.field(static=True)

    @with_default_settings
    def __init__(self, covariance: Any = 0, measure: Measure | None = None, drift: Any = 0, cutoff: int = 1) -> None:
        if is_traced(cutoff) or np.ndim(cutoff) or cutoff not in (0, 1):
            raise ValueError(f"cutoff must be 0 or 1, got {cutoff!r}. It is the paper's V.")
        require_type("measure", measure, Measure | None, "be a Lévy measure", "Wrap a function in DensityMeasure.")
        covariance, drift = as_real(covariance, "covariance"), as_real(drift, "drift")
        shape = covariance.shape[:1] or drift.shape[:1] or (() if measure is None else measure.event_shape)
        if measure is not None:
            measure = measure.in_dimension(shape)
        jumps = shape if measure is None else measure.event_shape
        if covariance.shape not in ((), shape * 2) or drift.shape not in ((), shape) or jumps != shape:
            raise ValueError(
                f"A covariance of shape {covariance.shape}, a drift of shape {drift.shape} and jumps of shape "
                f"{jumps} don't fit together. Give scalars on the line, or (d, d), (d,) and (d,)."
            )
        self.covariance = covariance if covariance.ndim or not shape else covariance * np.eye(*shape)
        self.drift = drift if drift.shape == shape else drift * np.ones(shape)
        self.measure, self.cutoff = measure, int(cutoff)

    @with_default_settings
    def __check_init__(self) -> None:
        covariance = self.covariance
        if self.event_shape and not is_traced(covariance) and not evaluate_now(lambda: is_covariance(covariance)):
            raise ValueError(f"covariance must be symmetric and positive semi-definite, got {covariance.tolist()}.")
        if self.cutoff == 0 and self.measure is not None and not is_traced(self.measure):
            index = evaluate_now(self.measure.index)
            if not is_traced(index) and float(index) >= 1:
                raise ValueError(
                    f"cutoff=0 needs jumps of finite variation, but the measure has index {float(index):.4g} "
                    "at the origin. Use cutoff=1."
                )

    @property
    def event_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.drift)

    @property
    def has_closed_form(self) -> bool:
        return self.measure is None or self.measure.has_closed_form

    @property
    def is_brownian(self) -> bool:
        return self.measure is None and type(self) is Triplet

    def triplet(self) -> "Triplet":
        return self

    def plus(self, other: "Triplet") -> "Triplet":
        """The triplet of the sum of two independent processes."""
        jumping = [triplet for triplet in (self, other) if triplet.measure is not None]
        cutoff = max(triplet.cutoff for triplet in jumping or (self, other))
        measure = self.measure + other.measure if self.measure and other.measure else self.measure or other.measure
        drift = self.drift_at(cutoff) + other.drift_at(cutoff)
        return Triplet(self.covariance + other.covariance, measure, drift, cutoff)

    def factored(self) -> "Triplet":
        """With its measure `factored`."""
        return self if self.measure is None else eqx.tree_at(lambda X: X.measure, self, self.measure.factored())

    def drift_at(self, cutoff: Any) -> Array:
        """The drift that gives the same process with another cutoff, which may be traced."""
        if self.measure is None or (isinstance(cutoff, int) and cutoff == self.cutoff):
            return self.drift
        shift = jnp.where(cutoff == self.cutoff, 0.0, self.measure.small_jump_mean())
        return self.drift - shift if self.cutoff else self.drift + shift

    def activity(self) -> Activity:
        """The measure's index at the origin and its mass; -1 and 0 without one."""
        return Activity(jnp.asarray(-1.0), jnp.zeros(())) if self.measure is None else self.measure.activity()

    def split_atoms(self) -> tuple[Process, Atoms | None]:
        if self.measure is None or not self.measure.has_atoms:
            return self, None
        atoms = Atoms(*map(jnp.ravel, self.measure.list_atoms()))
        rest = tuple(part for part in self.measure.summands if not part.has_atoms)
        drift = self.drift - self.cutoff * atoms.small_jump_mean()
        return eqx.tree_at(lambda X: (X.measure, X.drift), self, (MeasureSum(rest) if rest else None, drift)), atoms

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        """Without jumps; or in several dimensions, where nothing is inverted, with jumps of fixed sizes."""
        parts = () if self.measure is None else self.measure.summands
        is_simple = all(self.event_shape and isinstance(part, Atoms) for part in parts)
        if not (is_simple and keeps_exponent_of(self, Triplet)):
            return None
        t, normal = t[..., None], random.correlated_normal(jnp.atleast_2d(self.covariance))
        draws = self.drift_at(0) * t + jnp.sqrt(t) * normal
        for points, weights in (part.list_atoms() for part in parts):
            draws += matmul(random.poisson(weights * t), points)
        return draws if self.event_shape else draws[..., 0]

    def ripple(self, p: Array) -> Any:
        if self.measure is None or not self.measure.has_atoms:
            return 0.0
        points, weights = self.measure.list_atoms()
        return jnp.sum(weights * exponential_ripple(1j * p[..., None] * points.ravel()), axis=-1)

    def exponent(self, p: Array) -> Array:
        return self._continued(self.exponent_on_line, p)

    def centred_exponent(self, p: Array) -> Array:
        return self._continued(self.centred_exponent_on_line, p)

    def exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        return self._exponent(p, tilt, self.drift, self.cutoff)

    def centred_exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        return self._exponent(p, tilt, jnp.zeros(self.event_shape), self._natural_cutoff())

    def real_cumulant(self, u: Array) -> Array:
        jumps = 0.0 if self.measure is None else self.measure.cumulant(u, self._natural_cutoff())
        return self.covariance * u**2 / 2 + jumps

    def _continued(self, on_line: Callable[[Array, Array | None], Array], p: Array) -> Array:
        return on_line(p, None) if self.has_closed_form else off_axis(on_line, p, self.event_shape)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        continuous = self._continuous_part(grid_points(axes), tilt, self.drift)
        return continuous + (0.0 if self.measure is None else self.measure.exponent_on_grid(axes, self.cutoff, tilt))

    def _continuous_part(self, p: Array, tilt: Array | None, drift: Array) -> Array:
        z = shifted(p, tilt)
        if not self.event_shape:
            return z * (1j * drift - self.covariance * z / 2)
        return jnp.sum(z * (1j * drift - jnp.matmul(z, self.covariance, precision="highest") / 2), axis=-1)

    def _exponent(self, p: Array, tilt: Array | None, drift: Array, cutoff: Any) -> Array:
        continuous = self._continuous_part(p, tilt, drift)
        return continuous if self.measure is None else continuous + self.measure.exponent(p, cutoff, tilt)

    def _natural_cutoff(self) -> Array:
        return jnp.where(self.measure is None or self.measure.index() < _FINITE_VARIATION_LIMIT, 0, 1)

    def strip(self) -> tuple[Array, Array]:
        if self.measure is None:
            return jnp.full(self.event_shape, -jnp.inf), jnp.full(self.event_shape, jnp.inf)
        return self.measure.strip()

    def growth(self) -> Growth:
        sector = math.pi / 4 if self.measure is None else 0.0
        return Growth.of(self.drift_at(self._natural_cutoff()), self.activity(), jnp.any(self.covariance != 0), sector)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"covariance": FINITE if self.event_shape else NON_NEGATIVE, "drift": FINITE}

    def is_valid(self) -> Array:
        valid = super().is_valid()
        if self.event_shape:
            valid &= is_covariance(self.covariance)
        if self.measure is not None:
            valid &= self.measure.is_valid() & (self.cutoff == 1 or self.measure.index() < 1)
        return valid


def off_axis(on_line: Callable[[Array, Array | None], Array], p: Array, event_shape: tuple[int, ...]) -> Array:
    """An exponent at real or complex `p`, from its values on lines parallel to the real axis."""
    if not jnp.iscomplexobj(p):
        return on_line(p, None)
    each = jax.vmap(lambda z: on_line(jnp.real(z), -jnp.imag(z)))
    return map_in_chunks(each, jnp.asarray(p), 32, len(event_shape))


def is_covariance(matrix: Array) -> Array:
    matrix = jax.lax.stop_gradient(jnp.asarray(matrix))
    slack = 64 * epsilon() * jnp.max(jnp.abs(matrix))
    return jnp.all(jnp.abs(matrix - matrix.T) <= slack) & (jnp.linalg.eigvalsh(matrix)[0] >= -slack)


def with_extra_drift(X: Process, extra: Array) -> Process:
    """X plus a drift, which joins that of its first term where it can."""
    first, *others = X.summands
    if "drift" in first.ranges():
        first = eqx.tree_at(lambda model: model.drift, first, replace_fn=lambda own: computed_once(own + extra))
    else:
        others.append(Triplet(drift=computed_once(extra)))
    return sum_of([first, *others])
