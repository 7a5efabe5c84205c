"""A Lévy density on one side of the origin: its moments and its jump integral.

Geometric panels cover many octaves on both sides of 1, and are graded at each breakpoint. Beyond them the
density is continued as a power law, which is what makes an index near 2 or a very heavy tail accurate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import Panels, decaying_integral
from jaxlevy.numerics.special.elementary import exp_remainder
from jaxlevy.support.checks import epsilon, octaves
from jaxlevy.support.tables import Table

_GRADING = Table(2.0 ** -np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 22, 24]))
_AROUND_BREAKPOINT = Table(np.concatenate([1 - _GRADING[:], [1.0], 1 + _GRADING[:]]))
_SLOPE_SPAN = 16.0


def _standing_edges() -> np.ndarray:
    """Octaves, quartered over the sizes at which densities have bumps.

    They avoid round numbers other than 1, so that an undeclared jump there can't hide on an edge.
    """
    most = octaves()
    powers = np.union1d(np.arange(1 - most, most), np.arange(-9, 4, 0.25))
    return 2.0 ** np.concatenate([[-most], powers[powers != 0] + 0.03 * math.e / math.pi, [most]])


class PowerLaw(NamedTuple):
    """The density near one end of the panels: x·λ(x) = weight·(x/edge)^-index."""

    edge: float
    weight: Array
    index: Array  # type: ignore[assignment]  # hides tuple.index


class HalfLine(NamedTuple):
    """A density on (0, ∞) that is smooth between its breakpoints."""

    density: Callable[[Array], Array]
    breakpoints: Array

    def edges(self, extra: Any = ()) -> Array:
        """The ascending edges of the panels, 1 among them, merged with `extra`."""
        # A breakpoint on the cutoff would tie with it, and an empty panel would swallow its derivative.
        cutoff = jnp.where(jnp.any(self.breakpoints == 1), 1 + 512 * epsilon(), 1.0)
        graded = (jnp.ravel(self.breakpoints)[:, None] * _AROUND_BREAKPOINT[:]).ravel()
        standing = _standing_edges()
        if not graded.size and not np.size(extra):
            return jnp.asarray(np.union1d(standing, [1.0]))
        return jnp.sort(jnp.concatenate([jnp.asarray(standing), cutoff[None], graded, jnp.asarray(extra)]))

    def ends(self, inset: float = 1.0) -> tuple[PowerLaw, PowerLaw]:
        """The power laws that continue the density towards 0 and towards infinity, from `inset` times further in."""
        inner, outer = 2.0 ** -octaves() * inset, 2.0 ** octaves() / inset
        x = np.array([[inner, outer / _SLOPE_SPAN], [inner * _SLOPE_SPAN, outer]])
        weights = x * self.density(jnp.asarray(x))
        present = jnp.all(weights > 0, axis=0)
        logs = jnp.log(jnp.where(present, weights, 1.0))
        indices = jnp.where(present, (logs[0] - logs[1]) / math.log(_SLOPE_SPAN), np.array([-1.0, 1e3]))
        indices = snapped(indices, 2e3 * epsilon())
        return PowerLaw(inner, weights[0, 0], indices[0]), PowerLaw(outer, weights[1, 1], indices[1])

    def continuation_error(self) -> Array:
        """What the power laws may miss of ∫ min(1, x²) dλ, because the index is still changing where they start."""
        error = jnp.zeros(())
        for law, further_in, power in zip(self.ends(), self.ends(_SLOPE_SPAN), (2, 0), strict=True):
            change = jnp.maximum(jnp.abs(law.index - further_in.index) - 2e3 * epsilon(), 0.0) / math.log(_SLOPE_SPAN)
            error += beyond(law, power) * jnp.minimum(change / (power - law.index) ** 2, 1.0)
        return error

    def moment(self, power: int, lower: Any, upper: Any) -> Array:
        """∫ x^power λ(x) dx over (lower, upper]."""
        inner, outer = self.ends()
        start, stop = jnp.clip(lower, inner.edge, outer.edge), jnp.clip(upper, inner.edge, outer.edge)
        edges = self.edges()

        def integrals(edges: Array) -> Array:
            panels = Panels.between(edges)
            x = panels.nodes()
            values = self.density(x)
            for _ in range(power):  # x^power alone would overflow where the density has underflowed
                values = values * x
            return panels.integrals(values)

        # Whole panels don't depend on the limits, so a batch of limits shares them.
        inside = (edges >= start) & (edges <= stop)
        whole = jnp.sum(jnp.where(inside[:-1] & inside[1:], integrals(edges), 0.0))
        first = jnp.where(jnp.any(inside), edges[jnp.argmax(inside)], stop)
        last = jnp.where(jnp.any(inside), edges[::-1][jnp.argmax(inside[::-1])], stop)
        ends = jnp.where(start <= stop, jnp.sum(integrals(jnp.stack([start, first, last, stop]))[::2]), 0.0)
        below = _log_ratio(inner.edge, jnp.minimum(lower, inner.edge), upper > lower)
        above = _log_ratio(jnp.maximum(upper, outer.edge), outer.edge, upper > lower)
        return whole + ends + beyond(inner, power, below) + beyond(outer, power, above)

    def exponent(self, cutoff: Any, tilt: Array | None, extra_edges: Any = ()) -> Callable[[Array], Array]:
        """p ↦ ∫ (e^{izx} - 1 - izx·cutoff·1[x ≤ 1]) λ(x) dx at z = p - i·tilt."""
        panels = Panels.between(self.edges(extra_edges))
        values, linear = self.density(panels.nodes()), _is_compensated(panels, cutoff)
        constant, slope = jnp.zeros(()), jnp.zeros(())
        if tilt is not None:
            values, constant, slope = _esscher(panels, values, linear, tilt)
        expansion, ends = Expansion.of(panels, values), self._jump_integral_of_ends(cutoff)

        def at(p: Array) -> Array:
            iz = 1j * p + (0.0 if tilt is None else tilt)
            value = expansion.compensated_transform(p, linear) + constant + 1j * p * slope + ends(iz)
            return jnp.where(jnp.abs(p) < 0.1 * 2.0 ** octaves(), value, complex(math.nan, math.nan))

        return at

    def cumulant(self, cutoff: Any, u: Array) -> Array:
        """The jump integral at z = -iu for real `u`, where it needs no oscillatory rule."""
        panels = Panels.between(self.edges())
        values, linear = self.density(panels.nodes()), _is_compensated(panels, cutoff)
        inside = jnp.vectorize(lambda tilt: _esscher(panels, values, linear, tilt)[1])(u)
        return inside + self._jump_integral_of_ends(cutoff)(u)

    def _jump_integral_of_ends(self, cutoff: Any) -> Callable[[Array], Array]:
        """iz ↦ the part of the jump integral that lies beyond the panels."""
        inner, outer = self.ends()
        mean, variance, mass = jnp.where(cutoff != 0, 0.0, beyond(inner, 1)), beyond(inner, 2), beyond(outer, 0)
        return lambda iz: iz * mean + iz**2 / 2 * variance - jnp.where(iz == 0, 0.0, mass)


def snapped(index: Array, slack: float) -> Array:
    """An index of exactly 0, 1 or 2 decides whether a moment exists, so one within `slack` of these becomes whole."""
    gap = jnp.round(index) - index
    return index + jax.lax.stop_gradient(jnp.where(jnp.abs(gap) < slack, gap, 0.0))


def _is_compensated(panels: Panels, cutoff: Any) -> Array:
    return (panels.centre < 1) & (jnp.asarray(cutoff) != 0)


def _esscher(panels: Panels, values: Array, linear: Array, tilt: Array) -> tuple[Array, Array, Array]:
    """Put the tilt into the density, which keeps the frequency real. Also the constant and slope that this leaves."""
    x = panels.nodes()
    growth = jnp.where((values > 0) | (tilt * x < 20), tilt * x, 0.0)
    half = jnp.exp(growth / 2)
    modest = jnp.minimum(growth, 1.0)
    tilted = values * half * half
    excess = jnp.where(growth < 1, values * jnp.expm1(modest), tilted - values)
    rest = jnp.where(growth < 1, values * exp_remainder(modest), excess - values * growth)
    constant = jnp.sum(panels.integrals(jnp.where(linear, rest, excess)))
    return tilted, constant, jnp.sum(panels.integrals(jnp.where(linear, x * excess, 0.0)))


def beyond(law: PowerLaw, power: int, length: Any = math.inf) -> Array:
    """∫ x^power λ(x) dx from the law's edge outwards, over `length` in log x."""
    rate = power - law.index if law.edge < 1 else law.index - power
    integral = decaying_integral(rate, length)
    diverges = jnp.isinf(integral)
    weight = law.weight
    for _ in range(power):
        weight = weight * law.edge
    finite = weight * jnp.where(diverges, 0.0, integral)
    return jnp.where(diverges & (law.weight > 0), jnp.inf, finite)


def _log_ratio(larger: Any, smaller: Any, wanted: Any) -> Array:
    endless = jnp.isinf(larger) | (smaller == 0)
    ratio = jnp.where(endless, 1.0, larger) / jnp.where(endless, 1.0, smaller)
    return jnp.where(wanted, jnp.where(endless, jnp.inf, jnp.log(ratio)), 0.0)
