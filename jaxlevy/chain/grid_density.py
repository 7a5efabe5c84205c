"""The density of a chain on a whole grid at once.

On a periodic lattice the law at time t is exactly the inverse FFT of exp(t·Ψʰ), where Ψʰ is the FFT of the rates. The
only error is aliasing, the mass that wraps round, which a second run at half the period estimates.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain, require_chain
from jaxlevy.fourier.laws import levy_law
from jaxlevy.measures.base import grid_points
from jaxlevy.numerics.linear import toeplitz
from jaxlevy.numerics.linear.propagator import rounding_error
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, checked, epsilon, is_traced, nan_unless
from jaxlevy.support.entry import entry_point

MOST_FFT_POINTS = 2**24
_LONGEST_WORTHWHILE_PERIOD = 2**17
_MOST_QUADRATURE_POINTS = 2**17


class GridDensity(NamedTuple):
    """The result of `density_grid`."""

    points: Array
    """(n,) on the line, (n, ..., n, d) in d dimensions."""
    density: Array
    """P(X_t = point)/h^d."""
    error: Array
    """An estimate of the largest error that aliasing leaves in `density`."""


@entry_point
def density_grid(
    chain: Chain, radius: Any, t: Any, *, tol: float | None = None, period: int | None = None
) -> GridDensity:
    """The density of a chain at every lattice point whose coordinates are within `radius` of 0, by FFT.

    On a moving lattice the grid moves too: it is centred on `chain.velocity`·t.

    The FFT wraps the lattice into a circle of `period` points an axis. Jumps too long for it are dropped
    rather than wrapped, so even a heavy tail aliases only through pairs of long jumps. The period doubles
    until halving it changes no value by more than `tol` (1e-10, or 1e-5 in float32) times the peak.
    A tail too heavy for that is left to the quadrature of `density`, which has no aliasing.
    Under tracing the period can't grow, and a result that misses `tol` is NaN: pass a longer one.

    >>> import jaxlevy as jl
    >>> grid = jl.density_grid(jl.discretize(jl.Brownian(1.0), 0.125), 8.0, 1.0)
    >>> round(float(grid.density.sum() * 0.125), 10)
    1.0
    """
    require_chain(chain, "For a process, use jl.density.")
    radius, t = checked("radius", radius, NON_NEGATIVE), checked("t", t, NON_NEGATIVE)
    if is_traced(radius, chain.h) or radius.ndim or t.ndim:
        raise ValueError("h and radius set the size of the grid, so they must be plain numbers; t must be one number.")
    # An FFT leaves a few rounding errors of the peak, so the default keeps well above those.
    tolerance = float(checked("tol", max(1e-10, 1e2 * epsilon()) if tol is None else tol, POSITIVE))
    if tolerance < 10 * epsilon():
        raise ValueError(f"tol = {tolerance:g} is below the rounding error. Raise it, or turn on x64.")
    half_width, dim = math.floor(float(radius) / float(chain.h) * (1 + 1e-12)), math.prod(chain.event_shape)
    if period is None:
        period = max(1 << (4 * half_width + 3).bit_length(), 2 ** max(16 // dim, 2))
    elif not isinstance(period, int) or period < 4 * half_width + 4:
        raise ValueError(f"period must be an integer of at least {4 * half_width + 4}, twice the grid, got {period!r}.")
    obstacle = f"{2 * half_width + 1} points an axis need an FFT of {period**dim:,} points"
    while period**dim <= MOST_FFT_POINTS:
        grid, trusted = _density_grid(chain.for_kernel(), t, tolerance, half_width, period)
        if is_traced(trusted) or trusted:
            return grid
        if _is_left_to_quadrature(dim, period, grid.density.size):
            return GridDensity(grid.points, levy_law("density", chain, grid.points, t), jnp.zeros(()))
        obstacle = f"An FFT of {period**dim:,} points leaves an aliasing error of {float(grid.error):.2g}"
        period *= 2
    raise ValueError(
        f"{obstacle}, and the limit is {MOST_FFT_POINTS:,}. Raise h or tol, or use jl.density at the points you need."
    )


def _is_left_to_quadrature(dim: int, period: int, points: int) -> bool:
    if dim == 1:
        return period >= _LONGEST_WORTHWHILE_PERIOD
    return dim <= 3 and period**dim >= 2**20 and points <= _MOST_QUADRATURE_POINTS


@jax.jit(static_argnames=("half_width", "period"))
def _density_grid(chain: Chain, t: Array, tolerance: Array, half_width: int, period: int) -> tuple[GridDensity, Array]:
    dim, half = math.prod(chain.event_shape), (period - 1) // 2
    rates = chain.rates((half,) * dim)
    fine, peak = _wrapped_law(rates, t, period, half_width)
    inner = slice(half - (period // 2 - 1) // 2, half + (period // 2 - 1) // 2 + 1)
    coarse, _ = _wrapped_law(rates[(inner,) * dim], t, period // 2, half_width)
    change = jnp.max(jnp.abs(jax.lax.stop_gradient(fine - coarse)))

    # A law that has drifted right round the circle would look the same at both periods.
    steps = np.arange(-half, half + 1.0)
    travel = jnp.max(jnp.abs(t * jnp.sum(jnp.stack(toeplitz.marginals(rates)) * steps, axis=1)))
    noise = 8 * rounding_error(chain.total_rate, t, peak)
    trusted = ~(change > tolerance * peak + noise) & ~(travel > period / 2)

    points = chain.h * grid_points((jnp.arange(-half_width, half_width + 1),) * dim) + chain.velocity * t
    values = nan_unless(trusted & (t >= 0), jnp.where(fine < 0, 0.0, fine) / chain.h**dim)
    return GridDensity(points if chain.event_shape else points[:, 0], values, change / chain.h**dim), trusted


def _wrapped_law(rates: Array, t: Array, period: int, half_width: int) -> tuple[Array, Array]:
    """The law on the grid, and its peak on the whole circle."""
    dim = rates.ndim
    law = jnp.fft.irfftn(jnp.exp(t * toeplitz.circulant_spectrum(rates, (period,) * dim)), (period,) * dim)
    return jnp.roll(law, half_width, range(dim))[(slice(2 * half_width + 1),) * dim], jnp.max(law)
