import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import special

from jaxlevy.numerics.special.bessel import scaled_bessel_k1
from jaxlevy.numerics.special.elementary import (
    complex_expm1,
    complex_log1p,
    exp_remainder,
    exprel,
    log_gamma,
    sine_and_versine,
)

POINTS = np.outer(np.geomspace(1e-12, 30, 40), np.exp(1j * np.array([0, 1, np.pi / 2, np.pi]))).ravel()


@pytest.mark.parametrize(
    ("ours", "exact"),
    [(complex_expm1, mp.expm1), (exprel, lambda z: mp.expm1(z) / z), (exp_remainder, lambda z: mp.expm1(z) - z)],
)
def test_exponential_remainders_keep_relative_accuracy(ours, exact):
    with mp.workdps(50):
        expected = [complex(exact(mp.mpc(z))) for z in POINTS]
    np.testing.assert_allclose(jax.jit(ours)(POINTS), expected, rtol=2e-14)


def test_exprel_is_smooth_at_zero():
    assert jax.jit(jax.hessian(exprel))(0.0) == pytest.approx(1 / 3, rel=1e-14)


def test_exprels_slope_is_right_on_both_sides_of_its_series():
    points = np.outer([1e-9, 0.02, 0.0299, 0.0301, 0.5, 30], [1, -1, 1j]).ravel()
    with mp.workdps(50):
        expected = [complex((1 + (z - 1) * mp.exp(z)) / z**2) for z in map(mp.mpc, points)]
    np.testing.assert_allclose(jax.jvp(exprel, (points,), (np.ones_like(points),))[1], expected, rtol=1e-13)


def test_log_gamma_and_its_derivatives_match_scipy():
    x, slope = np.geomspace(1e-6, 300, 60), jax.grad(log_gamma)
    found = jax.jit(jax.vmap(lambda x: (log_gamma(x), slope(x), jax.grad(slope)(x))))(x)
    np.testing.assert_allclose(found, [special.gammaln(x), special.psi(x), special.polygamma(1, x)], 1e-13, 1e-13)


def test_bessel_k1_matches_scipy():
    x = np.geomspace(1e-20, 1e20, 801)
    np.testing.assert_allclose(jax.jit(scaled_bessel_k1)(x), x * special.k1e(x), rtol=2e-14)


def test_sine_and_versine_match_numpy():
    x = np.concatenate([np.geomspace(1e-12, 1, 30), np.linspace(-40, 40, 301)])
    sine, versine = jax.jit(sine_and_versine)(x)
    np.testing.assert_allclose(sine, np.sin(x), atol=2e-14)
    np.testing.assert_allclose(versine[:30], 2 * np.sin(x[:30] / 2) ** 2, rtol=1e-14)


def test_the_argument_keeps_its_digits_in_every_octant_and_its_side_of_the_cut():
    x, y = np.random.default_rng(0).standard_cauchy((2, 2000))
    x, y = np.append(x, [-2, -2, -1, -1, 1e300, 0]), np.append(y, [0.0, -0.0, 0, -2, 1e300, 1e-300])
    np.testing.assert_allclose(jax.jit(complex_log1p)(jax.lax.complex(x, y)).imag, np.arctan2(y, 1 + x), rtol=1e-15)
