"""The law of a chain on the line, by Filon's rule for the inversion integral over [-π/h, π/h].

Panels are graded towards p = 0, where a heavy tail puts a cusp, and e^{-ipx} is integrated exactly on each. Elsewhere
the characteristic function is assumed smooth. If the panels don't resolve it, finer ones are tried; failing those, the
result is NaN. The accuracy is absolute, but for the logarithm of a tail, whose line is tilted.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integral
from jaxlevy.fourier.univariate.saddle import tail_saddle
from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import Panels
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, is_float32, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, scan, while_loop
from jaxlevy.support.derivatives.pointwise import with_forward_jacobian
from jaxlevy.support.tables import per_precision

_BLOCK = 96
_POINTS_AT_ONCE = 1024
# The last coefficients of the interpolants overstate the error in their integral at least this many times.
_OVERSTATEMENT, _ROUNDINGS = 30.0, 30.0
# The share of the digits that a point must get from another's tilt.
_SHARED_DIGITS = 0.6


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
    integral, size, _ = _invert(X, position, t, cumulative=False)
    value = jnp.real(integral) / (math.pi * h)
    value, noise = jnp.where(jnp.isinf(x) | (value < 0), 0.0, value), 1e4 * epsilon() * size / (math.pi * h)
    return value, nan_unless(value > noise, jnp.log(value))


@jax.jit
def _probability(X: Process, x: Array, t: Array, side: Array) -> Array:
    integral, *_ = _invert(X, upper_cell_edge(X, x, t), t, cumulative=True)
    return jnp.where(jnp.isinf(x), side * x < 0, jnp.clip(0.5 + side * jnp.imag(integral) / math.pi, 0.0, 1.0))


def tail_on_lattice(X: Process, x: Array, t: Array, wanted: Array) -> Integral:
    """What `invert` gives for a "log_tail". Each remote point gets a tilt, which serves its neighbours too."""
    x, t, wanted = jnp.broadcast_arrays(x, t, wanted)
    is_plain = wanted & jnp.isfinite(x) & (t > 0)
    columns = jnp.where(is_plain, x, 0.0), jnp.where(is_plain, t, 1.0), 1.0 * is_plain
    table = with_forward_jacobian(_tilted_tails)(X, tuple(map(jnp.ravel, columns))) if x.size else jnp.zeros((0, 4))
    mantissa, *rest = (table[:, k].reshape(x.shape) for k in range(4))
    found = Integral(mantissa, *jax.lax.stop_gradient(rest))
    return found._replace(region=jnp.where(is_plain, found.region, x >= 0))


def _tilted_tails(X: Process, columns: tuple[Array, ...]) -> Array:
    assert X.lattice is not None
    (x, t, wanted), h, fixed = columns, X.lattice.step, jax.lax.stop_gradient
    position = upper_cell_edge(X, x, t)

    def one_tilt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, pending = carry
        anchor = jnp.argmax(pending)
        time, saddle = t[anchor], tail_saddle(X, h * position[anchor], t[anchor])
        integral, size, error = _invert(X, position, time, True, saddle.tilt, saddle.level)
        apex, value = time * saddle.level - saddle.tilt * h * position, jnp.imag(integral) / math.pi
        value = value * jnp.exp(apex - fixed(apex))
        region = jnp.where(saddle.tilt == 0, value < 0, saddle.tilt > 0)
        value += jnp.where(saddle.tilt == 0, region - 0.5, 0.0)
        # The exponent is a sum of terms as large as the rate of jumping, and as the tilt makes them.
        rounding = _ROUNDINGS * epsilon() * (1 + jnp.abs(time * saddle.level))
        error = error / _OVERSTATEMENT + rounding * jnp.minimum(size / jnp.abs(saddle.tilt * h), 1)
        rows = jnp.stack(jnp.broadcast_arrays(value, fixed(apex), fixed(error), 1.0 * region), axis=1)
        rows = jnp.where(saddle.runs_off, jnp.zeros(4).at[3].set(saddle.region), rows)
        is_further = (position - position[anchor]) * (saddle.region - 0.5) >= 0
        is_done = jnp.where(saddle.runs_off, is_further, error <= epsilon() ** _SHARED_DIGITS * jnp.abs(value))
        is_done = (pending & (t == time) & is_done).at[anchor].set(True)
        return jnp.where(is_done[:, None], rows, table), pending & ~is_done

    return while_loop(lambda carry: carry[1].any(), one_tilt, (jnp.zeros((x.size, 4)), wanted > 0))[0]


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


def _invert(
    X: Process, position: Array, t: Array, cumulative: bool, tilt: Array | None = None, level: Any = 0.0
) -> tuple[Array, Array, Array]:
    """∫ e^{-iθ·position} φ(θ/h) dθ over [0, π], divided by 2 sin(θ/2) if `cumulative`; ∫ |φ|; and a bound on the error.

    With a `tilt`, φ and the sine are taken at θ - i·tilt·h, and φ is divided by exp(t·level).
    """
    tolerance = max(1e-9, 2e3 * epsilon())
    t = t if t.size == 1 else jnp.broadcast_to(t, position.shape)
    empty = jnp.zeros(position.shape, complex), jnp.zeros(t.shape), jnp.zeros(t.shape)

    def step(state: Any, block: Any) -> tuple[Any, None]:
        (edges, closes), (totals, done) = block, state
        unfinished = any_in_batch(~jnp.all(done))
        part = cond(unfinished, lambda: _block(X, edges, position, t, cumulative, tilt, level), lambda: empty)
        integral, size, error = (jnp.where(done, total, total + more) for total, more in zip(totals, part, strict=True))
        # Bad input gives NaN, which no finer rule will mend.
        done |= closes & ~(error > tolerance * (1.0 if cumulative else size))
        return (tuple(jnp.where(closes & ~done, 0.0, total) for total in (integral, size, error)), done), None

    start = empty, jnp.zeros(t.shape, bool)
    ((integral, size, error), done), _ = scan(jax.checkpoint(step), start, _blocks(not is_float32()))
    return nan_unless(done & X.is_valid() & (t >= 0), integral), size, error


def _block(
    X: Process, edges: Array, position: Array, t: Array, cumulative: bool, tilt: Array | None, level: Any
) -> tuple[Array, Array, Array]:
    assert X.lattice is not None
    panels = Panels.between(edges)
    angle = panels.nodes()
    if tilt is None:
        exponent, divisor = X.centred_exponent(angle / X.lattice.step), 2 * jnp.sin(angle / 2)
    else:
        exponent = X.centred_exponent_on_line(angle / X.lattice.step, tilt) - level
        divisor = 2 * jnp.sin((angle - 1j * tilt * X.lattice.step) / 2)
    # Each panel's own linear phase is integrated exactly, so that a strong drift needs no finer panels.
    slope = jax.lax.stop_gradient(jnp.imag(exponent[-1] - exponent[0]) / (angle[-1] - angle[0]))
    slope = jnp.where(edges[:-1] == 0, 0.0, slope)
    exponent = exponent - 1j * slope * (angle - panels.centre)

    def expand(time: Array) -> tuple[Expansion, Array, Array]:
        values = jnp.exp(time[..., None, None] * exponent)
        size = jnp.sum(panels.integrals(jnp.abs(jax.lax.stop_gradient(values))), axis=-1)
        expansion = Expansion.of(panels, values / divisor if cumulative else values)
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
