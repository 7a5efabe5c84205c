"""`tol`, statuses and warnings, in plain calls and under jit."""

import pickle
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxlevy as jl
from jaxlevy import Status
from tests.pricing.oracles import black

BROWNIAN, MARKET = jl.Brownian(0.2), jl.Market(100, 0.05)


def test_a_status_says_why_and_the_result_unpacks_as_a_pair():
    def priced(spots, tol):
        return jl.price(BROWNIAN, jl.Market(spots, 0), jl.European(100, 1), tol=tol, with_error=True)

    exact = black(100, 100, 0.2, -1)
    found = jax.jit(priced)(np.array([100.0, 100, -1, 100]), np.array([1e-8, 1e-20, 1e-8, -1]))
    value, error = found
    assert_array_equal(found.status, [Status.OK, Status.BELOW_ROUNDING, Status.BAD_INPUT, Status.BAD_INPUT])
    assert_allclose(value, [exact, np.nan, np.nan, np.nan], atol=1e-8)
    plain = pickle.loads(pickle.dumps(priced(np.full(2, 100.0), [1e-8, 1e-20])))
    assert_array_equal(plain.status, found.status[:2])
    assert_allclose(plain.value, value[:2])
    assert 0 < error[1] < 1e-8


@pytest.mark.parametrize(
    ("tol", "message"),
    [(1e-20, "rounding errors are larger"), (0, "tol must be"), ([1e-3] * 3, "tol has shape"), ("fine", "tol")],
)
def test_a_plain_call_refuses_with_the_reason(tol, message):
    with pytest.raises(ValueError, match=message):
        jl.price(BROWNIAN, MARKET, jl.European([90, 100], 1), tol=tol)


def test_passage_is_within_its_tolerance():
    t = np.array([0.5, 1])
    exact = 2 * stats.norm.sf(1 / np.sqrt(t))
    assert_allclose(jl.first_passage(jl.Brownian(1), t, upper=1, tol=1e-6), exact, atol=1e-6)
    assert_allclose(jl.survival(jl.Brownian(1), t, upper=1, tol=1e-6), 1 - exact, atol=1e-6)


def test_a_coarse_grid_warns_at_the_callers_line_and_an_easy_price_does_not():
    X, contract = jl.VarianceGamma(0.379, 0.432, -0.186), jl.Barrier(100, 1 / 12, upper=103.96, dates=21)
    with pytest.warns(jl.AccuracyWarning, match="may be off by") as caught:
        jl.price(X, jl.Market(102.8, 0.0015), contract, resolution=1)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        jl.price(jl.VarianceGamma(0.379, 0.001, -0.186), jl.Market(90, 0.0015), contract, resolution=1)


@pytest.mark.slow
def test_greeks_take_a_tolerance():
    found = jl.greeks(BROWNIAN, MARKET, jl.European(100, 1, "call"), tol=1e-8, with_error=True)
    assert found.status == Status.OK
    assert_allclose(
        [found.value.delta, found.value.gamma], [stats.norm.cdf(0.35), stats.norm.pdf(0.35) / 20], atol=1e-8
    )
    with pytest.raises(ValueError, match="can't be met"):
        jl.greeks(BROWNIAN, MARKET, jl.European(100, 1, "call"), tol=1e-20)


@pytest.mark.slow
def test_greeks_take_a_method():
    found = jl.greeks(BROWNIAN, MARKET, jl.European(100, 1, "call"), method="chain", resolution=0.25)
    expected = stats.norm.cdf(0.35), stats.norm.pdf(0.35) / 20, 100 * stats.norm.pdf(0.35)
    assert_allclose([found.delta, found.gamma, found.model.sigma], expected, rtol=1e-3)


def test_a_loose_tolerance_is_met_on_few_cells_and_a_tight_one_on_more():
    # Fang and Oosterlee (2009) print 8.96705248.
    arguments = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02), jl.Barrier(100, 1, lower=80, dates=252)
    loose, tight = (jl.price(*arguments, tol=tol, with_error=True) for tol in (1e-5, 1e-6))
    assert 1e-5 > loose.error > 1e-6 > tight.error
    assert_allclose([loose.value, tight.value], 8.96705248, atol=1e-8, rtol=0)
