"""The inversion engine: the integral of `jaxlevy.fourier.integrand` at many points, each to relative accuracy.

Points are taken in tiles of neighbours. The most remote point of a tile gets a contour of its own, and every
other point that this contour gives accurately is done too; then the most remote one left, and so on.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.atoms import split_atoms, sum_over_atoms
from jaxlevy.fourier.integrand import Estimate, Integrand, Points, Quadrature
from jaxlevy.fourier.lewis import lewis_estimate
from jaxlevy.fourier.line import integrate_on_line
from jaxlevy.fourier.saddle import Saddle, find_saddle
from jaxlevy.fourier.trapezoid import integrate_on_contour
from jaxlevy.numerics.checks import POSITIVE, epsilon
from jaxlevy.numerics.pointwise import with_forward_jacobian
from jaxlevy.processes.base import Process

_SMALLEST_TILE, _LARGEST_TILE = 256, 4096


def invert(X: Process, x: Array, t: Array, poles: tuple[float, ...], residues: list[Any], wanted: Any) -> Estimate:
    """V at the points (x, t), where x is measured from velocity·t and t > 0.

    `residues` are those of the integrand at the poles. Where not `wanted`, V is 0 with no error.
    """
    is_strip = len(poles) == 2 and jnp.size(t) == 1 and X.has_closed_form
    x, t, wanted, *residues = jnp.broadcast_arrays(x, t, wanted, *residues)
    if x.size == 0:
        return Estimate(x, x, x, x)
    wanted = wanted & jnp.isfinite(x) & POSITIVE.contains(t)
    columns = (jnp.where(wanted, x, 0.0), jnp.where(POSITIVE.contains(t), t, 1.0), wanted, *residues)
    columns = tuple(jnp.ravel(column).astype(x.dtype) for column in columns)
    route = _by_lewis_first if is_strip else _by_either_route
    table = with_forward_jacobian(functools.partial(route, poles))(X, columns[:2] + jax.lax.stop_gradient(columns[2:]))
    mantissa, *rest = (table[:, k].reshape(x.shape) for k in range(4))
    return Estimate(mantissa, *jax.lax.stop_gradient(rest))


def _by_lewis_first(poles: tuple[float, ...], X: Process, columns: tuple[Array, ...]) -> Array:
    x, t, wanted, *residues = columns
    quick = lewis_estimate(Integrand.of(X, poles), x, t[0], wanted > 0)
    enough = (wanted > 0) & (quick.error <= epsilon() ** 0.55 * quick.smaller_tail(residues))
    rest = wanted * ~enough
    table = _by_either_route(poles, X, (x, t, rest, *residues))
    return jnp.where(enough[:, None], jnp.stack(quick, axis=1), table)


def _by_either_route(poles: tuple[float, ...], X: Process, columns: tuple[Array, ...]) -> Array:
    engine = functools.partial(_in_tiles, poles)
    if split_atoms(X)[1] is None:
        return engine(X, columns)
    x, t, wanted, *residues = columns
    # Without a diffusion or infinitely many other jumps, the transform of atoms never dies out.
    dies_out = jnp.isinf(X.growth().jump_rate)
    table = engine(X, (x, t, wanted * dies_out, *residues))
    direct = Estimate(*jax.lax.stop_gradient(table).T)
    relative = jnp.where(dies_out, direct.error / direct.smaller_tail(residues), jnp.inf)
    retry = (wanted > 0) & (relative > epsilon() ** 0.65)
    summed = sum_over_atoms(engine, poles, X, (x, t, retry * wanted, *residues))
    log_errors = [jnp.log(route[:, 2]) + route[:, 1] for route in (summed, table)]
    return jnp.where((retry & ((log_errors[0] < log_errors[1]) | ~dies_out))[:, None], summed, table)


def _in_tiles(poles: tuple[float, ...], X: Process, columns: tuple[Array, ...]) -> Array:
    integrand, count = Integrand.of(X, poles), columns[0].size
    # A small tile wastes fewer terms on points that a contour doesn't serve, but needs more contours.
    size = min(max(count // 8, _SMALLEST_TILE), _LARGEST_TILE) if X.has_closed_form else _LARGEST_TILE
    if count <= size:
        return _one_tile(integrand, columns)
    tiles = -(-count // size)
    size = -(-count // tiles)
    x, t = jax.lax.stop_gradient(columns[:2])
    in_order = jnp.all((t[1:] > t[:-1]) | ((t[1:] == t[:-1]) & (x[1:] >= x[:-1])))
    order = jax.lax.cond(in_order, lambda: jnp.arange(count), lambda: jnp.lexsort((x, t)))
    slots = jnp.pad(order, (0, tiles * size - count), mode="edge").reshape(tiles, size)
    table = jax.lax.map(functools.partial(_one_tile, integrand), tuple(column[slots] for column in columns))
    ranks = jnp.zeros_like(order).at[order].set(jnp.arange(count), unique_indices=True)
    return table.reshape(-1, 4)[ranks]


def _one_tile(integrand: Integrand, columns: tuple[Array, ...]) -> Array:
    """The fields of an `Estimate`, as the columns of a table."""
    x, t, wanted, *residues = columns
    fixed = jax.lax.stop_gradient
    integrate = integrate_on_contour if integrand.process.has_closed_form else integrate_on_line
    remoteness = fixed(jnp.abs(x) / jnp.sqrt(t))

    def one_contour(carry: tuple[Estimate, Array]) -> tuple[Estimate, Array]:
        known, pending = carry
        anchor = jnp.argmax(jnp.where(pending, remoteness, -1.0))
        saddle = find_saddle(integrand.frozen(), fixed(x[anchor]), fixed(t[anchor]))
        apex = t * saddle.level - x * saddle.tilt

        def tail_size(value: Array, log_size: Array) -> Array:
            return Estimate(value, fixed(apex) + log_size, value, saddle.region).smaller_tail(residues)

        sums = integrate(integrand, saddle, Points(x, t, pending, anchor), tail_size)
        estimate = _estimate(integrand, saddle, sums, (x, t, apex))
        accepted = sums.serves & _is_accurate(fixed(estimate), residues, anchor, integrand.process.has_closed_form)
        accepted |= sums.serves & sums.exhausted
        accepted |= saddle.runs_off & ((apex < -1 / epsilon() ** 2) | ((x == x[anchor]) & (t == t[anchor])))
        accepted = pending & (accepted | (jnp.arange(x.size) == anchor))
        return jax.tree.map(functools.partial(jnp.where, accepted), estimate, known), pending & ~accepted

    # A process that never moves is all atom.
    still, zeros = integrand.growth.jump_rate == 0, jnp.zeros_like(x)
    region = jnp.where(x >= 0, len(integrand.poles), 0) * still * wanted
    start = Estimate(zeros, zeros, zeros, region), (wanted > 0) & ~still
    return jnp.stack(jax.lax.while_loop(lambda carry: carry[1].any(), one_contour, start)[0], axis=1)


def _estimate(integrand: Integrand, saddle: Saddle, sums: Quadrature, points: tuple[Array, Array, Array]) -> Estimate:
    x, t, apex = points
    fixed = jax.lax.stop_gradient
    log_scale = jnp.where(saddle.runs_off, 0.0, fixed(apex) + sums.log_size)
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
    return Estimate(mantissa, log_scale, error, jnp.full_like(x, saddle.region))


def _is_accurate(estimate: Estimate, residues: list[Array], anchor: Array, closed_form: bool) -> Array:
    """Whether each point is as good as it needs to be, or about as good as the anchor on its own contour."""
    relative = estimate.error / estimate.smaller_tail(residues)
    tolerance = epsilon() ** (0.7 if closed_form else 0.5)
    good = (relative <= tolerance) & (estimate.absolute_error() <= tolerance)
    return good | (relative <= 8 * jnp.where(relative[anchor] < 1e-3, relative[anchor], 0.0))
