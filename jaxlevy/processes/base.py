"""What a process offers: its law, its transition and its triplet. Engines know it through these alone.

Ψ is the characteristic exponent: E exp(i⟨p, X_t⟩) = exp(t·Ψ(p)). In shapes, E is the `event_shape`. Only `exponent` and
`triplet` must be written, for a Lévy process. Methods are unchecked and meant to run under `jit`; verbs check.
"""

import abc
import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Activity, grid_points, shifted
from jaxlevy.measures.sums import Sum, combined, common_strip, concatenated
from jaxlevy.processes.randomness import Randomness
from jaxlevy.support.checks import Interval, all_of, require, require_type
from jaxlevy.support.entry import entry_point
from jaxlevy.support.settings import with_default_settings


class Growth(NamedTuple):
    """How Ψ behaves far from the origin, and at it, in one dimension."""

    velocity: Array
    """The v for which Ψ(p) - ivp has no linear part at infinity, when the paths have finite variation."""
    index: Any
    """-Re Ψ grows as |p|^index: 2 with a diffusion, 0 for logarithmic growth, negative if it is bounded."""
    sector: Any
    """Ψ continues analytically up to this angle from the real axis: π/2 if only the imaginary axis is cut."""
    jump_rate: Any = math.inf
    """λ(ℝ) when there is no diffusion, so that vt is an atom of mass exp(-t·jump_rate); otherwise inf."""
    tail_index: Any = 2.0
    """The α < 2 of tails that fall as |x|^-α, so that Ψ vanishes as |p|^α at the origin; 2 for lighter tails."""

    @classmethod
    def of(cls, velocity: Array, activity: Activity, diffuses: Any, sector: float) -> "Growth":
        """From the jumps' `activity`, which a diffusion outweighs."""
        index, mass = activity
        return cls(velocity, jnp.where(diffuses, 2.0, index), sector, jnp.where(diffuses, jnp.inf, mass))

    def plus(self, other: "Growth") -> "Growth":
        """That of the sum of two independent processes."""
        index, sector = jnp.maximum(self.index, other.index), jnp.minimum(self.sector, other.sector)
        jump_rate, tail_index = self.jump_rate + other.jump_rate, jnp.minimum(self.tail_index, other.tail_index)
        return Growth(self.velocity + other.velocity, index, sector, jump_rate, tail_index)


class Lattice(NamedTuple):
    """A process on a lattice is found at velocity·t + step·k for integer vectors k."""

    step: Array
    velocity: Array


class Clocking(NamedTuple):
    """X_t = clocked(∫v ds over [0, t]) + steady(t), for two Lévy processes and the rate v of a `CIR` clock."""

    clock: Any
    clocked: "Process"
    steady: "Process | None" = None
    correlation: Any = None
    """That of v with `clocked`, which must then be a Brownian motion of variance 1."""


class Process(eqx.Module):
    """A Lévy process, or one that is made of them. `X + Y` is the sum of independent Lévy processes."""

    @property
    def event_shape(self) -> tuple[int, ...]:
        """() on the line, (d,) in d dimensions."""
        return ()

    # Its law.

    @abc.abstractmethod
    def exponent(self, p: Array) -> Array:
        """Ψ(p) for real or complex `p`: (..., *E) to (...)."""

    def strip(self) -> tuple[Array, Array]:
        """The ends, each of shape E, of the interval of u with E exp(uX) < ∞. Ψ is analytic for -Im p inside it."""
        return self.triplet().strip()

    def growth(self) -> Growth:
        """The behaviour of Ψ at infinity. The velocity has shape E, and the rest are scalars."""
        return self.triplet().growth()

    @property
    def has_closed_form(self) -> bool:
        """Whether Ψ is cheap and continues past its strip. If not, use `exponent_on_line` within it."""
        return True

    @property
    def is_cheap(self) -> bool:
        """Whether Ψ is cheap within its strip, at any complex points."""
        return self.has_closed_form

    def exponent_on_line(self, p: Array, tilt: Array) -> Array:
        """Ψ(p - i·tilt) for real `p` (..., *E) and one real `tilt` E: the fast way if Ψ is an integral."""
        return self.exponent(p - 1j * tilt)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        """Ψ(p - i·tilt) on the tensor grid of d `axes`, each (n_j,): (n_1, …, n_d)."""
        return self.exponent(shifted(grid_points(axes), tilt))

    def centred_exponent(self, p: Array) -> Array:
        """On the line, Ψ(p) - i·velocity·p, elementwise. Override it where that would cancel digits at large p."""
        return self.exponent(p) - 1j * self.growth().velocity * p

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        """`centred_exponent(p - i·tilt)` for real `p` (...) and a real scalar `tilt`."""
        return self.centred_exponent(p - 1j * tilt)

    def real_cumulant(self, u: Array) -> Array:
        """On the line, log E exp(u·(X₁ - velocity)), elementwise. Override it if that needs no oscillatory rule."""
        return self.centred_exponent(-1j * u).real

    def ripple(self, p: Array) -> Any:
        """How far Re Ψ(p) is below its smooth upper envelope, (..., *E) to (...): 0 unless it oscillates."""
        return 0.0

    def bulk_velocity(self, t: Array) -> Any:
        """On the line, how much faster than its `drift` the bulk of X_t moves, if that can be without bound."""
        return 0.0

    def closed_log_density(self, x: Array, t: Array) -> Array | None:
        """The log-density of X_t at finite `x`, if there is a faster way than inversion.

        On the line `x` and `t` broadcast. In d dimensions `x` is (n, d), `t` is a scalar, and the result is (n,).
        """
        return None

    def closed_cdf(self, x: Array, t: Array) -> Array | None:
        """In d dimensions, the distribution function likewise."""
        return None

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        """Draws (periods, count, *E) of X_t for times (periods, 1), if there is a way without inversion.

        The mean of their derivatives must be the derivative of their mean, for any smooth function of them.
        """
        return None

    # Its transition.

    @property
    def is_stationary(self) -> bool:
        """Whether the law of an increment depends on its length alone."""
        return True

    def between(self, s: Array, t: Array) -> "Process":
        """The Lévy process whose increment over t - s has the law of X_t - X_s. Times are scalars, s ≤ t."""
        return self

    @property
    def switch_times(self) -> Any:
        """The times (k,) between which it is stationary; None if it changes all the while."""
        return np.zeros(0) if self.is_stationary else None

    def at_time(self, t: Array) -> "Process":
        """The stationary process that it is from the switch before the scalar time t to the next."""
        return self

    def later(self, elapsed: Array) -> "Process":
        """The process a moment later, with its switches nearer."""
        return self

    @property
    def has_transition(self) -> bool:
        """Whether it offers `between`: a Lévy process, or one for each regime."""
        return not self.varies_with_state

    def has_increments(self) -> Any:
        """Whether what `between` gives is a probability law, which may depend on the parameters."""
        return True

    # Its triplet.

    @abc.abstractmethod
    def triplet(self) -> Any:
        """The characteristic triplet, as a `Triplet`: a covariance (*E, *E), a Lévy measure and a drift E."""

    @property
    def is_brownian(self) -> bool:
        """Whether it is known to be a Lévy process without jumps, whatever the values of its parameters."""
        return False

    @property
    def lattice(self) -> Lattice | None:
        """The lattice of a chain; None for any other process."""
        return None

    # How its triplet varies. A Lévy process has one regime, and is the same at every state.

    is_levy: ClassVar[bool] = True
    varies_with_state: ClassVar[bool] = False
    may_vanish: ClassVar[bool] = False
    """Whether it is the logarithm of an asset that is absorbed at 0."""

    def at_state(self, x: Any) -> tuple["Process", ...]:
        """The Lévy process that it behaves like at the scalar state x, in each of its m regimes."""
        return (self,)

    @property
    def switching_rates(self) -> Any:
        """The generator (m, m) of the regimes."""
        return np.zeros((1, 1))

    has_clock: ClassVar[bool] = False
    """Whether it offers `clocking` in place of regimes."""

    def clocking(self) -> Clocking:
        raise NotImplementedError

    @property
    def initial_state(self) -> Any:
        return 0.0

    @property
    def initial_regime(self) -> int:
        return 0

    @property
    def has_transform(self) -> bool:
        """Whether it offers `law_at`."""
        return self.is_levy

    @property
    def has_closed_law(self) -> bool:
        """Whether what `law_at` gives `has_closed_form`."""
        return self.has_closed_form

    def law_at(self, t: Array) -> "Process":
        """A process that Fourier inversion takes, and that has the law of X_t at the positive scalar time t."""
        return self

    def priced_law_at(self, t: Array) -> "Process":
        """`law_at` once prices have replaced the drift, up to a shift."""
        return self.law_at(t)

    def has_forward(self, t: Array) -> Array:
        """Whether E exp(X_s) is finite for all s ≤ t, elementwise in t."""
        return jnp.all(self.strip()[1] >= 1)

    def require_forward(self, t: Any) -> None:
        """For a process that is no Lévy process in each regime: raise `ValueError` unless it `has_forward`.

        The maturities t may be traced, or None. What can't be read is passed over.
        """

    def mapped(self, change: Callable[["Process"], "Process"]) -> "Process":
        """With the Lévy process of each regime changed. It must not vary with the state."""
        return change(self)

    @property
    def as_asset(self) -> "Process":
        """The simplest process that has the same prices, in which its drift plays no part."""
        return self

    # What it is made of.

    @property
    def summands(self) -> tuple["Process", ...]:
        """The independent processes that this one is the sum of."""
        return (self,)

    @property
    def axis_processes(self) -> tuple["Process", ...]:
        """The d processes on the line that this one joins, one on each axis; none if it is not built so."""
        return ()

    has_independent_axes: ClassVar[bool] = False
    """Whether it has `axis_processes`, and they are independent."""

    def as_linear_image(self) -> tuple["Process", Array] | None:
        """The process Y and the matrix A (k, d), if this one is held as A·Y."""
        return None

    def split_atoms(self) -> tuple["Process", Atoms | None]:
        """On the line, the process without its jumps of fixed sizes, and those: points (n,) and weights (n,)."""
        return self, None

    # Its parameters.

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        """The allowed values of the process's own fields, given that E exp(moment·X) must be finite.

        `moment` is 0 or 1. A bound depends only on fields listed before it, so a fit can map unconstrained
        numbers onto the fields in this order.
        """
        return {}

    def density_ranges(self) -> dict[str, Interval]:
        """Those of the `ranges` that are narrower if X_t must have a density."""
        return {}

    def estimated(self, returns: Array, dt: Array, variant: Array) -> Self:
        """A better start than this one for a fit to `returns` over `dt`. Starts differ in `variant`, from 0 to 1."""
        return self

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        """A starting point for a fit, if the class has any; see `Model.typical`."""
        raise NotImplementedError

    ranges_cover_moments: ClassVar[bool] = False
    """Whether `ranges(1)` alone ensures E exp(X) < ∞, so that the strip need not be computed."""

    def is_valid(self) -> Array:
        """The traced twin of the constructor's checks."""
        inside = [jnp.all(allowed.contains(getattr(self, name))) for name, allowed in self.ranges().items()]
        return all_of([jnp.asarray(True), *inside])

    @with_default_settings
    def __check_init__(self) -> None:
        require_ranges(self)

    def require_single(self) -> None:
        """Raise `ValueError` if its own fields hold a batch of parameters, as after `jax.vmap`."""

    def for_kernel(self) -> Self:
        """The form to pass to a jitted kernel, in which every number is a leaf. Only a chain has another."""
        return self

    def __add__(self, other: "Process") -> "Process":
        return ProcessSum(self.summands + other.summands) if isinstance(other, Process) else NotImplemented


class ProcessSum(Sum, Process):
    """The sum of independent processes, as `+` builds it."""

    exponent = combined("exponent")
    exponent_on_line = combined("exponent_on_line")
    exponent_on_grid = combined("exponent_on_grid")
    centred_exponent = combined("centred_exponent")
    centred_exponent_on_line = combined("centred_exponent_on_line")
    real_cumulant = combined("real_cumulant")
    ripple = combined("ripple")
    bulk_velocity = combined("bulk_velocity")
    strip = combined("strip", common_strip)
    growth = combined("growth", Growth.plus)
    between = combined("between", Process.__add__)
    triplet = entry_point(combined("triplet", lambda first, second: first.plus(second)))
    is_valid = combined("is_valid", jnp.logical_and)

    def __check_init__(self) -> None:
        for part in self.terms:
            require_levy(part, "Each term of a sum", "Add the Lévy processes that it is built from instead.")

    @property
    def is_stationary(self) -> bool:
        return all(part.is_stationary for part in self.terms)

    @property
    def is_brownian(self) -> bool:
        return all(part.is_brownian for part in self.terms)

    def split_atoms(self) -> tuple[Process, Atoms | None]:
        rests, found = zip(*(part.split_atoms() for part in self.terms), strict=True)
        return ProcessSum(rests), concatenated(*filter(None, found)) if any(found) else None

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        # On the line the whole is inverted if a term must be: one table serves, and its law is the smoother.
        found = [random.increments(X, t) if self.event_shape else X.closed_draws(random, t) for X in self.terms]
        return None if any(draws is None for draws in found) else functools.reduce(operator.add, found)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def sum_of(processes: Iterable[Process]) -> Process:
    """The sum of one or more independent processes."""
    first, *others = processes
    return sum(others, first)


def underlying(X: Any) -> Process:
    """The process that a chain approximates; any other process itself."""
    return X if X.lattice is None else X.process


def require_ranges(X: Process, moment: float = 0.0, remedy: str = "") -> None:
    """Raise `ValueError` if a concrete parameter of X is outside `X.ranges(moment)`."""
    # Checks call methods through the class, since binding one to a module takes a fifth of a European's time.
    with np.errstate(all="ignore"):
        ranges = type(X).ranges(X, moment)
    for name, allowed in ranges.items():
        require(f"{type(X).__name__}'s {name}", getattr(X, name), allowed, remedy)


def require_levy(X: Process, name: str, remedy: str) -> None:
    if not X.is_levy:
        raise ValueError(f"{name} must be a Lévy process, but the triplet of this {type(X).__name__} varies. {remedy}")


def require_process(X: Any, name: str = "X", *, may_vary: bool = False) -> None:
    """Refuse anything but one Lévy process: a class, a measure, or a batch of parameters outside `jax.vmap`.

    With `may_vary` its triplet may vary, unless it is a chain: that must be truncated first.
    """
    require_type(name, X, Process, "be a process, such as jl.CGMY(1, 5, 5, 0.5) or jl.Triplet(measure=...)")
    if not X.is_levy and X.lattice is not None:
        require_levy(X, name, "Pass chain.process, or use truncate and then expectation or distribution.")
    if not may_vary:
        require_levy(X, name, "It is taken by the laws, survival, price, discretize, sample_paths, calibrate and fit.")
    for part in X.summands:
        type(part).require_single(part)
        for margin in part.axis_processes:
            require_process(margin, name)


def require_line(X: Any, verb: str, remedy: str = "Use jl.margin.", *, may_vary: bool = False) -> None:
    """`require_process`, for a verb that takes one dimension."""
    require_process(X, may_vary=may_vary)
    if X.event_shape:
        raise ValueError(f"{verb} takes a process on the line, but X has {X.event_shape[0]} dimensions. {remedy}")
