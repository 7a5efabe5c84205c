"""Quadrature on nested cubical shells, for integrands that are singular at the origin.

A shell of width w is the cube of half-side 4.5w less that of half-side 1.5w, and the next has width 3w. Each
axis is cut into panels at 0 and the odd multiples of w/2. With w = 3ᵏh every panel is thus a union of lattice
cells (or half cells), and no panel crosses an axis.

A smooth density is held as masses at the Gauss nodes. A rough or oscillating factor g(x_j) is held as a
*table*: its least-squares polynomial on each panel, at those nodes. Summing masses times tables integrates g
exactly against the interpolant of the density, however many steps or waves g has in a panel.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxlevy.numerics.quadrature.panels import differentiation, gauss_legendre, lagrange_values, to_legendre
from jaxlevy.numerics.special.elementary import horner, inverse_factorials
from jaxlevy.support.backend import matmul
from jaxlevy.support.control_flow import scan
from jaxlevy.support.tables import Table, per_precision

EDGES = Table([-4.5, -3.5, -2.5, -1.5, -0.5, 0.0, 0.5, 1.5, 2.5, 3.5, 4.5])
INNER_EDGE, OUTER_EDGE = 1.5, 4.5
_CENTRES, _HALF_WIDTHS = Table((EDGES[1:] + EDGES[:-1]) / 2), Table(np.diff(EDGES[:]) / 2)
# Each panel is a translate, by this many widths, of the left half, the whole or the right half of the middle box.
_SHIFTS = Table([-4, -3, -2, -1, 0, 0, 1, 2, 3, 4])
_PIECES = Table([1, 1, 1, 1, 0, 2, 1, 1, 1, 1])
# Bernoulli polynomials 2 to 5 about 1/2, over their factorials: the periodic antiderivatives of a sawtooth.
_SAWTOOTH_INTEGRALS = (
    Table(np.array([1, 0, -1 / 12]) / 2),
    Table(np.array([1, 0, -1 / 4, 0]) / 6),
    Table(np.array([1, 0, -1 / 2, 0, 7 / 240]) / 24),
    Table(np.array([1, 0, -5 / 6, 0, 7 / 48, 0]) / 120),
)


class Shells:
    """The constants of a shell of width 1 with `order` nodes a panel. Get one from `shells`."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.unit_nodes, self.unit_weights = gauss_legendre(order)
        self.nodes = (_CENTRES[:, None] + _HALF_WIDTHS[:, None] * self.unit_nodes).ravel()
        self.weights = (_HALF_WIDTHS[:, None] * self.unit_weights).ravel()
        self.in_hole = np.abs(self.nodes) < INNER_EDGE
        self.to_legendre = to_legendre(self.unit_nodes)
        pieces = [(-INNER_EDGE, 0.0), (-INNER_EDGE, INNER_EDGE), (0.0, INNER_EDGE)]
        self.restriction = np.hstack([self._restriction(*piece) for piece in pieces])

    def _restriction(self, lower: float, upper: float) -> np.ndarray:
        """From a table on the four panels of the hole to the table on the one panel [lower, upper]."""
        half_width = (upper - lower) / 2
        y = (self.nodes[self.in_hole] - lower) / half_width - 1
        weights = self.weights[self.in_hole] * (np.abs(y) < 1)
        return weights[:, None] * lagrange_values(self.unit_nodes, y) / (half_width * self.unit_weights)

    def coarsen(self, table: Array, turn: Any) -> Array:
        """The table on the next shell of a g with g(x + W) = e^{i·turn}·g(x), W being that shell's width."""
        size = self.order
        pieces = matmul(table[..., 3 * size : 7 * size], self.restriction)
        pieces = pieces.reshape(*table.shape[:-1], 3, size)[..., _PIECES[:], :]
        if turn is not None:
            pieces = pieces * jnp.exp(1j * turn[..., None] * _SHIFTS[:])[..., None]
        return pieces.reshape(table.shape)

    def wave_tables(self, wave: Array, p: Array, width: Array, compensate: Array) -> tuple[Array, Array]:
        """From the table of e^{ipx}: those of e^{ipx} - 1 and e^{ipx} - 1 - ipx·compensate, without cancellation."""
        phase = 1j * p[..., None] * width * self.nodes
        slow = jnp.abs(p[..., None]) * width < 0.02
        rest = jnp.where(slow, phase, 0.0) ** 2 * horner(inverse_factorials(2, 9), jnp.where(slow, phase, 0.0))
        less_one = jnp.where(slow, phase + rest, wave - 1)
        return less_one, jnp.where(compensate, jnp.where(slow, rest, less_one - phase), less_one)

    def first_staircase(self, h: Array, p: Array, tilt: Array | None) -> Array:
        """The table of e^{ips + tilt·(s - x)}, s = h·round(x/h), on the shell of width h/3."""
        cells = np.round(self.nodes / 3)
        wave = jnp.exp(1j * p[..., None] * h * cells)
        return wave if tilt is None else wave * jnp.exp(tilt * h * (cells - self.nodes / 3))

    def roughness(self, masses: Array) -> Array:
        """The mass in the two highest Legendre terms along each axis: an estimate of the interpolant's error."""
        highest = np.kron(np.eye(len(_CENTRES)), self.to_legendre[max(self.order - 2, 3) :] / self.unit_weights)
        parts = (jnp.tensordot(highest, masses, ((1,), (j,)), precision="highest") for j in range(masses.ndim))
        return jax.lax.stop_gradient(jnp.stack([jnp.abs(part).sum() for part in parts]).mean())

    def rounding_tables(self, count: int) -> Array:
        """The tables of u and u², u = x - round(x), on `count` shells from width 1/3: (count, 2, nodes)."""
        residual = self.nodes / 3 - np.round(self.nodes / 3)
        first = jnp.asarray(np.stack([residual, residual**2]))
        return scan(lambda table, _: (self.coarsen(table, None), table), first, length=count)[1]

    def cell_tables(self, level: int, half_width: int) -> np.ndarray:
        """The tables of the unit cells around -half_width … half_width on the shell of width 3^level."""
        cells = np.arange(-half_width, half_width + 1)[:, None]
        ends = _clipped_panels((cells - 0.5) / 3.0**level, (cells + 0.5) / 3.0**level)
        antiderivative = legendre.legint(self.to_legendre)
        lower, upper = (legendre.legvander(end, self.order) @ antiderivative for end in ends)
        return ((upper - lower) / self.unit_weights).reshape(2 * half_width + 1, -1)

    def interval_table(self, radius: Array) -> Array:
        """The table of 1[|x| ≤ radius]."""
        lower, upper = _clipped_panels(-radius, radius)
        half = (upper - lower)[:, None] / 2
        values = lagrange_values(self.unit_nodes, lower[:, None] + half * (self.unit_nodes + 1))
        return (half * matmul(self.unit_weights, values) / self.unit_weights).ravel()

    def clipped_rounding_table(self, table: Array, radius: Array, step: Array) -> Array:
        """From the table of u = x - step·round(x/step), that of u·1[|x| ≤ radius], by Euler–Maclaurin."""
        ends = jnp.stack(_clipped_panels(-radius, radius))
        cells = (_CENTRES[:] + _HALF_WIDTHS[:] * ends) / step
        residual, ratio = cells - jnp.round(cells), step / _HALF_WIDTHS[:]
        values = lagrange_values(self.unit_nodes, ends)
        total = jnp.zeros_like(values)
        for power, polynomial in enumerate(_SAWTOOTH_INTEGRALS):
            total += (jnp.polyval(polynomial[:], residual) * ratio * (-ratio) ** power)[..., None] * values
            values = matmul(values, differentiation(self.order))
        cut = (step * (total[1] - total[0]) / self.unit_weights).ravel()
        whole = jnp.repeat(ends[1] - ends[0] == 2, self.order)
        return jnp.where(whole | (step > 0.9), table * self.interval_table(radius), cut)

    def masses_from_tail(self, at_nodes: Array, at_edges: Array) -> Array:
        """Node masses of a measure on a half line, from its tail function at `tail_points`.

        Integration by parts needs no density, and keeps the mass of each panel exact.
        """
        left = lagrange_values(self.unit_nodes, np.array(-1.0))
        inside = (at_nodes - at_edges[..., 1:, None]) * self.unit_weights
        masses = matmul(inside, differentiation(self.order)) - jnp.diff(at_edges)[..., None] * left
        return masses.reshape(*masses.shape[:-2], -1)

    def tail_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes (3, order) and edges (4,) of the shell's positive part on the line."""
        return self.nodes[-3 * self.order :].reshape(3, -1), EDGES[-4:]


shells = per_precision(Shells)


def _clipped_panels(*ends: Any) -> list[Any]:
    """The part of each panel between a lower and an upper end, in the panel's own coordinate."""
    return [((end - _CENTRES[:]) / _HALF_WIDTHS[:]).clip(-1, 1) for end in ends]


def widths(unit: Any, first: int, count: int) -> Array:
    """unit·3^k for `count` values of k from `first`."""
    return jnp.asarray(unit * 3.0 ** np.arange(first, first + count))


def shells_to_cover(half_width: int) -> int:
    """How many shells, from width 1/3, cover the unit cells out to `half_width`."""
    return 1 + max(0, math.ceil(math.log(max(half_width, 1) + 0.5, 3) - math.log(INNER_EDGE, 3) - 1e-9))


def outer_remainder(terms: Array) -> Array:
    """The rest of a positive series, continued geometrically from its last two terms if they fall."""
    before_last, last = terms[-2], terms[-1]
    falling = (last > 1e-25) & (last < (1 - 1e-6) * before_last)
    return jnp.where(falling, last * last / jnp.where(falling, before_last - last, 1.0), 0.0)


def inner_remainder(terms: Array, power: Array) -> Array:
    """The sum over all shells inside the first, for terms a·w^power + b·w^(power + 1); zero if power ≤ 0."""
    ratio = 3.0 ** -jnp.where(power > 0, power, 1.0)
    total = ratio * (4 * terms[0] - ratio * (terms[0] + terms[1])) / ((1 - ratio) * (3 - ratio))
    return jnp.where(power > 0, total, 0.0)


def contract(masses: Array, tables: list[Array]) -> Array:
    """Σ masses[i, j, …]·tables[0][a, i]·tables[1][b, j]…, for every a, b, …"""
    for table in tables:
        masses = jnp.tensordot(masses, table, axes=((0,), (1,)), precision="highest")
    return masses


def wave_sum(masses: Array, waves: list[Array], singles: list[Array]) -> Array:
    """Σ masses·(Π(1 + a_j) - 1 - Σ a_j + Σ r_j) for tables a = `waves` and r = `singles`.

    No term cancels where the a_j are small. The tables' leading axes broadcast against one another, so that a
    tensor grid of frequencies costs only matrix products.
    """
    dim = masses.ndim
    names = "abcdefgh"[:dim]
    einsum = functools.partial(jnp.einsum, precision="highest")
    total = matmul(singles[0], masses.sum(tuple(range(1, dim))))
    opening = f"...a,{names}->...{names[1:]}"
    partial = jax.lax.complex(einsum(opening, waves[0].real, masses), einsum(opening, waves[0].imag, masses))
    for j in range(1, dim):
        masses, later = masses.sum(0), tuple(range(j + 1 - dim, 0))
        total += matmul(singles[j], masses.sum(later)) + einsum("...a,...a->...", waves[j], partial.sum(later))
        if later:
            name, rest = names[j], names[j + 1 :]
            partial = einsum(f"...{name},...{name}{rest}->...{rest}", 1 + waves[j], partial)
            partial += einsum(f"...{name},{name}{rest}->...{rest}", waves[j], masses)
    return total
