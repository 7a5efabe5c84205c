"""Continuous monitoring, by the Wiener–Hopf factors of the exponent and a Laplace transform in time.

At an independent exponential time of rate q, X is the sum of its supremum and an independent copy of its
infimum: q/(q - Ψ) = φ⁺φ⁻. The part of E g(x + X) from paths that reach a lower level a is then
E⁻[1(· ≤ a)·E⁺g](x), where E± is the multiplier φ±. Two levels correct each other in turn. Only real frequencies
are used, so an exponent that is known only as an integral will do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.graded_line import GradedLine, panel_nodes, unresolved
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once
from jaxlevy.support.checks import epsilon, is_float32, log_epsilon, negligible
from jaxlevy.support.control_flow import scan

Exponent = Callable[[Array], Array]

_PILOT_PANELS = 48
_SWEEPS = 5
_DAMPING_DIGITS = 0.28
"""The Laplace inversion's aliases are then epsilon to twice this power, and it loses this share of the digits."""


def _term_count(resolution: float) -> int:
    return max(24, round(64 * resolution))


def _passband(resolution: float) -> float:
    """The phase to which the terms in time follow a front that drifts toward a level."""
    return 0.75 * math.pi * _term_count(resolution)


def _plan_edges(exponent: Exponent, horizon: Array, radius: Array, resolution: float) -> Array:
    """Panels, in frequencies times the unit of length, spread by what a first look at the exponent shows.

    The exponent is analytic within `radius` of the origin.
    """
    lowest, highest = np.log((1e-8, 1e8) if is_float32() else (1e-14, 1e11))
    logs = np.linspace(lowest, highest, _PILOT_PANELS + 1)
    width, centres = logs[1] - logs[0], np.exp(logs[:-1] + logs[1:]) ** 0.5
    nodes = panel_nodes(jnp.exp(logs))
    values = computed_once(horizon * exponent(nodes))
    size = jax.lax.cummax(jnp.max(jnp.abs(values), axis=1))
    is_smooth = (size < 0.01) & (nodes[:, -1] < jnp.minimum(radius, 1) / 2)
    is_needed = ~(is_smooth | (size < 1e-8)) | (centres > 1)
    base = np.where(centres < 1e5, 0.8, 0.5) + 0.5 * ((size > 0.05) & (centres < 1e4))
    # exp(tΨ) turns through this phase while it is still felt, and the exponent may ripple besides.
    is_felt = (jnp.abs(values) < _passband(resolution)) & (values.real > -15 * (1 + jnp.abs(values.imag) / 60))
    phase = jnp.sum(jnp.abs(jnp.diff(values)) * is_felt[:, 1:], axis=1)
    ripple = unresolved(computed_once(complex_log(10 - values)))
    counts = jnp.where(is_needed, base * width + phase / 12 + 12 * jnp.maximum(ripple**0.25 - 0.03, 0), 0)
    counts = computed_once(counts)
    cumulative = jnp.sum(np.tri(_PILOT_PANELS + 1, _PILOT_PANELS, -1) * counts, axis=1)
    targets = cumulative[-1] * np.linspace(0, 1, max(20, round(40 * resolution)))
    index = jnp.minimum(jnp.sum(cumulative[1:] <= targets[:, None], axis=1), _PILOT_PANELS - 1)
    edges = jnp.exp(logs[0] + width * (index + (targets - cumulative[index]) / counts[index]))
    return computed_once(jnp.concatenate([jnp.zeros(1), edges]))


class Spectrum(NamedTuple):
    """The exponent on the graded line, and the Laplace variables that serve times from horizon/2 to horizon."""

    line: GradedLine
    exponent: Array
    horizon: Array
    rates: Array


def sample(exponent: Exponent, horizon: Array, radius: Array, resolution: float, growth: Array) -> Spectrum:
    """Lengths are in a unit about that of the levels. Functions of time may grow at the rate `growth`."""
    horizon, radius, growth = jax.lax.stop_gradient((horizon, radius, growth))
    edges = _plan_edges(lambda p: jax.lax.stop_gradient(exponent(p)), horizon, radius, resolution)
    line = GradedLine.between(edges)
    values = computed_once(exponent(line.nodes))
    # Rounding can leave a positive real part where the drift dwarfs it.
    values = jnp.where(values.real > 0, 0, values.real) + np.array([[1j], [-1j]]) * values.imag
    damping = -_DAMPING_DIGITS * log_epsilon()
    rates = jnp.maximum(growth, 0) + (damping + 1j * math.pi * np.arange(_term_count(resolution))) / horizon
    return Spectrum(line, values[..., None], horizon, rates)


def invert(spectrum: Spectrum, transform: Array, t: Array) -> tuple[Array, Array]:
    """The function of time with this Laplace transform, and how much a quarter of the terms changed it."""
    count = spectrum.rates.size
    position = np.arange(count) / (count * np.array([[1], [0.75]]))
    fade = np.vectorize(math.erfc)((position - 0.56) * 15 / math.sqrt(2)) / 2 * np.where(np.arange(count), 1, 0.5)
    value, rough = jnp.sum(fade * (transform * complex_exp(spectrum.rates * t)), axis=-1) / spectrum.horizon
    # The change oscillates in t, and its modulus is the envelope.
    return value.real, jnp.abs(jax.lax.stop_gradient(value - rough))


class Edge(NamedTuple):
    """The function (constant + slope·eʸ)·1[side·y > 0] of y = x - place. The slope is 0 unless side is -1."""

    place: Array
    side: Array
    constant: Array
    slope: Array

    def smoothed(self, line: GradedLine, multiplier: Array, control: Array | float = 1.0) -> Array:
        """The transform of its convolution with a law, less its step convolved with the law `control`."""
        s = 1j * line.frequencies
        step, slope = -1j * self.side * self.constant * line.reciprocals, self.slope * (1 + s) * (1 / (1 + s.imag**2))
        return (multiplier - control) * step + multiplier * slope


def _weights(line: GradedLine, distance: Array, side: Array, resolution: float) -> Array:
    """Inversion at `distance`, held on its `side` of 0 by as much as the line resolves."""
    least = 2 * _passband(resolution) / line.edges[-1]
    size = jax.lax.stop_gradient(side * distance)
    held = side * jnp.clip(size, least, 1 / epsilon())
    return line.inversion(
        held + jnp.where(size < 1 / epsilon(), distance - jax.lax.stop_gradient(distance), 0), _passband(resolution)
    )


def free_expectation(spectrum: Spectrum, edge: Edge, x: Array, t: Array, resolution: float) -> Array:
    """E edge(x + X_t). The drift is taken out first, as it would make the characteristic function oscillate."""
    line, values = spectrum.line, jax.lax.stop_gradient(spectrum.exponent[0, :, 0] * t)
    last, half = jnp.max(jnp.where(values.real > np.array([[-30], [-0.5]]), np.arange(values.size), 0), axis=1)
    shift, width = values.imag[last] * line.reciprocals[0, last, 0], line.reciprocals[0, half, 0]
    distance = x + shift - edge.place
    # The step comes back as a normal distribution function, so that nothing is singular where the law is smooth.
    multiplier = complex_exp(t * spectrum.exponent - 1j * shift * line.frequencies)
    smoothed = edge.smoothed(line, multiplier, jnp.exp(-((width * line.frequencies) ** 2) / 2))
    step = jax.lax.erfc(jnp.clip(-edge.side * distance / (width * math.sqrt(2)), -30, 30)) / 2
    weights = _weights(line, distance, jnp.where(distance > 0, 1.0, -1.0), resolution)
    return jnp.sum(weights * smoothed).real + edge.constant * step


def roughness(spectrum: Spectrum, distance: Array) -> Array:
    """About the error, at these distances from a level, from ripples in the exponent that the panels miss."""
    line, values = jax.lax.stop_gradient((spectrum.line, spectrum.exponent[0, :, 0] * spectrum.horizon))
    missed = unresolved(computed_once(complex_log(10 - values)).reshape(line.edges.size - 1, -1))
    weights = jnp.minimum(1, 1 / jnp.abs(line.edges[1:] * jax.lax.stop_gradient(distance)[..., None]))
    return jnp.sum(missed * weights * jnp.diff(line.edges) / line.edges[1:], axis=-1)


def passage_transforms(
    spectrum: Spectrum, levels: Edge, strike: Edge | None, x: Array, resolution: float
) -> tuple[Array, Array]:
    """Laplace transforms of E[g(x + X_t); a level is reached by t] and of E[g(x + X_t); X_t is beyond one].

    `levels` holds one or two edges: g beyond each level. Between them g is `strike`, or 1 if that is None. The
    results have a row for each x. Their difference is the smoother in time when the paths drift over a level.
    """
    line, rates = spectrum.line, spectrum.rates
    logarithm = computed_once(-complex_log(1 - spectrum.exponent * (1 / rates)))
    rising = computed_once(line.upper_part(logarithm))
    leading = jnp.where(levels.side[0] > 0, rising, logarithm - rising)
    logs = jnp.where(np.arange(2)[:, None, None, None] == 0, leading, logarithm - leading)
    # The second level, if there is one, is on the other side.
    factors, count = complex_exp(logs), levels.side.size
    toward, away, resolvent = factors[:count], factors[::-1][:count], factors[0] * factors[1]
    steps = -1j * ((levels.side * levels.constant)[:, None, None, None] * line.reciprocals)

    def past_strike(place: Array, side: Array, factor: Array) -> Array:
        assert strike is not None
        return line.beyond(strike.smoothed(line, factor), _weights(line, place - strike.place, side, resolution), side)

    # Beyond each level, what the factor that leads away from it makes of g, less the step.
    sources = jnp.zeros_like(toward) if strike is None else jax.vmap(past_strike)(levels.place, levels.side, away)
    to_spots = jax.vmap(lambda place, side: jax.vmap(lambda x: _weights(line, x - place, -side, resolution))(x))
    weights = to_spots(levels.place, levels.side)[..., 0]

    def at_spots(values: Array) -> Array:
        return jnp.einsum("lxsn,lsnq->xq", weights, values, precision="highest") * (1 / rates)

    def reached(parts: Array) -> Array:
        return at_spots(toward * (parts + steps) - steps)

    beyond = at_spots(jax.vmap(lambda level: level.smoothed(line, resolvent))(levels))
    if levels.side.size == 1:
        return reached(sources), beyond
    across = jax.vmap(lambda distance, side: _weights(line, distance, side, resolution))
    crossings, ratios = across(levels.place - levels.place[::-1], levels.side), toward / away

    def correct(other: Array, index: Array) -> tuple[Array, Array]:
        seen = ratios[1 - index] * (other + steps[1 - index]) - steps[1 - index]
        part = sources[index] - line.beyond(seen, crossings[index], levels.side[index])
        return part, part

    parts = scan(correct, sources[1], jnp.arange(2 * _SWEEPS) % 2)[1]
    return _aitken(*jax.vmap(reached)(parts[-6:].reshape(3, *sources.shape))), beyond


def _aitken(first: Array, second: Array, third: Array) -> Array:
    """The limit of a geometric sequence: it takes many sweeps to settle when the levels are close."""
    change, bend = third - second, third - 2 * second + first
    is_moving = jnp.abs(bend) > 1e3 * epsilon() * jnp.abs(third) + negligible()
    return third - change * jnp.where(is_moving, change, 0) / jnp.where(is_moving, bend, 1)
