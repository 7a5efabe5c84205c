"""The modified Bessel function K: of any real order, differentiable in the order too, and faster of order 1."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import horner

_LOG_RANGE = (-26.0, 12.0)
_STEP = 1 / 48
_TRAPEZOID_NODES = 128


def log_scaled_bessel_k(order: Array, z: Array) -> Array:
    """log(2·(z/2)^ν·e^z·K_ν(z)) for one order ν ≥ 1/2 and many z ≥ 0. It is log Γ(ν) at 0.

    The function is tabulated in log z and interpolated, to about 1e-10, so each z costs a few operations.
    """
    grid = np.arange(_LOG_RANGE[0] - _STEP, _LOG_RANGE[1] + 3 * _STEP, _STEP)
    # e^z·K_ν(z) = ∫ exp(-2z·sinh²(t/2))·cosh(νt) dt over t > 0, for which the trapezoidal rule is spectral.
    spacing = 2 * np.arcsinh(np.sqrt(30 * np.exp(-grid))) / _TRAPEZOID_NODES
    t = jnp.outer(jnp.asarray(spacing), jnp.arange(_TRAPEZOID_NODES) + 0.5)
    exponents = order * (t + grid[:, None] - np.log(2)) - 2 * np.exp(grid)[:, None] * jnp.sinh(t / 2) ** 2
    table = jnp.log(spacing * jnp.sum(jnp.exp(exponents) * (1 + jnp.exp(-2 * order * t)), axis=1))

    log_z = jnp.log(jnp.maximum(z, np.exp(_LOG_RANGE[0])))
    position = (jnp.minimum(log_z, _LOG_RANGE[1]) - _LOG_RANGE[0]) / _STEP
    index = position.astype(jnp.int32)
    u = position - index
    a, b, c, d = (table.at[index + shift].get(mode="clip") for shift in range(4))
    cubic = b + u * (c - b) + u * (u - 1) / 6 * ((2 - u) * (a - 2 * b + c) + (1 + u) * (b - 2 * c + d))
    return cubic + (order - 0.5) * jnp.maximum(log_z - _LOG_RANGE[1], 0.0)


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
