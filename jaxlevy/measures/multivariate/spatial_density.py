"""A Lévy density in several dimensions that is known only through its values."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.shell_density import MAX_ROUGHNESS, ShellDensity
from jaxlevy.measures.univariate.half_line import snapped
from jaxlevy.measures.univariate.user_line import call_density
from jaxlevy.support.checks import epsilon, is_float32, is_traced
from jaxlevy.support.settings import with_default_settings

# Beyond this radius a NaN is taken for 0·inf, from factors that underflow and overflow separately.
_FAR = 10.0
# Shares of the range of exponents. A tail is read just before it underflows; one that ends sooner has been cut off.
_UNDERFLOW_SHARE, _ABRUPT_SHARE = 0.85, 0.4
# At a radius of this share of the digits only the leading power of the density is left.
_NEAR_DIGITS = 0.5


class ProbedDensity(ShellDensity):
    """A density whose index, strip and validity are read from its values along rays."""

    def _rays(self, radii: np.ndarray, most: int) -> tuple[np.ndarray, Array]:
        """At most `most` directions, off the axes, and the density at each (radius, direction)."""
        (dim,) = self.event_shape
        ticks = np.linspace(-1, 1, max(2, 2 * int((most / (2 * dim)) ** (1 / max(dim - 1, 1)) / 2)))
        directions = np.array([point for point in itertools.product(ticks, repeat=dim) if max(map(abs, point)) == 1])
        return directions, self.density([jnp.outer(radii, axis) for axis in directions.T])

    def _ends(self) -> tuple[Array, Array]:
        """The index of the mass near the origin, and far from it."""
        inner, outer = (1e-5, 1e5) if is_float32() else (1e-13, 1e12)
        totals = self._rays(np.array([inner, 4 * inner, outer, 4 * outer]), 200)[1].mean(1).reshape(2, 2)
        present = jnp.all(totals > 0, axis=1)
        totals = jnp.where(present[:, None], totals, 1.0)
        indices = snapped(jnp.log(totals[:, 0] / totals[:, 1]) / math.log(4) - self.event_shape[0], 1e4 * inner)
        return jnp.where(present[0], indices[0], -1.0), jnp.where(present[1], indices[1], jnp.inf)

    def index(self) -> Array:
        return self._ends()[0]

    def lopsidedness(self) -> Array:
        directions, (values,) = self._rays(np.array([epsilon() ** _NEAR_DIGITS]), 200)
        sizes = jnp.sum(values[:, None] * np.abs(directions), axis=0)
        imbalance = jnp.sum(values[:, None] * directions, axis=0) / jnp.where(sizes > 0, sizes, 1.0)
        return jax.lax.stop_gradient((jnp.abs(imbalance) > 0.01) * self.steepness())

    def strip(self) -> tuple[Array, Array]:
        radii = 2.0 ** np.arange(-8, 16 if is_float32() else 40, 0.25)
        directions, values = jax.lax.stop_gradient(self._rays(radii, 600))
        # The rate of decay along each ray, just before the density underflows.
        alive = values > jnp.finfo(values.dtype).tiny ** _UNDERFLOW_SHARE
        last = jnp.maximum(len(radii) - 1 - jnp.argmax(alive[::-1], axis=0), 1)
        logs = jnp.log(jnp.take_along_axis(values, jnp.stack([last - 1, last]), axis=0))
        rate = 0.98 * (logs[0] - logs[1]) / jnp.diff(radii)[last - 1]
        ends_abruptly = ~jnp.any(alive, axis=0) | (logs[1] > _ABRUPT_SHARE * math.log(jnp.finfo(values.dtype).tiny))
        rate = jnp.where(alive[-1], 0.0, jnp.where(ends_abruptly, jnp.inf, rate))[:, None]
        down, up = (jnp.where(s * directions > 0, rate / jnp.abs(directions), jnp.inf).min(0) for s in (-1, 1))
        return -down, up

    def checks(self) -> tuple[Array, Array, Array]:
        """Whether the values are finite and non-negative, then `_ends`."""
        values = self._rays(np.geomspace(1e-4, _FAR / 2, 40), 200)[1]
        return jnp.all((values >= 0) & (values < jnp.inf)), *self._ends()

    def is_valid(self) -> Array:
        values_fit, inner, outer = self.checks()
        return values_fit & (inner < 2) & (outer > 0)


class SpatialDensity(ProbedDensity):
    """The measure fn(x) dx, or fn(x, params) dx, on ℝ^dim: what `DensityMeasure` becomes there."""

    fn: Callable[..., Array] = eqx.field(static=True)
    params: Any
    dim: int = eqx.field(static=True)

    @with_default_settings
    def __check_init__(self) -> None:
        _ = self.rule  # which refuses too many dimensions
        # Inside a kernel even a constant is traced, and `is_valid` takes over.
        if is_traced(self.params, jnp.zeros(())):
            return
        results = _checks(self)
        if is_traced(results):
            return
        (values_fit, inner, outer), roughness = results
        if not values_fit:
            raise ValueError("The Lévy density is negative, infinite or NaN away from the origin. Check fn.")
        if inner >= 2:
            raise ValueError(
                f"The Lévy density grows as |x|^-{self.dim + inner:.4g} at the origin, so |x|² is not integrable. "
                f"Keep the power below {self.dim + 2}."
            )
        if outer <= 0:
            raise ValueError(
                f"The Lévy density falls only as |x|^{-self.dim - outer:.4g} at infinity, so large jumps have "
                f"infinite rate. Make it fall faster than |x|^-{self.dim}."
            )
        if roughness > MAX_ROUGHNESS:
            raise ValueError(
                "The Lévy density is too rough to integrate: it has a peak or a ridge narrower than about a twentieth "
                "of its distance from 0. Widen it, or use Atoms, MultiMerton or linear_image for that part."
            )
        if roughness > MAX_ROUGHNESS / 10:
            warnings.warn(
                "The Lévy density has a step or a narrow ridge, so results may be accurate only to about 1e-3. "
                "Smooth it for more.",
                stacklevel=1,
            )

    @property
    def event_shape(self) -> tuple[int, ...]:
        return (self.dim,)

    def density(self, x: Sequence[Array]) -> Array:
        points = jnp.stack(list(x), axis=-1).reshape(-1, self.dim)
        values = jax.vmap(self._at_point)(points)
        return jnp.where(jnp.isfinite(values) | (jnp.abs(points).max(1) < _FAR), values, 0.0).reshape(x[0].shape)

    def _at_point(self, point: Array) -> Array:
        value = jnp.asarray(call_density(self.fn, point, self.params), point.dtype)
        if value.shape:
            raise ValueError(
                f"The Lévy density returned shape {value.shape} for one point of shape ({self.dim},). "
                "It must return one number for each point, so reduce over the last axis."
            )
        return value


@jax.jit
def _checks(measure: SpatialDensity) -> tuple[tuple[Array, Array, Array], Array]:
    return measure.checks(), measure.roughness()
