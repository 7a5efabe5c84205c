"""Options on averages."""

import jax
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy import integrate

import jaxlevy as jl
from tests.pricing.oracles import black

STRIKES = np.array([80.0, 100, 115])
KINDS, SIGNS = [["call"], ["put"]], np.array([[1], [-1]])
MARKET = jl.Market(100, 0.05, 0.02)
CURVED = jl.Market(100, jl.Curve([0.4, 1, 3], [0.01, 0.05, 0.02]), 0.02)
SLOW_THEN_FAST = jl.Piecewise([jl.Brownian(0.1), jl.Brownian(0.3)], [0.55])


def interest(t):
    return np.interp(t, [0, 0.4, 1], [0, 0.004, 0.05])


def variance(t):
    return np.interp(t, [0, 0.55, 1], [0, 0.0055, 0.046])


def on_three_dates(times, weights, strike, sign):
    """Under SLOW_THEN_FAST and CURVED: Gauss's rule over two increments, and Black's formula for the third."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(120)
    spreads, growths = np.diff(variance(times), prepend=0), np.diff(interest(times) - 0.02 * times, prepend=0)
    first, second = (np.exp(growths[k] - spreads[k] / 2 + np.sqrt(spreads[k]) * nodes) for k in range(2))
    rest = strike - 100 * first[:, None] * (weights[0] + weights[1] * second)
    last = 100 * weights[2] * np.outer(first, second) * np.exp(growths[2])
    values = np.where(rest > 0, black(last, np.abs(rest), np.sqrt(spreads[2]), sign), (sign > 0) * (last - rest))
    return np.exp(-interest(1)) * masses @ values @ masses / (2 * np.pi)


def test_weighted_dates_part_way_through_with_curves_and_changing_coefficients():
    times, weights, strikes = np.array([0, 0.2, 0.5, 0.9]), np.array([1.0, 1, 2, 4]), np.array([10.0, *STRIKES])
    asian = jl.Asian(strikes, 1, KINDS, times, weights=weights, so_far=95, past=2)
    rests = strikes - (2 * 95 + 100) / 10
    expected = [[on_three_dates(times[1:], weights[1:] / 10, rest, sign) for rest in rests] for sign in (1, -1)]
    assert_allclose(jl.price(SLOW_THEN_FAST, CURVED, asian), expected, rtol=0, atol=1e-7)


def test_continuous_averages_against_published_values():
    """Linetsky (2004), Table 3."""
    cases = [(0.1, 2, 0.02, 1, 0.0559860415), (0.5, 1.9, 0.05, 1, 0.1931737903), (0.5, 2, 0.05, 2, 0.350095219)]
    for sigma, spot, rate, maturity, expected in cases:
        assert abs(jl.price(jl.Brownian(sigma), jl.Market(spot, rate), jl.Asian(2, maturity)) - expected) < 2e-10


def lognormal_average(variance, interest, past):
    """A continuous geometric average over a year, after `past` years at 95."""

    def mean(f):
        return integrate.quad(f, 0, 1, points=[1e-6, 1e-3, 0.4, 0.55], epsabs=1e-13)[0] / (1 + past)

    spread = 2 * mean(lambda t: (1 - t) * variance(t)) / (1 + past)
    centre = mean(lambda t: np.log(100) + interest(t) - 0.02 * t - variance(t) / 2) + past / (1 + past) * np.log(95)
    return np.exp(-interest(1)) * black(np.exp(centre + spread / 2), STRIKES, np.sqrt(spread), SIGNS)


@pytest.mark.parametrize(
    ("X", "variance"),
    [
        (SLOW_THEN_FAST, variance),
        pytest.param(jl.Sato(jl.Brownian(0.2), 0.2), lambda t: 0.04 * t**0.4, marks=pytest.mark.exhaustive),
    ],
)
def test_continuous_geometric_averages_are_lognormal(X, variance):
    asian = jl.Asian(STRIKES, 1, KINDS, average="geometric", so_far=95, past=0.5)
    assert_allclose(jl.price(X, CURVED, asian), lognormal_average(variance, interest, 0.5), rtol=0, atol=1e-6)


@pytest.mark.slow
def test_a_geometric_average_with_jumps_against_quadrature():
    def cumulant(s):
        return 0.5 * (np.sqrt(15**2 - 5**2) - np.sqrt(15**2 - (s - 5) ** 2))

    def moment(s):
        shares = np.arange(1, 13) / 12
        return np.exp(np.mean(cumulant(shares * s) + shares * s * (0.03 - cumulant(1))))

    def covered_call(strike):
        wave = lambda p: (moment(0.5 + 1j * p) * (strike / 100) ** (-1j * p)).real / (p**2 + 0.25)  # noqa: E731
        return np.sqrt(100 * strike) / np.pi * integrate.quad(wave, 0, 200, epsabs=1e-13, limit=200)[0]

    expected = [np.exp(-0.05) * (strike - covered_call(strike)) for strike in STRIKES]
    found = jl.price(jl.NIG(15, -5, 0.5), MARKET, jl.Asian(STRIKES, 1, "put", 12, average="geometric"))
    assert_allclose(found, expected, rtol=0, atol=1e-7)


def with_two_dates(X, maturity, strikes):
    """Puts, as the mean of a European over the law of the first fixing, with the Fourier verbs."""
    half, growth, (nodes, weights) = maturity / 2, 0.03 - jl.exponent(X, -1j).real, leggauss(6)
    # The panels crowd toward 0, where a law may have a pole.
    sizes = np.concatenate([np.geomspace(1e-16, 1e-3, 30), np.geomspace(1.1e-3, 25, 110)])
    edges = np.concatenate([-sizes[::-1], sizes[sizes < 1.2]])
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    masses = np.outer(np.diff(edges) / 2, weights).ravel() * jl.density(X, x, half)
    spots = 50 * np.exp(x + growth * half)
    rests = np.maximum(strikes[:, None] - spots, 1e-9)
    puts = jl.price(X, jl.Market(spots, 0.05, 0.02), jl.European(rests, half))
    return np.exp(-0.05 * half) * (puts @ masses + (strikes * np.exp(-0.05 * half)) * jl.cdf(X, edges[0], half))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("X", "maturity"),
    [
        (jl.VarianceGamma(0.12, 0.2, -0.14), 0.1),
        (jl.Stable(1.5, -1, 0.15), 1),
        (jl.CGMY(0.5, 3, 1.4, 0.8), 1),
        (jl.Kou(0.05, 1, 0.2, 20, 3) + jl.NIG(15, -5, 0.05), 0.5),
    ],
)
def test_rough_laws_and_heavy_tails_on_two_dates(X, maturity):
    strikes = np.array([60.0, 100, 103])
    found = jl.price(X, MARKET, jl.Asian(strikes, maturity, "put", 2), tol=1e-5)
    assert_allclose(found, with_two_dates(X, maturity, strikes), rtol=0, atol=1e-5)


@pytest.mark.slow
def test_a_heavy_tail_takes_the_second_attempt_inside_jit_too():
    """The parameters are Fusai and Meucci's (2008); the value is from a backward convolution."""
    X, asian = jl.CGMY(0.0244, 0.0765, 7.5515, 1.2945), jl.Asian(110, 1, dates=np.linspace(0, 1, 51))
    with pytest.warns(jl.AccuracyWarning):
        rough = jl.price(X, jl.Market(100, 0.0367), asian, resolution=1, with_error=True)
    assert 1e-5 < abs(rough.value - 1.04679549) < rough.error
    assert abs(jax.jit(lambda X: jl.price(X, jl.Market(100, 0.0367), asian, tol=1e-6))(X) - 1.04679549) < 1e-6


@pytest.mark.slow
def test_greeks_against_differences():
    times = np.array([0.2, 0.5, 1])

    def price(spot=100, elapsed=0, rate=0.05, delta=0.5):
        asian = jl.Asian(100, 1 - elapsed, dates=times - elapsed, so_far=104, past=2)
        return jl.price(jl.NIG(15, -5, delta), jl.Market(spot, rate, 0.02), asian, resolution=1)

    found = jl.greeks(jl.NIG(15, -5, 0.5), MARKET, jl.Asian(100, 1, dates=times, so_far=104, past=2))
    slopes = {"spot": (100, found.delta), "elapsed": (0, found.theta), "rate": (0.05, found.rho)}
    for name, (at, slope) in (slopes | {"delta": (0.5, found.model.delta)}).items():
        assert_allclose(slope, (price(**{name: at + 1e-4}) - price(**{name: at - 1e-4})) / 2e-4, rtol=1e-6)
    assert_allclose(found.gamma, (price(100.01) - 2 * price() + price(99.99)) / 1e-4, rtol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_the_greeks_of_a_continuous_average_satisfy_black_and_scholess_equation(average):
    found = jl.greeks(jl.Brownian(0.3), MARKET, jl.Asian(STRIKES, 1, average=average, so_far=90, past=0.5))
    assert_allclose(found.theta + 3 * found.delta + 450 * found.gamma, 0.05 * found.price, rtol=0, atol=1e-6)


def test_bad_elements_are_nan_and_an_expired_average_is_its_payoff():
    def price(maturity, so_far):
        return jl.price(jl.Brownian(0.2), MARKET, jl.Asian(90, maturity, dates=1, so_far=so_far, past=1), resolution=1)

    found = jax.jit(price)(np.array([1.0, 0, -1, 1]), np.array([96.0, 96, 96, -1]))
    assert_allclose(found, [np.exp(-0.05) * black(50 * np.exp(0.03), 42, 0.2, 1), 8, np.nan, np.nan], atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"so_far": 100}, "so_far and past go together"),
        ({"so_far": 100, "past": -1}, "past must be finite and at least 0"),
        ({"weights": [1, 2]}, "weights need dates"),
        ({"dates": 3, "weights": [1, 2]}, "one entry for each of the 3 dates"),
        ({"dates": 2, "weights": [1, -2]}, "weights must be finite and at least 0"),
        ({"dates": 2, "weights": [0, 0]}, "must not all be 0"),
        ({"dates": [0.5, 2], "weights": [1, 1]}, "dates must be ascending"),
        ({"average": "harmonic"}, "average must be 'arithmetic' or 'geometric'"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        jl.Asian(100, 1, **terms)


@pytest.mark.parametrize("contract", [jl.Asian(100, 1), jl.Lookback(1, dates=12)])
def test_what_has_no_one_state_is_refused(contract):
    regimes = jl.RegimeSwitching([jl.Brownian(0.1), jl.Brownian(0.3)], [[-1, 1], [2, -2]])
    for X in (jl.Heston(0.04, 2, 0.04, 0.3, -0.6), jl.CEV(0.2, 0.5, 100), regimes):
        with pytest.raises(ValueError, match=f"independent increments, which this {type(X).__name__} has not"):
            jl.price(X, MARKET, contract)
    with pytest.raises(ValueError, match="no cash dividends"):
        jl.price(jl.Brownian(0.2), jl.Market(100, 0.05, cash_dividends=[(0.5, 1)]), contract)
    with pytest.raises(ValueError, match="X is a chain"):
        jl.price(jl.discretize(jl.Brownian(0.2), 0.01), MARKET, contract)
    with pytest.raises(ValueError, match='Pass method="auto"'):
        jl.price(jl.Brownian(0.2), MARKET, contract, method="chain")
    with pytest.raises(ValueError, match="is on one asset"):
        jl.price(jl.MultiBrownian(np.eye(2)), jl.Market([100, 100], 0.05), contract)
