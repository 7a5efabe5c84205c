import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.spaces.cell_row import CellRow
from tests.pricing.oracles import black_scholes_american_put

BROWNIAN, CGMY, SPOTS = jl.Brownian(0.2), jl.CGMY(1, 5, 8, 0.5), np.array([82.0, 100, 120])
MARKET = jl.Market(SPOTS, 0.05)


def put(spots):
    return jnp.maximum(100 - spots, 0)


@pytest.mark.slow
def test_american_put_and_boundary_match_the_integral_equation():
    prices, boundary = black_scholes_american_put(SPOTS, 100, 1, 0.05, 0.2)
    assert_allclose(jl.price(BROWNIAN, MARKET, jl.American(100, 1)), prices, atol=1e-4)
    found = jl.exercise_boundary(BROWNIAN, MARKET, jl.American(100, 1))
    assert found.times[0] == 0 and np.all(found.lower == 0) and np.all(np.diff(found.upper) > 0)
    assert_allclose(found.upper[0], boundary, atol=0.01)
    later = black_scholes_american_put([], 100, 1 - float(found.times[30]), 0.05, 0.2, 50)[1]
    assert_allclose(found.upper[30], later, atol=0.02)


@pytest.mark.exhaustive
def test_a_long_american_is_the_perpetual():
    power = 2 * 0.1 / 0.2**2
    boundary = 100 * power / (1 + power)
    expected = np.where(boundary > SPOTS, 100 - SPOTS, (100 - boundary) * (SPOTS / boundary) ** -power)
    assert_allclose(jl.price(BROWNIAN, jl.Market(SPOTS, 0.1), jl.American(100, 60)), expected, atol=1e-3)


def test_bermudan_on_a_given_date_matches_quadrature():
    def on_the_date(z):
        spot = 100 * np.exp(0.03 * 0.3 + 0.2 * 0.3**0.5 * z)
        high = (np.log(100 / spot) - 0.03 * 0.7) / (0.2 * 0.7**0.5)
        held = 100 * np.exp(-0.05 * 0.7) * stats.norm.cdf(high) - spot * stats.norm.cdf(high - 0.2 * 0.7**0.5)
        return max(held, 100 - spot) * stats.norm.pdf(z)

    expected = np.exp(-0.05 * 0.3) * integrate.quad(on_the_date, -9, 9, epsabs=1e-10, epsrel=1e-10, limit=200)[0]
    assert_allclose(jl.price(BROWNIAN, jl.Market(100, 0.05), jl.Bermudan(100, 1, dates=[0.3])), expected, atol=1e-8)


def test_a_call_is_a_put_on_the_dual_process():
    # With the asset as numeraire and its sign changed, CGMY(C, G, M, Y) is CGMY(C, M - 1, G + 1, Y).
    call = jl.price(CGMY, jl.Market(SPOTS, 0.03, 0.08), jl.American(100, 1, "call"))
    dual = jl.price(jl.CGMY(1, 7, 6, 0.5), jl.Market(1e4 / SPOTS, 0.08, 0.03), jl.American(100, 1, "put"))
    assert_allclose(call, dual * SPOTS / 100, atol=1e-4)


@pytest.mark.parametrize(("kind", "rate"), [("call", 0.05), ("put", 0), ("put", -0.02)])
def test_exercise_that_never_pays(kind, rate):
    market = jl.Market(SPOTS, rate)
    european = jl.price(BROWNIAN, market, jl.European(100, 1, kind))
    assert_allclose(jl.price(BROWNIAN, market, jl.American(100, 1, kind)), european, atol=1e-6)
    found = jl.exercise_boundary(BROWNIAN, market, jl.American(100, 1, kind))
    assert np.all(found.lower == found.upper)


def test_negative_rates_give_two_boundaries():
    X, contract = jl.Brownian(0.1), jl.American(100, 1)
    found = jl.exercise_boundary(X, jl.Market(SPOTS, -0.02, -0.06), contract)
    lower, upper = float(found.lower[0]), float(found.upper[0])
    spots = np.array([0.95 * lower, (lower + upper) / 2, 1.05 * upper])
    premium = jl.price(X, jl.Market(spots, -0.02, -0.06), contract) - (100 - spots)
    assert 100 / 3 < lower < upper < 100 and premium[0] > 1e-3 and abs(premium[1]) < 1e-10 and premium[2] > 1e-3


@pytest.mark.slow
def test_the_chain_agrees():
    for contract in (jl.American(100, 1), jl.Bermudan(100, 1, dates=10)):
        assert_allclose(jl.price(CGMY, MARKET, contract, method="chain"), jl.price(CGMY, MARKET, contract), atol=1e-3)


def test_european_payoffs():
    moment = SPOTS**2 * np.exp(0.05 + jl.exponent(CGMY, -2j).real - 2 * jl.exponent(CGMY, -1j).real)
    assert_allclose(jl.price(CGMY, MARKET, jl.Payoff(lambda s: s**2, 1)), moment, rtol=1e-8)


@pytest.mark.slow
def test_the_delta_of_a_root_survives_spots_that_round_to_zero():
    def value(spot):
        return jl.price(jl.Stable(1.5, -1, 0.2), jl.Market(spot, 0), jl.Payoff(jnp.sqrt, 1))

    exact = 10 * np.exp(np.sqrt(2) * 0.2**1.5 * (0.5**1.5 - 0.5))
    assert_allclose(jax.jvp(value, (100.0,), (1.0,)), [exact, exact / 200], rtol=1e-8)


def test_a_jump_of_a_formula_is_placed_within_its_cell():
    row = CellRow(jnp.arange(10) + 0.5, 1.0, 0.0, 0.0)
    means = jax.jit(lambda: row.project(Formula(lambda spot: spot > np.exp(3.3)))[0])()
    assert_allclose(means, np.clip(np.arange(1, 11) - 3.3, 0, 1), atol=2e-4)


@pytest.mark.slow
def test_american_payoffs():
    expected = jl.price(CGMY, MARKET, jl.American(100, 1), resolution=1)
    assert_allclose(jl.price(CGMY, MARKET, jl.Payoff(put, 1, american=True), resolution=1), expected, atol=2e-4)
    # A power is never exercised early, and this one draws much of its value from the far tail.
    power = jl.Payoff(lambda s: s**4, 1, american=True)
    moment = SPOTS**4 * np.exp(0.15 + jl.exponent(CGMY, -4j).real - 4 * jl.exponent(CGMY, -1j).real)
    with pytest.warns(jl.AccuracyWarning):
        assert_allclose(jl.price(CGMY, MARKET, power, resolution=1), moment, rtol=1e-4)
    with pytest.raises(ValueError, match="grows too fast"):
        jl.price(jl.CGMY(1, 5, 3.5, 0.5), MARKET, power, resolution=1)


def _capped_put(spot):
    return jnp.clip(100 - spot, 0, 15)


def _cash_below(spot):
    return jnp.where(spot <= 85, 15.0, 0.0)


@pytest.mark.parametrize(
    ("fn", "strike", "resolution", "spots", "tolerance"),
    [
        pytest.param(_capped_put, 100, 1, [92, 100, 110], 5e-4, marks=pytest.mark.slow),
        pytest.param(_cash_below, 85, None, [85.3, 87, 92, 110], 1e-4, marks=pytest.mark.exhaustive),
        pytest.param(_capped_put, 100, None, [85.3, 87, 92, 110], 1e-4, marks=pytest.mark.exhaustive),
    ],
)
def test_an_american_payoff_stops_at_its_cap_as_at_a_barrier(fn, strike, resolution, spots, tolerance):
    # With the rate below the yield, nothing is gained by exercising before the cap.
    market = jl.Market(spots, 0.02, 0.05)
    expected = jl.price(BROWNIAN, market, jl.Barrier(strike, 1, "put", lower=85, rebate=15), resolution=1)
    with pytest.warns(jl.AccuracyWarning):
        found = jl.price(BROWNIAN, market, jl.Payoff(fn, 1, american=True), resolution=resolution, with_error=True)
    assert_allclose(found.value, expected, atol=tolerance, rtol=0)
    assert np.all(np.abs(found.value - expected) < found.error)


def test_edges():
    assert_allclose(jl.price(BROWNIAN, MARKET, jl.American(100, 0)), [18, 0, 0])
    far = jl.Market([1, 1e4, 100], 0.05)
    assert_allclose(jl.price(BROWNIAN, far, jl.American(100, 1)), [99, 0, 6.09037], atol=3e-5)
    assert_allclose(jl.price(jl.Brownian(0), jl.Market(SPOTS, 0.05), jl.American(110, 1)), [28, 10, 0], atol=1e-6)
