"""Elementary functions for hot loops, good to a few rounding errors, and with finite derivatives where smooth.

Some are remainders of Taylor series, which JAX lacks. The others are faster to run and to compile than JAX's own:
on the CPU, XLA calls a scalar library routine for sin, cos and arctan, and copies a long complex logarithm
into every consumer.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxlevy.support.checks import epsilon
from jaxlevy.support.derivatives.rules import custom_jvp

# sin(πu)/u for |u| ≤ 1/2, in powers of u².
_SINE_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]
_EIGHTH_SLOPE = math.tan(math.pi / 8)
# arctan(u)/u up to that slope, in powers of u²: Taylor's series, less its Chebyshev terms past degree 11.
_ARCTANGENT_SERIES = (
    Polynomial([(-1) ** k / (2 * k + 1) for k in range(24)])
    .convert([0, _EIGHTH_SLOPE**2], Chebyshev)
    .cutdeg(11)
    .convert(kind=Polynomial)
    .coef.tolist()
)
# Stirling's series, with B₂ₖ by k, is exact to rounding from this argument on.
_GAMMA_SHIFT = 9
_BERNOULLI = list(enumerate([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6], start=1))


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """Σ coefficients[k]·x^k, unrolled so that it fuses with its neighbours."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def inverse_factorials(first: int, count: int, stride: int = 1) -> list[float]:
    return [1 / math.factorial(first + stride * k) for k in range(count)]


def is_within(z: Array, radius: float) -> Array:
    """Whether |Re z| + |Im z| < radius, which needs no root."""
    return jnp.abs(jnp.real(z)) + jnp.abs(jnp.imag(z)) < radius


def exprel(z: Array, expm1: Callable[[Array], Array] = jnp.expm1) -> Array:
    """(e^z - 1)/z for real or complex z, which is 1 at 0."""
    return _exprel(expm1, z * 1.0)


def _near_or_far(z: Array, series: list[float], quotient: Callable[[Array], Array]) -> Array:
    near = is_within(z, 0.03)
    far_z = jnp.where(near, 1.0, z)
    return jnp.where(near, horner(series, jnp.where(near, z, 0.0)), quotient(far_z) / far_z)


@functools.partial(custom_jvp, nondiff_argnums=(0,))
@jax.jit(static_argnums=0)
def _exprel(expm1: Callable[[Array], Array], z: Array) -> Array:
    return _near_or_far(z, inverse_factorials(1, 8), expm1)


@_exprel.defjvp
def _exprel_jvp(expm1: Callable[[Array], Array], primals: tuple[Array], tangents: tuple[Array]) -> Any:
    # One slope serves every direction, so tangents don't pass through the series term by term.
    value = _exprel(expm1, *primals)
    series = [(k + 1) * term for k, term in enumerate(inverse_factorials(2, 7))]
    return value, tangents[0] * _near_or_far(*primals, series, lambda z: 1 + (z - 1) * value)


def exp_remainder(z: Array) -> Array:
    """e^z - 1 - z for real or complex z, to full relative accuracy."""
    near = is_within(z, 0.1)
    near_z = jnp.where(near, z, 0.0)
    return jnp.where(near, near_z**2 * horner(inverse_factorials(2, 9), near_z), jnp.expm1(z) - z)


def sinc_remainder(z: Array) -> Array:
    """sin(z)/z - 1 to full relative accuracy, for real or complex |z| ≤ 2."""
    return -(z**2) * horner(inverse_factorials(3, 11, 2), -(z**2))


@custom_jvp
@jax.jit
def sine_and_versine(x: Array) -> tuple[Array, Array]:
    """sin x and 1 - cos x, exact for an x within a few rounding errors of the one given."""
    turns = x * (0.5 / math.pi)
    half_angle = math.pi * (turns - jnp.floor(turns + 0.5))
    sine = half_angle * horner(inverse_factorials(1, 11, 2), -(half_angle**2))
    cosine = horner(inverse_factorials(0, 11, 2), -(half_angle**2))
    return 2 * sine * cosine, 2 * sine**2


@sine_and_versine.defjvp
def _sine_and_versine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sine, versine = sine_and_versine(*primals)
    return (sine, versine), ((1 - versine) * tangents[0], sine * tangents[0])


def _with_slope(slope: Callable[[Array, Array], Any]) -> Callable[[Callable[[Array], Array]], Any]:
    """Give a function the derivative `slope(argument, value)`."""

    def decorate(fn: Callable[[Array], Array]) -> Any:
        wrapped = custom_jvp(jax.jit(fn))
        wrapped.defjvps(lambda tangent, value, argument: tangent * slope(argument, value))
        return wrapped

    return decorate


def _sine_of_half_turns(half_turns: Array) -> Array:
    # An argument with no digits after the point can leave a remainder of any size.
    u = jnp.clip(half_turns - 2 * jnp.floor(half_turns * 0.5 + 0.5), -1.0, 1.0)
    u = jnp.where(jnp.abs(u) > 0.5, jnp.where(u > 0, 1.0, -1.0) - u, u)
    return u * horner(_SINE_SERIES, u * u)


@_with_slope(lambda x, _: cosine(x))  # type: ignore[has-type]
def sine(x: Array) -> Array:
    """sin x, exact for an x within a few rounding errors of the one given."""
    return _sine_of_half_turns(x * (1 / math.pi))


@_with_slope(lambda x, _: -sine(x))
def cosine(x: Array) -> Array:
    """cos x, with an absolute error of a few rounding errors in x or in 1."""
    return _sine_of_half_turns(x * (1 / math.pi) + 0.5)


def turn(angle: Array) -> Array:
    """e^{i·angle}, without the scalar sine and cosine that XLA calls on the CPU."""
    # An angle with no digits after the point means nothing, and could overflow their polynomials.
    sin, versine = sine_and_versine(jnp.where(jnp.abs(angle) * epsilon() > 0.5, 0, angle))
    return jax.lax.complex(1 - versine, sin)


def complex_exp(z: Array) -> Array:
    """e^z, likewise."""
    return computed_once(jnp.exp(z.real) * turn(z.imag))


@_with_slope(lambda _, value: value + 1)
def complex_expm1(z: Array) -> Array:
    """e^z - 1, likewise. It takes longer to compile than JAX's, and repays that only when `computed_apart`."""
    growth, (sin, versine) = jnp.expm1(z.real), sine_and_versine(z.imag)
    return jax.lax.complex(growth * (1 - versine) - versine, jnp.where(z.imag == 0, 0, jnp.exp(z.real) * sin))


def _argument(x: Array, y: Array) -> Array:
    """That of x + iy, from the nearest multiple of π/4."""
    is_steep = jnp.abs(y) > jnp.abs(x)
    small, large = jnp.where(is_steep, jnp.abs(x), jnp.abs(y)), jnp.where(is_steep, jnp.abs(y), jnp.abs(x))
    is_diagonal = small > _EIGHTH_SLOPE * large
    u = jnp.where(is_diagonal, small - large, small) / jnp.where(is_diagonal, small + large, large + (large == 0))
    angle = u * horner(_ARCTANGENT_SERIES, u * u) + jnp.where(is_diagonal, math.pi / 4, 0)
    angle = jnp.where(is_steep, math.pi / 2 - angle, angle)
    return jnp.copysign(jnp.where(jnp.signbit(x), math.pi - angle, angle), y)


@custom_jvp
def _reciprocal(z: Array) -> Array:
    return 1 / z


# In this order, since 1/z² overflows where a tiny z has a tangent of its own size.
_reciprocal.defjvps(lambda tangent, value, _: -(tangent * value) * value)


@_with_slope(lambda z, _: _reciprocal(z))
def complex_log(z: Array) -> Array:
    """The principal logarithm, with an absolute error of a rounding error where |z| is near 1."""
    return jax.lax.complex(jnp.log(jnp.abs(z)), jnp.arctan2(z.imag, z.real))


@_with_slope(lambda z, _: 1 / (1 + z))
def complex_log1p(z: Array) -> Array:
    """log(1 + z), relatively accurate for small z."""
    x, y = z.real, z.imag
    modulus = jnp.abs(1 + z)
    inverse = 1 / (1 + modulus)
    excess = x * ((2 + x) * inverse) + y * (y * inverse)
    # XLA's log1p loses two digits near -0.4, so give it the excess of 1/modulus instead.
    log = jnp.log1p(jnp.abs(excess) / jnp.minimum(modulus, 1.0))
    return jax.lax.complex(jnp.where(excess < 0, -log, log), _argument(1 + x, y))


@_with_slope(lambda _, root: 0.5 / root)
def complex_sqrt(z: Array) -> Array:
    """The principal root. XLA splits its own into a dozen kernels."""
    larger = jnp.sqrt(0.5 * jnp.abs(z) + 0.5 * jnp.abs(z.real))
    smaller, is_right = 0.5 * jnp.abs(z.imag) / (larger + (larger == 0)), z.real >= 0
    height = jnp.where(is_right, smaller, larger)
    return jax.lax.complex(jnp.where(is_right, larger, smaller), jnp.where(z.imag < 0, -height, height))


@custom_jvp
def hypot(x: Array, y: Array) -> Array:
    """√(x² + y²) without overflow. The second derivative of `jnp.hypot` is wrong where |x| = |y|."""
    return jnp.hypot(x, y)


hypot.defjvps(lambda dx, value, x, _: dx * (x / value), lambda dy, value, _, y: dy * (y / value))


@_with_slope(lambda x, _: _digamma(x))  # type: ignore[has-type]
def log_gamma(x: Array) -> Array:
    """log Γ(x) for x > 0, to about 20 rounding errors. XLA splits its own, with the derivative, into 14 kernels."""
    z = x + _GAMMA_SHIFT
    rising = math.prod(x + k for k in range(_GAMMA_SHIFT))
    series = horner([b / (2 * k * (2 * k - 1)) for k, b in _BERNOULLI], 1 / (z * z)) / z
    return (z - 0.5) * jnp.log(z) - jnp.log(rising) - z + series + math.log(2 * math.pi) / 2


@jax.jit
def _digamma(x: Array) -> Array:
    z = x + _GAMMA_SHIFT
    series = horner([0.0] + [b / (2 * k) for k, b in _BERNOULLI], 1 / (z * z))
    # One quotient, since XLA would compile each term of Σ 1/(x + k) apart.
    rising = Polynomial.fromroots(range(0, -_GAMMA_SHIFT, -1))
    return jnp.log(z) - 0.5 / z - series - horner(rising.deriv().coef.tolist(), x) / horner(rising.coef.tolist(), x)


@_with_slope(lambda *_: 1)
def computed_once(value: Array) -> Array:
    """`value`, behind a division by 1. XLA copies a run of cheap operations into every consumer, but not that."""
    return value / jnp.where(jnp.isnan(value), 2, 1)


@_with_slope(lambda *_: 1)
def computed_apart(value: Array) -> Array:
    """`computed_once`, and not fused even with a single consumer: one long kernel can take five times as long."""
    return jax.lax.optimization_barrier(computed_once(value))


def exponential_ripple(z: Array) -> Array:
    """|e^z| - Re e^z."""
    return 2 * jnp.exp(jnp.real(z)) * sine(jnp.imag(z) / 2) ** 2
