"""The exponent on a graded line of frequencies, and the Laplace variables that go with it.

Only real frequencies are used, so an exponent that is known only as an integral will do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.graded_line import GradedLine, analytic_ellipse, unresolved
from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, unit_rule
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once
from jaxlevy.numerics.special.fade import fade_table
from jaxlevy.passage.fronts import Front
from jaxlevy.support.checks import epsilon, is_float32, log_epsilon

Exponent = Callable[[Array], Array]

_PILOT_PANELS = 48
_UNSEEN_TAIL = 1e-7
"""A singularity at the origin does no harm on a panel where horizon·Ψ stays below this."""
_NOISE_DIGITS = 0.5
"""Near a level, rounding swamps a second derivative whose source is epsilon to this power of the function."""
_JUMP_DIGITS = 0.17
"""Likewise for the distance, in jumps, from a level at which the function doesn't vanish."""
_DIFFUSION_GAP, _SPREADING_GAP = 1.4, 1.8
"""More than the true gap of 1: with a diffusion a polynomial is safe, so it may as well start early. The second is
for paths that spread further than they drift, and so leave no thin layer at a level."""


def _damping() -> float:
    """Re(rate)·horizon. Aliases fall as exp(-2·damping), and rounding errors grow as exp(damping)."""
    return -(0.33 if is_float32() else 0.28) * log_epsilon()


def inversion_floor(value: Array) -> Array:
    """The error that more terms don't cure, in inverting a function of time that is at most about 1."""
    # The alias is the function at three times the horizon, which in a normal tail is its cube root.
    return math.exp(-2 * _damping()) * jnp.cbrt(jnp.abs(value)) + math.exp(_damping()) * epsilon() / 4


def _term_count(resolution: float) -> int:
    return max(24, round(64 * resolution))


def passband(resolution: float) -> float:
    """The phase to which the terms in time follow a front that drifts toward a level."""
    return 0.9 * math.pi * _term_count(resolution)


class Spectrum(NamedTuple):
    """The exponent on the graded line, and the Laplace variables that serve times near the horizon."""

    line: GradedLine
    exponent: Array
    horizon: Array
    rates: Array
    front: Front
    front_rates: Array
    """The exponent at the front's frequencies, or a stand-in if there is no front."""
    nearest: Array
    """Nearer than this below a level, and above one, functions are continued as polynomials."""

    def kernels(self, times: Array) -> Array:
        """(2, times, rates): weights that invert a Laplace transform, and the part that a quarter of the terms make."""
        count = self.rates.size
        position = np.arange(count) / (count * np.array([[1], [0.75]]))
        fine, rough = fade_table((position - 0.56) * 15)
        fades = np.stack([fine, fine - rough]) * np.where(np.arange(count), 1, 0.5)
        return fades[:, None] * complex_exp(self.rates * times[:, None]) / self.horizon

    def least_distance(self, side: Array, resolution: float) -> Array:
        """The nearest to a level, on this `side` of it, that a transform is inverted."""
        nearest = jnp.where(side < 0, self.nearest[0], self.nearest[1])
        return jnp.maximum(nearest, 2 * passband(resolution) / self.line.edges[-1])

    def weights_at_spot(self, distance: Array, side: Array, resolution: float) -> Array:
        """Inversion at `distance` on this `side` of a level, with derivatives that hold right up to it."""
        least, size = self.least_distance(side, resolution), jax.lax.stop_gradient(side * distance)
        held = jnp.clip(size, least, 1 / epsilon())
        shift = jnp.where(jnp.abs(size) < least, distance - side * held, 0)
        distance = jnp.where(held == size, distance, side * held)
        return self.line.inversion(distance, passband(resolution), shift)


def inversion_weights(line: GradedLine, distance: Array, side: Array, resolution: float) -> Array:
    """Inversion at `distance`, held on its `side` of 0 by as much as the line resolves."""
    widest, size = passband(resolution), jax.lax.stop_gradient(side * distance)
    held = side * jnp.clip(size, 2 * widest / line.edges[-1], 1 / epsilon())
    moving = jnp.where(size < 1 / epsilon(), distance - jax.lax.stop_gradient(distance), 0)
    return line.inversion(held + moving, widest)


def sample(
    exponent: Exponent, horizon: Array, radius: Array, index: Array, resolution: float, growth: Array
) -> Spectrum:
    """Lengths are in a unit about that of the levels. Functions of time may grow at the rate `growth`.

    The exponent is analytic within `radius` of the origin, and `index` is that of the process's `Growth`.
    """
    horizon, radius, index, growth = jax.lax.stop_gradient((horizon, radius, index, growth))
    lowest, highest = (1e-8, 1e9) if is_float32() else (1e-14, 1e15)
    logs = np.linspace(math.log(lowest), math.log(highest), _PILOT_PANELS + 1)
    nodes = np.exp(logs[:-1, None] + np.diff(logs)[:, None] * unit_rule(PANEL_ORDER)[0])
    pilot = computed_once(horizon * jax.lax.stop_gradient(exponent(jnp.asarray(nodes))))
    line = GradedLine.between(_plan_edges(nodes, pilot, radius, resolution))
    front = Front.find(nodes.ravel(), pilot.ravel(), horizon, line.edges, passband(resolution))
    values = computed_once(exponent(jnp.append(line.nodes, front.frequencies)))
    # Rounding can leave a positive real part where the drift dwarfs it.
    values = jnp.where(values.real > 0, 0, values.real) + np.array([[1j], [-1j]]) * values.imag
    rates = jnp.maximum(growth, 0) + (_damping() + 1j * math.pi * np.arange(_term_count(resolution))) / horizon
    front_rates = jnp.where(front.velocity == 0, rates[0], values[0, line.nodes.size :])
    nearest = _polynomial_reach(nodes, pilot, index)
    return Spectrum(line, values[:, : line.nodes.size, None], horizon, rates, front, front_rates, nearest)


def _polynomial_reach(nodes: np.ndarray, pilot: Array, index: Array) -> Array:
    """`Spectrum.nearest`.

    A diffusion or a drift makes a function start as a whole power of the distance from a level. Its curvature comes
    from the next term, which is smaller by the distance to the power `gap`.
    """
    sizes = jnp.stack([jnp.abs(pilot), -pilot.real, -pilot.real])
    thresholds = jnp.minimum(np.array([10, 10, np.inf]), jnp.max(sizes, axis=(1, 2)) / 2)[:, None, None]
    of_paths, of_spread, of_jumps = jnp.max(jnp.where(sizes < thresholds, nodes, nodes[0, 0]), axis=(1, 2))
    # Jumps may be what spreads the paths, so the diffusion is judged where it alone is left.
    is_diffusion_wide = -pilot[-1, -1].real * (of_spread / nodes[-1, -1]) ** 2 > 1
    with_diffusion = jnp.where(is_diffusion_wide & (of_spread < 2 * of_paths), _SPREADING_GAP, _DIFFUSION_GAP)
    gap = jnp.where(index >= 2, with_diffusion, jnp.clip(1 - index, 0.1, 2))
    # Paths that drift away from a level can only jump over it, so nothing varies faster than the jumps' density.
    only_jumps = (index <= -1) & (np.array([-1, 1]) * pilot[-1, -1].imag > 0) & (of_jumps > nodes[0, 0])
    return jnp.where(only_jumps, epsilon() ** _JUMP_DIGITS / of_jumps, epsilon() ** (_NOISE_DIGITS / gap) / of_paths)


def _plan_edges(nodes: np.ndarray, pilot: Array, radius: Array, resolution: float) -> Array:
    """Panels, spread by what `pilot` shows: horizon·Ψ at the `nodes` of panels that are even in the logarithm."""
    logs = np.log(nodes)
    width, centres, gaps = logs[1, 0] - logs[0, 0], logs.mean(axis=1), np.diff(logs.ravel())
    size = jax.lax.cummax(jnp.max(jnp.abs(pilot), axis=1))
    # A panel should be about as wide as the nearest singularity is far.
    probes = jnp.stack([complex_log(10 - pilot), jnp.exp(pilot.real)])
    ellipse = analytic_ellipse(jnp.max(unresolved(computed_once(probes)), axis=0))
    singular = 3.2 / (ellipse - 1 / ellipse) / width
    # The resolvents have poles where the exponent is near a rate, and a payoff's transform has one at ±i.
    has_poles = (size > 0.05) & (jnp.append(0, size[:-1]) < 2 * passband(resolution))
    density = jnp.maximum(singular, jnp.where(has_poles, 0.8, np.where(np.abs(centres) < 2, 0.55, 0)))
    # The first panel is a polynomial in the frequency itself, so it must end before a heavy tail shows.
    is_needed = (size > 0.01) | (centres > -2) | ((size > _UNSEEN_TAIL) & (nodes[:, -1] > radius / 2))
    # exp(tΨ) turns through this phase while it is still felt.
    values = pilot.ravel()
    is_felt = (jnp.abs(values) < passband(resolution)) & (values.real > -15 * (1 + jnp.abs(values.imag) / 60))
    density, is_needed = (jnp.repeat(part, PANEL_ORDER)[1:] for part in (density, is_needed))
    counts = computed_once(is_needed * jnp.maximum(density * gaps, jnp.abs(jnp.diff(values)) * is_felt[:-1] / 12))
    cumulative = jnp.cumsum(jnp.append(0, counts))
    targets = cumulative[-1] * np.linspace(0, 1, max(20, round(36 * resolution)))
    index = jnp.minimum(jnp.sum(cumulative[1:] <= targets[:, None], axis=1), gaps.size - 1)
    start, gap = jnp.stack([logs.ravel()[:-1], gaps])[:, index]
    edges = jnp.exp(start + gap * (targets - cumulative[index]) / counts[index])
    return computed_once(jnp.concatenate([jnp.zeros(1), edges]))
