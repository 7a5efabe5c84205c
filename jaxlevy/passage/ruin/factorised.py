"""The chance of ruin under jumps both ways, from the Wiener–Hopf factor of the infimum on a tilted line.

With q - ψ(θ) = κ⁺(θ)·κ⁻(θ), the chance of ruin before an exponential time of rate q has the Laplace transform
(1 - κ⁻(0)/κ⁻(θ))/θ in the capital. Lundberg's bound places the line, so that a small chance is a sum of small terms.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.graded_line import GradedLine, analytic_ellipse, unresolved
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, unit_rule
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once
from jaxlevy.passage.ruin.filters import series_in_time, with_alias_in_time
from jaxlevy.passage.ruin.octaves import Octave
from jaxlevy.passage.ruin.roots import exponent_on_line, lundberg_bound
from jaxlevy.passage.ruin.traits import PathTraits
from jaxlevy.processes.base import Process
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import clamp, epsilon, is_float32, octaves

# The line lies at this share of the way to the first singularity.
_TILT = 0.98
_PILOT_PANELS, _PANELS = 48, 96
_PASSBAND = 200.0
# Nearer to 0 than the line resolves, a value is checked against the one this many times further out.
_FURTHER = 1024.0
_ROUNDINGS = 8


def ultimate_ruin(X: Process, traits: PathTraits, octave: Octave) -> Array:
    """For X that drifts upward, so that κ⁺ vanishes at 0 as θ does."""

    def logarithm(theta: Array, exponent: Array) -> Array:
        at_origin = jnp.where(traits.has_mean, jnp.log(traits.mean), jnp.nan)
        return jnp.where(theta == 0, at_origin, complex_log(-exponent) - complex_log(-theta))

    weights = np.array([[1.0], [0.0]])
    return _invert(
        X, traits, octave, lundberg_bound(X, traits.velocity)[0], jnp.zeros(1, complex), logarithm, weights, 0.0
    )


def ruin_by_horizon(X: Process, traits: PathTraits, octave: Octave) -> Array:
    decay, growth = lundberg_bound(X, traits.velocity, (octave.setting, octave.middle))
    rates, weights, log_scale = series_in_time(octave.setting, growth)

    def logarithm(theta: Array, exponent: Array) -> Array:
        return complex_log(rates - exponent)

    return with_alias_in_time(*_invert(X, traits, octave, decay, rates, logarithm, 2 * weights / rates, log_scale))


def _invert(
    X: Process,
    traits: PathTraits,
    octave: Octave,
    decay: Array,
    rates: Array,
    logarithm: Callable[[Array, Array], Array],
    weights: Array | np.ndarray,
    log_scale: Array | float,
) -> Array:
    """(2, points): the chance and its error.

    `logarithm` is that of κ⁻ at each of the `rates`, but for a term that is analytic to the left of the line. The first
    row of `weights` sums over the rates, and the second gives an error.
    """
    fixed, x = jax.lax.stop_gradient, octave.x
    floor, highest = _frequency_range(X)
    depth = jnp.where(decay > floor, _TILT * decay, 0.0)
    lowest = jnp.where(depth > 0, (1 - _TILT) * decay / 4, floor)
    line = GradedLine.between(_plan_edges(*fixed((X, traits.velocity, rates)), depth, lowest, highest))

    exponent, size = exponent_on_line(X, traits.velocity, jnp.append(line.nodes, 0), -depth)
    # Rounding can leave too large a real part where the drift dwarfs it.
    real = clamp(exponent.real, -jnp.inf, exponent.real[-1])
    on_axis, exponent = exponent[-1], jax.lax.complex(real, exponent.imag)[:-1]
    theta, mirrored = 1j * line.frequencies - depth, jnp.stack([exponent, exponent.conj()])[..., None]
    logs = computed_once(logarithm(theta, mirrored) - logarithm(-depth + 0j, on_axis))
    falling = computed_once(logs - line.upper_part(logs))
    # Poisson's integral continues it from the line to θ = 0.
    at_origin = jnp.sum(falling * (line.weights / math.pi * depth / (depth**2 + line.frequencies**2)), axis=(0, 1))
    transforms = computed_once((1 - complex_exp(at_origin - falling)) / theta)
    transforms = matmul(transforms, jnp.asarray(weights, complex).T)

    least = 2 * _PASSBAND / highest
    # Derivatives in so small a capital would be rounding errors, so they come from a chord further out.
    near = jnp.maximum(least, epsilon() ** 0.4 / jnp.where(depth > 0, depth, 1.0))
    is_tiny = x < least
    points = jnp.append(jnp.where(is_tiny, least, x), jnp.stack([_FURTHER * least, near, 2 * near]))
    kernels = jax.vmap(lambda point: line.inversion(point, _PASSBAND))(points)
    values, changes = matmul(kernels.reshape(points.size, -1), transforms.reshape(-1, 2)).T
    unit = jnp.exp(log_scale - depth * points)
    values = values.real * unit
    value, (further, at_near, beyond_near) = values[:-3], values[-3:]
    value += jnp.where(is_tiny, (x - fixed(x)) * (beyond_near - at_near) / near, 0.0)

    logs, transform, points = fixed((logs, transforms[0, :, 0] + transforms[1, :, 0].conj(), points))
    total = jnp.sum(jnp.abs(fixed(weights[0])))
    error = jnp.abs(changes) + line.inversion_error(transform / 2, points, _PASSBAND)
    # What the panels miss of the logarithm, and what lies beyond both ends of the line.
    missed = unresolved(logs[0, :, 0].reshape(-1, PANEL_ORDER))[1:] * jnp.diff(jnp.log(line.edges[1:]))
    reach = jnp.minimum((depth + 1 / points[:, None]) / line.edges[1:-1], 1)
    ends = jnp.where(depth > 0, depth / highest * jnp.abs(logs[0, -1, 0]), jnp.abs(logs[0, 0, 0]))
    noise = _ROUNDINGS * epsilon() * jnp.max(1 + size[:-1] / jnp.abs(rates[0] - exponent))
    error = (error + total * noise + ends) * unit + jnp.sum(missed * reach, axis=1) * jnp.abs(values)
    # The chance leaves its value at 0 as a power of the capital.
    power = jnp.clip(jnp.abs(1 - traits.activity), 0.01, 1)
    return jnp.stack([value, error[:-3] + is_tiny * 2 * jnp.abs(value - further) / (_FURTHER**power - 1)])


def _frequency_range(X: Process) -> tuple[float, float]:
    """An exponent that is an integral knows only the jump sizes that its panels cover."""
    if X.has_closed_form:
        return (1e-10, 1e9) if is_float32() else (1e-28, 1e22)
    return 2.0 ** (4 - octaves()), 2.0 ** (octaves() - 4)


def _plan_edges(X: Process, velocity: Array, rates: Array, depth: Array, lowest: Array, highest: float) -> Array:
    """Panels that are narrow where ψ passes near a rate, and where a pilot's wide ones don't resolve it."""
    width = jnp.log(highest / lowest) / _PILOT_PANELS
    logs = jnp.log(lowest) + width * (np.arange(_PILOT_PANELS)[:, None] + unit_rule(PANEL_ORDER)[0]).ravel()
    pilot = exponent_on_line(X, velocity, jnp.exp(logs), -depth)[0]
    ellipse = analytic_ellipse(unresolved(computed_once(complex_log(rates[0].real - pilot)).reshape(-1, PANEL_ORDER)))
    density = jnp.maximum(jnp.where(ellipse < 10, 5 / (ellipse - 1 / ellipse) / width, 0), 0.3)
    density = jnp.maximum(jnp.repeat(density, PANEL_ORDER), jnp.abs(logs - jnp.log(depth)) < 3)
    distance = jnp.hypot(rates[0].real - pilot.real, jnp.maximum(jnp.abs(pilot.imag) - rates[-1].imag, 0))
    passing = jnp.abs(jnp.diff(pilot)) / distance[1:] * (jnp.abs(pilot[:-1]) < 4 * rates[-1].imag)
    cumulative = jnp.cumsum(jnp.append(0, jnp.maximum(density[1:] * jnp.diff(logs), passing)))
    edges = jnp.exp(jnp.interp(cumulative[-1] * np.linspace(0, 1, _PANELS), cumulative, logs))
    return computed_once(jnp.append(0, edges))
