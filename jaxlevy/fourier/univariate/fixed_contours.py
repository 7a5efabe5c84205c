"""European options by the trapezoid rule on two fixed hyperbolas, for the inner loop of a calibration.

Per unit of strike K, the out-of-the-money option is min(F/K, 1) + 1/(2πi) ∫ exp(tκ(s) - s·log(K/F))/(s(s - 1)) ds
between the poles, with κ the cumulant function of the martingale. On a hyperbola bent towards the side where the
integrand decays, the rule converges geometrically (Boyarchenko and Levendorskii's sinh-acceleration). It assumes an
exponent in closed form that continues into a sector. No contour is sought for each option, so this compiles and runs
several times faster than `saddle_contours.py`; but it is accurate only absolutely, and the caller must heed its error.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import cumulant, ripple
from jaxlevy.numerics.special.elementary import computed_once, cosine, sine
from jaxlevy.processes.base import Process
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.control_flow import any_in_batch, select, while_loop
from jaxlevy.support.derivatives.rules import custom_jvp
from jaxlevy.support.tables import Table

_BLOCK, _MOST_NODES = 32, 2048
_SIDES = Table([[-1.0], [1.0]])
_SIGNS = Table(np.array([[1.0], [-1.0]]) ** np.arange(_BLOCK))
# Frequencies at which to look for the first where the transform has lost this share of the digits.
_PROBES, _DYING_DIGITS = Table(4.0 ** np.arange(1, 9)), 0.25


class _RunningSums(NamedTuple):
    nodes: Array
    total: Array
    alternating: Array
    """The change that doubling the step would make."""
    mass: Array
    last: Array


def on_fixed_contours(
    X: Process, moneyness: Array, maturity: Array, centre: Any = 0.0, digits: float = 1.0
) -> tuple[Array, Array]:
    """The options at `moneyness` = log(strike/forward) and their errors, for vectors of one length.

    Contours bend away from the `centre`, which is measured from velocity·t. The error aims at a share of the
    `digits`. Of the derivatives, only the first in `X` is right.
    """
    fixed = jax.lax.stop_gradient
    # Beyond 45 degrees a law that is nearly normal would grow.
    sector = fixed(jnp.minimum(X.growth().sector, math.pi / 4))
    step = math.pi * sector / (1 - digits * log_epsilon())

    def add_block(old: _RunningSums) -> _RunningSums:
        index = old.nodes + np.arange(_BLOCK)
        s, slope = _hyperbolas(index * step, sector)
        weight = slope * jnp.where(index == 0, 0.5, 1.0) * step / math.pi / (s * (s - 1))
        values = cumulant(X, jnp.append(s, 1.0))
        on_contour, growth = values[:-1].reshape(s.shape), values[-1].real
        x = fixed(moneyness + maturity * growth)

        def own(pair: Array) -> Array:
            return jnp.where(x > centre, pair[1], pair[0])

        level, place = fixed(on_contour)[..., None], s[..., None]
        size = jnp.exp(maturity * own(level.real) - x * own(place.real))
        phase = computed_once(maturity * own(level.imag) - x * place[0].imag)
        real, imaginary = size * cosine(phase), size * sine(phase)

        def summed(rows: Array) -> Array:
            """The imaginary part of the sum of the terms, each times its entry in the rows of its side."""
            return own(matmul(rows.real, imaginary) + matmul(rows.imag, real))

        total, alternating = summed(weight[:, None] * _SIGNS[:])
        # The derivative is carried apart, so that each parameter costs one more row and no more terms.
        total = _with_slope_of(total, maturity * summed(_slope_once((on_contour - s * growth) * weight)))
        mass = matmul(jnp.abs(weight[0]), size)
        dip = jnp.broadcast_to(fixed(ripple(X, s[:, -1])), 2)
        last = size[-1] * jnp.exp(maturity * own(dip)) * jnp.abs(weight[0, -1]) / step
        new = _RunningSums(old.nodes, old.total + total, old.alternating + alternating, old.mass + mass, last)
        return select(is_open(old), new, old)._replace(nodes=old.nodes + _BLOCK)

    def is_open(sums: _RunningSums) -> Array:
        return jnp.any((sums.last > epsilon() ** digits) & (sums.mass < 1 / epsilon()))

    def goes_on(sums: _RunningSums) -> Array:
        # A batch keeps in step, so that it shares the nodes.
        return (sums.nodes < _MOST_NODES) & any_in_batch(fixed(is_open(sums)))

    zeros = jnp.zeros_like(moneyness)
    sums = while_loop(goes_on, add_block, _RunningSums(jnp.zeros(()), zeros, zeros, zeros, zeros + 1))
    # Halving the step squares the error.
    error = 8 * epsilon() * sums.mass + sums.last + 4 * sums.alternating**2
    return jnp.maximum(jnp.minimum(jnp.exp(-moneyness), 1.0) + sums.total, error), error


def phase_centre(X: Process, t: Array) -> Array:
    """The x at which the terms stop turning as they die out. Correlation puts it far from velocity·t."""
    X, t = jax.lax.stop_gradient((X, t))
    values = t * cumulant(X, 0.5 + 1j * _PROBES[:])
    is_alive = (values.real > _DYING_DIGITS * log_epsilon()) & (_PROBES[:] < _PROBES[-1])
    return (values.imag / _PROBES[:])[jnp.argmin(is_alive)]


def _hyperbolas(y: Array, sector: Array) -> tuple[Array, Array]:
    """The points s(y) that bend left and right by half the sector, and s'(y).

    They are scaled so that the strip of y that keeps within the sector just reaches the poles.
    """
    across, along = 0.5 / cosine(sector / 2), 0.5 / sine(sector / 2)
    rise, fall, upward = jnp.exp(y), jnp.exp(-y), np.ones((2, 1)) * along
    cosh, sinh = (rise + fall) / 2, (rise - fall) / 2
    s = jax.lax.complex(0.5 + _SIDES[:] * (across * cosh - 0.5), upward * sinh)
    return s, jax.lax.complex(_SIDES[:] * across * sinh, upward * cosh)


@custom_jvp
def _with_slope_of(value: Array, other: Array) -> Array:
    return value


_with_slope_of.defjvp(lambda primals, tangents: (_with_slope_of(*primals), tangents[1]))


@custom_jvp
def _slope_once(value: Array) -> Array:
    """`value`, with a tangent that XLA doesn't compute again for its real and its imaginary part."""
    return value


_slope_once.defjvps(lambda tangent, value, _: tangent / jnp.where(jnp.isnan(value), 2, 1))
