"""What every Lévy process provides. Methods are unchecked and meant to run under `jit`; verbs check."""

import abc
import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import grid_points
from jaxlevy.support.checks import FINITE, Interval, is_traced, require
from jaxlevy.support.settings import with_default_settings

if TYPE_CHECKING:
    from jaxlevy.processes.triplet import Triplet


class Growth(NamedTuple):
    """How Ψ behaves far from the origin, in one dimension."""

    velocity: Array
    """The v for which Ψ(p) - ivp has no linear part at infinity, when the paths have finite variation."""
    index: Any
    """-Re Ψ grows as |p|^index: 2 with a diffusion, 0 for logarithmic growth, negative if it is bounded."""
    sector: Any
    """Ψ continues analytically up to this angle from the real axis: π/2 if only the imaginary axis is cut."""
    jump_rate: Any = math.inf
    """λ(ℝ) when there is no diffusion, so that vt is an atom of mass exp(-t·jump_rate); otherwise inf."""


class Lattice(NamedTuple):
    """A process on a lattice is found at velocity·t + step·k for integer vectors k."""

    step: Array
    velocity: Array


class Process(eqx.Module):
    """A Lévy process. `X + Y` is the sum of independent processes."""

    @property
    def event_shape(self) -> tuple[int, ...]:
        """() on the line, (d,) in d dimensions."""
        return ()

    @property
    def has_closed_form(self) -> bool:
        """Whether Ψ is cheap and continues past its strip. If not, use `exponent_on_line` within it."""
        return True

    @property
    def lattice(self) -> Lattice | None:
        """The lattice of a chain; None for any other process."""
        return None

    @property
    def summands(self) -> tuple["Process", ...]:
        """The independent processes that this one is the sum of."""
        return (self,)

    @property
    def is_stationary(self) -> bool:
        """Whether the law of an increment depends on its length alone."""
        return True

    def between(self, s: Array, t: Array) -> "Process":
        """The Lévy process whose increment over t - s has the law of X_t - X_s. Times are scalars, s ≤ t."""
        return self

    def for_kernel(self) -> Self:
        """The form to pass to a jitted kernel, in which every number is a leaf. Only a chain has another."""
        return self

    @abc.abstractmethod
    def exponent(self, p: Array) -> Array:
        """Ψ(p) for real or complex `p` of shape (..., *event_shape)."""

    def exponent_on_line(self, p: Array, tilt: Array) -> Array:
        """Ψ(p - i·tilt) for real `p` and one real `tilt`: the fast way for an exponent that is an integral."""
        return self.exponent(p - 1j * tilt)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        """Ψ(p - i·tilt) on the tensor grid of `axes`."""
        p = grid_points(axes)
        return self.exponent(p if tilt is None else p - 1j * tilt)

    def centred_exponent(self, p: Array) -> Array:
        """Ψ(p) - i·velocity·p. Override it where the subtraction would cancel digits at large p."""
        return self.exponent(p) - 1j * self.growth().velocity * p

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        """`centred_exponent(p - i·tilt)`, as `exponent_on_line` is to `exponent`."""
        return self.centred_exponent(p - 1j * tilt)

    def real_cumulant(self, u: Array) -> Array:
        """log E exp(u·(X₁ - velocity)) for real `u` of any shape. Override it if that needs no oscillatory rule."""
        return self.centred_exponent(-1j * u).real

    def ripple(self, p: Array) -> Any:
        """How far Re Ψ(p) is below its smooth upper envelope: 0 unless it oscillates, as Merton's does."""
        return 0.0

    def split_atoms(self) -> tuple["Process", Atoms | None]:
        """On the line, the process without its jumps of fixed sizes, and those: points (n,) and weights (n,)."""
        return self, None

    def closed_log_density(self, x: Array, t: Array) -> Array | None:
        """The log-density of X_t at finite `x`, for a process that has a faster way than inversion."""
        return None

    @abc.abstractmethod
    def triplet(self) -> "Triplet":
        """The characteristic triplet."""

    def strip(self) -> tuple[Array, Array]:
        """Per axis, the ends of the interval of u with E exp(uX) < ∞; Ψ is analytic for -Im p inside it."""
        return self.triplet().strip()

    def growth(self) -> Growth:
        """The behaviour of Ψ at infinity."""
        return self.triplet().growth()

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        """The allowed values of the process's own fields, given that E exp(moment·X) must be finite.

        `moment` is 0 or 1. A bound depends only on fields listed before it, so a fit can map unconstrained
        numbers onto the fields in this order.
        """
        return {}

    def is_valid(self) -> Array:
        """The traced twin of the constructor's checks."""
        inside = [jnp.all(allowed.contains(getattr(self, name))) for name, allowed in self.ranges().items()]
        return functools.reduce(jnp.logical_and, inside, jnp.asarray(True))

    @with_default_settings
    def __check_init__(self) -> None:
        with np.errstate(all="ignore"):
            ranges = self.ranges()
        for name, allowed in ranges.items():
            require(f"{type(self).__name__}'s {name}", getattr(self, name), allowed)

    def __add__(self, other: "Process") -> "Process":
        from jaxlevy.processes.sum import add

        return add(self, other) if isinstance(other, Process) else NotImplemented


class Model(Process):
    """A named one-dimensional model: Ψ(p) = i·drift·p + `driftless_exponent(p)`, with scalar parameters."""

    drift: eqx.AbstractVar[Array]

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
        return {**self.shape_ranges(moment), "drift": FINITE}

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        shown = ", ".join(f"{name}={_show(value)}" for name, value in values.items())
        return f"{type(self).__name__}({shown})"


def _show(value: Any) -> str:
    is_number = isinstance(value, np.ndarray | np.generic | Array) and value.ndim == 0 and not is_traced(value)
    return f"{float(value):.8g}" if is_number else repr(value)


def require_process(X: Any, name: str = "X") -> None:
    """Refuse anything but one process: a class, a measure, or a batch of parameters outside `jax.vmap`."""
    if not isinstance(X, Process):
        raise ValueError(
            f"{name} must be a process, such as jl.CGMY(1, 5, 5, 0.5) or jl.Triplet(measure=...), got {X!r}."
        )
    if isinstance(X, Model):
        for field, value in vars(X).items():
            if getattr(value, "ndim", 0):
                raise ValueError(
                    f"{type(X).__name__}'s {field} has shape {value.shape}, but a verb takes one process. "
                    "Use jax.vmap for a batch of parameters."
                )
    for term in getattr(X, "terms", ()):
        require_process(term, name)
