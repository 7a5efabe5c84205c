"""A user's density on the line: evaluated defensively, and surveyed for what the quadrature can't handle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.univariate.half_line import HalfLine, beyond
from jaxlevy.measures.univariate.line_density import LineDensity
from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, Panels
from jaxlevy.support.checks import epsilon, float_dtype, is_float32, negligible
from jaxlevy.support.derivatives.forward import finite_elementwise
from jaxlevy.support.meshes import call_users, vary_alike

# A tail is read at this share of the range of exponents: far out, but clear of the denormal numbers.
_UNDERFLOW_SHARE = 0.9


class Survey(NamedTuple):
    """What the nodes reveal, for [negative side, positive side]. A location is NaN where there is no fault."""

    negative_at: Array
    undefined_at: Array
    inner_index: Array
    outer_index: Array
    roughness: Array
    """The interpolation error of the worst panel, relative to ∫ min(1, x²) dλ."""
    rough_between: Array
    unsettled: Array
    """The error of continuing the density as a power law at both ends, relative to the same."""

    def is_smooth(self) -> Array:
        return jnp.max(self.roughness) <= max(1e-6, 2e3 * epsilon())

    def is_settled(self) -> Array:
        return jnp.sum(self.unsettled) <= max(1e-8, 1e4 * epsilon())

    def is_valid(self) -> Array:
        sound = jnp.isnan(self.negative_at) & jnp.isnan(self.undefined_at)
        return jnp.all(sound & (self.inner_index < 2) & (self.outer_index > 0)) & self.is_smooth() & self.is_settled()


def call_density(fn: Callable[..., Any], x: Any, params: Any) -> Any:
    """fn(x), or fn(x, params) if there are any."""
    return call_users(fn, x) if params is None else call_users(fn, x, params)


class UserLine(LineDensity):
    """The measure fn(x, params) dx on the interval `support`."""

    fn: Callable[..., Any] = eqx.field(static=True)
    params: Any
    support: Array
    declared: Array

    def formula(self, x: Array) -> Array:
        """The user's function at one point."""
        return jnp.asarray(call_density(self.fn, x, self.params), dtype=x.dtype)

    def _restricted(self, x: Array, values: Array) -> Array:
        return jnp.where((x >= self.support[0]) & (x <= self.support[1]), values, 0.0)

    def density(self, x: Array) -> Array:
        line, x = vary_alike((self, x))
        return self._restricted(x, finite_elementwise(lambda point: line.formula(point), x))

    def breakpoints(self) -> Array:
        return self.declared

    def is_valid(self) -> Array:
        return self.survey().is_valid()

    def survey(self) -> Survey:
        frozen = jax.lax.stop_gradient(self)
        survey, total = frozen.on_sides(frozen._survey_side)
        total = jnp.maximum(jnp.sum(total), jnp.finfo(total).tiny)
        return survey._replace(roughness=survey.roughness / total, unsettled=survey.unsettled / total)

    def _survey_side(self, side: HalfLine, sign: Array) -> tuple[Survey, Array]:
        edges = side.edges()
        panels = Panels.between(edges)
        x = sign * panels.nodes().T.ravel()
        raw = self._restricted(x, jax.vmap(self.formula)(x))
        finite = jnp.isfinite(raw)
        values = jnp.where(finite, raw, 0.0)
        # inf/inf in a tail that has already died out is an overflow, not a fault.
        first = jnp.argmin(finite)
        revives = jnp.any((jnp.arange(x.size) > first) & (values > negligible()))
        overflow = (first > 0) & (values[first - 1] < negligible()) & ~revives
        undefined_at = jnp.where(jnp.all(finite) | overflow, jnp.nan, x[first])
        negative = values < -negligible()
        nearest_one = jnp.argmin(jnp.where(negative, jnp.abs(jnp.log(x * x)), jnp.inf))
        negative_at = jnp.where(jnp.any(negative), x[nearest_one], jnp.nan)

        grid = values.reshape(-1, PANEL_ORDER).T
        importance = jnp.minimum(panels.centre**2, 1.0)
        errors = importance * _errors(Expansion.of(panels, grid), edges, side.breakpoints)
        worst = jnp.argmax(errors)
        between = sign * (panels.centre[worst] + np.array([-1.1, 1.1]) * panels.radius[worst])
        inner, outer = side.ends()
        unsettled = side.continuation_error()
        survey = Survey(negative_at, undefined_at, inner.index, outer.index, errors[worst], between, unsettled)
        return survey, jnp.sum(importance * panels.integrals(grid)) + beyond(inner, 2) + beyond(outer, 0)

    def strip(self) -> tuple[Array, Array]:
        down, up = jax.lax.stop_gradient(self).on_sides(lambda side, _: _decay_rate(side))
        return -down, up


def _errors(expansion: Expansion, edges: Array, breakpoints: Array) -> Array:
    """Interpolation errors, with the mismatch between neighbours that shows a jump outside a panel's nodes."""
    signs = (-1.0) ** np.arange(PANEL_ORDER)[:, None]
    left, right = jnp.sum(signs * expansion.legendre, axis=0), jnp.sum(expansion.legendre, axis=0)
    expected = jnp.any(jnp.abs(edges[1:-1, None] / jnp.append(breakpoints, 1.0) - 1) < 1024 * epsilon(), axis=1)
    mismatch = jnp.append(jnp.where(expected, 0.0, jnp.abs(left[1:] - right[:-1])), 0.0)
    return expansion.errors() + 0.1 * mismatch * expansion.panels.radius


def _decay_rate(side: HalfLine) -> Array:
    """The M of a tail like x^-k·e^{-Mx}, read where it is about to underflow; inf if the support ends."""
    x = Panels.between(side.edges()).nodes().T.ravel()
    values = side.density(x)
    alive = values > jnp.finfo(x.dtype).tiny ** _UNDERFLOW_SHARE
    last = x.size - 1 - jnp.argmax(alive[::-1])
    end, after = x[last], jnp.minimum(last + 1, x.size - 1)
    stops = jnp.append(side.breakpoints, 1.0)
    bounded = ~jnp.any(alive) | ((values[after] == 0) & jnp.any((stops >= end) & (stops <= x[after])))
    far, middle, near = jnp.log(side.density(end * np.array([1.0, 0.8, 0.64])))
    # At points in geometric progression, the second difference of the logarithm is free of the power k.
    curvature, secant = (2 * middle - far - near) / 0.04, (middle - far) / 0.2
    rate = jnp.where(curvature > 1, jnp.fmin(curvature, secant), 0.0) / end
    return jnp.where(bounded | ~jnp.isfinite(curvature), jnp.inf, rate)


survey = jax.jit(UserLine.survey)
_density = jax.jit(UserLine.density)


def locate_roughness(line: UserLine, found: Survey) -> float:
    """Zoom in on the jump, kink or peak inside the survey's worst panel."""
    lower, upper = np.asarray(found.rough_between)[int(np.argmax(found.roughness))]
    while abs(upper - lower) > 64 * epsilon() * abs(upper):
        x = np.linspace(lower, upper, 65, dtype=float_dtype())
        centre = 2 + int(np.argmax(np.abs(np.diff(np.asarray(_density(line, x)), 4))))
        lower, upper = x[max(centre - 3, 0)], x[min(centre + 3, 64)]
    return float(f"{(lower + upper) / 2:.{5 if is_float32() else 12}g}")
