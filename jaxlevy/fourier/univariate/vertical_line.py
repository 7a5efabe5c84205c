"""Filon's rule on a vertical line, for an exponent that is known only inside its strip.

The amplitude exp(tK(s))/Π(s - pole) is interpolated on panels that widen as fast as it allows, and each
interpolant is integrated exactly against exp(-sx). So all points share the nodes, whatever their x. It assumes
that the amplitude is smooth along the line, and that in the end it decays or follows a power of the frequency.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import MOST_ROUNDING, Integrand, Points, Quadrature, Saddle, ripple
from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, Panels, gauss_legendre
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.control_flow import while_loop

_MOST_PANELS = 3000
# With this much phase across half a panel, the rest of the line is given by an asymptotic series.
_ASYMPTOTIC_PHASE = 150.0
_ASYMPTOTIC_TERMS = 7
# An amplitude that has died may revive, if the jumps are all nearly one size. Look this many times further.
_LOOK_AHEAD = 16.0
# The last coefficients of an interpolant overstate the error in its integral at least this many times.
_OVERSTATEMENT = 30.0
# Shares of the digits of the integrand's mass: what each panel must get right, and where the rest no longer counts.
_PANEL_DIGITS, _NEGLIGIBLE_DIGITS = 0.64, 0.8
# Those that survive a quadrature of the exponent, and those of a power of p that is read from one panel.
_NOISE_DIGITS, _POWER_DIGITS = 0.7, 0.6
# Beyond epsilon to minus this power, a frequency leaves no digits in a phase.
_HIGHEST_DIGITS = 0.9


class _March(NamedTuple):
    panels: Array
    left: Array
    width: Array
    started: Array
    total: Array
    mass: Array
    error: Array
    power: Array
    """The amplitude varied as p to this power on the last panel."""
    end: Array
    """The frequency at which each point is finished."""


class _Panel(NamedTuple):
    """What one panel gives each point."""

    integral: Array
    error: Array
    mass: Array
    power: Array
    is_last: Array
    is_negligible: Array


def integrate_on_line(
    integrand: Integrand, saddle: Saddle, points: Points, tail_size: Callable[[Array, Array], Array]
) -> Quadrature:
    """Integrate at every wanted point, on the line through the saddle."""
    fixed, serves = jax.lax.stop_gradient, points.wanted & ~saddle.runs_off
    x, t = fixed(points.x), fixed(points.t)
    rounding = epsilon() * (jnp.abs(t * saddle.level) + jnp.abs(x * saddle.tilt))[points.anchor]
    tolerance, rate = jnp.maximum(epsilon() ** _PANEL_DIGITS, 30 * rounding), integrand.growth.jump_rate
    # Far from the anchor a tilted line has only cancellation to offer.
    serves &= (rounding <= MOST_ROUNDING) & ((x - x[points.anchor]) * saddle.tilt > math.log(negligible()))
    log_size = jnp.log(saddle.width) - sum(jnp.log(jnp.abs(saddle.tilt - pole)) for pole in integrand.poles)
    log_size = jnp.where(saddle.on_edge, 0.0, log_size)
    furthest, latest = (jnp.where(serves, jnp.abs(v), 0.0).max() for v in (x, t))

    def advance(old: _March) -> _March:
        p = old.left + old.width * (gauss_legendre(PANEL_ORDER)[0] + 1) / 2
        cumulant = integrand.process.centred_exponent_on_line(p, saddle.tilt) - saddle.level
        panel = _integrate_panel(integrand, saddle, points, old, p, cumulant, log_size)
        active, mass = old.left < old.end, old.mass + panel.mass
        excess = jnp.where(active, panel.error / (tolerance * mass), 0.0).max()
        excess = jnp.maximum(excess, latest * _roughness(fixed(cumulant.real)))
        # From a branch point, start where the integrand is still constant.
        decay = jnp.abs(fixed(cumulant[-1]))
        started = old.started | (latest * decay < tolerance / 10) | (old.left < negligible())
        # If it never is, that is the mass of jumps too long for the measure's quadrature.
        unseen = jnp.where(started & ~old.started, _OVERSTATEMENT * t * decay / 2 * bool(integrand.poles), 0.0)
        accepted = started & ~(excess > 1)
        counts, right = accepted & active, old.left + old.width
        end = jnp.where(panel.is_negligible, jnp.minimum(old.end, _LOOK_AHEAD * right), jnp.inf)
        wider = old.width * jnp.where(excess < 1e-4, 2.0, jnp.where(excess < 0.05, 1.2, 1.0))
        wider = jnp.where(excess < 0.5, jnp.maximum(wider, old.width * right / (old.left + saddle.width)), wider)
        wider = jnp.where(saddle.on_edge & (excess < 0.5), jnp.maximum(wider, old.width * right / old.left), wider)
        return _March(
            panels=old.panels + 1,
            left=jnp.where(accepted, right, jnp.where(started, old.left, old.left / 256)),
            width=jnp.where(accepted, wider, old.width / jnp.where(started, 1.6, 256.0)),
            started=started,
            total=old.total + jnp.where(counts, panel.integral, 0.0),
            mass=jnp.where(counts, mass, old.mass),
            error=old.error + unseen + jnp.where(counts, panel.error, 0.0),
            power=jnp.where(accepted, panel.power, old.power),
            end=jnp.where(counts, jnp.where(panel.is_last, 0.0, end), old.end),
        )

    first = jnp.where(saddle.on_edge, tolerance / 10 / jnp.maximum(furthest, 1.0), 0.0)
    zeros = jnp.zeros_like(points.x)
    start = _March(
        panels=jnp.asarray(0),
        left=first,
        width=jnp.where(saddle.on_edge, 0.8 * first, saddle.width / 2),
        started=~saddle.on_edge,
        total=zeros,
        mass=zeros,
        error=zeros,
        power=zeros,
        end=jnp.where(serves, jnp.inf, 0.0),
    )
    march = while_loop(lambda march: (march.panels < _MOST_PANELS) & jnp.any(march.left < march.end), advance, start)
    arc = jnp.where(saddle.on_edge, 0.5 - (saddle.region == 0), 0.0) * integrand.pole_at_origin()
    arc *= jnp.where(jnp.isfinite(rate), -jnp.expm1(-points.t * rate), 1.0)
    error = march.error / _OVERSTATEMENT + (500 * epsilon() + rounding) * march.mass
    error = jnp.where(serves & (march.left >= march.end), error, jnp.inf)
    return Quadrature(march.total + arc, error, log_size, jnp.isfinite(rate), serves, march.panels >= _MOST_PANELS)


def _integrate_panel(
    integrand: Integrand, saddle: Saddle, points: Points, march: _March, p: Array, cumulant: Array, log_size: Array
) -> _Panel:
    fixed, x, t, rate = jax.lax.stop_gradient, points.x, points.t, integrand.growth.jump_rate
    radius, centre = march.width / 2, march.left + march.width / 2
    # The exponent's own phase across the panel joins x, and is integrated exactly with it.
    atom = jnp.where(jnp.isfinite(rate), jnp.exp(-t * (rate + saddle.level)), 0.0)
    carrier = fixed(jnp.imag(cumulant[-1] - cumulant[0]) / (p[-1] - p[0])) * fixed(t)
    carrier = jnp.where(atom > negligible(), 0.0, carrier)
    weight = jnp.exp(-log_size) / math.pi / math.prod(saddle.tilt + 1j * p - pole for pole in integrand.poles)
    amplitude = jnp.exp(t[:, None] * cumulant - 1j * carrier[:, None] * (p - centre)) - atom[:, None]
    is_noise = jnp.abs(amplitude).max(axis=1) < epsilon() ** _NOISE_DIGITS * atom * jnp.minimum(t * rate, 1e3)
    amplitude = jnp.where(is_noise[:, None], 0.0, amplitude) * weight
    frequency = carrier - x

    def expand(values: Array, omega: Array) -> tuple[Array, Array]:
        expansion = Expansion.of(Panels(jnp.zeros(1), radius[None]), values[:, None])
        return expansion.transform(omega), expansion.legendre[:, 0]

    integral, legendre = jax.vmap(expand)(amplitude, frequency)
    asymptotic = jnp.abs(frequency) * radius > _ASYMPTOTIC_PHASE
    ratio = 1j / jnp.where(asymptotic, frequency * radius, 1.0)
    slopes = jnp.matmul(legendre, _derivatives_at_left_end(), precision="highest")
    series = jnp.polyval(slopes.T[::-1], ratio) * ratio * radius * jnp.exp(-1j * frequency * radius)
    integral = jnp.where(asymptotic, series, integral)

    # Where nothing oscillates the amplitude ends as a power of p, up to the highest frequency there is.
    size = jnp.abs(amplitude)
    power = jnp.log(size[:, -1] / size[:, 0]) / jnp.log(p[-1] / p[0])
    highest = (march.left > epsilon() ** -_HIGHEST_DIGITS) & ~asymptotic & ~is_noise
    rest = -amplitude[:, 0] * p[0] * (march.left / p[0]) ** (power + 1) / (power + 1)
    diverges = highest & (power >= -1 - epsilon() ** _POWER_DIGITS) & (x == 0) & (not integrand.poles)
    integral = jnp.where(diverges, jnp.inf, jnp.real(jnp.where(highest, rest, integral) * jnp.exp(-1j * x * centre)))
    bend = jnp.abs(power - march.power) / jnp.where(diverges, 1.0, (power + 1) ** 2)
    rest_error = jnp.where(x == 0, 30 * bend * jnp.abs(jnp.where(diverges, bend > 1e-6, rest.real)), jnp.abs(rest))

    span = jnp.minimum(radius, 2 / jnp.abs(frequency))
    envelope = jnp.exp(t[:, None] * (cumulant.real + ripple(integrand.process, saddle.tilt + 1j * p))) - atom[:, None]
    envelope = jnp.maximum(size, jnp.where(is_noise[:, None], 0.0, envelope) * jnp.abs(weight)).max(axis=1)
    return _Panel(
        integral=integral,
        error=fixed(jnp.abs(legendre[:, -2:]).sum(axis=1) * span),
        mass=fixed(size.max(axis=1) * span + jnp.where(highest, rest_error / (500 * epsilon()) / 30, 0.0)),
        power=fixed(power),
        is_last=asymptotic | highest,
        is_negligible=envelope * centre <= epsilon() ** _NEGLIGIBLE_DIGITS * march.mass,
    )


def _roughness(values: Array) -> Array:
    """The size of the last Legendre coefficients, beyond what rounding explains."""
    legendre = Expansion.of(Panels(jnp.zeros(1), jnp.ones(1)), values[:, None]).legendre[:, 0]
    return jnp.abs(legendre[-2:]).sum() - math.sqrt(epsilon()) * jnp.abs(legendre[0])


def _derivatives_at_left_end() -> np.ndarray:
    """Entry [l, k] is the k-th derivative of the l-th Legendre polynomial at -1."""
    basis = np.polynomial.legendre.Legendre.basis
    return np.array([[basis(n).deriv(k)(-1.0) for k in range(_ASYMPTOTIC_TERMS)] for n in range(PANEL_ORDER)])
