"""Lévy measures made of finitely many jump sizes."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import RULE_ORDER, Activity, CellSums, JumpRule, Measure, nearest_cell, shifted
from jaxlevy.numerics.special.elementary import exp_remainder
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, Parameter, is_traced, parameter, require


class Atoms(Measure):
    """The measure Σ weights[k]·δ(points[k]): jumps of size `points[k]` at rate `weights[k]`.

    `points` is (n,) on the line and (n, d) in d dimensions. An atom on the edge between two cells of a
    lattice belongs to the one nearer the origin.

    >>> import jaxlevy as jl
    >>> coin = jl.Triplet(measure=jl.Atoms([-1, 1], [0.5, 0.5]))
    >>> round(float(jl.exponent(coin, 3.141592653589793).real), 12)
    -2.0
    """

    points: Parameter = parameter()
    weights: Parameter = parameter()

    has_closed_form = True

    def __check_init__(self) -> None:
        if self.weights.ndim > 1 or self.weights.shape not in (self.points.shape, self.points.shape[:-1]):
            raise ValueError(
                f"Atoms takes points of shape (n,) or (n, d) and weights of shape (n,), got "
                f"{self.points.shape} and {self.weights.shape}. Give one weight for each point."
            )
        require("Atoms' points", self.points, FINITE)
        require("Atoms' weights", self.weights, NON_NEGATIVE, "They are rates of jumping.")
        if not is_traced(self.points):
            points = np.asarray(self.points).reshape(self.weights.size, math.prod(self.event_shape))
            if np.any(np.all(points == 0, axis=1)):
                raise ValueError("Atoms' points include 0, where a Lévy measure has no mass. Leave it out.")

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"points": FINITE, "weights": NON_NEGATIVE}

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.points.shape[self.weights.ndim :]

    def list_atoms(self) -> tuple[Array, Array]:
        return jnp.reshape(self.points, (self.weights.size, math.prod(self.event_shape))), jnp.ravel(self.weights)

    def reweigh_atoms(self, factor: Callable[[Array], Any]) -> Measure:
        points, weights = self.list_atoms()
        return eqx.tree_at(lambda atoms: atoms.weights, self, (weights * factor(points)).reshape(self.weights.shape))

    def _table(self) -> tuple[Array, Array, Array]:
        """The points as rows, their weights, and whether each is small."""
        points, weights = self.list_atoms()
        return points, weights, jnp.all(jnp.abs(points) <= 1, axis=1)

    def _phases(self, points: Array, p: Array, tilt: Array | None) -> Array:
        z = shifted(p, tilt)
        return 1j * jnp.sum((z if self.event_shape else z[..., None])[..., None, :] * points, axis=-1)

    def exponent(self, p: Array, cutoff: Any, tilt: Array | None = None) -> Array:
        points, weights, small = self._table()
        phases = self._phases(points, p, tilt)
        jumps = jnp.where(small & (cutoff != 0), exp_remainder(phases), jnp.expm1(phases))
        return jnp.sum(weights * jumps, axis=-1)

    def lattice_exponent(self, h: Array, p: Array, tilt: Array | None = None) -> Array:
        points, weights = self.list_atoms()
        return jnp.sum(weights * jnp.expm1(self._phases(nearest_cell(points, h) * h, p, tilt)), axis=-1)

    def cell_masses(self, h: Array, half_width: tuple[int, ...]) -> Array:
        cells, limits = nearest_cell(self.list_atoms()[0], h), np.array(half_width)
        kept = jnp.all(jnp.abs(cells) <= limits, axis=1) & jnp.any(cells != 0, axis=1)
        slots = (jnp.where(kept[:, None], cells, 0) + limits).astype(int)
        return jnp.zeros(2 * limits + 1).at[tuple(slots.T)].add(jnp.where(kept, jnp.ravel(self.weights), 0.0))

    def cell_sums(self, h: Array) -> CellSums:
        points, weights, small = self._table()
        rounded = nearest_cell(points, h) * h
        central = jnp.all(rounded == 0, axis=1)

        def first(vectors: Array) -> Array:
            return jnp.sum(weights[:, None] * vectors, axis=0).reshape(self.event_shape)

        def second(vectors: Array) -> Array:
            products = vectors[:, :, None] * vectors[:, None, :]
            return jnp.sum(weights[:, None, None] * products, axis=0).reshape(self.event_shape * 2)

        return CellSums(
            rate=jnp.sum(weights * ~central),
            small_jump_covariance=second(points * (small & central)[:, None]),
            rounded_drift=first(rounded * small[:, None]),
            mean_gap=first(points * ~small[:, None] - rounded),
            covariance_gap=second(points) - second(rounded),
        )

    def quadrature(self, edges: Array) -> JumpRule:
        shares = np.full((RULE_ORDER, 1), 1 / RULE_ORDER)
        return JumpRule(*jnp.broadcast_arrays(jnp.ravel(self.points), shares * jnp.ravel(self.weights)))

    def small_jump_mean(self) -> Array:
        points, weights, small = self._table()
        return jnp.sum((weights * small)[:, None] * points, axis=0).reshape(self.event_shape)

    def moment(self, power: int, lower: Any, upper: Any) -> Array:
        points, sizes = jnp.ravel(self.points), jnp.abs(jnp.ravel(self.points))
        moments = jnp.where((sizes > lower) & (sizes <= upper), jnp.ravel(self.weights) * sizes**power, 0.0)
        return jnp.stack([jnp.sum(moments * (points < 0)), jnp.sum(moments * (points > 0))])

    def absolute_moment(self, delta: Array) -> Array:
        points, weights, small = self._table()
        counted = small & jnp.any(jnp.abs(points) > delta, axis=1)
        return jnp.sum(weights * counted * jnp.linalg.norm(points, axis=1))

    def mixed_moment(self, delta: Array) -> Array:
        points, weights, _ = self._table()
        sizes = jnp.abs(points)
        pairs = (jnp.sum(sizes, axis=1) ** 2 - jnp.sum(sizes**2, axis=1)) / 2
        return jnp.sum(weights * jnp.all(sizes <= delta, axis=1) * pairs)

    def activity(self) -> Activity:
        return Activity(jnp.asarray(-1.0), jnp.sum(self.weights))

    def strip(self) -> tuple[Array, Array]:
        return jnp.full(self.event_shape, -jnp.inf), jnp.full(self.event_shape, jnp.inf)

    def is_valid(self) -> Array:
        return jnp.all(FINITE.contains(self.points)) & jnp.all(NON_NEGATIVE.contains(self.weights))
