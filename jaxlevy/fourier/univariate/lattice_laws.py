"""The law of a chain on the line, by Filon's rule for the inversion integral over [-π/h, π/h].

Panels are graded towards p = 0, where a heavy tail puts a cusp, and e^{-ipx} is integrated exactly on each. Elsewhere
the characteristic function is assumed smooth. If the panels don't resolve it, finer ones are tried; failing those, the
result is NaN. The accuracy is absolute.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import Panels
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, scan
from jaxlevy.support.tables import per_precision

_BLOCK = 96
_POINTS_AT_ONCE = 1024


def law_on_lattice(verb: str, X: Process, x: Array, t: Array) -> Array:
    """The "density", "log_density", "cdf" or "sf" of X_t at x. `x` and `t` broadcast.

    The density is P(X_t = x)/h at lattice points, and between them the paper's integral, which interpolates. Its
    logarithm is NaN where it is too small to be told from the error of the quadrature.
    """
    if "density" in verb:
        return _density_and_log(X, x, t)[verb == "log_density"]
    return _probability(X, x, t, 1.0 if verb == "sf" else -1.0)


def _in_cells(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    assert X.lattice is not None
    return (jnp.where(jnp.isinf(x), 0.0, x) - X.lattice.velocity * t) / X.lattice.step, X.lattice.step


def upper_cell_edge(X: Process, x: Array, t: Array) -> Array:
    """In steps from velocity·t, half way from the last lattice point that is at most a finite `x` to the next."""
    position, h = _in_cells(X, x, t)
    # A point that is on the lattice but for rounding counts as on it.
    return jnp.floor(position + 16 * epsilon() * (1 + jnp.abs(jnp.where(jnp.isinf(x), 0.0, x) / h))) + 0.5


@jax.jit
def _density_and_log(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    position, h = _in_cells(X, x, t)
    integral, size = _invert(X, position, t, cumulative=False)
    value = jnp.real(integral) / (math.pi * h)
    value, noise = jnp.where(jnp.isinf(x) | (value < 0), 0.0, value), 1e4 * epsilon() * size / (math.pi * h)
    return value, nan_unless(value > noise, jnp.log(value))


@jax.jit
def _probability(X: Process, x: Array, t: Array, side: Array) -> Array:
    integral, _ = _invert(X, upper_cell_edge(X, x, t), t, cumulative=True)
    return jnp.where(jnp.isinf(x), side * x < 0, jnp.clip(0.5 + side * jnp.imag(integral) / math.pi, 0.0, 1.0))


@per_precision
def _blocks(precise: bool) -> tuple[np.ndarray, np.ndarray]:
    """Edges in [0, π] of four ever finer rules, cut into blocks, and which blocks end a rule."""
    blocks, closes = [], []
    for level in range(4):
        count = _BLOCK * 4**level
        depth = (43 if level == 0 else 86) * math.log(2) if precise else 24 * math.log(2)
        # Geometric towards 0 and uniform towards π.
        edges = np.logaddexp(0, np.linspace(-depth, depth * (1 / 5 if level == 0 else 1), count + 1))
        edges = np.concatenate([[0.0], math.pi * edges[1:] / edges[-1]])
        blocks += [edges[start : start + _BLOCK + 1] for start in range(0, count, _BLOCK)]
        closes += [start + _BLOCK == count for start in range(0, count, _BLOCK)]
    return np.array(blocks), np.array(closes)


def _invert(X: Process, position: Array, t: Array, cumulative: bool) -> tuple[Array, Array]:
    """∫ e^{-iθ·position} φ(θ/h) dθ over [0, π], divided by 2 sin(θ/2) if `cumulative`; and ∫ |φ|."""
    tolerance = max(1e-9, 2e3 * epsilon())
    t = t if t.size == 1 else jnp.broadcast_to(t, position.shape)
    empty = jnp.zeros(position.shape, complex), jnp.zeros(t.shape), jnp.zeros(t.shape)

    def step(state: Any, block: Any) -> tuple[Any, None]:
        (edges, closes), (totals, done) = block, state
        unfinished = any_in_batch(~jnp.all(done))
        part = cond(unfinished, lambda: _block(X, edges, position, t, cumulative), lambda: empty)
        integral, size, error = (jnp.where(done, total, total + more) for total, more in zip(totals, part, strict=True))
        # Bad input gives NaN, which no finer rule will mend.
        done |= closes & ~(error > tolerance * (1.0 if cumulative else size))
        return (tuple(jnp.where(closes & ~done, 0.0, total) for total in (integral, size, error)), done), None

    start = empty, jnp.zeros(t.shape, bool)
    ((integral, size, _), done), _ = scan(jax.checkpoint(step), start, _blocks(not is_float32()))
    return nan_unless(done & X.is_valid() & (t >= 0), integral), size


def _block(X: Process, edges: Array, position: Array, t: Array, cumulative: bool) -> tuple[Array, Array, Array]:
    assert X.lattice is not None
    panels = Panels.between(edges)
    angle = panels.nodes()
    exponent = X.centred_exponent(angle / X.lattice.step)
    # Each panel's own linear phase is integrated exactly, so that a strong drift needs no finer panels.
    slope = jax.lax.stop_gradient(jnp.imag(exponent[-1] - exponent[0]) / (angle[-1] - angle[0]))
    slope = jnp.where(edges[:-1] == 0, 0.0, slope)
    exponent = exponent - 1j * slope * (angle - panels.centre)

    def expand(time: Array) -> tuple[Expansion, Array, Array]:
        values = jnp.exp(time[..., None, None] * exponent)
        size = jnp.sum(panels.integrals(jnp.abs(jax.lax.stop_gradient(values))), axis=-1)
        expansion = Expansion.of(panels, values / (2 * jnp.sin(angle / 2)) if cumulative else values)
        # The pole at 0 is real, and cancelled by the sine that it meets.
        checked = jnp.where(cumulative & (edges[:-1] == 0), jnp.imag(expansion.legendre), expansion.legendre)
        return expansion, size, jnp.sum(jax.lax.stop_gradient(expansion._replace(legendre=checked)).errors(), axis=-1)

    def at_own_times(pairs: Array) -> tuple[Array, Array, Array]:
        expansion, size, error = expand(pairs[:, 1])
        return expansion.transform(-pairs[:, 0], pairs[:, 1:] * slope), size, error

    if t.size == 1:
        expansion, size, error = expand(t.reshape(()))
        integral = map_in_chunks(lambda x: expansion.transform(-x, t.reshape(()) * slope), position, _POINTS_AT_ONCE)
        return integral, size.reshape(t.shape), error.reshape(t.shape)
    return map_in_chunks(at_own_times, jnp.stack([position, t], axis=-1), _POINTS_AT_ONCE // 4, event_ndim=1)
