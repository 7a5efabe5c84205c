"""Options on extremes."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from tests.pricing.oracles import black, brownian_touch

MARKET = jl.Market(100, 0.05, 0.02)
VG = jl.VarianceGamma(0.12, 0.2, -0.14)


def beyond(level, side, sigma, rate, dividend=0.0):
    """Over a year, a call on the continuous maximum or a put on the minimum, struck at a level not yet reached."""

    def reached(y):
        return np.exp(side * y) * brownian_touch(y, side * (rate - dividend - sigma**2 / 2), sigma, 1)

    return 100 * np.exp(-rate) * integrate.quad(reached, abs(np.log(level / 100)), 8, epsabs=1e-12)[0]


def test_continuous_lookbacks_under_black_and_scholes():
    def price(*terms, **more):
        return jl.price(jl.Brownian(0.3), MARKET, jl.Lookback(1, *terms, **more))

    (at_100, at_110), (at_90,) = (
        [beyond(k, s, 0.3, 0.05, 0.02) for k in ks] for s, ks in [(1, [100, 110]), (-1, [90])]
    )
    bond, asset = np.exp(-0.05), 100 * np.exp(-0.02)
    # A maximum below the spot is out of date.
    floating = [at_100 + 100 * bond - asset, at_110 + 110 * bond - asset, at_90 + asset - 90 * bond]
    assert_allclose(price(["put", "put", "call"], extreme=[95, 110, 90]), floating, rtol=0, atol=1e-6)
    fixed = [at_100 + 10 * bond, at_110, at_90]
    assert_allclose(price(["call", "call", "put"], strike=[90, 110, 90]), fixed, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("X", "market", "sigma", "rate"),
    [
        pytest.param(
            jl.Piecewise([jl.Brownian(0.1), jl.Brownian(0.3)], [0.5]),
            jl.Market(100, jl.Curve([0.5, 1, 3], [0.01, 0.05, 0.02])),
            0.05**0.5,
            0.05,
            marks=pytest.mark.slow,
        ),
        pytest.param(jl.Sato(jl.Brownian(0.2), 0.25), jl.Market(100, 0), 0.2, 0, marks=pytest.mark.exhaustive),
    ],
)
def test_coefficients_that_change_in_proportion_are_a_change_of_time(X, market, sigma, rate):
    found = jl.price(X, market, jl.Lookback(1, [["call"], ["put"]], strike=[[100, 120], [100, 85]]))
    expected = [[beyond(level, side, sigma, rate) for level in (100, other)] for side, other in [(1, 120), (-1, 85)]]
    assert_allclose(found, expected, rtol=0, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("X", [VG, jl.Stable(1.6, -1, 0.15), jl.Kou(0, 3, 0.3, 20, 10)])
@pytest.mark.parametrize("market", [MARKET, jl.Market(100, jl.Curve([0.3, 1], [0.05, 0.05]), 0.02)])
def test_a_continuous_lookback_is_an_integral_of_first_passage(X, market):
    neutral = X + jl.Brownian(0, 0.03 - jl.exponent(X, -1j).real)
    edges, (nodes, weights) = np.log(1.05) + 2.5 * np.linspace(0, 1, 13) ** 2, np.polynomial.legendre.leggauss(8)
    # The chance of passage jumps where the drift alone gets to.
    edges = np.union1d(edges, [max(edges[0], neutral.growth().velocity)])
    y = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    expected = np.diff(edges) / 2 @ (np.exp(y) * jl.first_passage(neutral, 1, upper=y)) @ weights
    found = jl.price(X, market, jl.Lookback(1, "call", strike=105))
    assert abs(found - 100 * np.exp(-0.05) * expected) < 3e-5


def by_spitzer(X, maturity, count, side):
    """A new floating lookback, from Europeans at the money on each of its dates."""
    times = maturity * np.arange(1, count + 1) / count
    europeans = jl.price(X, MARKET, jl.European(100, times, "call" if side > 0 else "put"))
    terms, means = 1 + side * np.asarray(europeans) * np.exp(0.05 * times) / 100, [1.0]
    for k in range(1, count + 1):
        means.append(terms[:k] @ means[::-1] / k)
    return side * 100 * (means[-1] * np.exp(-0.05 * maturity) - np.exp(-0.02 * maturity))


@pytest.mark.parametrize(
    ("X", "maturity"),
    [
        (jl.CGMY(4, 50, 60, 0.7), 1),
        pytest.param(VG, 0.25, marks=pytest.mark.exhaustive),
        pytest.param(jl.CGMY(0.0244, 0.0765, 7.55, 1.29), 0.1, marks=pytest.mark.exhaustive),
        pytest.param(jl.CGMY(2, 8, 1.5, 0.2), 0.1, marks=pytest.mark.exhaustive),
        pytest.param(jl.Merton(0.05, 1, -0.3, 0.02), 2, marks=pytest.mark.exhaustive),
    ],
)
def test_lookbacks_on_dates_against_spitzers_identity(X, maturity):
    expected = [by_spitzer(X, maturity, 52, side) for side in (1, -1)]
    # With an extreme given, it goes to the cells from the start.
    for extreme in (None, 100):
        found = jl.price(X, MARKET, jl.Lookback(maturity, ["put", "call"], 52, extreme), tol=1e-5)
        assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_uneven_dates_that_end_early_with_curves_and_an_extreme_so_far():
    def after_first_date(z, level):
        spot = 100 * np.exp(0.3 * (0.01 - 0.005) + 0.1 * np.sqrt(0.3) * z)
        highest = max(level, spot)
        return stats.norm.pdf(z) * (highest + black(spot * np.exp(0.002 + 0.027), highest, np.sqrt(0.002 + 0.027), 1))

    X, market = (
        jl.Piecewise([jl.Brownian(0.1), jl.Brownian(0.3)], [0.5]),
        jl.Market(100, jl.Curve([0.5, 1], [0.01, 0.05])),
    )
    # Today is no date, so the spot may be above the maximum so far.
    found = jl.price(X, market, jl.Lookback(1, "call", [0.3, 0.8], extreme=[97, 110, 97], strike=[90, 100, 105]))
    means = [integrate.quad(after_first_date, -9, 9, (level,), epsabs=1e-10)[0] for level in (97, 110, 105)]
    assert_allclose(found, np.exp(-0.05) * (np.array(means) - [90, 100, 105]), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "dates", [pytest.param(None, marks=pytest.mark.slow), pytest.param(12, marks=pytest.mark.exhaustive)]
)
def test_greeks_satisfy_black_and_scholess_equation_and_match_differences(dates):
    def price(sigma=0.3, spot=100):
        return jl.price(jl.Brownian(sigma), jl.Market(spot, 0.05, 0.02), lookback, resolution=1)

    lookback = jl.Lookback(1, dates=dates, extreme=[101.0, 110])
    found = jl.greeks(jl.Brownian(0.3), MARKET, lookback, resolution=1)
    assert_allclose(found.theta + 3 * found.delta + 450 * found.gamma, 0.05 * found.price, rtol=0, atol=1e-4)
    assert_allclose(found.model.sigma, (price(0.3001) - price(0.2999)) / 2e-4, rtol=1e-6)
    assert_allclose(found.delta, (price(spot=100.01) - price(spot=99.99)) / 0.02, rtol=0, atol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dates", [None, 4])
def test_bad_elements_are_nan_and_an_expired_lookback_is_its_payoff(dates):
    def price(maturity, extreme):
        return jl.price(jl.Brownian(0.3), MARKET, jl.Lookback(maturity, dates=dates, extreme=extreme))

    found = jax.jit(jax.vmap(price))(np.array([1.0, 0, 0, -1, 1]), np.array([110.0, 110, 90, 110, -1]))
    assert_allclose(found, [price(1, 110), 10, 0, np.nan, np.nan], rtol=0, atol=1e-9)


def test_a_bad_extreme_is_named():
    with pytest.raises(ValueError, match="Lookback's extreme must be finite and greater than 0, got -1"):
        jl.Lookback(1, extreme=-1)
