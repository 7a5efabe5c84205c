import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_on_dates

BROWNIAN, MARKET = jl.Brownian(0.2), jl.Market(100, 0.05, 0.02)
REFERENCES = Path(os.environ.get("JAXLEVY_SHARED", Path(__file__).parents[3] / "shared")) / "reference_prices.jsonl"
CONTRACTS = {
    "barrier_discrete": jl.Barrier,
    "barrier_continuous": jl.Barrier,
    "bermudan": jl.Bermudan,
    "american": jl.American,
}


@pytest.mark.skipif(not REFERENCES.exists(), reason="reference_prices.jsonl is absent; set JAXLEVY_SHARED")
@pytest.mark.parametrize("category", CONTRACTS)
def test_reference_prices(category):
    rows = [row for row in map(json.loads, REFERENCES.read_text().splitlines()) if row["category"] == category]
    assert rows
    for row in rows:
        X, market = getattr(jl, row["model"])(**row["parameters"]), jl.Market(**row["market"])
        assert abs(jl.price(X, market, CONTRACTS[category](**row["contract"])) - row["value"]) <= row["tolerance"], row


def test_prices_of_fang_and_oosterlee():
    barrier = jl.price(jl.NIG(15, -5, 0.5), MARKET, jl.Barrier(100, 1, "put", lower=80, dates=12))
    assert_allclose(barrier, 2.139931117, atol=1e-8)
    assert_allclose(jl.price(BROWNIAN, jl.Market(100, 0.1), jl.Bermudan(110, 1, dates=10)), 10.479520123, atol=1e-8)


def black_scholes(strike, sign):
    """The option and the asset-or-nothing digital, for a year in MARKET."""
    high = (np.log(100 / strike) + 0.05) / 0.2
    asset = 100 * np.exp(-0.02) * stats.norm.cdf(sign * high)
    return sign * (asset - strike * np.exp(-0.05) * stats.norm.cdf(sign * (high - 0.2))), asset


def test_europeans_and_digitals_on_the_chain():
    terms = np.array([[90], [100], [115]]), 1, ["call", "put"]
    contracts = jl.European(*terms), jl.Digital(*terms, pays="asset")
    for contract, expected in zip(contracts, black_scholes(terms[0], np.array([1, -1])), strict=True):
        assert_allclose(jl.price(BROWNIAN, MARKET, contract, method="chain"), expected, atol=1e-5)


def test_a_given_chain_converges_with_order_two():
    coarse, fine = (jl.price(jl.discretize(BROWNIAN, h), MARKET, jl.European(100, 1, "call")) for h in (0.02, 0.01))
    assert_allclose((coarse - black_scholes(100, 1)[0]) / (fine - black_scholes(100, 1)[0]), 4, rtol=0.01)


def test_the_error_estimate_covers_the_error_as_resolution_falls():
    times, low = np.arange(1, 11) / 10, np.log(99)
    exact = black_scholes_on_dates(100, 0.01, 0.02, times, lambda spots: spots - 95, low, np.log(125))
    contract = jl.Barrier(95, 1, lower=99, dates=10)
    found = jl.price(jl.Brownian(0.02), jl.Market(100, 0.01), contract, resolution=0.25, with_error=True)
    assert abs(found.value - exact) <= found.error < 1e-4


def test_new_values_do_not_recompile(caplog):
    jl.price(BROWNIAN, MARKET, jl.Barrier(100, 1, "put", 80, dates=4))
    with jax.log_compiles():
        jl.price(jl.Brownian(0.3), jl.Market(90, 0.0), jl.Barrier(95.5, 2, "put", 70, dates=4))
    assert not caplog.records


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.European(-1, 1), "strike must be"),
        (lambda: jl.American(100, -1), "maturity must be"),
        (lambda: jl.European(100, 1, "cal"), "kind must be"),
        (lambda: jl.Barrier(100, 1), "needs a level"),
        (lambda: jl.Barrier(100, 1, lower=120, upper=80), "below its upper"),
        (lambda: jl.Barrier(100, 1, lower=80, knock="up"), "knock must be"),
        (lambda: jl.Bermudan(100, 1, dates=0), "positive Python int"),
        (lambda: jl.Bermudan(100, 1, dates=[0.5, 2]), "ascending times"),
        (lambda: jl.Payoff(3, 1), "fn must be a function"),
        (lambda: jl.price(BROWNIAN, 100, jl.European(100, 1)), "market must be"),
        (lambda: jl.price(BROWNIAN, MARKET, jl.European([1, 2], [1, 2, 3])), "don't broadcast"),
        (lambda: jl.price(BROWNIAN, MARKET, jl.American([1, 2], [1, 2, 3])), "don't broadcast"),
        (lambda: jl.price(BROWNIAN, MARKET, jl.American(100, 1), resolution=0), "resolution must be"),
        (lambda: jl.price(BROWNIAN, MARKET, jl.American(100, 1), method="tree"), "method must be"),
        (lambda: jl.price(BROWNIAN, MARKET, jl.Payoff(lambda s: s[..., 0], 1)), "each spot alone"),
        (lambda: jl.price(jl.CGMY(1, 5, 0.9, 0.5), MARKET, jl.American(100, 1)), "CGMY's M"),
        (lambda: jl.price(jl.CGMY(1, 5, 0.9, 0.5), MARKET, jl.European(100, 1)), "CGMY's M"),
        (lambda: jl.exercise_boundary(BROWNIAN, MARKET, jl.European(100, 1)), "American or a Bermudan"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
