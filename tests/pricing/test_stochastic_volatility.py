"""Exotics on a random clock. Typed values are from Fourier transforms in the spot and collocation in the variance."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl

HESTON, MARKET = jl.Heston(0.04, 2, 0.04, 0.3, -0.6), jl.Market(100, 0.05)
BATES = jl.Bates(0.04, 2, 0.04, 0.25, -0.5, 0.2, -0.5, 0.4)
NIG = jl.NIG(18, -5, 0.5)
# First attempts alone are compiled here, and their estimates are cautious.
pytestmark = pytest.mark.filterwarnings("ignore::jaxlevy.AccuracyWarning")


def in_corridor(payout, low, high, v0, kappa, theta, sigma):
    """E[payout(X₁); low < X < high throughout] without correlation: a sine series, each term at the clock's rate."""
    (x, weights), waves = np.polynomial.legendre.leggauss(2000), np.arange(1, 400) * np.pi / (high - low)
    x, decays = low + (high - low) * (x + 1) / 2, (waves**2 + 0.25) / 2
    root = np.sqrt(kappa**2 + 2 * sigma**2 * decays)
    below = root + kappa + (root - kappa) * np.exp(-root)
    level = 2 * kappa * theta / sigma**2 * (np.log(2 * root / below) + (kappa - root) / 2)
    terms = np.sin(np.outer(waves, x - low)) @ (weights * np.exp(-x / 2) * payout(x))
    return np.sum(terms * np.sin(-waves * low) * np.exp(level + 2 * v0 * decays * np.expm1(-root) / below))


def test_a_corridor_without_correlation_is_a_series_even_if_the_variance_touches_0():
    exact = in_corridor(lambda x: 100 * np.maximum(np.expm1(x), 0), np.log(0.8), np.log(1.3), 0.04, 1.5, 0.04, 0.6)
    X, call = jl.Heston(0.04, 1.5, 0.04, 0.6, 0), jl.Barrier(100, 1, lower=80, upper=130)
    assert_allclose(jl.price(X, jl.Market(100, 0.03, 0.03), call, resolution=1), np.exp(-0.03) * exact, atol=5e-5)


@pytest.mark.parametrize(
    ("parameters", "maturity"),
    [
        ((0.04, 2.5, 0.04, 0.66, -0.8), 1),
        ((0.09, 3, 0.02, 0, -0.5), 2),
        ((0, 2, 0.04, 0.3, 1), 1),
        ((0.04, 2, 0.04, 0.3, -0.6), 1 / 360),
        ((0.01, 2, 0.01, 0.1, -0.6), 30),
        ((0.04, 0.3, 0.04, 1, 0.8), 2),
    ],
    ids=["Feller violated", "no noise", "rho of 1", "a day", "thirty years", "explosive under the spot's measure"],
)
def test_a_european_on_the_chain_is_that_of_the_transform(parameters, maturity):
    X, call = jl.Heston(*parameters), jl.European(100, maturity, "call")
    assert_allclose(jl.price(X, MARKET, call, method="chain"), jl.price(X, MARKET, call), atol=5e-4)


def test_clarke_and_parrotts_american():
    X, market = jl.Heston(0.0625, 5, 0.16, 0.9, 0.1), jl.Market([7, 9, 11, 12], 0.1)
    found = jl.price(X, market, jl.American(10, 0.25), resolution=1)
    assert_allclose(found, [3, 1.1076225, 0.213681, 0.0820471], atol=2e-5)


@pytest.mark.parametrize(
    ("X", "rate", "contract", "expected"),
    [
        pytest.param(HESTON, 0.05, jl.Barrier(100, 1, lower=90, dates=12), 9.4807889, marks=pytest.mark.exhaustive),
        pytest.param(BATES, 0.03, jl.Bermudan(100, 0.5, dates=10), 6.698086, marks=pytest.mark.slow),
        pytest.param(BATES, 0.03, jl.American(100, 0.5), 6.714342, marks=pytest.mark.exhaustive),
        pytest.param(BATES, 0.03, jl.Barrier(100, 0.5, "put", lower=80), 1.596545, marks=pytest.mark.exhaustive),
    ],
)
def test_typed_values(X, rate, contract, expected):
    assert_allclose(jl.price(X, jl.Market(100, rate), contract, resolution=1), expected, atol=1e-4)


@pytest.mark.slow
def test_jumps_on_a_clock():
    """With a level out of reach it is the European, and with a clock that keeps time it is the Lévy process."""
    X = jl.TimeChanged(NIG, jl.CIR(0.5, 1.5, 1.9))
    unreached = jl.price(X, MARKET, jl.Barrier(100, 1, lower=1e-6), resolution=0.5)
    assert_allclose(unreached, jl.price(X, MARKET, jl.European(100, 1, "call")), atol=5e-4)
    steady, barrier = jl.TimeChanged(NIG, jl.CIR(1, 1, 0)), jl.Barrier(100, 1, lower=90)
    assert_allclose(jl.price(steady, MARKET, barrier, resolution=0.5), jl.price(NIG, MARKET, barrier), atol=1e-3)


@pytest.mark.slow
def test_the_gradient_matches_differences():
    def price(X):
        return jl.price(X, MARKET, jl.Barrier(100, 1, lower=85), resolution=0.25)

    def moved(step):
        return price(jl.Heston(*(np.array(jax.tree.leaves(HESTON)) + step)))

    differences = [(moved(step) - moved(-step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert_allclose(jax.tree.leaves(jax.grad(price)(HESTON)), differences, rtol=1e-5)


@pytest.mark.exhaustive
def test_survival_is_the_series_too():
    exact = in_corridor(np.ones_like, -0.2, 0.3, 0.04, 1.5, 0.04, 0.6)
    assert_allclose(jl.survival(jl.Heston(0.04, 1.5, 0.04, 0.6, 0), 1, -0.2, 0.3), exact, atol=2e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "X",
    [BATES, jl.TimeChanged(NIG, jl.CIR(0.5, 1.5, 1.9)), jl.Sato(NIG, 0.6), jl.Piecewise([NIG, NIG + NIG], [0.4])],
    ids=lambda X: type(X).__name__,
)
def test_monte_carlo_agrees_on_a_barrier_with_a_curve_and_a_dividend(X):
    times, market = np.arange(1, 5) / 4, jl.Market(100, jl.Curve([0.4, 1], [0.01, 0.05]), 0, [(0.5, 4)])
    # The laws keep a process's own drift, which prices replace.
    if isinstance(X, jl.TimeChanged):
        X = jl.TimeChanged(jl.NIG(18, -5, 0.5, -jl.exponent(NIG, -1j).real), X.clock)
    moves = np.exp(jl.sample_paths(X, jax.random.key(0), times, 1_000_000))
    spots = 100 * moves / jl.expected_value(X, jax.numpy.exp, times) / market.discount(times)
    spots = np.where(times >= 0.5, spots * np.maximum(1 - 4 / spots[:, 1:2], 0), spots)
    paid = np.exp(-0.05) * np.maximum(100 - spots[:, -1], 0) * np.all(spots > 75, axis=1)
    found = jl.price(X, market, jl.Barrier(100, 1, "put", lower=75, dates=4), tol=2e-3)
    assert abs(found - paid.mean()) < 4 * paid.std() / 1000


@pytest.mark.exhaustive
def test_random_europeans_on_the_chain_are_within_the_default_tolerance_or_say_so():
    rng = np.random.default_rng(3)
    for _ in range(100):
        *parameters, maturity = np.exp(rng.uniform(*np.log([[0.005, 0.1, 0.01, 0.05, 0.02], [0.3, 8, 0.3, 2, 10]])))
        X, put = jl.Heston(*parameters, rng.uniform(-0.95, 0.5)), jl.European(100, maturity)
        value, error = jl.price(X, MARKET, put, method="chain", with_error=True)
        assert abs(value - jl.price(X, MARKET, put)) < max(5e-4, error)


def test_the_boundary_is_refused_by_name():
    with pytest.raises(ValueError, match="independent increments, which this Heston has not"):
        jl.exercise_boundary(HESTON, MARKET, jl.American(100, 1))


def test_a_price_has_no_step_where_the_mean_variance_is_a_power_of_two():
    def value(variance):
        X = jl.Heston(variance, 2, variance, 0.3, -0.6)
        return jl.price(X, jl.Market(100, 0.03), jl.Barrier(100, 0.5, lower=85), resolution=0.25)

    below, at, above = map(value, 0.0625 + np.array([-1e-7, 0, 1e-7]))
    assert_allclose(above - at, at - below, rtol=1e-3)
