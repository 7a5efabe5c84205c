"""The integral that every one-dimensional law and European price comes down to.

With K(s) = Ψ(-is) - velocity·s the centred cumulant function, and x measured from velocity·t,

    V(x, t) = 1/(2πi) ∫ exp(tK(s) - sx) / Π(s - pole) ds

along an upward contour. No poles give the density. A pole at 0 gives the survival function to its right and
minus the distribution function to its left. Poles at 0 and 1 give puts to their left and calls to their right.
The *region* of a contour is the number of poles to its left.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import complex_log, computed_once
from jaxlevy.processes.base import Growth, Process
from jaxlevy.support.checks import float_dtype

# Where rounding alone changes the exponent of the integrand by more than this, no quadrature has a digit.
MOST_ROUNDING = 0.01

Poles = tuple[float, ...]


def cumulant(X: Process, s: Array) -> Array:
    """K(s) for complex s."""
    return computed_once(X.centred_exponent(-1j * jnp.ravel(s))).reshape(jnp.shape(s))


def growth_rate(X: Process) -> Array:
    """K(1), so that S_t = strike where X_t - velocity·t = log(strike/forward) + t·K(1)."""
    return computed_once(X.real_cumulant(jnp.ones(())))


def ripple(X: Process, s: Array) -> Any:
    """How far Re K(s) is below its smooth envelope."""
    return X.ripple(-1j * s)


class Integrand(eqx.Module):
    """A process and the poles, with what the process says of itself worked out once."""

    process: Process
    poles: Poles = eqx.field(static=True)
    growth: Growth
    strip: tuple[Array, Array]

    def pole_weight(self, pole: float) -> float:
        """The residue of 1/Π(s - pole) at one of the poles."""
        return math.prod(1 / (pole - other) for other in self.poles if other != pole)

    def pole_at_origin(self) -> float:
        """The residue of the whole integrand at 0."""
        return self.pole_weight(0.0) if self.poles else 0.0


class Points(NamedTuple):
    """The points of a tile. A contour is chosen for number `anchor`."""

    x: Array
    t: Array
    wanted: Array
    anchor: Array


class Saddle(NamedTuple):
    """The apex of a contour."""

    tilt: Array
    """The real point s₀."""
    level: Array
    """K(s₀)."""
    width: Array
    """The distance from s₀ over which the integrand changes."""
    region: Array
    on_edge: Array
    """Whether s₀ = 0 is a branch point, as it is under a power tail."""
    runs_off: Array
    """Whether the integrand falls for ever along the real axis: x is outside the support, and V is 0."""


class Quadrature(NamedTuple):
    """Integrals in units of exp(log_size + tK(s₀) - s₀x), with their errors, at the points that a contour serves."""

    value: Array
    error: Array
    log_size: Array
    removes_atom: Array
    serves: Array
    exhausted: Array
    """Whether the rule ran out of nodes, as it would again for the other points that it serves."""


class Integral(NamedTuple):
    """V = mantissa·exp(log_scale), with an `error` in the units of the mantissa, on a contour in `region`."""

    mantissa: Array
    log_scale: Any
    error: Array
    region: Any

    def crossing(self, residues: list[Any], region: Any) -> Array:
        """What V gains when its contour moves to `region`, given the integrand's residue at each pole."""
        total = jnp.zeros_like(self.mantissa)
        for k, residue in enumerate(residues):
            total += residue * ((region > k) * 1.0 - (self.region > k) * 1.0)
        return total

    def value(self, residues: list[Any], region: Any) -> Array:
        """V on a contour in `region`."""
        return self.mantissa * jnp.exp(self.log_scale) + self.crossing(residues, region)

    def tails(self) -> tuple[Array, Array]:
        """With one pole, the probabilities of being at most x and of being above it."""
        return 0.0 - self.value([1.0], 0), self.value([1.0], 1)

    def absolute_error(self) -> Array:
        return jnp.where(jnp.isfinite(self.error), self.error * jnp.exp(self.log_scale), jnp.inf)

    def smaller_tail(self, residues: list[Any]) -> Array:
        """The smaller |V| of the two outer regions, in the units of the mantissa."""
        sizes = []
        for region in (0, len(residues)):
            gain = self.crossing(residues, region)
            sizes.append(jnp.abs(self.mantissa + jnp.where(gain == 0, 0.0, gain * jnp.exp(-self.log_scale))))
        return jnp.minimum(*sizes)


def largest_radius() -> float:
    """The largest |s| that is used, so that s² times a parameter is still finite."""
    return math.sqrt(float(np.finfo(float_dtype()).max)) / 1e3


def smallest_radius() -> float:
    """The least |s| at which K is evaluated, so that s times a parameter doesn't underflow."""
    return float(np.finfo(float_dtype()).tiny) ** 0.8


def largest_offset() -> float:
    """The greatest |x| for which a contour is sought: its width 1/|x| is still far above the smallest radius."""
    return smallest_radius() ** -0.875


def smallest_offset() -> float:
    """The least |x| other than 0 at which exp(-sx) has decayed by the largest radius."""
    return 2.0 ** round(math.log2(1e2 * largest_radius() ** -0.85))


def log_expm1(z: Array) -> Array:
    """log(e^z - 1) for complex z without overflow; a large negative number at 0."""
    rising = jnp.real(z) > 0
    gap = jnp.expm1(jnp.where(rising, -z, z))
    log = complex_log(jnp.where(rising, -gap, gap)) + jnp.where(rising, z, 0.0)
    return jnp.where(gap == 0, -1e4, log)
