"""The shape of a deformed contour, chosen by looking at the integrand along a few candidates.

From a regular apex it is a hyperbola, s₀ + width·(sin ω·(cosh y - 1) + i·cos ω·sinh y) for y ≥ 0, as in
Boyarchenko and Levendorskii's sinh-acceleration. From a branch point it is a ray, with radius
width·exp(y - e^-y). The trapezoid rule in y converges exponentially on both, at a rate set by how far ω could
turn either way without the integrand growing.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integrand, Saddle, cumulant, largest_radius, ripple, smallest_radius
from jaxlevy.numerics.special.elementary import computed_once, cosine, sine
from jaxlevy.support.checks import epsilon, is_float32, log_epsilon
from jaxlevy.support.tables import Table

# A Gaussian exponent stops decaying at π/4, so there is no point in looking further.
_ANGLES = Table([-0.74, -0.38, -0.19, -0.06, 0.0, 0.06, 0.19, 0.38, 0.74])
_UPRIGHT = 4
_PROBES = Table(4 * np.expm1(np.arange(48) / 10.4))
_TOLERATED_GROWTH = 3.0
# A constant is taken out of exp(tK) when that makes the terms this many nats smaller.
_WORTH_SUBTRACTING = 5.0


class Contour(NamedTuple):
    """A contour for the range start ≤ y ≤ end, and the points that it can serve."""

    saddle: Saddle
    angle: Array
    start: Array
    end: Array
    log_size: Array
    """The logarithm of the largest term, roughly."""
    removes_atom: Array
    """Whether the atom's exp(-t·jump_rate) is subtracted from exp(tK)."""
    removes_level: Array
    """Whether exp(tK(s₀)) is subtracted. It integrates to 0, and in a heavy tail it would drown the rest."""
    extrapolates: Array
    """Whether the terms end as a power of |s|, whose remainder is summed as a geometric series."""
    serves: Array


def nodes(integrand: Integrand, saddle: Saddle, angle: Any, y: Any) -> tuple[Array, Array, Array]:
    """s - s₀, and the logarithms of the modulus and the argument of (ds/dy)/Π(s - pole)."""
    sin, cos = jnp.sin(angle + np.array([0, math.pi / 2]).reshape((2,) + (1,) * np.ndim(angle)))
    rise, fall = jnp.exp(jnp.stack([y, -y]))
    sinh, cosh = (rise - fall) / 2, (rise + fall) / 2
    radius = jnp.exp(y - fall)
    across = saddle.width * sin * jnp.where(saddle.on_edge, radius, cosh - 1)
    up = saddle.width * cos * jnp.where(saddle.on_edge, radius, sinh)
    # On a ray ds/dy = s·(1 + e^-y), and that s cancels a pole at the origin exactly.
    on_ray = (1 + fall) * (1.0 if integrand.poles else radius * (sin + 1j * cos))
    slope = sin * sinh + 1j * cos * cosh
    offset = across + 1j * up
    if integrand.poles:
        slope /= (saddle.tilt + offset) / saddle.width
    weight = jnp.where(saddle.on_edge, on_ray, slope)
    for pole in integrand.poles[1:]:
        weight /= saddle.tilt + offset - pole
    log_modulus = jnp.log(jnp.abs(weight)) + (0.0 if integrand.poles else jnp.log(saddle.width))
    return offset, log_modulus, jnp.angle(weight)


def cumulant_at_nodes(integrand: Integrand, contour: Contour, y: Array, offset: Array) -> Array:
    """K at the `nodes`. Where a ray is too near the origin for floating point, K is continued as a power of s."""
    saddle, direction = contour.saddle, jax.lax.complex(sine(contour.angle), cosine(contour.angle))
    depth = jnp.log(saddle.width) + y - jnp.exp(-y) - math.log(smallest_radius())
    depth = jnp.where(saddle.on_edge, jnp.minimum(depth, 0.0), 0.0)
    s = jnp.where(depth < 0, smallest_radius() * direction, saddle.tilt + offset)
    return cumulant(integrand.process, s) * jnp.exp(integrand.growth.tail_index * depth)


@jax.jit
def plan_contour(integrand: Integrand, saddle: Saddle, x: Array, t: Array, anchor: Array) -> Contour:
    """The best contour for point `anchor` among the points (x, t). Nothing here is differentiated."""
    x0, t0, poles = x[anchor], t[anchor], integrand.poles
    y = np.minimum(_PROBES[:], math.log(largest_radius()))
    offset, log_weight, _ = nodes(integrand, saddle, _ANGLES[:, None], y)
    values, dips = cumulant(integrand.process, saddle.tilt + offset), ripple(integrand.process, saddle.tilt + offset)
    rate = integrand.growth.jump_rate
    # An atom too small to show beside the apex, even in 1.5 times the digits, needs no removing.
    removes_atom = t0 * (saddle.level + rate) < -1.5 * log_epsilon()

    # Bounds on exp(tK) as exp(t·growth + factor): as it is but for any atom, and with exp(tK(s₀)) taken out.
    levelled = np.array([False, True])[:, None, None]
    subtracts = levelled | removes_atom
    level = jnp.where(removes_atom & ~levelled, -rate, saddle.level)
    gap = jnp.abs(values.real - level) + jnp.abs(values.imag) + dips
    gap = jnp.where(gap < 16 * epsilon() * jnp.abs(level), 0.0, gap)
    growths = jnp.maximum(values.real + dips, jnp.where(subtracts, level, -jnp.inf)) - saddle.level
    factors = log_weight + jnp.log(jnp.where(subtracts, jnp.minimum(t0 * gap, 1.0), 1.0))

    exponents = t0 * growths - x0 * offset.real
    length = _first_negligible(exponents + factors)
    costs = _costs(exponents, length, y, integrand.growth.sector)
    rays = jnp.argmin(costs, axis=1)
    within = (np.arange(len(_ANGLES)) == rays[:, None])[..., None] & (np.arange(y.size) <= length[..., None])
    sizes = jnp.where(within, exponents + factors, -jnp.inf).max(axis=(1, 2))

    outer = jnp.where(x0 > 0, len(poles), 0)
    removes_level = (saddle.region == outer) & ~removes_atom & (sizes[1] < sizes[0] - _WORTH_SUBTRACTING)
    removes_level &= jnp.isfinite(costs[1].min()) & (_ANGLES[:] * x0 > 0)[rays[1]]
    variant = removes_level.astype(int)
    # A logarithmic exponent leaves only a power of |s| to decay at x = 0.
    last = _power_law_end()
    extrapolates = (x0 == 0) & (integrand.growth.index == 0) & (length[0, _UPRIGHT] >= jnp.sum(y < last))
    ray = jnp.where(extrapolates | jnp.isinf(costs[variant].min()), _UPRIGHT, rays[variant])

    table = jnp.stack(jnp.broadcast_arrays(growths, offset.real, factors))
    growth, shift, factor = computed_once(table[:, variant, ray])
    lengths = _first_negligible(t[:, None] * growth - x[:, None] * shift + factor)
    ends = computed_once(jnp.append(y, jnp.inf)[lengths])
    serves = jnp.isfinite(ends) & (ends <= 1.5 * ends[anchor] + 3)
    serves = jnp.where(extrapolates, x == 0, serves) & ((t == t0) | ~(removes_atom | removes_level | extrapolates))
    serves &= (x * x0 > 0) | ~removes_level
    # Near a branch point the terms of a distribution function fall only as |s|^α.
    slowness = jnp.maximum(4 if is_float32() else 10, 1 / integrand.growth.tail_index) if poles else 1.1
    start = -jnp.log(-log_epsilon() * slowness)
    return Contour(
        saddle=saddle,
        angle=computed_once(jnp.asarray(_ANGLES[:])[ray]),
        start=jnp.where(saddle.on_edge, start, 0.0),
        end=jnp.where(extrapolates, last, jnp.where(serves, ends, 1.0).max()),
        log_size=jnp.where(extrapolates | ~jnp.isfinite(sizes[variant]), log_weight[ray, 0], sizes[variant]),
        removes_atom=removes_atom,
        removes_level=removes_level,
        extrapolates=extrapolates,
        serves=serves,
    )


def _power_law_end() -> float:
    """How far in y to follow terms that fall only as a power of |s|."""
    return 0.35 * math.log(largest_radius())


def _first_negligible(log_terms: Array) -> Array:
    """The first probe along the last axis where the terms no longer count; their number if there is none."""
    size = jnp.maximum(log_terms[..., 0], log_terms[..., 2])[..., None]
    # The margin is for two derivatives, each of which brings a factor s, unless they don't exist.
    margin = np.where(_power_law_end() > _PROBES[:], 2 * _PROBES[:], 10.0)
    negligible = log_terms + margin <= size + log_epsilon()
    probes = np.arange(len(_PROBES), dtype=float)
    return jnp.where(negligible & (probes > 1), probes, probes.size).min(axis=-1).astype(int)


def _costs(exponents: Array, length: Array, y: np.ndarray, sector: Any) -> Array:
    """In proportion to the number of nodes that each candidate needs: its length over its room to turn."""
    probes = np.arange(y.size)
    grows = ~(exponents <= _TOLERATED_GROWTH) | (np.abs(_ANGLES[:]) > sector)[:, None]
    first_growth = jnp.where(grows, probes, probes.size).min(axis=-1)
    # Entry [.., k, j]: candidate j grows before candidate k has ended.
    blocked = first_growth[..., None, :] <= length[..., :, None]
    turns = _ANGLES[:] - _ANGLES[:, None]
    # Room ends at the last good candidate before a blocked one.
    inner_turns = np.where(turns > 0, np.roll(turns, 1, axis=1), -np.roll(turns, -1, axis=1)) * (turns != 0)
    room = jnp.where(blocked, inner_turns, (_ANGLES[-1] - np.abs(_ANGLES[:]))[:, None]).min(axis=-1)
    room = jnp.maximum(room, np.where(_ANGLES[:] == 0, 1e-3, 0.0))
    return jnp.append(y, jnp.inf)[length] / room
