"""The front that a drift carries away from a level when paths are nearly straight.

It passes a spot at the time distance/velocity, and a Laplace inversion rings around that time. In the transform it is
a pole A(ξ)/(q - Ψ(ξ)) close to the imaginary axis. That term is taken out, and put back exactly as A(ξ)·exp(tΨ(ξ)).
The residue A needs the Wiener–Hopf factors at q = Ψ(ξ). It varies slowly, so a few frequencies ξ will do; and any A
gives the right limit, so an error in it only leaves some ringing, which the estimate of the error sees.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.graded_line import GradedLine
from jaxlevy.numerics.special.elementary import computed_once, cosine
from jaxlevy.support.checks import epsilon

_COUNT = 20
_ONSET = 0.2
"""The share of the passband up to which a Laplace inversion misses nothing."""
_FELT = -20.0
"""exp(tΨ) is negligible when its exponent is below this."""
_TOP_DIGITS = 0.4
"""A falls as the square of the phase, so past a phase of epsilon to minus this power it is mostly rounding."""


def _angles() -> np.ndarray:
    return math.pi * (np.arange(_COUNT) + 0.5) / _COUNT


class Front(NamedTuple):
    """Where the residue is found, and the straight line i·velocity·ξ - decay that Ψ follows there."""

    lowest: Array
    """The edge of a panel, below which the residue is left in."""
    frequencies: Array
    """Chebyshev's points in the logarithm."""
    velocity: Array
    """0 if there is no front."""
    decay: Array

    @classmethod
    def find(cls, nodes: np.ndarray, pilot: Array, horizon: Array, edges: Array, passband: float) -> Self:
        """From `pilot`, which is horizon·Ψ at the ascending `nodes`."""
        phase, ranks = jnp.abs(pilot.imag), np.arange(nodes.size)
        last = jnp.max(jnp.where((pilot.real > _FELT) & (phase < epsilon() ** -_TOP_DIGITS), ranks, 0))
        is_slower = (ranks <= last) & (phase < passband * np.array([[_ONSET], [1]]))
        first, middle = jnp.max(jnp.where(is_slower, ranks, 0), axis=1)
        onset, centre, highest = jnp.asarray(nodes)[jnp.stack([first, middle, last])]
        lowest = jnp.max(jnp.where(edges <= onset, edges, edges[1]))
        frequencies = lowest * jnp.maximum(highest / lowest, 2) ** ((1 - np.cos(_angles())) / 2)
        exponent = jnp.where((first < last) & (frequencies[-1] < edges[-1]), pilot[middle] / horizon, 0)
        return cls(lowest, computed_once(frequencies), exponent.imag / centre, -exponent.real)

    def straight_symbol(self, line: GradedLine, rates: Array) -> tuple[Array, Array]:
        """A function of degree 1 that vanishes about where q - Ψ does, on the line and at 0.

        It has a column for each of the `rates` q, and then one for each q = Ψ(ξ), which vanishes exactly at ξ.
        """
        at_front = jnp.where(self.velocity == 0, rates[0], 1j * self.velocity * self.frequencies)
        at_origin = jnp.append(rates + self.decay, at_front)
        return at_origin - 1j * self.velocity * line.frequencies, at_origin

    def residue(self, line: GradedLine, numerators: Array) -> Array:
        """A on the line, from the transform's numerator (nodes, columns) at positive frequencies."""
        found = jnp.sum(line.interpolation(self.frequencies) * (line.nodes**2)[:, None] * numerators, axis=0)
        degrees = np.arange(_COUNT)
        series = jnp.sum(np.cos(degrees[:, None] * _angles()) * found, axis=1) * np.where(degrees, 2, 1) / _COUNT
        span = jnp.log(self.frequencies[-1] * self.frequencies[0] / self.lowest**2)
        angles = computed_once(jnp.arccos(jnp.clip(1 - 2 * jnp.log(line.nodes / self.lowest) / span, -1, 1)))
        values = jnp.sum(computed_once(series) * cosine(angles[:, None] * degrees), axis=1)
        values = computed_once(jnp.where(line.nodes > self.lowest, values / line.nodes**2, 0))
        return jnp.stack([values, values.conj()])[..., None]

    def passes(self, distance: Array, side: Array, passband: float) -> Array:
        """Whether it comes near a spot at this distance from a level on this side, at times near the horizon."""
        phase = jax.lax.stop_gradient(jnp.abs(distance)) * self.lowest / passband
        return (side * self.velocity > 0) & (phase < 2.5 * _ONSET)
