"""What a named model on the line states: its exponent at drift 0, the ranges of its parameters, and typical ones.

A `JumpModel` also states its Lévy density, from which its triplet follows.
"""

import abc
import dataclasses
import math
import operator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Activity, Measure
from jaxlevy.measures.multiples import Multiple
from jaxlevy.measures.univariate.half_line import HalfLine
from jaxlevy.measures.univariate.line_density import LineDensity
from jaxlevy.numerics.quadrature.panels import Panels
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import FINITE, Interval, Parameter, is_traced, octaves, parameter
from jaxlevy.support.entry import entry_point


class Model(Process):
    """A named one-dimensional model: Ψ(p) = i·drift·p + `driftless_exponent(p)`, with scalar parameters."""

    drift: eqx.AbstractVar[Array]

    ranges_cover_moments = True

    @abc.abstractmethod
    def driftless_exponent(self, p: Array) -> Array:
        """Ψ at drift 0, for complex `p`."""

    @abc.abstractmethod
    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        """`ranges` for every parameter but the drift."""

    @classmethod
    @abc.abstractmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        """A starting point for a fit.

        It has about this `variance` per unit time, jumps of about `jump_size`, and leans down or up as
        `skew` goes from -1 to 1. For |skew| ≤ 0.5 and jump_size ≤ 0.3, E exp(X) is finite if it can be.
        """

    def exponent(self, p: Array) -> Array:
        return 1j * self.drift * p + self.driftless_exponent(p + 0j)

    def centred_exponent(self, p: Array) -> Array:
        return 1j * (self.drift - self.growth().velocity) * p + self.driftless_exponent(p + 0j)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {**type(self).shape_ranges(self, moment), "drift": FINITE}

    def require_single(self) -> None:
        require_scalars(self)

    def __repr__(self) -> str:
        return described(self)


def require_scalars(X: eqx.Module, exempt: tuple[str, ...] = ()) -> None:
    for field, value in vars(X).items():
        if getattr(value, "ndim", 0) and field not in exempt:
            raise ValueError(
                f"{type(X).__name__}'s {field} has shape {value.shape}, but a verb takes one process. "
                "Use jax.vmap for a batch of parameters."
            )


def described(X: eqx.Module) -> str:
    """The call that would build X."""
    shown = ", ".join(f"{name}={_show(getattr(X, name))}" for name in argument_names(type(X)))
    return f"{type(X).__name__}({shown})"


def argument_names(kind: type[eqx.Module]) -> list[str]:
    """The fields that a user gives, without those that the class works out."""
    return [field.name for field in dataclasses.fields(kind) if field.repr]


def _show(value: Any) -> str:
    if not isinstance(value, np.ndarray | np.generic | Array) or is_traced(value):
        return repr(value)
    return f"[{', '.join(map(_show, np.asarray(value)))}]" if value.ndim else f"{float(value):.8g}"


class JumpModel(Model):
    """A model with a Lévy density, and perhaps a diffusion."""

    cutoff: ClassVar[int] = 1
    proportional_to: ClassVar[str | None] = None
    """A parameter of which the Lévy density is a multiple. A chain is built far sooner if only that one varies."""

    @abc.abstractmethod
    def levy_density(self, x: Array) -> Array:
        """λ(x), elementwise, for 2^-70 ≤ |x| ≤ 2^70."""

    @abc.abstractmethod
    def activity(self) -> Activity:
        """The index of the jumps at the origin, and their total rate."""

    @abc.abstractmethod
    def strip(self) -> tuple[Array, Array]:
        """The ends of the interval of u with E exp(uX) < ∞."""

    def diffusion_variance(self) -> Any:
        """σ²."""
        return 0.0

    def peaks(self) -> Array:
        """Where the Lévy density may be narrowly peaked."""
        return jnp.zeros(0)

    def odd_density(self, x: Array) -> Array:
        """λ(x) - λ(-x). Above index 1 it must be written without cancellation."""
        return self.levy_density(x) - self.levy_density(-x)

    def triplet_drift(self) -> Array:
        """The triplet's drift, given that `driftless_exponent` is the principal value of ∫ (e^{ipx} - 1) dλ."""
        if self.cutoff == 0:
            return self.drift
        panels = Panels.between(jnp.minimum(HalfLine(self.odd_density, jnp.zeros(0)).edges(), 1.0))
        x, edge = panels.nodes(), jnp.asarray(2.0 ** -octaves())
        core = edge**2 * self.odd_density(edge) / (2 - self.activity().index)
        return self.drift + jnp.sum(panels.integrals(x * self.odd_density(x))) + core

    @entry_point
    def triplet(self) -> Triplet:
        return Triplet(self.diffusion_variance(), ModelJumps(self), self.triplet_drift(), self.cutoff)

    def growth(self) -> Growth:
        return Growth.of(self.drift, self.activity(), self.diffusion_variance() > 0, math.pi / 2)


class JumpDiffusion(JumpModel):
    """A diffusion of volatility `sigma`, plus uncompensated jumps at the finite rate `intensity`."""

    sigma: Parameter = parameter()
    intensity: Parameter = parameter()

    cutoff = 0

    def diffusion_variance(self) -> Array:
        return self.sigma**2

    def activity(self) -> Activity:
        return Activity(jnp.asarray(-1.0), self.intensity)


class ModelJumps(LineDensity):
    """The Lévy measure of a named model."""

    model: JumpModel

    def density(self, x: Array) -> Array:
        return self.model.levy_density(x)

    def factored(self) -> Measure:
        # A subclass may have another density, so the statement is not inherited past one.
        for kind in type(self.model).__mro__:
            if name := vars(kind).get("proportional_to"):
                unit = eqx.tree_at(operator.attrgetter(name), self.model, np.float64(1))
                return Multiple(getattr(self.model, name), ModelJumps(unit))
            if "levy_density" in vars(kind):
                break
        return self

    def breakpoints(self) -> Array:
        return self.model.peaks()

    def index(self) -> Array:
        return self.model.activity().index

    def activity(self) -> Activity:
        return self.model.activity()

    def strip(self) -> tuple[Array, Array]:
        return self.model.strip()

    def is_valid(self) -> Array:
        return self.model.is_valid()


def infinite_activity(index: Any) -> Activity:
    return Activity(jnp.asarray(index, dtype=float), jnp.asarray(jnp.inf))


def typical_decays(skew: Any, jump_size: Any) -> tuple[Any, Any]:
    """Decay rates of the lower and the upper tail, for `Model.typical`."""
    return math.sqrt(2) / (jump_size * (1 - skew / 2)), math.sqrt(2) / (jump_size * (1 + skew / 2))
