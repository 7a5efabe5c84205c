"""Curves, cash dividends, and models that change with time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from tests.pricing.oracles import (
    SPOTS,
    black,
    black_scholes_american_put,
    black_scholes_knock_out,
    brownian_touch,
    by_convolution,
)

BROWNIAN = jl.Brownian(0.2)
# The rate keeps in proportion to the variance, so a change of time makes these Black and Scholes's for a year.
SLOW_THEN_FAST = jl.Piecewise([jl.Brownian(0.1), jl.Brownian(0.3)], [0.5])
CURVE, MEAN_SIGMA = jl.Curve([0.5, 1, 3], [0.01, 0.05, 0.02]), 0.05**0.5
# The second falls on a date of the contracts, the third at their maturity, and the last after it.
DIVIDENDS = {5 / 12: 3.0, 0.75: 4.0, 1.0: 1.0, 1.5: 9.0}
PAYING = jl.Market(SPOTS, CURVE, cash_dividends=list(DIVIDENDS.items()))


def interest(t):
    return np.interp(t, [0, 0.5, 1], [0, 0.005, 0.05])


def with_dividends(event):
    def events(t, spots, value):
        value = event(t, spots, value)
        return np.interp(spots - DIVIDENDS.get(t, 0), spots, value)

    return events


def put(spots):
    return np.maximum(100 - spots, 0)


def test_forward_rates_are_flat_between_the_times_and_beyond():
    market = jl.Market(100, jl.Curve([0, 1, 2], [9, 0.02, 0.03]), jl.Curve([1], [0.01]), [(0.5, 2), (4, 1)])
    times = np.array([0, 0.25, 1, 1.5, 3])
    integrals = np.array([0, 0.005, 0.02, 0.04, 0.1])
    assert_allclose(market.discount(times), np.exp(-integrals), rtol=1e-14)
    left = 100 - 2 * np.exp(-0.005) * (times > 0.5)
    assert_allclose(market.forward(times), left * np.exp(integrals - 0.01 * times), rtol=1e-14)


def test_a_european_has_the_zero_rate_and_a_derivative_in_each_node():
    def price(rates):
        market = jl.Market(100, jl.Curve(CURVE.times, rates), jl.Curve([1], [0.01]))
        return jl.price(BROWNIAN, market, jl.European(100, 0.75, "call"))

    def exact(rates):
        growth = (0.5 * rates[0] + rates[1]) / 2
        return np.exp(-growth) * black(100 * np.exp(growth - 0.0075), 100, 0.2 * 0.75**0.5, 1)

    slopes = [(exact(CURVE.rates + step) - exact(CURVE.rates - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    value, gradient = jax.value_and_grad(price)(CURVE.rates)
    assert_allclose([value, *gradient], [exact(CURVE.rates), *slopes], atol=1e-7)


@pytest.mark.parametrize("amount", [7.0, 90.0])
def test_a_european_with_a_dividend_that_may_take_all(amount):
    def exact(amount):
        def integrand(z):
            left = max(100 * np.exp(0.015 + 0.2 * 0.5**0.5 * z) - amount, 1e-300)
            return stats.norm.pdf(z) * black(left * np.exp(0.025), 20, 0.2 * 0.5**0.5, -1)

        kink = (np.log(amount / 100) - 0.015) / 0.02**0.5
        return np.exp(-0.05) * integrate.quad(integrand, -12, 12, points=[kink])[0]

    def price(amount):
        return jl.price(BROWNIAN, jl.Market(100, 0.05, 0, [(0.5, amount)]), jl.European(20, 1), resolution=1)

    slope = (exact(amount + 1e-3) - exact(amount - 1e-3)) / 2e-3
    assert_allclose(jax.jvp(price, (amount,), (1.0,)), [exact(amount), slope], atol=1e-6)


@pytest.mark.parametrize(
    ("X", "options", "atol"),
    [
        (BROWNIAN, {"resolution": 0.5}, 2e-5),
        pytest.param(BROWNIAN, {"method": "chain", "resolution": 1}, 1e-4, marks=pytest.mark.exhaustive),
        pytest.param(jl.discretize(BROWNIAN, 0.001), {}, 0.02, marks=pytest.mark.exhaustive),
    ],
    ids=["cells", "graded chains", "a given chain"],
)
def test_dates_see_the_spot_after_a_dividend(X, options, atol):
    def quarterly(t, spots, value):
        return np.maximum(value, put(spots)) if round(12 * t) % 3 == 0 else value

    expected = by_convolution(put, with_dividends(quarterly), interest=interest)
    assert_allclose(jl.price(X, PAYING, jl.Bermudan(100, 1, dates=4), **options), expected, atol=atol)


@pytest.mark.slow
def test_a_barrier_on_the_date_of_a_dividend():
    def kill(t, spots, value):
        return np.where(spots > 80, value, 2)

    expected = by_convolution(put, with_dividends(kill), interest=interest)
    barrier = jl.Barrier(100, 1, "put", lower=80, dates=12, rebate=2)
    assert_allclose(jl.price(BROWNIAN, PAYING, barrier, resolution=0.5), expected, atol=5e-5)


def test_an_american_call_is_exercised_just_before_a_dividend():
    def integrand(z):
        spot = 100 * np.exp(0.0025 + 0.3 * 0.5**0.5 * z)
        held = np.exp(-0.025) * black((spot - 7) * np.exp(0.025), 100, 0.3 * 0.5**0.5, 1)
        return stats.norm.pdf(z) * max(spot - 100, held)

    exact = np.exp(-0.025) * integrate.quad(integrand, -10, 10, epsabs=1e-10, limit=200)[0]
    market = jl.Market(100, 0.05, cash_dividends=[(0.5, 7)])
    assert_allclose(jl.price(jl.Brownian(0.3), market, jl.American(100, 1, "call"), resolution=0.5), exact, atol=1e-6)


@pytest.mark.slow
def test_an_american_and_its_boundary_follow_a_change_of_time():
    exact, today = black_scholes_american_put(SPOTS, 100, 1, 0.05, MEAN_SIGMA)
    market, american = jl.Market(SPOTS, CURVE), jl.American(100, 1)
    assert_allclose(jl.price(SLOW_THEN_FAST, market, american, resolution=1), exact, atol=1e-4)
    found = jl.exercise_boundary(SLOW_THEN_FAST, jl.Market(100, CURVE), american, resolution=1)
    assert_allclose(found.upper[0], today, rtol=2e-3)


@pytest.mark.slow
def test_a_continuous_level_follows_a_change_of_time():
    exact = [black_scholes_knock_out(spot, 100, 1, 0.05, 0, MEAN_SIGMA, 1, lower=80) for spot in SPOTS]
    found = jl.price(SLOW_THEN_FAST, jl.Market(SPOTS, CURVE), jl.Barrier(100, 1, lower=80), resolution=0.5)
    assert_allclose(found, exact, atol=1e-5)


@pytest.mark.exhaustive
def test_a_passage_follows_a_change_of_time():
    found = jl.first_passage(SLOW_THEN_FAST, [0.3, 0.5, 1], upper=0.15)
    assert_allclose(found, brownian_touch(0.15, 0, 1, np.array([0.003, 0.005, 0.05])), atol=1e-7)


@pytest.mark.exhaustive
def test_a_continuous_level_with_a_dividend_that_may_cross_it():
    """Up to the dividend the density is known by the method of images, and so is the price after."""

    def integrand(x):
        density = stats.norm.pdf(x, 0.015, 0.02**0.5)
        density -= 0.9**1.5 * stats.norm.pdf(x, 0.015 + 2 * np.log(0.9), 0.02**0.5)
        return density * black_scholes_knock_out(100 * np.exp(x) - 5, 100, 0.5, 0.05, 0, 0.2, 1, lower=90)

    exact = np.exp(-0.025) * integrate.fixed_quad(np.vectorize(integrand), np.log(0.95), 1.2, n=60)[0]
    found = jl.price(BROWNIAN, jl.Market(100, 0.05, 0, [(0.5, 5)]), jl.Barrier(100, 1, lower=90))
    assert_allclose(found, exact, atol=2e-5)


def test_a_bermudan_under_sato():
    def quarterly(t, spots, value):
        return np.maximum(value, put(spots)) if round(12 * t) % 3 == 0 else value

    expected = by_convolution(put, quarterly, lambda t: 0.04 * max(t, 0) ** 0.7)
    found = jl.price(jl.Sato(BROWNIAN, 0.35), jl.Market(SPOTS, 0.05), jl.Bermudan(100, 1, dates=4), resolution=0.5)
    assert_allclose(found, expected, atol=2e-5)


@pytest.mark.exhaustive
def test_a_basket_with_curves():
    X, market = jl.MultiBrownian([[0.04, 0.01], [0.01, 0.09]]), jl.Market(100, CURVE, jl.Curve([0.3, 1], [0.05, 0]))
    on_first = jl.Payoff(lambda spots: jnp.maximum(100 - spots[..., 0], 0), 1, american=True)
    assert_allclose(jl.price(X, market, on_first), jl.price(BROWNIAN, market, jl.American(100, 1)), atol=1e-3)


@pytest.mark.exhaustive
def test_theta_brings_every_time_nearer_and_rho_moves_every_rate():
    def arguments(elapsed=0.0, shift=0.0):
        times = CURVE.times - elapsed
        curve = jl.Curve(times, (CURVE.rates * CURVE.times - 0.01 * elapsed) / times + shift)
        X = jl.Piecewise(SLOW_THEN_FAST.processes, [0.4 - elapsed])
        return X, jl.Market(100, curve, 0, [(0.6 - elapsed, 3)]), jl.American(100, 1 - elapsed)

    found = jl.greeks(*arguments(), resolution=0.5)
    prices = [[jl.price(*arguments(*side * step), resolution=0.5) for side in (-1, 1)] for step in 1e-4 * np.eye(2)]
    assert_allclose([found.theta, found.rho], np.diff(prices).ravel() / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.Curve([1, 0.5], [0.01, 0.02]), "Curve's times must be ascending, but 0.5 follows 1"),
        (lambda: jl.Curve([1, 2], [0.01]), "a rate for each"),
        (lambda: jl.Curve([1], [np.nan]), "Curve's rates must be finite"),
        (lambda: jl.Market(100, 0, 0, [(0.5, -1)]), "amount in Market's cash_dividends must be .* at least 0, got -1"),
        (lambda: jl.Market(100, 0, 0, [(0.5, 1), (0.2, 1)]), "cash_dividends must be ascending, but 0.2 follows 0.5"),
        (lambda: jl.Market(100, 0, 0, [(0, 1)]), "Leave out those that are past"),
        (lambda: jl.Market(100, 0, 0, [0.5, 1]), r"list of \(time, amount\)"),
        (lambda: jl.price(jl.MultiBrownian(np.eye(2)), PAYING, jl.Payoff(jnp.sum, 1)), "those of one asset"),
        (lambda: jl.price(jl.Sato(BROWNIAN, 0.4), PAYING, jl.Barrier(100, 1, lower=80)), "Sato changes all the while"),
        (lambda: jl.price(jl.Sato(jl.Merton(0, 1, 0, 0.1), 0.4), PAYING, jl.European(100, 1)), "self-decomposable"),
        (lambda: jl.synthetic_quotes(BROWNIAN, PAYING, 100, 1), "cash_dividends"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_bad_traced_market_is_nan_and_spares_its_neighbours():
    def price(time, amount):
        market = jl.Market(100, jl.Curve(jnp.stack([0.5, time]), [0.05, 0.05]), 0, [(0.5, amount)])
        return jl.price(BROWNIAN, market, jl.European(100, 1, "call"), resolution=0.25)

    found = jax.vmap(price)(jnp.array([1, 0.2, 1]), jnp.array([0, 0, -1.0]))
    assert_allclose(found, [np.exp(-0.05) * black(100 * np.exp(0.05), 100, 0.2, 1), np.nan, np.nan], atol=1e-6)
