"""What is done to a value cell by cell, on cells of one width that need not be neighbours.

A value is an array (polynomials, cells) of Legendre coefficients. It is stored divided by exp(tilt·(x - origin)).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.payouts import Formula, Option, Payout
from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import clamp, negligible
from jaxlevy.support.tables import Table

POWERS = Table([0.0, 1.0])
"""Of eˣ, in a function that is linear in the spot."""
_ROUGH_CELLS, _PARTS = 8, 1024


class CellRow(NamedTuple):
    centres: Array
    step: Array
    tilt: Array
    origin: Array
    sample_count: int = 32
    """The points in a cell at which a formula is evaluated."""

    def damping(self, x: Any) -> Array:
        """The factor that values at `x` are stored with."""
        return jnp.exp(-self.tilt * (x - self.origin))

    def mode_shapes(self, unit_at: float) -> Array:
        """The coefficients of the stored 1 and eˣ in a cell, scaled to be 1 at this fraction of its width."""
        nodes, project = galerkin.projection(galerkin.POLYNOMIALS + 2)
        slopes = (POWERS[:] - self.tilt)[:, None] * self.step
        return jnp.sum(project * jnp.exp(slopes * (nodes - unit_at))[:, None], axis=-1)

    def modes(self) -> Array:
        """The functions 1 and eˣ, along a first axis."""
        sizes = jnp.exp(POWERS[:, None] * self.centres) * self.damping(self.centres)
        return self.mode_shapes(0.5)[..., None] * sizes[:, None]

    def affine(self, constant: Any, slope: Any) -> Array:
        """The function constant + slope·eˣ."""
        modes = self.modes()
        return constant * modes[0] + slope * modes[1]

    def at_zero(self, value: Array) -> Array:
        """The mean of the two cells' values on their edge at 0."""
        (left, right), is_beside = galerkin.end_values(value), jnp.abs(self.centres) < self.step
        return jnp.sum(jnp.where(is_beside, jnp.where(self.centres > 0, left, right), 0)) / (2 * self.damping(0.0))

    def project(self, payout: Payout) -> Array:
        if isinstance(payout, Formula):
            return self._project_formula(payout)
        sign, (constant, slope), cell = payout.sign, payout.weights, jnp.argmin(jnp.abs(self.centres))
        kink = clamp(0.5 - self.centres[cell] / self.step, 0.0, 1.0)
        first, length = jnp.where(sign > 0, kink, 0), jnp.where(sign > 0, 1 - kink, kink)
        nodes, weights = unit_rule(galerkin.POLYNOMIALS + 2)
        y = computed_once(first + length * nodes)
        x = self.centres[cell] + self.step * (y - 0.5)
        heights = (constant + slope + slope * jnp.expm1(x)) * self.damping(x)
        kinked = jnp.sum(galerkin.legendre_values(y) * (weights * length * heights), axis=1)
        linear = self.affine(constant, slope) * (sign * self.centres > 0)
        return jnp.where(np.arange(len(self.centres)) == cell, kinked[:, None], linear)

    def _project_formula(self, payout: Formula) -> Array:
        """The roughest cells, which hold its kinks and jumps, are sampled again in many parts."""
        coarse = matmul(galerkin.projection(self.sample_count)[1], self.samples(payout))
        roughest = jax.lax.top_k(jax.lax.stop_gradient(self.roughness(coarse)), _ROUGH_CELLS)[1]
        nodes, weights = unit_rule(4)
        nodes, weights = (np.arange(_PARTS)[:, None] + nodes).ravel() / _PARTS, np.tile(weights, _PARTS) / _PARTS
        points = self.centres[roughest] + self.step * (nodes[:, None] - 0.5)
        fine = matmul(galerkin.legendre_table(nodes) * weights, payout.at(points) * self.damping(points))
        return coarse.at[:, roughest].set(fine)

    def roughness(self, value: Array) -> Array:
        """For each cell, the size of the highest degrees, which is about what it misses of a function."""
        return jnp.max(jnp.abs(value[-2:]), axis=0) / self.damping(self.centres)

    @property
    def sample_points(self) -> Array:
        return self.centres + self.step * (galerkin.projection(self.sample_count)[0][:, None] - 0.5)

    def samples(self, payout: Formula) -> Array:
        """Its stored values at each cell's Gauss points."""
        points = self.sample_points
        return payout.at(points) * self.damping(points)

    def larger(self, held: Array, samples: Array, x: Any, is_inner: Any = True) -> tuple[Array, Array]:
        """The maximum of a value and a formula's `samples`; and as both ends, their crossing nearest to `x`."""
        nodes, project = galerkin.projection(self.sample_count)
        gain = samples - matmul(galerkin.legendre_table(nodes).T, held)
        # Where both are next to nothing, their signs are noise.
        pays = ((gain > 0) & (samples != 0)).T.ravel()
        points, is_inner = (
            self.sample_points.T.ravel(),
            jnp.repeat(jnp.broadcast_to(is_inner, len(self.centres)), len(nodes)),
        )
        distances = jnp.where((pays != jnp.roll(pays, 1)).at[0].set(False) & is_inner, jnp.abs(points - x), jnp.inf)
        root = jnp.where(jnp.min(distances) < jnp.inf, points[jnp.argmin(distances)], jnp.nan)
        return held + matmul(project, _rounded_positive_part(gain)), jnp.full(2, root)

    def exercised(self, held: Array, reward: Array, option: Option, is_inner: Any = None) -> tuple[Array, Array]:
        """The maximum in the money, and the roots that bound the region of exercise: NaN if there is none.

        The region is taken to be an interval. Its end nearer the strike comes first. A root counts only in a cell
        that `is_inner`.
        """
        sign, gain = option.sign, reward - held
        depth = sign * self.centres
        is_in_money = depth > -self.step / 2
        left, right = galerkin.end_values(gain)
        shallow, deep = jnp.where(sign > 0, left, right) > 0, jnp.where(sign > 0, right, left) > 0
        # Ripples beside the payout's kink cross too, but no cells that pay on average follow them.
        pays = (gain[0] > 0) & is_in_money
        below, above = (jnp.roll(pays, way) & jnp.roll(pays, 2 * way) for way in (1, -1))
        is_firm = jnp.where(sign * np.array([[1], [-1]]) > 0, above, below)
        # Signs near the interval's ends mean nothing, so take the crossings nearest the strike.
        ranks = depth + jnp.where(is_firm, 0, 2 * jnp.abs(depth[-1] - depth[0]))
        ranks = jnp.where(jnp.stack([deep, shallow & ~deep]) & is_in_money, ranks, jnp.inf)
        chosen, found = jnp.argmin(ranks, axis=1), jnp.min(ranks, axis=1) < jnp.inf
        kinked, roots = galerkin.positive_part(gain[:, chosen])
        gain = jnp.where(pays, gain, 0)
        for k in range(2):
            gain = jnp.where(found[k] & (np.arange(len(depth)) == chosen[k]), kinked[:, k, None], gain)
        found = found if is_inner is None else found & (is_inner & is_firm)[np.arange(2), chosen]
        return held + gain, jnp.where(found, self.centres[chosen] + self.step * (roots - 0.5), jnp.nan)


def _rounded_positive_part(samples: Array) -> Array:
    """max(f, 0) averaged over the gap between samples, which gives a moving root its second derivative."""
    steps = jnp.abs(jnp.diff(jax.lax.stop_gradient(samples), axis=0))
    width = jnp.minimum(jnp.concatenate([steps[:1], steps]), jnp.concatenate([steps, steps[-1:]]))
    is_near = jnp.abs(samples) < width / 2 - negligible()
    rounded = (samples + width / 2) ** 2 / jnp.where(is_near, 2 * width, 1)
    return jnp.where(is_near, rounded, jnp.maximum(samples, 0))
