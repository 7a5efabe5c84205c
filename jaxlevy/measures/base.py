"""What every Lévy measure provides, in any dimension.

Throughout, A_s is the paper's cell of side h around the lattice point s, s(x) is the lattice point whose
cell holds x, and "small" means inside the cube [-1, 1]^d.
"""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.sums import Sum, combined, common_strip, concatenated
from jaxlevy.support.checks import Interval, epsilon


class CellSums(NamedTuple):
    """Sums over the whole lattice. Vectors have the measure's event shape, and matrices that shape twice."""

    rate: Array
    """λ outside A_0: the sum of all cell masses."""
    small_jump_covariance: Array
    """∫ x xᵀ dλ over the small jumps in A_0: the paper's c₀ʰ at V = 1."""
    rounded_drift: Array
    """∫ s(x) dλ over the small jumps: the paper's μʰ at V = 1."""
    mean_gap: Array
    """∫ (x·1[x is not small] - s(x)) dλ: add the drift at V = 1 to get the mean that the cells miss."""
    covariance_gap: Array
    """∫ (x xᵀ - s(x) s(x)ᵀ) dλ, A_0 included: the covariance that the cells miss."""


class Activity(NamedTuple):
    """How the measure behaves at the origin."""

    index: Array  # type: ignore[assignment]  # hides tuple.index
    """α where the mass outside a radius r grows as r^-α: 0 for logarithmic growth, negative if finite."""
    mass: Array
    """λ(ℝᵈ), which may be infinite."""


class JumpRule(NamedTuple):
    """A measure on the line as Σ weights·δ(sizes). Each column of the two arrays lies between two given edges."""

    sizes: Array
    weights: Array


RULE_ORDER = 6
"""The rows of a `JumpRule`."""


class Measure(eqx.Module):
    """A Lévy measure λ. Measures add with `+`. Methods are unchecked and meant to run under `jit`."""

    @property
    def event_shape(self) -> tuple[int, ...]:
        """() on the line, (d,) in d dimensions."""
        return ()

    @property
    def has_closed_form(self) -> bool:
        """Whether `exponent` is a cheap formula that takes a complex `p`, rather than a quadrature."""
        return False

    @property
    def summands(self) -> tuple["Measure", ...]:
        """The measures that `+` has added up to this one."""
        return (self,)

    @property
    def has_atoms(self) -> bool:
        """Whether it has atoms, or a margin of it has."""
        return self.list_atoms()[1].size > 0

    def list_atoms(self) -> tuple[Array, Array]:
        """The jump sizes (n, d) that have a rate of their own, and those rates (n,). On the line d is 1."""
        return jnp.zeros((0, math.prod(self.event_shape))), jnp.zeros(0)

    def reweigh_atoms(self, factor: Callable[[Array], Any]) -> "Measure":
        """This measure with the rates of its atoms multiplied by `factor`, which maps sizes (n, d) to (n,)."""
        return self

    def in_dimension(self, event_shape: tuple[int, ...]) -> "Measure":
        """This measure, with its dimension settled if it was left open."""
        return self

    @abc.abstractmethod
    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        """∫ (e^{i⟨z,x⟩} - 1 - i⟨z,x⟩·cutoff·1[x is small]) dλ at z = p - i·tilt.

        `p` is real, of shape (..., *event_shape); one real `tilt` serves all of it. `cutoff` is 0 or 1 and
        may be traced.
        """

    @abc.abstractmethod
    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        """λ(A_kh) for |k_j| ≤ half_width_j, with 2·half_width_j + 1 entries on axis j and zero at the centre."""

    @abc.abstractmethod
    def cell_sums(self, h: Array) -> CellSums:
        """The sums over all cells that the schemes need."""

    @abc.abstractmethod
    def lattice_exponent(self, h: Array, p: Array, tilt: Array | None = None) -> Array:
        """Σ λ(A_s)(e^{i⟨z,s⟩} - 1) over the whole lattice, at z = p - i·tilt."""

    @abc.abstractmethod
    def small_jump_mean(self) -> Array:
        """∫ x dλ over the small jumps: the drift at V = 1 less that at V = 0. Needs finite variation."""

    @abc.abstractmethod
    def activity(self) -> Activity:
        """The index at the origin and the total mass."""

    @abc.abstractmethod
    def strip(self) -> tuple[Array, Array]:
        """Per axis j, the ends of the interval of u for which e^{u·x_j} is integrable away from 0."""

    @abc.abstractmethod
    def is_valid(self) -> Array:
        """Whether this is a Lévy measure: the traced twin of the constructor's checks."""

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        """The allowed values of the measure's own fields, for a fit. A field that is left out may be any number."""
        return {}

    def cumulant(self, u: Array, cutoff: Any) -> Array:
        """On the line, `exponent` at z = -iu, for real `u` of any shape."""
        return jnp.vectorize(lambda tilt: self.exponent(jnp.zeros(()), cutoff, tilt).real)(u)

    def exponent_on_grid(self, axes: tuple[Array, ...], cutoff: Any, tilt: Array | None = None) -> Array:
        """`exponent` on the tensor grid of `axes`, in several dimensions. Override it where it factorises."""
        return self.exponent(grid_points(axes), cutoff, tilt)

    def lattice_exponent_on_grid(self, h: Array, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        """`lattice_exponent` on the tensor grid of `axes`."""
        return self.lattice_exponent(h, grid_points(axes), tilt)

    def index(self) -> Array:
        """`activity().index`, for measures that can find it without their mass."""
        return self.activity().index

    def moment(self, power: int, lower: Any, upper: Any) -> Array:
        """On the line, ∫ |x|^power dλ over lower < |x| ≤ upper, for [negative x, positive x]. May be inf."""
        raise NotImplementedError(f"{type(self).__name__} has no one-dimensional moments.")

    def absolute_moment(self, delta: Array) -> Array:
        """∫ |x| dλ over the small jumps outside [-delta, delta]^d: the paper's κ(δ)."""
        raise NotImplementedError(f"κ is not available for {type(self).__name__}.")

    def mixed_moment(self, delta: Array) -> Array:
        """The sum over i < j of ∫ |x_i x_j| dλ on [-delta, delta]^d: the paper's χ(δ)."""
        if self.event_shape:
            raise NotImplementedError(f"χ is not available for {type(self).__name__}.")
        return jnp.zeros(())

    def quadrature(self, edges: Array) -> JumpRule:
        """On the line, a rule for functions that are smooth between the `edges` and ±1, and vanish as x² at 0."""
        raise NotImplementedError(f"{type(self).__name__} has no rule on the line.")

    def factored(self) -> "Measure":
        """The same measure, with its overall rate held apart from its shape if that is possible."""
        return self

    def third_moment_gap(self, h: Array) -> Array:
        """On the line, ∫ (x³ - s(x)³) dλ over the small jumps. Only a singular density need report it."""
        return jnp.zeros(())

    def steepness(self) -> Array:
        """1 for infinite variation, fading smoothly to 0 at index 0.9."""
        ramp = jnp.clip(10 * self.index() - 9, 0.0, 1.0)
        return ramp**2 * (3 - 2 * ramp)

    def lopsidedness(self) -> Array:
        """On each axis, 1 for infinite variation with unequal sides, fading smoothly to 0 for anything else."""
        return jnp.zeros(())

    def __add__(self, other: "Measure") -> "Measure":
        if not isinstance(other, Measure):
            return NotImplemented
        parts, shape = self.summands + other.summands, self.event_shape or other.event_shape
        return MeasureSum(tuple(part.in_dimension(shape) for part in parts) if shape else parts)


class CompositeMeasure(Measure):
    """A measure that leaves the work to other measures, which add up to it."""

    @abc.abstractmethod
    def parts(self) -> tuple[Measure, ...]:
        """Those measures."""

    exponent = combined("exponent")
    exponent_on_grid = combined("exponent_on_grid")
    cumulant = combined("cumulant")
    cell_masses = combined("cell_masses")
    cell_sums = combined("cell_sums")
    lattice_exponent = combined("lattice_exponent")
    lattice_exponent_on_grid = combined("lattice_exponent_on_grid")
    small_jump_mean = combined("small_jump_mean")
    moment = combined("moment")
    absolute_moment = combined("absolute_moment")
    mixed_moment = combined("mixed_moment")
    third_moment_gap = combined("third_moment_gap")
    quadrature = combined("quadrature", lambda *rules: JumpRule(*map(jnp.hstack, zip(*rules, strict=True))))
    lopsidedness = combined("lopsidedness", jnp.maximum)
    index = combined("index", jnp.maximum)
    activity = combined("activity", lambda a, b: Activity(jnp.maximum(a.index, b.index), a.mass + b.mass))
    strip = combined("strip", common_strip)
    is_valid = combined("is_valid", jnp.logical_and)


class MeasureSum(Sum, CompositeMeasure):
    """The sum of measures, as `+` builds it."""

    list_atoms = combined("list_atoms", concatenated)
    reweigh_atoms = combined("reweigh_atoms", Measure.__add__)
    in_dimension = combined("in_dimension", Measure.__add__)
    factored = combined("factored", Measure.__add__)

    @property
    def has_atoms(self) -> bool:
        return any(part.has_atoms for part in self.terms)


def nearest_cell(x: Array, h: Array) -> Array:
    """The number of the cell that holds x, on each axis. An edge belongs to the cell nearer the origin."""
    # The slack keeps an atom that is on an edge but for rounding, such as 1/2 at h = 1/3, on it.
    return jnp.sign(x) * jnp.ceil(jnp.abs(x) / h * (1 - 8 * epsilon()) - 0.5)


def grid_points(axes: tuple[Array, ...]) -> Array:
    """The tensor grid of `axes`, as points along a last axis."""
    return jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)


def shifted(p: Array, tilt: Array | None) -> Array:
    """p - i·tilt, which stays real without a tilt."""
    return p if tilt is None else p - 1j * tilt
