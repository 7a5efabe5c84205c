"""Special functions that JAX lacks, each with finite derivatives of every order where it is smooth."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.derivatives.rules import custom_jvp


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """Σ coefficients[k]·x^k, unrolled so that it fuses with its neighbours."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _inverse_factorials(first: int, count: int, stride: int = 1) -> list[float]:
    return [1 / math.factorial(first + stride * k) for k in range(count)]


def _is_within(z: Array, radius: float) -> Array:
    return jnp.abs(jnp.real(z)) + jnp.abs(jnp.imag(z)) < radius


def exprel(z: Array) -> Array:
    """(e^z - 1)/z for real or complex z, which is 1 at 0."""
    near = _is_within(z, 0.03)
    far_z = jnp.where(near, 1.0, z)
    return jnp.where(near, horner(_inverse_factorials(1, 8), jnp.where(near, z, 0.0)), jnp.expm1(far_z) / far_z)


def exp_remainder(z: Array) -> Array:
    """e^z - 1 - z for real or complex z, to full relative accuracy."""
    near = _is_within(z, 0.1)
    near_z = jnp.where(near, z, 0.0)
    return jnp.where(near, near_z**2 * horner(_inverse_factorials(2, 9), near_z), jnp.expm1(z) - z)


def sinc_remainder(z: Array) -> Array:
    """sin(z)/z - 1 to full relative accuracy, for real or complex |z| ≤ 2."""
    return -(z**2) * horner(_inverse_factorials(3, 11, 2), -(z**2))


@custom_jvp
def sine_and_versine(x: Array) -> tuple[Array, Array]:
    """sin x and 1 - cos x, exact for an x within a few rounding errors of the one given.

    XLA calls a scalar library routine for sin and cos on the CPU; these polynomials vectorise.
    """
    turns = x * (0.5 / math.pi)
    half_angle = math.pi * (turns - jnp.round(turns))
    sine = half_angle * horner(_inverse_factorials(1, 11, 2), -(half_angle**2))
    cosine = horner(_inverse_factorials(0, 11, 2), -(half_angle**2))
    return 2 * sine * cosine, 2 * sine**2


@sine_and_versine.defjvp
def _sine_and_versine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sine, versine = sine_and_versine(*primals)
    return (sine, versine), ((1 - versine) * tangents[0], sine * tangents[0])


def _k1_large_coefficients() -> list[float]:
    """√x·e^x·K₁(x) as a polynomial in 4/x - 1, interpolating its Gaussian integral."""
    w = 0.25 * np.arange(-48, 49)

    def integral(u: Any) -> Any:
        ratio = np.outer((u + 1) / 4, w**2)
        return 0.125 * np.sum(np.exp(-(w**2) / 2) * (1 + ratio / 2) / np.sqrt(1 + ratio / 4), axis=1)

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(integral, 21)).tolist()


_K1_LARGE = _k1_large_coefficients()
_I1_SERIES = [1 / (math.factorial(k) * math.factorial(k + 1)) for k in range(12)]
_K1_SERIES = [
    term * (2 * sum(1 / j for j in range(1, k + 1)) + 1 / (k + 1) - 2 * np.euler_gamma)
    for k, term in enumerate(_I1_SERIES)
]


def scaled_bessel_k1(x: Array) -> Array:
    """x·e^x·K₁(x) for x > 0, which tends to 1 at the origin and grows as √(πx/2)."""
    is_small = x < 2
    small, large = jnp.where(is_small, x, 1.0), jnp.where(is_small, 2.0, x)
    square = small**2 / 4
    series = 1 + square * (2 * jnp.log(small / 2) * horner(_I1_SERIES, square) - horner(_K1_SERIES, square))
    return jnp.where(is_small, jnp.exp(small) * series, jnp.sqrt(large) * horner(_K1_LARGE, 4 / large - 1))
