"""The integral of `integrand.py` on contours through saddle points, so that each value has relative accuracy.

The method is that of steepest descent, done numerically: `saddle.py` finds where the contour crosses the real axis. An
exponent in closed form is assumed to continue into a sector, and gets the trapezoid rule on a bent contour
(`trapezoid.py`). Any other need only be known within its strip, and gets Filon's rule (`vertical_line.py`). Jumps of
fixed sizes that nothing smooths are summed instead (`jump_sums.py`).

Points are taken in tiles of neighbours. The most remote point of a tile gets a contour of its own, and every
other point that this contour gives accurately is done too; then the most remote one left, and so on.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integral, Integrand, Points, Poles, Quadrature, Saddle
from jaxlevy.fourier.univariate.jump_sums import sum_over_atoms
from jaxlevy.fourier.univariate.saddle import find_saddle
from jaxlevy.fourier.univariate.trapezoid import integrate_on_contour
from jaxlevy.fourier.univariate.vertical_line import integrate_on_line
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import POSITIVE, epsilon
from jaxlevy.support.control_flow import cond, while_loop
from jaxlevy.support.derivatives.pointwise import with_forward_jacobian

_SMALLEST_TILE, _LARGEST_TILE = 256, 4096
# The share of the digits that a point must get from another's contour, for each kind of exponent.
_CLOSED_FORM_DIGITS, _QUADRATURE_DIGITS = 0.7, 0.5
# With a smaller share than this from the transform, the sum over the atoms is tried as well.
_RETRY_DIGITS = 0.65


def on_saddle_contours(
    X: Process, x: Array, t: Array, poles: Poles, residues: list[Any], wanted: Any, tilts_atoms: bool = False
) -> Integral:
    """V at the points (x, t), where x is measured from velocity·t and t > 0.

    `residues` are those of the integrand at the poles. Where not `wanted`, V is 0 with no error. With
    `tilts_atoms`, a sum over jumps of fixed sizes keeps its relative accuracy in any tail, at more cost.
    """
    x, t, wanted, *residues = jnp.broadcast_arrays(x, t, wanted, *residues)
    if x.size == 0:
        return Integral(x, x, x, x)
    wanted = wanted & jnp.isfinite(x) & POSITIVE.contains(t)
    columns = (jnp.where(wanted, x, 0.0), jnp.where(POSITIVE.contains(t), t, 1.0), wanted, *residues)
    columns = tuple(jnp.ravel(column).astype(x.dtype) for column in columns)
    route = with_forward_jacobian(functools.partial(_by_either_route, poles, tilts_atoms))
    table = route(X, columns[:2] + jax.lax.stop_gradient(columns[2:]))
    mantissa, *rest = (table[:, k].reshape(x.shape) for k in range(4))
    return Integral(mantissa, *jax.lax.stop_gradient(rest))


def _by_either_route(poles: Poles, tilts_atoms: bool, X: Process, columns: tuple[Array, ...]) -> Array:
    inverter = functools.partial(_in_tiles, poles)
    if X.split_atoms()[1] is None:
        return inverter(X, columns)
    x, t, wanted, *residues = columns
    # Without a diffusion or infinitely many other jumps, the transform of atoms never dies out.
    dies_out = jnp.isinf(X.growth().jump_rate)
    table = inverter(X, (x, t, wanted * dies_out, *residues))
    direct = Integral(*jax.lax.stop_gradient(table).T)
    relative = jnp.where(dies_out, direct.error / direct.smaller_tail(residues), jnp.inf)
    retry = (wanted > 0) & (relative > epsilon() ** _RETRY_DIGITS)
    summed = sum_over_atoms(inverter, poles, X, (x, t, retry * wanted, *residues), tilts_atoms)
    log_errors = [jnp.log(route[:, 2]) + route[:, 1] for route in (summed, table)]
    return jnp.where((retry & ((log_errors[0] < log_errors[1]) | ~dies_out))[:, None], summed, table)


def _in_tiles(poles: Poles, X: Process, columns: tuple[Array, ...]) -> Array:
    integrand, count = Integrand(X, poles, X.growth(), X.strip()), columns[0].size
    # A small tile wastes fewer terms on points that a contour doesn't serve, but needs more contours.
    size = min(max(count // 8, _SMALLEST_TILE), _LARGEST_TILE) if X.has_closed_form else _LARGEST_TILE
    if count <= size:
        return _one_tile(integrand, columns)
    tiles = -(-count // size)
    size = -(-count // tiles)
    x, t = jax.lax.stop_gradient(columns[:2])
    in_order = jnp.all((t[1:] > t[:-1]) | ((t[1:] == t[:-1]) & (x[1:] >= x[:-1])))
    order = cond(in_order, lambda: jnp.arange(count), lambda: jnp.lexsort((x, t)))
    slots = jnp.pad(order, (0, tiles * size - count), mode="edge").reshape(tiles, size)
    table = jax.lax.map(lambda rows: _one_tile(integrand, tuple(rows.T)), jnp.stack(columns, axis=1)[slots])
    ranks = jnp.zeros_like(order).at[order].set(jnp.arange(count), unique_indices=True)
    return table.reshape(-1, 4)[ranks]


def _one_tile(integrand: Integrand, columns: tuple[Array, ...]) -> Array:
    """The fields of an `Integral`, as the columns of a table."""
    x, t, wanted, *residues = columns

    def add_contour(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        known, pending = carry
        table, still_pending = _one_contour(integrand, x, t, residues, pending)
        return jnp.where((pending & ~still_pending)[:, None], table, known), still_pending

    # A process that never moves is all atom.
    still, zeros = integrand.growth.jump_rate == 0, jnp.zeros_like(x)
    region = jnp.where(x >= 0, len(integrand.poles), 0) * still * wanted
    start = jnp.stack([zeros, zeros, zeros, region], axis=1), (wanted > 0) & ~still
    return while_loop(lambda carry: carry[1].any(), add_contour, start)[0]


@jax.jit
def _one_contour(
    integrand: Integrand, x: Array, t: Array, residues: list[Array], pending: Array
) -> tuple[Array, Array]:
    """The table on the contour of the most remote point that is `pending`, and the points that it leaves."""
    X, fixed = integrand.process, jax.lax.stop_gradient
    anchor = jnp.argmax(jnp.where(pending, fixed(jnp.abs(x) / jnp.sqrt(t)), -1.0))
    saddle = find_saddle(fixed(integrand), fixed(x[anchor]), fixed(t[anchor]))
    apex = t * saddle.level - x * saddle.tilt

    def tail_size(value: Array, log_size: Array) -> Array:
        return Integral(value, fixed(apex) + log_size, value, saddle.region).smaller_tail(residues)

    integrate = integrate_on_contour if X.has_closed_form else integrate_on_line
    sums = integrate(integrand, saddle, Points(x, t, pending, anchor), tail_size)
    table = computed_once(jnp.stack(_estimate(integrand, saddle, sums, (x, t, apex)), axis=1))
    accepted = sums.serves & (_is_accurate(Integral(*fixed(table).T), residues, anchor, X) | sums.exhausted)
    # By Chernoff's bound, a point whose apex is this low on a contour that runs off is outside the support too.
    beyond_support = -(epsilon() ** (-2 if X.has_closed_form else -0.5))
    accepted |= saddle.runs_off & ((apex < beyond_support) | ((x == x[anchor]) & (t == t[anchor])))
    return table, computed_once(jnp.where(accepted | (jnp.arange(x.size) == anchor), 0.0, pending * 1.0)) > 0


def _estimate(integrand: Integrand, saddle: Saddle, sums: Quadrature, points: tuple[Array, Array, Array]) -> Integral:
    x, t, apex = points
    fixed = jax.lax.stop_gradient
    # At the end of the support all that is left is the atom, whose mass may underflow.
    is_on_atom = (x == 0) & jnp.isfinite(integrand.growth.jump_rate)
    at_end = jnp.where(is_on_atom, -fixed(t * integrand.growth.jump_rate), 0.0)
    log_scale = jnp.where(saddle.runs_off, at_end, fixed(apex) + sums.log_size)
    # So far out that tK(s₀) - s₀x has no digits after the point, the integral is just a factor of order 1.
    remote = fixed(epsilon() * (jnp.abs(t * saddle.level) + jnp.abs(x * saddle.tilt)) > 0.009) & (apex < -1e3)
    sign = jnp.where((saddle.region == 0) & (len(integrand.poles) == 1), -1.0, 1.0)
    mantissa = jnp.where(remote, sign, sums.value) * jnp.exp(apex - fixed(apex))
    mantissa = jnp.where(saddle.runs_off, 0.0, mantissa)
    error = jnp.where(saddle.runs_off, 0.0, jnp.where(remote, 10.0, sums.error))
    for k, pole in enumerate(integrand.poles):
        # The atom's share: close the contour away from x, around the poles on that side.
        side = ((x < 0) & (saddle.region > k)) * 1.0 - ((x >= 0) & (saddle.region <= k)) * 1.0
        share = jnp.exp(-t * integrand.growth.jump_rate - pole * x - log_scale) * integrand.pole_weight(pole)
        missing = sums.removes_atom | (saddle.runs_off & jnp.isfinite(integrand.growth.jump_rate))
        mantissa += jnp.where(missing & (side != 0), side * share, 0.0)
    error = jnp.where(jnp.isnan(mantissa) | jnp.isnan(error), jnp.inf, error)
    return Integral(mantissa, log_scale, error, jnp.full_like(x, saddle.region))


def _is_accurate(estimate: Integral, residues: list[Array], anchor: Array, X: Process) -> Array:
    """Whether each point is as good as it needs to be, or about as good as the anchor on its own contour."""
    relative, absolute = estimate.error / estimate.smaller_tail(residues), estimate.absolute_error()
    tolerance = epsilon() ** (_CLOSED_FORM_DIGITS if X.has_closed_form else _QUADRATURE_DIGITS)
    relative_limit = jnp.maximum(tolerance, 8 * jnp.where(relative[anchor] < 1e-3, relative[anchor], 0.0))
    return (relative <= relative_limit) & ((absolute <= tolerance) | (relative <= tolerance / 30))
