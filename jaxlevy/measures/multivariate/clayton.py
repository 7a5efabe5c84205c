"""Margins joined by the Clayton Lévy copula (Kallsen and Tankov, 2006).

Cell masses are differences of the copula. For everything else, note that (Σ u_j^-θ)^(-1/θ) is the integral of
Π exp(-(u/u_j)^θ) over u > 0, divided by Γ(1 + 1/θ): given u and the signs, the axes are independent. Each margin
is taken from its own measure, so that this mixture supplies only the terms that couple the axes.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.base import Activity, CellSums, Measure, nearest_cell
from jaxlevy.measures.multivariate.axes import AxisJumps
from jaxlevy.measures.multivariate.base import SeparableMeasure, Transform
from jaxlevy.measures.multivariate.conditional import Conditional, Frailty, even_and_odd, has_mass, rule
from jaxlevy.measures.multivariate.spatial import dot, interaction, outer_product, quadratic_form, tails, tilt_axes
from jaxlevy.numerics.extrapolation import limit_weights
from jaxlevy.numerics.quadrature.shells import OUTER_EDGE, widths
from jaxlevy.support.checks import epsilon, is_float32, log_epsilon, nan_unless, negligible
from jaxlevy.support.tables import Table

_LEVELS = 512
# Shares of the digits. The levels below the first have no weight that counts. The geometric grids for κ end at the
# second, and the margins stand in for the smaller jumps.
_LEVEL_DIGITS, _GRID_DIGITS = 0.8, 0.5


def _depths() -> tuple[int, int, int]:
    """Shells inside a cell or the unit cube for moments, of them those that waves need, and shells outside."""
    return (16, 9, 10) if is_float32() else (36, 16, 14)


class ClaytonJumps(SeparableMeasure):
    """The measure whose signed tail integrals are F(U_1, …, U_d), for the margins' U_j and Clayton's F."""

    margins: tuple[Measure, ...]
    theta: Array
    eta: Array

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (len(self.margins),)

    @property
    def _apart(self) -> AxisJumps:
        return AxisJumps(self.margins)

    @property
    def has_atoms(self) -> bool:
        return self._apart.has_atoms

    def _box_masses(self, edges: Sequence[Array]) -> Array:
        """The masses between ascending positive `edges` on each axis, mirrored about a central box."""
        logs, signs = [], []
        for margin, sizes in zip(self.margins, edges, strict=True):
            down, up = tails(margin, sizes)
            # The central box runs from one side's tail integral out through infinity and back to the other's.
            tail = jnp.concatenate([down[::-1], jnp.full(2, jnp.inf), up])
            usable = has_mass(tail) & (tail < jnp.inf)
            logs.append(jnp.where(usable, -jnp.log(jnp.where(usable, tail, 1.0)), jnp.where(tail > 1, -1e3, 1e3)))
            signs.append(np.repeat([-1.0, 1.0], len(sizes) + 1))
        grid = jnp.ix_(*(self.theta * log for log in logs))
        sign = outer_product(signs)
        size = -functools.reduce(jnp.logaddexp, grid) / self.theta
        boxes = jnp.exp(jnp.where(size > 900, -1e3, size)) * jnp.where(sign > 0, self.eta, self.eta - 1)
        for axis, sizes in enumerate(edges):
            boxes = jnp.moveaxis(-jnp.diff(boxes, axis=axis), axis, 0)
            inner = len(sizes) - 1
            boxes = jnp.concatenate([boxes[:inner], (boxes[inner] + boxes[inner + 2])[None], boxes[inner + 3 :]])
            boxes = jnp.moveaxis(boxes, 0, axis)
        boxes = 2.0 ** (2 - len(edges)) * jnp.where(boxes < 0, 0.0, boxes)
        return boxes.at[tuple(len(sizes) - 1 for sizes in edges)].set(0.0)

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        return self._box_masses([h * (np.arange(extent + 1) + 0.5) for extent in half_width])

    def _mass_outside(self, radius: Array) -> Array:
        return self._box_masses([jnp.append(radius, jnp.inf)] * len(self.margins)).sum()

    def _mixture(self, unit: Any) -> tuple[Frailty, Array, list[Conditional]]:
        """The levels, their weights for the even and the odd product, and each margin on shells about `unit`."""
        deep, shallow, outer = _depths()
        most = jnp.stack([tails(margin, jnp.asarray(unit * 3.0 ** (2 - shallow))) for margin in self.margins]).max()
        top = jnp.log(most + 1e-20) + jnp.log(40 + 3 / self.theta) / self.theta
        bottom = jnp.minimum(top, 0.0) + _LEVEL_DIGITS * log_epsilon()
        log_levels = jax.lax.stop_gradient(jnp.linspace(bottom, top, _LEVELS))
        weights = 2 * (log_levels[1] - log_levels[0]) * jnp.exp(log_levels - gammaln(1 + 1 / self.theta))
        frailty, sizes = Frailty(self.theta, log_levels), widths(unit, -deep, deep + outer)
        margins = [Conditional.of(margin, frailty, sizes) for margin in self.margins]
        return frailty, jnp.stack([weights, (2 * self.eta - 1) * weights]), margins

    def _inside(self, frailty: Frailty, radius: Any) -> list[Array]:
        """Per axis, the integral of 1[|x| ≤ radius] less that of 1."""
        return [-even_and_odd(frailty.beyond(margin, jnp.asarray(radius))) for margin in self.margins]

    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        apart, coupling = self._apart.transform(cutoff, tilt), self.coupling(cutoff, tilt)
        return lambda p: apart(p) + coupling(p)

    def coupling(self, cutoff: Any, tilt: Array | None) -> Transform:
        """What joining the margins adds to the sum of their exponents."""
        deep, shallow, _ = _depths()
        frailty, weights, margins = self._mixture(1 / OUTER_EDGE)
        small_means = _small_means(margins)
        uncompensated = cutoff * _when_another_leaves(weights, small_means, self._inside(frailty, 1.0))
        core = _pairs(weights, small_means, small_means, _sizes(margins))[1]
        cut = deep - shallow
        slopes = [m.integral(m.nodes() * (np.arange(len(m.sizes)) < cut)[:, None], 0 * m.atoms) for m in margins]
        margins = [margin._replace(sizes=margin.sizes[cut:], masses=margin.masses[cut:]) for margin in margins]
        finest = margins[0].sizes[0]

        def at(p: Sequence[Array]) -> Array:
            z = tilt_axes(p, tilt)
            waves = [
                margin.waves(jnp.exp(1j * p[j][..., None] * finest * rule().nodes), p[j], _entry(tilt, j), None)
                + 1j * z[j][..., None] * slopes[j].reshape(2, *[1] * p[j].ndim, -1)
                for j, margin in enumerate(margins)
            ]
            value = _coupling(weights, waves) + 1j * dot(uncompensated, z) - quadratic_form(core, z) / 2
            return nan_unless(sum(jnp.abs(axis) for axis in p) * finest < 0.1, value)

        return at

    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        _, weights, margins = self._mixture(h)
        cut = _depths()[0] - 1
        margins = [margin._replace(sizes=margin.sizes[cut:], masses=margin.masses[cut:]) for margin in margins]
        apart = self._apart.lattice_transform(h, tilt)

        def at(p: Sequence[Array]) -> Array:
            waves = [
                margin.waves(rule().first_staircase(h, p[j], _entry(tilt, j)), p[j], _entry(tilt, j), h)
                for j, margin in enumerate(margins)
            ]
            return apart(p) + _coupling(weights, waves)

        return at

    def cell_sums(self, h: Array) -> CellSums:
        deep, _, outer = _depths()
        frailty, weights, margins = self._mixture(h)
        sizes, x, central = margins[0].sizes, margins[0].nodes(), jnp.minimum(h / 2, 1.0)
        residual = jnp.concatenate([x[: deep - 1], h * rule().rounding_tables(outer + 1)[:, 0]])
        clip = jax.vmap(lambda u, width: width * rule().clipped_rounding_table(u / width, 1 / width, h / width))
        small_residual = clip(residual, sizes)

        means = [m.integral(x, m.atoms) for m in margins]
        misses = [(m, m.atoms - h * nearest_cell(m.atoms, h)) for m in margins]
        errors, small = [m.integral(residual, miss) for m, miss in misses], _small_means(margins)
        small_errors = [m.integral(small_residual, miss * (jnp.abs(m.atoms) <= 1)) for m, miss in misses]
        in_cube, in_cell = self._inside(frailty, 1.0), self._inside(frailty, central)
        stranded = _when_another_leaves(weights, small, in_cube)
        # x·xᵀ - s·sᵀ is the symmetric part of u·(2x - u)ᵀ, for u = x - s.
        gap, core = _pairs(weights, errors, [2 * x - u for x, u in zip(means, errors, strict=True)], _sizes(margins))
        central_means, central_squares = ([m.within(fn, central) for m in margins] for fn in (jnp.positive, jnp.square))
        mixed = _pairs(weights, central_means, central_means, _sizes(margins), in_cell)[0] + core

        apart = self._apart.cell_sums(h)
        lost_variance = _when_another_leaves(weights, central_squares, in_cell)
        return CellSums(
            rate=self._mass_outside(h / 2),
            small_jump_covariance=apart.small_jump_covariance - jnp.diag(lost_variance) + mixed,
            rounded_drift=apart.rounded_drift - stranded + _when_another_leaves(weights, small_errors, in_cube),
            mean_gap=apart.mean_gap + stranded,
            covariance_gap=apart.covariance_gap + (gap + gap.T) / 2 + core,
        )

    def stranded_mean(self) -> Array:
        """∫ x_j dλ over the jumps that are small on axis j but not on another: the drift that joining moves."""
        frailty, weights, margins = self._mixture(1 / OUTER_EDGE)
        return _when_another_leaves(weights, _small_means(margins), self._inside(frailty, 1.0))

    def small_jump_mean(self) -> Array:
        return self._apart.small_jump_mean() - self.stranded_mean()

    def mixed_moment(self, delta: Array) -> Array:
        frailty, weights, margins = self._mixture(jnp.where(delta > 0, delta, 1.0) / OUTER_EDGE)
        sizes = [margin.within(jnp.abs, delta) for margin in margins]
        pairs, core = _pairs(weights, sizes, sizes, sizes, self._inside(frailty, delta))
        return jnp.where(delta > 0, jnp.sum(pairs + core) / 2, 0.0)

    def absolute_moment(self, delta: Array) -> Array:
        """By the midpoint rule on two geometric grids of boxes, extrapolated."""
        dim, floor = len(self.margins), jnp.clip(delta, epsilon() ** _GRID_DIGITS, 1.0)

        def on_grid(count: int) -> Array:
            outside = floor ** np.linspace(1, 0, 2 * count + 1)
            edges = jnp.concatenate([floor * np.geomspace(1e-3, 1, count + 1)[:-1], outside])
            squares = jnp.concatenate([(edges[1:] * edges[:-1])[::-1], jnp.zeros(1), edges[1:] * edges[:-1]])
            counted = np.abs(np.arange(-3 * count, 3 * count + 1)) > count
            square_axes, counted_axes = (jnp.meshgrid(*[axis] * dim, sparse=True) for axis in (squares, counted))
            lengths = jnp.sqrt(sum(square_axes) + negligible()) * functools.reduce(jnp.logical_or, counted_axes)
            return jnp.sum(self._box_masses([edges] * dim) * lengths)

        count = {2: 64, 3: 12}.get(dim, 2)
        below = sum(margin.moment(1, delta, floor).sum() for margin in self.margins)
        return jnp.sum(limit_weights((2,), 2) * jnp.stack([on_grid(count), on_grid(2 * count)])) + below

    def lopsidedness(self) -> Array:
        return self._apart.lopsidedness()

    def index(self) -> Array:
        return self._apart.index()

    def activity(self) -> Activity:
        finite = jnp.isfinite(self._apart.activity().mass)
        return Activity(self.index(), jnp.where(finite, self._mass_outside(jnp.asarray(epsilon())), jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        return self._apart.strip()

    def is_valid(self) -> Array:
        return self._apart.is_valid() & (self.theta > 0) & (self.eta >= 0) & (self.eta <= 1)


def _entry(tilt: Array | None, j: int) -> Array | None:
    return None if tilt is None else tilt[j]


# The integral of 1 under a conditional margin: half the sum of the sides' probabilities, and half their difference.
_ONE = Table([[1.0], [0.0]])


def _small_means(margins: list[Conditional]) -> list[Array]:
    return [margin.within(lambda x: x, jnp.ones(())) for margin in margins]


def _sizes(margins: list[Conditional]) -> list[Array]:
    return [margin.integral(jnp.abs(margin.nodes()), jnp.abs(margin.atoms)) for margin in margins]


def _coupling(weights: Array, waves: list[Array]) -> Array:
    """∫ (Π(1 + a_j) - 1 - Σ a_j) dλ from the conditional integrals of the a_j."""
    odd = functools.reduce(jnp.multiply, [wave[1] for wave in waves[:-1]])
    coupled = jnp.einsum("...k,...k->...", odd, weights[1] * waves[-1][1], precision="highest")
    return coupled + interaction(weights[0], [wave[0] for wave in waves])


def _when_another_leaves(weights: Array, values: list[Array], inside: list[Array]) -> Array:
    """For each j, the integral of g_j(x_j) over the jumps that are outside the interval on some other axis."""
    totals = []
    for j, value in enumerate(values):
        # Π(one + a) - one, built up so that nothing cancels.
        stays = functools.reduce(lambda a, b: _ONE[:] * (a + b) + a * b, inside[:j] + inside[j + 1 :])
        totals.append(-jnp.sum(weights * value * stays))
    return jnp.stack(totals)


def _pairs(
    weights: Array, first: list[Array], second: list[Array], sizes: list[Array], inside: list[Array] | None = None
) -> tuple[Array, Array]:
    """The integrals of f_i(x_i)·g_j(x_j) for i ≠ j, and their geometric continuation past the last level."""
    dim = len(first)
    totals, rests = jnp.zeros((dim, dim)), jnp.zeros((dim, dim))
    for i, j in np.argwhere(~np.eye(dim, dtype=bool)):
        others = [_ONE[:] + (0 if inside is None else inside[k]) for k in range(dim) if k not in (i, j)]
        terms = functools.reduce(jnp.multiply, others, weights * first[i] * second[j]).sum(0)
        before, last = (weights * sizes[i] * sizes[j])[0, -2:]
        falling = (last > 1e-20) & (last < (1 - 1e-6) * before)
        totals = totals.at[i, j].set(terms.sum())
        rests = rests.at[i, j].set(falling * terms[-1] * last / jnp.where(falling, before - last, 1.0))
    return totals, rests
