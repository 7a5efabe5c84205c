"""Laplace inversion in space: the midpoint rule on a vertical line, with a smooth filter on its Fourier series.

The line lies just right of the transform's last singularity, so the accuracy is relative. Where the function is smooth
the error falls faster than exponentially. Beside a kink it falls as a power, and the terms double until it is small.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import computed_once, turn
from jaxlevy.passage.ruin.filters import CHANGES, ROUGHER, low_pass, with_alias_in_time
from jaxlevy.passage.ruin.kinks import beyond_filter
from jaxlevy.passage.ruin.octaves import Octave
from jaxlevy.passage.ruin.resolvents import Resolvents, of_ruin_by, of_scale_function, of_ultimate_ruin
from jaxlevy.passage.ruin.roots import exponent_on_line
from jaxlevy.passage.ruin.traits import PathTraits
from jaxlevy.processes.base import Process
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, is_float32, log_epsilon
from jaxlevy.support.control_flow import fori_loop, while_loop

_ALIAS_DIGITS = 0.8
# The error of an exponent, in roundings of its terms.
_ROUNDINGS = 4
# The share of a period that a point lies at is split here, so that its multiples are exact.
_SPLIT = 2.0**12


class _Rule(NamedTuple):
    period: int
    """In units of the octave's upper end. A long period amplifies rounding errors little."""
    block: int
    aims: list[float]
    """The relative error that is enough, for 2, 4, 8, … blocks of terms. Cheap digits are kept for the derivatives."""


def _rule() -> _Rule:
    if is_float32():
        return _Rule(4, 64, [1e-5, 1e-5, 1e-5, 3e-5, 1e-4])
    return _Rule(8, 256, [1e-11, 1e-11, 1e-10, 1e-9, 1e-8, 3e-8, 5e-8, 5e-8, 5e-8])


def scale_function(X: Process, traits: PathTraits, octave: Octave) -> Array:
    return _sum_series(X, traits, of_scale_function(X, traits, octave.setting), octave)


def ultimate_ruin(X: Process, traits: PathTraits, octave: Octave) -> Array:
    return _sum_series(X, traits, of_ultimate_ruin(X, traits), octave)


def ruin_by_horizon(X: Process, traits: PathTraits, octave: Octave) -> Array:
    return with_alias_in_time(*_sum_series(X, traits, of_ruin_by(X, traits, octave.setting, octave.middle), octave))


def _sum_series(X: Process, traits: PathTraits, transform: Resolvents, octave: Octave) -> Array:
    """(2, points): the function and its error."""
    _, end, x, tol, is_wanted = octave
    rule, fixed = _rule(), jax.lax.stop_gradient
    period, counts = rule.period * jnp.where(end > 0, end, 1.0), rule.block * 2.0 ** np.arange(1, len(rule.aims) + 1)
    damping = -_ALIAS_DIGITS * log_epsilon()
    tilt, share = transform.abscissa + damping / period, x / period
    coarse = jnp.round(fixed(share) * _SPLIT) / _SPLIT
    log_unit = tilt * x + transform.log_scale

    def add_block(block: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = block * rule.block + np.arange(rule.block) + 0.5
        p = 2 * math.pi / period * terms
        values, noise = map(computed_once, transform.at(tilt + 1j * p, *exponent_on_line(X, traits.velocity, p, tilt)))
        waves = computed_once(turn(2 * math.pi * (terms[:, None] * coarse % 1 + terms[:, None] * (share - coarse))))
        filters = computed_once(low_pass(terms / (counts[:, None, None] * np.array([[1], [ROUGHER]]))))
        sums = matmul(filters[:, :, None] * values, waves)
        return totals[0] + 2 / period * sums, totals[1] + 2 / period * jnp.sum(filters[:, 0] * noise, axis=1)

    def next_level(state: tuple) -> tuple:
        level, totals, found, pending = state
        totals = fori_loop(jnp.where(level > 0, 1 << level, 0), 2 << level, add_block, totals)
        sums, noise = totals[0][level], _ROUNDINGS * totals[1][level]
        pair = sums[:, 0]
        if X.split_atoms()[1] is not None:
            top = 2 * math.pi / period * jnp.asarray(counts)[level]
            mended = pair + beyond_filter(X, transform, tilt, top, x, pending)
            # Under very frequent jumps the series in the atoms may not hold yet.
            pair = jnp.where(jnp.abs(mended[0] - mended[1]) < jnp.abs(pair[0] - pair[1]), mended, pair)
        value, change = pair[0].real, CHANGES * jnp.abs(fixed(pair[0] - pair[1]))
        floor = noise + jnp.linalg.norm(fixed(sums[0, 1:].real), axis=0)
        aim = jnp.minimum(jnp.asarray(rule.aims)[level] * jnp.abs(value), tol / 2 * jnp.exp(-log_unit))
        error = change + floor + 2 * rule.period * math.exp(-damping) * jnp.abs(fixed(value))
        found = jnp.where(pending, jnp.stack([value, error]), found)
        return level + 1, totals, found, pending & (change > jnp.maximum(aim, floor))

    at_zero = transform.near_zero(traits, x)
    rounding = _ROUNDINGS * epsilon() * (transform.rates.size * jnp.abs(transform.step[0]) + jnp.abs(at_zero[0]))
    found = jnp.stack([at_zero[0], fixed(rounding + jnp.linalg.norm(fixed(at_zero[1:]), axis=0))])
    totals = jnp.zeros((counts.size, 2, transform.step.size, x.size), complex), jnp.zeros(counts.size)
    start = jnp.asarray(0), totals, found, (x > 0) & is_wanted
    found = while_loop(lambda state: (state[0] < counts.size) & state[3].any(), next_level, start)[2]
    # In halves, since the unit may overflow where the function does not.
    half = jnp.exp(jnp.where(x > 0, log_unit, transform.log_scale) / 2)
    overflows = transform.abscissa * x > 2 * math.log(jnp.finfo(x.dtype).max)
    return jnp.where(overflows, jnp.inf, found * half * half)
