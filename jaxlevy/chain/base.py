"""The Markov chain on the lattice hℤᵈ that approximates a Lévy process, and is itself a compound Poisson process.

This is the method of Mijatović, Vidmar and Jacka, "Markov chain approximations for transition densities of Lévy
processes". `schemes` builds a chain, `killed` stops it on leaving a region, `refinement` takes its step to 0, and
`theory` has the paper's orders and bounds.

Below, d is 1 on the line, and `event` is the event shape: () on the line, and otherwise (d,).
"""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Measure, shifted
from jaxlevy.measures.multivariate.spatial import atom_sum, dot, tilt_axes
from jaxlevy.processes.base import Growth, Lattice, Process
from jaxlevy.processes.triplet import Triplet, off_axis
from jaxlevy.support.checks import as_real, nan_unless, require_type


class Chain(Process):
    """The chain that `discretize` builds from `process`.

    It jumps by s at the rate λ(A_s) that the Lévy measure gives the cell around s. On top of that it jumps
    by `offsets[j]`·h at `local_rates[j]`, which stand in for the diffusion, the drift and the smallest
    jumps; a local rate may be negative, but never its sum with the cell's. The lattice moves at `velocity`.
    """

    process: Process
    offsets: Array
    """(m, d) whole numbers, held as floats so that every leaf can be differentiated."""
    local_rates: Array
    """(m,)."""
    total_rate: Array
    """(): the rate of leaving a state; NaN for a chain built from bad input."""
    velocity: Array
    """event."""
    scheme: str = eqx.field(static=True)
    moving: bool = eqx.field(static=True, default=False, kw_only=True)
    # The number of states depends on h, so a concrete h stays concrete across the boundary of a `jit`.
    traced_step: Array | None
    concrete_step: float | None = eqx.field(static=True, default=None)

    @property
    def h(self) -> Any:
        """The lattice step."""
        return self.traced_step if self.concrete_step is None else self.concrete_step

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.process.event_shape

    has_closed_form = False

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.h, self.velocity)

    @property
    def measure(self) -> Measure | None:
        """The Lévy measure of the process, whose cells give the chain's long jumps."""
        return self.process.triplet().measure

    def for_kernel(self) -> Self:
        if self.concrete_step is None:
            return self
        return dataclasses.replace(self, traced_step=as_real(self.concrete_step), concrete_step=None)

    def rates(self, half_width: tuple[int, ...]) -> Array:
        """A row of the generator, with 2·half_width[j] + 1 entries on axis j.

        The entry k places from the centre is the rate of jumping by k·h, and the centre holds -total_rate.
        """
        limits, measure = np.array(half_width), self.measure
        rates = jnp.zeros(2 * limits + 1) if measure is None else measure.cell_masses(jnp.asarray(self.h), half_width)
        kept = jnp.all(jnp.abs(self.offsets) <= limits, axis=1)
        slots = (jnp.where(kept[:, None], self.offsets, 0) + limits).astype(int)
        rates = rates.at[tuple(slots.T)].add(jnp.where(kept, self.local_rates, 0.0))
        # A rate that the scheme made exactly zero can come out a rounding error below it.
        return nan_unless(self.is_valid(), jnp.where(rates < 0, 0.0, rates).at[half_width].set(-self.total_rate))

    def exponent(self, p: Array) -> Array:
        """Ψʰ(p), from real or complex `p` (..., *event) to (...)."""
        return off_axis(self.exponent_on_line, p, self.event_shape)

    def centred_exponent(self, p: Array) -> Array:
        """`exponent` as seen from the moving lattice, which makes it periodic."""
        return off_axis(self.centred_exponent_on_line, p, self.event_shape)

    def exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        """Ψʰ(p - i·tilt), from real `p` (..., *event) and one `tilt` (event) to (...)."""
        return self._on_line(p, tilt, self.velocity)

    def centred_exponent_on_line(self, p: Array, tilt: Array | None) -> Array:
        return self._on_line(p, tilt, 0.0)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        """Ψʰ(p - i·tilt) on the tensor grid of `axes` (n₁,), …, (n_d,): of shape (n₁, …, n_d)."""
        measure = self.measure
        cells = 0.0 if measure is None else measure.lattice_exponent_on_grid(jnp.asarray(self.h), axes, tilt)
        z = jnp.meshgrid(*tilt_axes(axes, tilt), indexing="ij", sparse=True)
        return atom_sum(self.local_rates, self.h * self.offsets, z) + 1j * dot(self.velocity, z) + cells

    def _on_line(self, p: Array, tilt: Array | None, velocity: Any) -> Array:
        z = jnp.asarray(shifted(p, tilt))
        z = z if self.event_shape else z[..., None]
        phases = self.h * jnp.sum(z[..., None, :] * self.offsets, axis=-1)
        # An offset that is not in use must not overflow under a tilt.
        phases = jnp.where((self.local_rates == 0) & (jnp.imag(phases) < -20), 0.0, phases)
        local = jnp.sum(self.local_rates * jnp.expm1(1j * phases), axis=-1) + 1j * jnp.sum(z * velocity, axis=-1)
        measure = self.measure
        return local if measure is None else local + measure.lattice_exponent(jnp.asarray(self.h), p, tilt)

    def strip(self) -> tuple[Array, Array]:
        """That of the process: lower and upper ends, each of shape event."""
        return self.process.strip()

    def growth(self) -> Growth:
        return Growth(velocity=self.velocity, index=-1.0, sector=0.0, jump_rate=self.total_rate)

    def triplet(self) -> Triplet:
        raise ValueError("X is already a chain, and this needs a process to discretize. Pass chain.process.")

    def is_valid(self) -> Array:
        return jnp.isfinite(self.total_rate)

    def __repr__(self) -> str:
        return f"Chain({self.process!r}, h={self.h}, scheme={self.scheme!r})"


def require_chain(chain: Any, remedy: str = "") -> None:
    require_type("chain", chain, Chain, "come from jl.discretize(X, h)", remedy)
