import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.stats import norm

import jaxlevy as jl


def sample(size):
    """Strikes at forward 1 and total deviations, out to 36 deviations from the money."""
    rng = np.random.default_rng(0)
    x = 10 ** rng.uniform(-9, 1.7, size)
    s = np.where(rng.random(size) < 0.5, x / rng.uniform(0.01, 36, size), 10 ** rng.uniform(-6, 1, size))
    s = np.clip(s, x / 36, 10)
    x[:10] = 0
    return np.exp(x), s


def conditioning(price, strike, s):
    return np.maximum(1, price / (s * norm.pdf(s / 2 - np.log(strike) / s)))


def test_prices_and_vols_agree_with_sixty_digits():
    strike, s = sample(400)
    with mpmath.workdps(60):
        d = [mpmath.mpf(v) / 2 - mpmath.log(k) / v for k, v in zip(strike, s, strict=True)]
        exact = [mpmath.ncdf(z) - k * mpmath.ncdf(z - v) for z, k, v in zip(d, strike, s, strict=True)]
    exact = np.array(exact, dtype=float)
    assert exact.min() < 1e-250
    price_error = np.abs(jl.black_price(1, strike, 1, s) / exact - 1)
    assert (price_error < 3e-15 * (1 + (np.log(strike) / s) ** 2)).all()
    for vol in jl.implied_vol(exact, 1, strike, 1), jl.implied_vol(exact, strike, 1, 1, "put"):
        assert (np.abs(vol / s - 1) < 3e-15 * conditioning(exact, strike, s)).all()


def test_two_iterations_suffice_everywhere():
    strike, s = sample(200_000)
    price = jl.black_price(1, strike, 1, s)
    error = np.abs(jl.implied_vol(price, 1, strike, 1) / s - 1)
    assert (error < 4e-15 * conditioning(price, strike, s)).all()


def test_single_precision():
    strike, s = np.linspace(0.7, 1.5, 33), np.linspace(0.05, 1, 33)
    kind = strike >= 1
    price = np.asarray(jl.black_price(1, strike, 1, s, kind))
    with jax.enable_x64(False):
        np.testing.assert_allclose(jl.implied_vol(price, 1, strike, 1, kind), s, rtol=2e-6)


@pytest.mark.parametrize("strike", [100.0, 80.0, 160.0])
def test_derivatives_match_the_textbook_formula(strike):
    def textbook(z):
        F, K, T, vol, D = z
        d = jnp.log(F / K) / (vol * T**0.5) + vol * T**0.5 / 2
        return D * (F * jax.scipy.special.ndtr(d) - K * jax.scipy.special.ndtr(d - vol * T**0.5))

    z = jnp.array([100, strike, 0.7, 0.3, 0.95])
    hessian = jax.hessian(lambda z: jl.black_price(*z[:4], discount=z[4]))(z)
    np.testing.assert_allclose(hessian, jax.hessian(textbook)(z), rtol=1e-9, atol=1e-12)

    def round_trip(z):
        return jl.implied_vol(textbook(z), *z[:3], discount=z[4])

    np.testing.assert_allclose(jax.grad(round_trip)(z), [0, 0, 0, 1, 0], atol=1e-11)
    np.testing.assert_allclose(jax.hessian(round_trip)(z), 0, atol=1e-9)


@pytest.mark.parametrize("x64", [True, False])
def test_a_price_within_rounding_of_its_intrinsic_value_has_no_volatility(x64):
    random = np.random.default_rng(0)
    cents, scale = random.integers(50_000, 60_000, (2, 33)), 10.0 ** random.integers(-12, 12, 33)
    (forward, strike), discount = cents * scale, random.uniform(0.3, 1.1, 33)
    intrinsic, kind = discount * np.abs(cents[0] - cents[1]) * scale, forward > strike
    with jax.enable_x64(x64):
        np.testing.assert_array_equal(jl.implied_vol(intrinsic, forward, strike, 1, kind, discount=discount), 0)
        least_time_value = 30 * np.finfo(float if x64 else np.float32).eps * strike
        assert np.all(jl.implied_vol(intrinsic + least_time_value, forward, strike, 1, kind, discount=discount) > 0)
        with pytest.raises(ValueError, match="no implied volatility"):
            jl.implied_vol(intrinsic - least_time_value, forward, strike, 1, kind, discount=discount)


def test_derivatives_at_the_intrinsic_value():
    slopes = jax.jit(jax.grad(lambda z: jl.implied_vol(*z[:4], discount=z[4])))
    np.testing.assert_array_equal(slopes(np.array([453.92, 568.92, 115, 0.25, 1])), 0)
    assert slopes(np.array([0.0, 100, 100, 0.25, 1]))[0] == pytest.approx(1 / (50 * norm.pdf(0)))


def test_edges():
    np.testing.assert_array_equal(jl.black_price(100, [90, 110], [0, 1], [0.2, 0], ["call", "put"]), 10)
    assert jl.implied_vol(10, 100, 90, 1) == 0
    assert jl.implied_vol([], 100, 90, 1).shape == (0,)
    with pytest.raises(ValueError, match=r"price 9 .* at least 10 and less than 100"):
        jl.implied_vol([12, 9], 100, 90, 1)
    with pytest.raises(ValueError, match="kind must be"):
        jl.black_price(100, 90, 1, 0.2, "straddle")
    vols = jax.jit(jl.implied_vol)(jnp.array([9.0, 12.0, 100.0]), 100, 90, 1)
    np.testing.assert_array_equal(np.isnan(vols), [True, False, True])
