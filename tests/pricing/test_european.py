import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl
from tests.pricing.oracles import black

SHARED = Path(os.environ.get("JAXLEVY_SHARED", Path(__file__).parents[3] / "shared"))


def prices(X, market, strike, maturity, kind="call"):
    """Up to eight prices, always with one shape, so that each model compiles once."""
    strike, maturity = np.broadcast_arrays(np.atleast_1d(strike), maturity)
    contract = jl.European(np.resize(strike, 8), np.resize(maturity, 8), kind=kind)
    return np.asarray(jl.price(X, market, contract))[: strike.size]


def test_reference_prices():
    if not (SHARED / "reference_prices.jsonl").exists():
        pytest.skip("reference_prices.jsonl is not beside the checkout; set JAXLEVY_SHARED to its folder")
    rows = [json.loads(line) for line in (SHARED / "reference_prices.jsonl").read_text().splitlines()]
    rows = [row for row in rows if row["category"] == "european"]
    assert rows
    for row in rows:
        found = prices(getattr(jl, row["model"])(**row["parameters"]), jl.Market(**row["market"]), **row["contract"])
        assert abs(found[0] - row["value"]) <= row["tolerance"], row


def test_variance_gamma_near_expiry():
    found = prices(jl.VarianceGamma(0.12, 0.2, -0.14), jl.Market(100, 0.05), 98, [1 / 360, 9 / 360])
    assert_allclose(found, [2.042605, 2.359842], atol=5e-7, rtol=0)


@pytest.mark.parametrize(("Y", "expected"), [(0, 15.125264), (1, 28.598132), (1.5, 49.790905), (1.98, 99.999906)])
def test_cgmy_across_its_singular_indices(Y, expected):
    assert_allclose(prices(jl.CGMY(1, 5, 5, Y), jl.Market(100, 0.1), 100, 1), expected, atol=5e-7, rtol=0)


@pytest.mark.parametrize("maturity", [1e-4, 1 / 365, 0.25, 10])
@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_mertons_series_far_from_the_money(maturity, kind, sign):
    sigma, intensity, mean, std = 0.2, 1.5, -0.1, 0.15
    strike, counts = np.array([5, 50, 99, 100, 103, 200, 2000]), np.arange(120)[:, None]
    growth = mean + std**2 / 2
    forwards = 100 * np.exp((-0.03 - intensity * np.expm1(growth)) * maturity + counts * growth)
    terms = black(forwards, strike, np.sqrt(sigma**2 * maturity + counts * std**2), sign)
    exact = np.exp(0.01 * maturity) * stats.poisson.pmf(counts[:, 0], intensity * maturity) @ terms
    found = prices(jl.Merton(sigma, intensity, mean, std, drift=7), jl.Market(100, -0.01, 0.02), strike, maturity, kind)
    assert_allclose(found, exact, rtol=1e-9)


def test_bounds_parity_and_agreement_of_the_two_routes():
    rng, market = np.random.default_rng(0), jl.Market(100, 0.03, 0.01)
    strike = np.array([1, 50, 80, 100, 125, 200, 1000])
    for _ in range(60):
        X = jl.CGMY(
            10 ** rng.uniform(-2, 1), 10 ** rng.uniform(-8, 1.5), 1 + 10 ** rng.uniform(-2, 2), rng.uniform(-1, 2)
        )
        maturity = 10 ** rng.uniform(-4, 1.3)
        forward, discount = 100 * np.exp(0.02 * maturity), np.exp(-0.03 * maturity)
        call, put = (prices(X, market, strike, maturity, kind) / discount for kind in ("call", "put"))
        assert_allclose(call - put, forward - strike, atol=1e-11, rtol=0)
        assert np.all((call >= 0) & (put >= 0) & (call <= forward + 1e-11))
        assert np.all(np.diff(np.diff(call) / np.diff(strike)) > -1e-11)
        # One other maturity in the batch rules out Lewis's short cut.
        mixed = prices(X, market, np.append(strike, 100), [maturity] * 7 + [1])[:7] / discount
        assert_allclose(call, mixed, rtol=5e-9, err_msg=f"{X} at {maturity}")


@pytest.mark.slow
@pytest.mark.parametrize("strike", [[90, 110], [90, 2000]], ids=["short cut", "contours"])
def test_a_plain_call_at_one_maturity_takes_either_route(strike):
    arguments = jl.Brownian(0.3), jl.Market(100, 0), jl.European(strike, 1, kind="call")
    exact = black(100, np.array(strike), 0.3, 1)
    assert_allclose(jl.price(*arguments), exact, rtol=1e-9)
    assert_allclose(jax.jit(lambda: jl.price(*arguments))(), exact, rtol=1e-9)
    assert_allclose(jl.greeks(*arguments).delta, stats.norm.cdf(np.log(100 / np.array(strike)) / 0.3 + 0.15), rtol=1e-8)


def test_expiry_and_rates_per_maturity():
    maturity, rate, dividend = np.array([0, 0.5, 2]), np.array([0.01, 0.02, -0.01]), np.array([0, 0.03, 0.01])
    X, market = jl.Brownian(0.3), jl.Market(100, rate, dividend)
    forward, discount, deviation = market.forward(maturity), market.discount(maturity), 0.3 * np.sqrt(maturity + 1e-300)
    cash = jl.price(X, market, jl.Digital(90, maturity, kind="call"))
    assert_allclose(cash, discount * stats.norm.cdf(np.log(forward / 90) / deviation - deviation / 2), rtol=1e-12)
    assert prices(jl.CGMY(1, 5, 5, 0.5), jl.Market(100, 0.1), [90, 100, 110], 0).tolist() == [10, 0, 0]


def test_sensitivities_on_both_routes():
    strike = np.array([70, 100, 130, 2000.0])

    def ours(p):
        return jl.price(jl.Brownian(p[0]), jl.Market(p[1], p[2]), jl.European(strike, p[3], kind="call"))

    def exact(p):
        deviation, cdf = p[0] * jnp.sqrt(p[3]), jax.scipy.stats.norm.cdf
        d = (jnp.log(p[1] / strike) + p[2] * p[3]) / deviation + deviation / 2
        return p[1] * cdf(d) - strike * jnp.exp(-p[2] * p[3]) * cdf(d - deviation)

    point = np.array([0.25, 100, 0, 0.5])
    assert_allclose(jax.jit(jax.jacrev(ours))(point), jax.jit(jax.jacfwd(exact))(point), rtol=1e-9)


@pytest.mark.parametrize(
    ("X", "name"),
    [
        (jl.CGMY(1, 5, 0.9, 0.5), "CGMY's M"),
        (jl.Kou(0.2, 1, 0.5, 1, 5), "Kou's eta_up"),
        (jl.NIG(2, 1.5, 1), "NIG's beta"),
        (jl.Stable(1.5, 0, 1), "Stable's beta"),
        (jl.Brownian(1) + jl.VarianceGamma(1, 2, 0.5), "VarianceGamma's theta"),
    ],
)
def test_an_infinite_forward_names_the_parameter(X, name):
    with pytest.raises(ValueError, match=name):
        prices(X, jl.Market(100, 0), 100, 1)


def test_a_bad_market():
    with pytest.raises(ValueError, match="spot must be finite and greater than 0"):
        jl.Market(-1, 0)


@pytest.mark.slow
def test_a_long_batch_of_models_has_its_prices_and_vegas():
    def call(sigma):
        return jl.price(jl.Brownian(sigma), jl.Market(100, 0), jl.European(100, 1, "call"))

    sigmas = np.linspace(0.1, 0.5, 70)
    values, vegas = jax.jit(jax.vmap(jax.value_and_grad(call)))(sigmas)
    assert_allclose(
        [values, vegas], [200 * stats.norm.cdf(sigmas / 2) - 100, 100 * stats.norm.pdf(sigmas / 2)], rtol=1e-11
    )
