"""Processes in several dimensions built from one-dimensional ones."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.multivariate.axes import AxisJumps
from jaxlevy.measures.multivariate.clayton import ClaytonJumps
from jaxlevy.processes.base import Process, require_process
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.processes.triplet import Triplet, off_axis
from jaxlevy.support.checks import Interval, all_of, as_real, nan_unless, require_type
from jaxlevy.support.entry import entry_point

MAX_THETA = 10.0
"""Beyond this the copula's jumps lie too near a curve for its quadrature."""


class Joined(Process):
    """A process whose axis j is `terms[j]`."""

    terms: tuple[Process, ...]

    def __check_init__(self) -> None:
        name = type(self).__name__
        if len(self.terms) < 2:
            raise ValueError(f"{name} needs at least two processes, got {len(self.terms)}. Give one for each axis.")
        for margin in self.terms:
            require_process(margin, f"each process in {name}")
            if margin.event_shape or margin.lattice is not None:
                raise ValueError(f"{name} takes processes on the line, got {margin!r}. Join first, then discretize.")

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (len(self.terms),)

    @property
    def axis_processes(self) -> tuple[Process, ...]:
        return self.terms

    def _parts(self) -> tuple[Array, tuple[Any, ...], Array, int]:
        """The margins' variances, measures and drifts, at a cutoff that suits them all."""
        triplets = [margin.triplet() for margin in self.terms]
        cutoff = max((triplet.cutoff for triplet in triplets if triplet.measure is not None), default=0)
        variances = jnp.diag(jnp.stack([triplet.covariance for triplet in triplets]))
        drifts = jnp.stack([triplet.drift_at(cutoff) for triplet in triplets])
        return variances, tuple(triplet.measure for triplet in triplets), drifts, cutoff

    def ripple(self, p: Array) -> Any:
        return sum(margin.ripple(p[..., j]) for j, margin in enumerate(self.terms))

    def strip(self) -> tuple[Array, Array]:
        lowers, uppers = zip(*(margin.strip() for margin in self.terms), strict=True)
        return jnp.stack(lowers), jnp.stack(uppers)

    def is_valid(self) -> Array:
        return all_of([super().is_valid(), *(margin.is_valid() for margin in self.terms)])


class Independent(Joined):
    """Independent one-dimensional processes, one on each axis: Ψ(p) = Σ Ψ_j(p_j).

    They are kept in `terms`. `linear_image` turns them into a factor model.

    >>> import jaxlevy as jl
    >>> X = jl.Independent([jl.Brownian(2), jl.Stable(1, 0, 3)])
    >>> round(float(jl.exponent(X, [1, 1]).real), 12)
    -5.0
    """

    has_independent_axes = True

    def __init__(self, components: Sequence[Process]) -> None:
        self.terms = _as_tuple("components", components)

    @property
    def has_closed_form(self) -> bool:
        return all(margin.has_closed_form for margin in self.terms)

    def exponent(self, p: Array) -> Array:
        return self.exponent_on_line(p, None)

    def exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        return self._on_axes([p[..., j] for j in range(len(self.terms))], tilt)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        return self._on_axes(jnp.ix_(*axes), tilt)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if not keeps_exponent_of(self, Independent):
            return None
        margins: list[Any] = [random.increments(margin, t) for margin in self.terms]
        return jnp.stack(margins, axis=-1)

    def _on_axes(self, p: Sequence[Array], tilt: Array | None) -> Array:
        parts = (
            margin.exponent(p[j]) if tilt is None else margin.exponent_on_line(p[j], tilt[j])
            for j, margin in enumerate(self.terms)
        )
        return sum(parts, jnp.zeros(()))

    @entry_point
    def triplet(self) -> Triplet:
        variances, measures, drifts, cutoff = self._parts()
        return Triplet(variances, AxisJumps(measures) if any(measures) else None, drifts, cutoff)


class ClaytonCopula(Joined):
    """One-dimensional `margins` whose jumps are joined by the Clayton Lévy copula.

    F(u) = 2^(2-d)·(Σ |u_j|^-θ)^(-1/θ)·(η·1[Π u_j ≥ 0] - (1 - η)·1[Π u_j < 0]) ties the margins' tail integrals.
    As `theta` grows from 0.1 to 10 the sizes of the jumps go from nearly independent to nearly equal in rank. In two
    dimensions `eta` is the share of common jumps that have one sign. Diffusions stay independent: add a
    `MultiBrownian` for more. The margins are kept in `terms`.

    >>> import jaxlevy as jl
    >>> X = jl.ClaytonCopula([jl.NIG(8, -2, 0.5), jl.CGMY(1, 5, 7, 0.5)], theta=2, eta=0.9)
    >>> jl.margin(X, 0)
    NIG(alpha=8, beta=-2, delta=0.5, drift=0)
    """

    theta: Array
    eta: Array

    has_closed_form = False

    def __init__(self, margins: Sequence[Process], theta: Any, eta: Any = 1.0) -> None:
        self.terms = _as_tuple("margins", margins)
        self.theta, self.eta = as_real(theta, "theta"), as_real(eta, "eta")
        if self.theta.ndim or self.eta.ndim:
            raise ValueError("ClaytonCopula's theta and eta must be numbers. Use jax.vmap for a batch of parameters.")

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"theta": Interval(0.1, MAX_THETA, (True, True)), "eta": Interval(0.0, 1.0, (True, True))}

    def _jumps(self, measures: tuple[Any, ...]) -> ClaytonJumps:
        filled = tuple(Atoms(1, 0) if measure is None else measure for measure in measures)
        return ClaytonJumps(filled, self.theta, self.eta)

    @entry_point
    def triplet(self) -> Triplet:
        variances, measures, drifts, cutoff = self._parts()
        jumps = self._jumps(measures)
        return Triplet(variances, jumps, drifts - jumps.stranded_mean() if cutoff else drifts, cutoff)

    def exponent(self, p: Array) -> Array:
        return off_axis(self.exponent_on_line, p, self.event_shape)

    def exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        jumps = self._jumps(self._parts()[1])
        coupling = jumps.at_points(jumps.coupling(0, tilt), p)
        return nan_unless(self._has_moment(tilt), Independent(self.terms).exponent_on_line(p, tilt) + coupling)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        coupling = self._jumps(self._parts()[1]).coupling(0, tilt)(jnp.ix_(*axes))
        return nan_unless(self._has_moment(tilt), Independent(self.terms).exponent_on_grid(axes, tilt) + coupling)

    def _has_moment(self, tilt: Array | None) -> Any:
        """Large jumps come together, so the tilts must share the margins' room between them."""
        if tilt is None:
            return True
        lower, upper = self.strip()
        return jnp.sum(jnp.where(tilt == 0, 0.0, tilt / jnp.where(tilt > 0, upper, lower))) < 1


def _as_tuple(name: str, processes: Sequence[Process]) -> tuple[Process, ...]:
    require_type(name, processes, list | tuple, "be a list of processes, one for each axis")
    return tuple(processes)
