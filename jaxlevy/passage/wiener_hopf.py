"""Continuous monitoring, by the Wiener–Hopf factors of the exponent and a Laplace transform in time.

At an independent exponential time of rate q, X is the sum of its supremum and an independent copy of its
infimum: q/(q - Ψ) = φ⁺φ⁻. The part of E g(x + X) from paths that reach a lower level a is then
E⁻[1(· ≤ a)·E⁺g](x), where E± is the multiplier φ±. Two levels correct each other in turn.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.graded_line import GradedLine
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once
from jaxlevy.passage.spectrum import Spectrum, inversion_floor, inversion_weights, passband
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.control_flow import scan
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import SPOT_MOVE, Attempt, gamma_weight

_SWEEPS = 5


class Edge(NamedTuple):
    """The function (constant + slope·eʸ)·1[side·y > 0] of y = x - place. The slope is 0 unless side is -1."""

    place: Array
    side: Array
    constant: Array
    slope: Array

    def smoothed(self, line: GradedLine, multiplier: Array | float, control: Array | float = 1.0) -> Array:
        """The transform of its convolution with a law, less its step convolved with the law `control`."""
        s = 1j * line.frequencies
        step, slope = -1j * self.side * self.constant * line.reciprocals, self.slope * (1 + s) * (1 / (1 + s.imag**2))
        return (multiplier - control) * step + multiplier * slope


def free_expectation(
    line: GradedLine, exponent: Array, edge: Edge, front: Array, x: Array, resolution: float
) -> Estimate:
    """E f(x + Y), where Y has this `exponent`, and f is the edge plus the function whose transform is `front`.

    The drift is taken out first, as it would make the characteristic function oscillate.
    """
    values = jax.lax.stop_gradient(exponent[0, :, 0])
    is_felt = jnp.stack([values.real > -30, jnp.abs(values) < 0.5])
    last, half = jnp.max(jnp.where(is_felt, np.arange(values.size), 0), axis=1)
    # Or XLA would repeat this search in each kernel that reads the result.
    shift, width = computed_once(jnp.stack([values.imag[last], 1]) * line.reciprocals[0, jnp.stack([last, half]), 0])
    distance = x + shift - edge.place
    # The step comes back as a normal distribution function, so that nothing is singular where the law is smooth.
    multiplier = complex_exp(exponent - 1j * shift * line.frequencies)
    smoothed = edge.smoothed(line, multiplier, jnp.exp(-((width * line.frequencies) ** 2) / 2)) + multiplier * front
    step = jax.lax.erfc(jnp.clip(-edge.side * distance / (width * math.sqrt(2)), -30, 30)) / 2
    weights = inversion_weights(line, distance, jnp.where(distance > 0, 1.0, -1.0), resolution)
    error = line.inversion_error(*jax.lax.stop_gradient((smoothed[0, :, 0], distance)), passband(resolution))
    return Estimate(jnp.sum(weights * smoothed).real + edge.constant * step, error)


class ReturningPaths(NamedTuple):
    """E[g(x + X_t); a level is reached by t], less what `free_expectation` gives for each level with its front."""

    found: Attempt
    """(spots, times)."""
    controls: Edge
    """For each level, the edge that was taken out."""
    fronts: Array
    """For each level, the residue of its front, on the line."""
    has_front: Array
    """(levels, spots): whether that was taken out."""


def returns(
    spectrum: Spectrum, levels: Edge, strike: Edge | None, interest: Array, x: Array, times: Array, resolution: float
) -> ReturningPaths:
    """The part of the paths that reach a level and come back, which is the smoother in time.

    `levels` holds one or two edges: g beyond each level. Between them g is `strike`, or 1 if that is None. What a
    path has earned grows at the rate `interest` once it has reached a level.
    """
    line, widest = spectrum.line, passband(resolution)
    controls = _controls(spectrum, levels, strike)
    transforms, fronts, poles, unsettled = _transforms(spectrum, levels, controls, strike, interest, resolution)
    distances = x - levels.place[:, None]
    to_spots = jax.vmap(jax.vmap(lambda gap, side: spectrum.weights_at_spot(gap, side, resolution), (0, None)))
    weights = to_spots(distances, -levels.side)[..., 0]
    has_front = spectrum.front.passes(distances, levels.side[:, None], widest)
    kernels = spectrum.kernels(times)

    def invert(weights: Array, transforms: Array, kernels: Array) -> Array:
        return jnp.einsum("xlsn,lsnq,ftq->fxt", weights, transforms, kernels, precision="highest")

    both = jnp.concatenate([weights, weights * -(1.0 * has_front)[..., None, None]]).swapaxes(0, 1)
    # Errors in slope and curvature are averaged over a tenth of the move for which they are weighed.
    move = SPOT_MOVE * line.frequencies[..., 0]
    move = 1j * move * _exponential_law(jnp.tile(levels.side, 2)[:, None, None] * move / 10)
    moments = jnp.stack([jnp.ones_like(move), move, move**2 / 2])[:, None]
    stacked = (moments * both).reshape(-1, *both.shape[1:])
    values, changes = invert(stacked, jnp.concatenate([transforms, poles]), kernels).reshape(2, 3, x.size, -1)
    weights, transforms, kernels, changes = jax.lax.stop_gradient((weights, transforms, kernels, changes))
    # A change oscillates in time, and its modulus is the envelope.
    errors = 2 * jnp.abs(changes)
    latest = jnp.sum(transforms * kernels[0, jnp.argmax(times)], axis=-1)
    latest = (latest[:, 0] + latest[:, 1].conj()) / 2
    rest = jax.vmap(line.inversion_error, (0, 0, None))(latest, jax.lax.stop_gradient(distances), widest)
    rest = jnp.sum(rest, axis=0)[:, None] + inversion_floor(jax.lax.stop_gradient(values[0].real))
    if unsettled is not None:
        rest += jnp.abs(invert(weights.swapaxes(0, 1), jax.lax.stop_gradient(unsettled), kernels[:1])[0].real)
    # What the panels miss ripples too fast to show in those averages, but gamma feels it.
    held = jnp.maximum(
        jnp.abs(jax.lax.stop_gradient(distances)), spectrum.least_distance(-levels.side, resolution)[:, None]
    )
    ripples = jax.vmap(line.inversion_error, (0, 0, None))(latest * (SPOT_MOVE * line.nodes) ** 2 / 2, held, widest)
    weight = gamma_weight(values[2].real / SPOT_MOVE**2)
    local = jnp.sum(errors, axis=0) + rest + weight * jnp.sum(ripples, axis=0)[:, None]
    return ReturningPaths(Attempt(values[0].real, errors[0] + rest, local), controls, fronts, has_front)


def _controls(spectrum: Spectrum, levels: Edge, strike: Edge | None) -> Edge:
    """The edges whose free expectations have, to first order, the same fronts as the paths that reach the levels.

    That is g beyond the level; but if the drift leads away from it, only a jump of g there makes a front.
    """
    is_away = levels.side * spectrum.front.velocity < 0
    constant = slope = jnp.zeros(())
    if strike is not None:
        # A constant is its own expectation, so a step may as well face the other way.
        is_cut = (levels.place == strike.place) & (levels.side > 0)
        constant, slope = -strike.constant * is_cut, strike.slope * is_cut
    return Edge(*levels[:2], jnp.where(is_away, constant, levels.constant), jnp.where(is_away, slope, levels.slope))


def factors_of(spectrum: Spectrum, rates: Array, side: Array) -> tuple[Array, Array]:
    """The factors toward `side` and away from it: for the Laplace inversion's rates, and for the front's.

    A drift gives one factor a pole near the line, which is kept out of the integrals; for the front's, out altogether.
    """
    line, terms = spectrum.line, spectrum.rates.size
    straight, at_origin = spectrum.front.straight_symbol(line, spectrum.rates)
    is_apart = jnp.abs(straight.real) + jnp.abs(straight.imag) > 16 * epsilon() * jnp.abs(at_origin)
    inverse = computed_once(1 / jnp.where(is_apart, straight, 1))
    ratio = jnp.where(is_apart, (rates - spectrum.exponent) * inverse, 1)
    logarithm = computed_once(complex_log(rates / at_origin) - complex_log(ratio))
    rising = computed_once(line.upper_part(logarithm))
    sides = (side * np.array([1, -1]))[:, None, None, None]
    factors = complex_exp(jnp.where(sides > 0, rising, logarithm - rising))
    pole = jnp.where(sides * spectrum.front.velocity > 0, (at_origin * inverse)[..., :terms], 1)
    return computed_once(factors[..., :terms] * pole), factors[..., terms:]


def _transforms(
    spectrum: Spectrum, levels: Edge, controls: Edge, strike: Edge | None, interest: Array, resolution: float
) -> tuple[Array, Array, Array, Array | None]:
    """For each level: the transform in space and time of `returns`, its front's residue, and its front's part.

    Last comes, for two levels, how far that transform may be from settled.
    """
    line, front, count, terms = spectrum.line, spectrum.front, levels.side.size, spectrum.rates.size
    rates = jnp.append(spectrum.rates, spectrum.front_rates)
    factors, at_front_rates = factors_of(spectrum, rates, levels.side[0])
    # The second level, if there is one, is on the other side.
    toward, away = factors[:count], jnp.concatenate([factors, at_front_rates], axis=-1)[::-1][:count]
    inverse, accrual = computed_once(1 / (rates - interest * np.array([[0], [1]])))
    resolvent = factors[0] * factors[1] * inverse[:terms]
    steps = -1j * ((levels.side * levels.constant)[:, None, None, None] * line.reciprocals)
    to_levels = jax.vmap(lambda distance, side: inversion_weights(line, distance, side, resolution))
    past_levels = jax.vmap(line.beyond)
    # Beyond each level, what the factor that leads away from it makes of g, less the step.
    sources = jnp.zeros_like(away)
    if strike is not None:
        weights = to_levels(levels.place - strike.place, levels.side)
        sources = past_levels(strike.smoothed(line, away), weights, levels.side)
    parts, at_front, unsettled = sources[..., :terms], sources[..., terms:], None
    if count == 2:
        crossings = to_levels(levels.place - levels.place[::-1], levels.side)
        parts, unsettled = _sweep(line, levels, parts, steps, toward / away[..., :terms], crossings)
        # A front starts at once, when paths have hardly had time to cross the other level and come back.
        others = jax.vmap(lambda level, factor: level.smoothed(line, factor))(_swapped(levels), away[..., terms:])
        at_front -= past_levels(others, crossings, levels.side)
    edges = jax.vmap(lambda control: control.smoothed(line, 1.0, 0.0))(controls)
    numerators = (at_front + steps) / away[..., terms:] * (rates * accrual)[terms:] - edges
    fronts = jax.vmap(lambda numerator: front.residue(line, numerator[0]))(numerators)
    # To be finite at ξ = 0, a transform loses a step beyond the level. That is rounded off, away from the spots,
    # since rounding errors of a sharp step's size would swamp their gamma.
    sides = levels.side[:, None, None, None]
    rounded = -1j * sides * line.reciprocals * computed_once(_exponential_law(sides * line.frequencies)) ** 2
    excess = levels.constant[:, None] * accrual[:terms] - controls.constant[:, None] * inverse[:terms]
    transforms = toward * (parts + steps) * accrual[:terms] - resolvent * edges - rounded * excess[:, None, None]
    return transforms, fronts, fronts * resolvent, None if unsettled is None else toward * unsettled * accrual[:terms]


def _exponential_law(frequency: Array) -> Array:
    """1/(1 + i·frequency), without a complex division, which is slow to compile."""
    return (1 - 1j * frequency) * (1 / (1 + frequency**2))


def _swapped(levels: Edge) -> Edge:
    return jax.tree.map(lambda leaf: leaf[::-1], levels)


def _sweep(
    line: GradedLine, levels: Edge, sources: Array, steps: Array, ratios: Array, crossings: Array
) -> tuple[Array, Array]:
    """The `sources` once each level has corrected the other's, and the change that the last sweep made in that."""

    def correct(other: Array, index: Array) -> tuple[Array, Array]:
        seen = ratios[1 - index] * (other + steps[1 - index]) - steps[1 - index]
        part = sources[index] - line.beyond(seen, crossings[index], levels.side[index])
        return part, part

    parts = scan(correct, sources[1], jnp.arange(2 * _SWEEPS) % 2)[1][-8:].reshape(4, *sources.shape)
    # Close levels take many sweeps, so the changes are summed as a geometric series. Their ratio is that of means
    # beyond the levels, which keeps it analytic in the rate.
    width = jax.lax.stop_gradient(jnp.minimum(jnp.abs(levels.place[1] - levels.place[0]), 1 / epsilon()))
    means = jnp.sum(parts * (line.weights / (1 + (width * line.frequencies) ** 2)), axis=(2, 3), keepdims=True)
    change, bend = jnp.diff(means, axis=0)[1:], jnp.diff(means, 2, axis=0)
    is_moving = jnp.abs(bend) > 30 * epsilon() * jnp.abs(means[2:]) + negligible()
    remaining = jnp.where(is_moving, -change, 0) / jnp.where(is_moving, bend, 1)
    earlier, last = parts[2:] + computed_once(remaining) * (parts[2:] - parts[1:3])
    return last, last - earlier
