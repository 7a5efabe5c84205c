"""Lévy measures with a density in several dimensions, by tensor Gauss–Legendre rules on nested cubic shells.

Each shell is three times as wide as the last. The density is assumed smooth within each orthant, and a power of the
radius inside the first shell and outside the last, where the sums are continued as geometric series.
"""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Activity, CellSums
from jaxlevy.measures.multivariate.base import SeparableMeasure, Transform
from jaxlevy.measures.multivariate.spatial import dot, mixed_product, outer_product, quadratic_form, tilt_axes, tilted
from jaxlevy.numerics.quadrature import shells
from jaxlevy.numerics.quadrature.panels import decaying_integral
from jaxlevy.numerics.special.elementary import exp_remainder
from jaxlevy.support.checks import is_float32, nan_unless
from jaxlevy.support.control_flow import scan

MAX_ROUGHNESS = 0.05
"""A density whose interpolant may be wrong by more than this share of its variance is refused."""


class Resolution(NamedTuple):
    order: int
    inner: int
    """How many shells lie inside the unit cube, or inside the central cell."""
    outer: int


_RESOLUTIONS = {1: Resolution(12, 16, 20), 2: Resolution(12, 14, 18), 3: Resolution(7, 10, 10), 4: Resolution(4, 5, 6)}


class ShellDensity(SeparableMeasure):
    """A measure λ(x) dx whose density is smooth within each orthant, and may be singular at the origin."""

    @abc.abstractmethod
    def density(self, x: Sequence[Array]) -> Array:
        """λ(x) from the components of x ≠ 0, which have one shape."""

    @property
    def resolution(self) -> Resolution:
        (dim,) = self.event_shape
        if dim not in _RESOLUTIONS:
            raise ValueError(
                f"A Lévy density in {dim} dimensions needs over {40**dim:,} quadrature nodes a shell; the limit "
                "is 4 dimensions. Work with a linear image in fewer, or with independent factors."
            )
        order, inner, outer = _RESOLUTIONS[dim]
        return Resolution(order, 10 - 2 * dim + 1, 8) if is_float32() else Resolution(order, inner, outer)

    @property
    def rule(self) -> shells.Shells:
        return shells.shells(self.resolution.order)

    def nodes(self, width: Array) -> Sequence[Array]:
        return jnp.ix_(*[width * self.rule.nodes] * self.event_shape[0])

    def masses(self, width: Array) -> Array:
        """The node masses of one shell."""
        (dim,) = self.event_shape
        hole, weights = outer_product([self.rule.in_hole] * dim), outer_product([width * self.rule.weights] * dim)
        x = [jnp.where(hole, 2 * width, axis) for axis in self.nodes(width)]
        return jnp.where(hole, 0.0, weights * self.density(x))

    def over_shells(self, fn: Callable[..., Any], sizes: Array, *extras: Array) -> Any:
        """`fn(masses, nodes, *extras)` for the shell of each width in `sizes`, stacked."""

        def on_shell(row: tuple[Array, ...]) -> Any:
            return fn(self.masses(row[0]), self.nodes(row[0]), *row[1:])

        return jax.lax.map(jax.checkpoint(on_shell), (sizes, *extras))

    def _unit_widths(self, outer: int) -> Array:
        """Widths of the shells that fill the unit cube, and of `outer` more."""
        inner = self.resolution.inner
        return shells.widths(1 / shells.OUTER_EDGE, 1 - inner, inner + outer)

    def _remainder(self, terms: Array, power: int) -> Array:
        return shells.inner_remainder(terms, power - self.index())

    def roughness(self) -> Array:
        """The share of the variance that the interpolant may get wrong. A smooth density's error is far less."""
        rule, sizes = self.rule, self._unit_widths(self.resolution.outer)
        errors, totals = self.over_shells(lambda masses, _: (rule.roughness(masses), masses.sum()), sizes)
        return _share(errors, totals, sizes)

    def activity(self) -> Activity:
        totals = self.over_shells(lambda masses, _: masses.sum(), self._unit_widths(self.resolution.outer))
        mass = totals.sum() + self._remainder(totals, 0) + shells.outer_remainder(totals)
        return Activity(self.index(), jnp.where(self.index() < 0, mass, jnp.inf))

    def small_jump_mean(self) -> Array:
        means = self.over_shells(first_moments, self._unit_widths(0))
        return means.sum(0) + self._remainder(means, 1)

    def absolute_moment(self, delta: Array) -> Array:
        rule, sizes = self.rule, self._unit_widths(0)

        def moments(masses: Array, x: list[Array], width: Array) -> Array:
            lengths = masses * jnp.sqrt(sum(axis**2 for axis in x))
            inside = shells.contract(lengths, [rule.interval_table(delta / width)[None]] * len(x)).sum()
            return jnp.stack([lengths.sum(), jnp.where(delta < shells.OUTER_EDGE * width, lengths.sum() - inside, 0.0)])

        whole, outside = self.over_shells(moments, sizes, sizes).T
        edge, rate = sizes[0] * shells.OUTER_EDGE / 3, 1 - self.index()
        span = jnp.where(delta > 0, jnp.log(edge / jnp.where(delta > 0, jnp.minimum(delta, edge), edge)), jnp.inf)
        return outside.sum() + whole[0] * decaying_integral(rate, span) / decaying_integral(-rate, math.log(3))

    def mixed_moment(self, delta: Array) -> Array:
        sizes = self._unit_widths(0) * jnp.where(delta > 0, delta, 1.0)
        terms = self.over_shells(lambda masses, x: jnp.sum(masses * mixed_product(x)), sizes)
        return jnp.where(delta > 0, terms.sum() + self._remainder(terms, 2), 0.0)

    def transform(self, cutoff: Any, tilt: Array | None) -> Transform:
        _, inner, outer = self.resolution
        rule, sizes = self.rule, self._unit_widths(outer)
        small = jnp.arange(inner + outer) < inner

        def prepare(masses: Array, x: list[Array], small: Array) -> tuple[Array, ...]:
            means = first_moments(masses, x)
            squares = jnp.stack([first_moments(masses * axis, x) for axis in x])
            moments = means, squares, masses.sum(), rule.roughness(masses)
            if tilt is None:
                return masses, jnp.zeros(()), jnp.zeros_like(means), *moments
            # Esscher's transform: the tilt goes into the masses, which keeps the frequency real.
            growth = dot(tilt, x)
            modest = jnp.where(small, growth, 0.0)
            constant = jnp.where(small, masses * exp_remainder(modest), tilted(masses, growth) - masses).sum()
            return tilted(masses, growth), constant, first_moments(masses * jnp.expm1(modest), x), *moments

        masses, constants, slopes, means, squares, totals, errors = self.over_shells(prepare, sizes, small)
        is_smooth = _share(errors, totals, sizes) <= MAX_ROUGHNESS
        mean = jnp.where(cutoff == 0, means[:inner].sum(0) + self._remainder(means, 1), 0.0)
        core, beyond = self._remainder(squares, 2), shells.outer_remainder(totals)

        def at(p: Sequence[Array]) -> Array:
            def add_shell(carry: tuple[Array, list[Array]], row: tuple[Array, ...]) -> tuple[Any, None]:
                (total, waves), (masses, width, small) = carry, row
                tables = [rule.wave_tables(*pair, width, small) for pair in zip(waves, p, strict=True)]
                total += shells.wave_sum(masses, [table[0] for table in tables], [table[1] for table in tables])
                waves = [rule.coarsen(1 + t[0], 3 * width * axis) for t, axis in zip(tables, p, strict=True)]
                return (total, waves), None

            z = tilt_axes(p, tilt)
            start = 1j * (dot(mean, z) + dot(slopes.sum(0), p)) - quadratic_form(core, z) / 2 + constants.sum()
            start -= jnp.where(sum(jnp.abs(axis) for axis in z) > 0, beyond, 0.0)
            waves = [jnp.exp(1j * axis[..., None] * sizes[0] * rule.nodes) for axis in p]
            total = scan(jax.checkpoint(add_shell), (start, waves), (masses, sizes, small))[0][0]
            return nan_unless(is_smooth & (sum(jnp.abs(axis) for axis in p) * sizes[0] < 0.1), total)

        return at

    def lattice_transform(self, h: Array, tilt: Array | None) -> Transform:
        rule, sizes = self.rule, shells.widths(h, -1, self.resolution.outer + 1)

        def prepare(masses: Array, x: list[Array]) -> tuple[Array, Array]:
            return masses if tilt is None else tilted(masses, dot(tilt, x)), masses.sum()

        masses, totals = self.over_shells(prepare, sizes)
        beyond = shells.outer_remainder(totals)
        # The shells take e^{tilt·x} into the masses, and leave the periodic factor e^{tilt·(s - x)} to the tables.
        constant = 0.0 if tilt is None else masses.sum() - totals.sum()

        def at(p: Sequence[Array]) -> Array:
            def add_shell(carry: tuple[Array, list[Array]], row: tuple[Array, ...]) -> tuple[Any, None]:
                (total, waves), (masses, width) = carry, row
                tables = [wave - 1 for wave in waves]
                waves = [rule.coarsen(wave, 3 * width * axis) for wave, axis in zip(waves, p, strict=True)]
                return (total + shells.wave_sum(masses, tables, tables), waves), None

            waves = [rule.first_staircase(h, axis, None if tilt is None else tilt[j]) for j, axis in enumerate(p)]
            start = constant + 0j - jnp.where(sum(jnp.abs(axis) for axis in p) > 0, beyond, 0.0)
            return scan(jax.checkpoint(add_shell), (start, waves), (masses, sizes))[0][0]

        return at

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        rule, count = self.rule, shells.shells_to_cover(max(half_width))
        masses = self.over_shells(lambda masses, _: masses, shells.widths(h, -1, count))
        total = jnp.zeros([2 * extent + 1 for extent in half_width])
        for level in range(-1, count - 1):
            spans = [min(extent, int(shells.OUTER_EDGE * 3.0**level)) for extent in half_width]
            cells = shells.contract(masses[level + 1], [jnp.asarray(rule.cell_tables(level, span)) for span in spans])
            total += jnp.pad(cells, [(extent - span,) * 2 for extent, span in zip(half_width, spans, strict=True)])
        return jnp.where(total < 0, 0.0, total).at[half_width].set(0.0)

    def cell_sums(self, h: Array) -> CellSums:
        _, inner, outer = self.resolution
        rule, sizes = self.rule, shells.widths(h, -1 - inner, inner + outer + 1)
        # In the central cell s(x) = 0, so the residual u = x - s(x) is x.
        central = (sizes[:inner, None, None] / h * rule.nodes) ** np.array([[1], [2]])
        residuals = jnp.concatenate([central, rule.rounding_tables(outer + 1)]) * jnp.stack([h, h**2])[:, None]

        def sums(masses: Array, _: list[Array], width: Array, residual: Array) -> tuple[CellSums, Array]:
            x, (u, u_squared), small = width * rule.nodes, residual, rule.interval_table(1 / width)
            small_u = width * rule.clipped_rounding_table(u / width, 1 / width, h / width)
            whole = shells.contract(masses, [jnp.stack([x**0, x, u, 2 * x * u - u_squared])] * masses.ndim)
            cube = shells.contract(masses, [jnp.stack([small, x * small, x**2 * small, small_u])] * masses.ndim)
            mixed = _pairs(whole, 1, 2, 0)
            small_x = _singles(cube, 1)
            return CellSums(
                rate=masses.sum(),
                small_jump_covariance=_pairs(cube, 1, 1, 2),
                rounded_drift=small_x - _singles(cube, 3),
                mean_gap=_singles(whole, 2) - small_x,
                covariance_gap=(mixed + mixed.T) * (1 - np.eye(masses.ndim))
                - _pairs(whole, 2, 2, 3) * (1 - 2 * np.eye(masses.ndim)),
            ), rule.roughness(masses)

        parts, roughness = self.over_shells(sums, sizes, sizes, residuals)
        core = self._remainder(parts.covariance_gap, 2)
        leaves_cube = (sizes * shells.OUTER_EDGE > 1) | (jnp.arange(len(sizes)) >= inner)
        smooth = _share(roughness, parts.rate, sizes) <= MAX_ROUGHNESS
        return CellSums(
            rate=nan_unless(smooth, parts.rate[inner:].sum() + shells.outer_remainder(parts.rate)),
            small_jump_covariance=parts.small_jump_covariance[:inner].sum(0) + core,
            rounded_drift=parts.rounded_drift[inner:].sum(0),
            mean_gap=jnp.sum(parts.mean_gap * leaves_cube[:, None], axis=0),
            covariance_gap=parts.covariance_gap.sum(0) + core,
        )


def _share(parts: Array, masses: Array, sizes: Array) -> Array:
    """The ratio of two sums over shells, each weighted by about min(|x|², 1)."""
    weights = jnp.minimum(sizes, 0.3) ** 2
    return jnp.sum(weights * parts) / jnp.maximum(jnp.sum(weights * masses), jnp.finfo(masses.dtype).tiny)


def first_moments(masses: Array, x: list[Array]) -> Array:
    return jnp.stack([jnp.sum(masses * axis) for axis in x])


def _singles(integrals: Array, row: int) -> Array:
    """From integrals of products of tables: table `row` on axis j and table 0 on the others, for each j."""
    return integrals[tuple(row * np.eye(integrals.ndim, dtype=int))]


def _pairs(integrals: Array, first: int, second: int, diagonal: int) -> Array:
    """Likewise tables `first` on axis i and `second` on axis j, or `diagonal` where i = j."""
    axis, i, j = np.indices((integrals.ndim,) * 3)
    return integrals[tuple(np.where(i == j, diagonal * (axis == i), first * (axis == i) + second * (axis == j)))]
