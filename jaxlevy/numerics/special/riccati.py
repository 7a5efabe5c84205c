"""Riccati's equation B' = a - bB + cB²/2 from B(0) = 0, with constant complex a and b, and real c ≥ 0.

Take the time to be 2, and let d² = z = b² - 2ac, S = sinh(d)/d and D = cosh d + bS. Then B = 2aS/D, and its integral is
2(b - log D)/c. As written these fail where c or d is small, and the logarithm winds. The caller gives the discriminant,
for which it may have a formula that cancels no digits.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.elementary import (
    complex_log,
    complex_sqrt,
    computed_once,
    exprel,
    horner,
    inverse_factorials,
    is_within,
    sine_and_versine,
)
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.derivatives.rules import custom_jvp

# cosh d, S and dS/dz in powers of z, and the radius within which they are used: the root has no derivative at 0.
_COSH, _SINH, _SMALL_ROOT = inverse_factorials(0, 5, 2), inverse_factorials(1, 5, 2), 1e-3
_SINH_SLOPE = [k * term for k, term in enumerate(_SINH)][1:]
# log(1 + w)/w in powers of w, and the radius within which that is exact to rounding.
_LOG_RATIO, _SMALL_EXCESS = [(-1) ** k / (k + 1) for k in range(10)], 0.03
# The integral's derivative in c at c = 0, over a², in powers of b.
_FIRST_ORDER = [((1 - n) * (-2) ** n + (-4) ** n / 4) / math.factorial(n) for n in range(4, 10)]


class _Solution(NamedTuple):
    integral: Array
    d: Array
    decay: Array
    """exp(-2d)."""
    sinh: Array
    """S·exp(-d)."""
    whole: Array
    """D·exp(-d)."""


def solve_riccati(a: Array, b: Any, c: Array, discriminant: Array, t: Array, weights: tuple[Any, Any]) -> Array:
    """weights[0]·∫B over [0, t] + weights[1]·B(t). It is smooth in every argument, at c = 0 and d = 0 too."""
    a, b, z = jnp.broadcast_arrays(a * (t / 2) + 0j, b * (t / 2) + 0j, discriminant * (t * t / 4) + 0j)
    return _weighted(a, b, c * (t / 2), z, weights[0] * (t / 2), weights[1] * jnp.ones(()))


@custom_jvp
@jax.jit
def _weighted(a: Array, b: Array, c: Array, z: Array, of_integral: Array, of_end: Array) -> Array:
    found = _solve(a, b, c, z)
    return computed_once(of_integral * found.integral + of_end * 2 * a * found.sinh / found.whole)


@_weighted.defjvp
def _weighted_jvp(primals: Any, tangents: Any) -> Any:
    # In closed form, which compiles and runs several times faster. The tangent of z follows from the others.
    value, slopes = _with_slopes(*primals)
    return value, sum(slope * dot for slope, dot in zip(slopes, (*tangents[:3], *tangents[4:]), strict=True))


@jax.jit
def _with_slopes(a: Array, b: Array, c: Array, z: Array, of_integral: Array, of_end: Array) -> Any:
    integral, d, decay, sinh, whole = _solve(a, b, c, z)
    is_near = is_within(z, _SMALL_ROOT)
    small, over_z = jnp.where(is_near, z, 0), 1 / jnp.where(is_near, 1, z)
    cosh = jnp.where(is_near, horner(_COSH, small), (1 + decay) / 2)
    sinh = computed_once(jnp.where(is_near, horner(_SINH, small), sinh))
    inverse = 1 / jnp.where(is_near, cosh + b * sinh, whole)
    integral, end = computed_once(integral), 2 * a * sinh * inverse
    sinh_slope = computed_once(jnp.where(is_near, horner(_SINH_SLOPE, small), (cosh - sinh) * over_z / 2))
    ratio, slope_ratio = sinh * inverse, sinh_slope * inverse
    end_by_z = computed_once(of_end * a * (2 * slope_ratio * (cosh * inverse) - ratio * ratio))
    integral_by_a = 2 * ratio + 4 * b * slope_ratio
    # The integral is a times a function of ac. Where that product is small, its limit loses fewer digits.
    is_linear = (c == 0) | (is_within(a * c * over_z, math.sqrt(epsilon())) & (is_near | (b.real >= 0)))
    limit = (d - 1.25 + (1 + 2 * d + decay / 4) * decay) * (a * over_z) ** 2
    limit = jnp.where(is_near, horner(_FIRST_ORDER, jnp.where(is_near, b, 0)) * a * a, limit)
    integral_by_c = jnp.where(is_linear, limit, (a * integral_by_a - integral) * (1 / jnp.where(c == 0, 1, c)))
    by_a = of_integral * integral_by_a + 2 * of_end * ratio - 2 * c * end_by_z
    by_b = -8 * of_integral * a * slope_ratio - of_end * end * ratio + 2 * b * end_by_z
    by_c = of_integral * integral_by_c - 2 * a * end_by_z
    value = computed_once(of_integral * integral + of_end * end)
    return value, (*map(computed_once, (by_a, by_b, by_c)), integral, end)


def _solve(a: Array, b: Array, c: Array, z: Array) -> _Solution:
    """With Re d ≥ 0, D·exp(-d) never crosses the cut of the logarithm: this is Albrecher's form of Heston's formula."""
    d = complex_sqrt(computed_once(jnp.where(is_within(z, negligible()), negligible(), z)))
    rate, angle = computed_once(-2 * d.real), computed_once(-2 * d.imag)
    (sine, versine), size = map(computed_once, sine_and_versine(angle)), jnp.exp(rate)
    decay = jax.lax.complex(size * (1 - versine), size * sine)
    sinh = jax.lax.complex(size * versine - computed_once(jnp.expm1(rate)), -decay.imag) / (2 * d)
    d = jax.lax.complex(-rate / 2, -angle / 2)
    # Of b + d and b - d, whose product is 2ac, only the larger has all its digits.
    is_aligned = (b.real * d.real + b.imag * d.imag >= 0) | (c == 0)
    larger = jnp.where(is_aligned, b + d, b - d)
    smaller = 2 * a / larger
    root = jnp.where(is_aligned, smaller, larger * (1 / jnp.where(c == 0, 1, c)))
    excess, whole = root * sinh * c, computed_once(jnp.where(is_aligned, 1, decay) + smaller * sinh * c)
    is_small = is_within(excess, _SMALL_EXCESS)
    log = jnp.where(is_small, horner(_LOG_RATIO, jnp.where(is_small, excess, 0)), complex_log(whole))
    integral = 2 * root * (1 - sinh * (log / jnp.where(is_small, 1, excess)))
    # That difference cancels as b and d vanish together.
    is_flat = is_within(larger, epsilon() ** (1 / 3))
    return _Solution(jnp.where(is_flat, 2 * a * (1 + (a * c - 2 * b) / 3), integral), d, decay, sinh, whole)


def has_exploded(a: Array, b: Any, c: Array, discriminant: Array, t: Array) -> Array:
    """For real arguments, whether B has become infinite by the time t."""
    d = jnp.sqrt(jnp.abs(discriminant))
    turned = d * t / 2 >= jnp.arctan2(d, -b)
    outran = (b < 0) & (jnp.exp(-d * t) * (d - b) <= a * c * t * exprel(-d * t))
    return ~(a <= 0) & (c > 0) & (jnp.where(discriminant < 0, turned, outran) | ~jnp.isfinite(discriminant))
