import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_knock_out, black_scholes_on_dates, brownian_touch, two_sizes_on_dates

BROWNIAN, SPOTS = jl.Brownian(0.25), np.array([80.5, 100, 129])
NIG, MARKET = jl.NIG(15, -5, 0.5), jl.Market(100, 0.05, 0.02)
images = jax.jit(jnp.vectorize(black_scholes_knock_out))


@pytest.mark.parametrize("levels", [{"lower": 80}, {"upper": 130}, {"lower": 80, "upper": 130}])
def test_continuous_knock_outs_match_black_scholes(levels):
    ends = levels.get("lower", 1e-2), levels.get("upper", 1e6)
    for (kind, sign), (strike, rate) in itertools.product(
        [("call", 1), ("put", -1)], [(70, 0.05), (80, 0.05), (100, -0.02), (140, 0.05)]
    ):
        found = jl.price(BROWNIAN, jl.Market(SPOTS, rate, 0.02), jl.Barrier(strike, 1, kind, **levels))
        assert_allclose(found, images(SPOTS, strike, 1, rate, 0.02, 0.25, sign, *ends), atol=2e-6)
    found = jl.price(BROWNIAN, jl.Market(SPOTS, 0.05, 0.02), jl.NoTouch(1, **levels))
    assert_allclose(found, images(SPOTS, 1, 1, 0.05, 0.02, 0.25, 0, *ends), atol=1e-7)


@pytest.mark.parametrize("rate", [0.08, -0.005])
def test_touches_and_rebates_match_black_scholes(rate):
    market, drift, discount = jl.Market(SPOTS, rate, 0.03), 0.03 + 0.25**2 / 2 - rate, np.exp(-2 * rate)
    at_hit, touched = (brownian_touch(np.log(SPOTS / 80), drift, 0.25, 2, r) for r in (rate, 0))
    option, european = (images(SPOTS, 100, 2, rate, 0.03, 0.25, 1, lower, 1e6) for lower in (80, 1e-2))
    for contract, expected in [
        (jl.OneTouch(2, lower=80), at_hit),
        (jl.OneTouch(2, lower=80, pay_at="maturity"), discount * touched),
        (jl.Barrier(100, 2, lower=80, rebate=3), option + 3 * at_hit),
        (jl.Barrier(100, 2, lower=80, rebate=3, rebate_at="maturity"), option + 3 * discount * touched),
        (jl.Barrier(100, 2, lower=80, knock="in"), european - option),
        (jl.Barrier(100, 2, lower=80, knock="in", rebate=3), european - option + 3 * discount * (1 - touched)),
    ]:
        assert_allclose(jl.price(BROWNIAN, market, contract), expected, atol=2e-6)


@pytest.mark.parametrize("dates", [4, [0.1, 0.15, 0.6, 1.0]])
def test_barriers_on_dates_match_quadrature(dates):
    times, market = np.arange(1, 5) / 4 if dates == 4 else dates, jl.Market(SPOTS, 0.05)

    def survivors(payoff, times=times):
        return black_scholes_on_dates(SPOTS, 0.05, 0.25, times, payoff, *np.log([80, 130]))

    found = jl.price(BROWNIAN, market, jl.Barrier(70, 1, "call", 80, 130, dates))
    assert_allclose(found, survivors(lambda spots: spots - 70), atol=1e-8)
    alive = [np.ones(3), *(survivors(np.ones_like, times[: k + 1]) * np.exp(0.05 * times[k]) for k in range(4))]
    assert_allclose(jl.price(BROWNIAN, market, jl.NoTouch(1, 80, 130, dates)), alive[-1] * np.exp(-0.05), atol=1e-9)
    paid = -np.exp(-0.05 * np.array(times)) @ np.diff(alive, axis=0)
    assert_allclose(jl.price(BROWNIAN, market, jl.OneTouch(1, 80, 130, dates)), paid, atol=1e-9)


@pytest.mark.slow
def test_fixed_jumps_with_a_drift():
    sizes, rates = np.array([0.07, -0.17]), np.array([1.0, 2.0])
    X, velocity = jl.Triplet(measure=jl.Atoms(sizes, rates)), 0.03 - rates @ np.expm1(sizes)

    def exact(dates):
        call = two_sizes_on_dates(velocity, sizes, rates, dates, lambda x: np.expm1(x).clip(0), *np.log([0.8, 1.4]))
        return 100 * np.exp(-0.05) * call

    assert_allclose(jl.price(X, MARKET, jl.Barrier(100, 1, "call", 80, 140, 4)), exact(4), atol=1e-9)
    assert_allclose(jl.price(X, MARKET, jl.Barrier(100, 1, "call", 80, 140)), exact(20_000), atol=3e-4)


@pytest.mark.parametrize("dates", [None, 12])
@pytest.mark.slow
def test_the_chain_agrees(dates):
    contract = jl.Barrier(100, 1, "call", 80, 130, dates, rebate=2)
    assert_allclose(jl.price(NIG, MARKET, contract, method="chain"), jl.price(NIG, MARKET, contract), atol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "X", [jl.CGMY(0.3, 1e-3, 8, 0.8), jl.CGMY(0.5, 5, 1.1, 0.5), jl.CGMY(1, 5, 5, 1.98), jl.CGMY(5, 18, 37, 0)]
)
def test_hard_models_keep_their_order(X):
    european = jl.price(X, MARKET, jl.European(100, 1, "call"))
    distant, dated = (jl.price(X, MARKET, jl.Barrier(100, 1, lower=lower, dates=12)) for lower in (0, 80))
    assert_allclose(distant, european, atol=1e-5)
    assert_allclose(jl.price(X, MARKET, jl.Barrier(100, 1, lower=0)), european, atol=1e-5)
    assert 0 < jl.price(X, MARKET, jl.Barrier(100, 1, lower=80)) < dated < european


def test_a_moment_that_overflows_does_not_widen_the_grid():
    found = jl.price(jl.Merton(0.01, 0, 0, 0.1), MARKET, jl.Barrier(100, 1, lower=99.9, dates=4))
    expected = black_scholes_on_dates(100, 0.03, 0.01, np.arange(1, 5) / 4, lambda s: s - 100, *np.log([99.9, 115]))
    # The put that is left between the level and the strike is worth 1e-5.
    assert_allclose(found, expected[0] * np.exp(-0.02), atol=3e-5)


def test_edges():
    outside, inside = jl.Market([70, 80, 100], 0.05), jl.Market(SPOTS, 0.05)
    european = jl.price(BROWNIAN, outside, jl.European(100, 1, "put"))
    assert_allclose(jl.price(BROWNIAN, outside, jl.Barrier(100, 1, "put", 80, rebate=3))[:2], 3)
    assert_allclose(jl.price(BROWNIAN, outside, jl.Barrier(100, 1, "put", 80, knock="in", rebate=3))[:2], european[:2])
    assert_allclose(jl.price(BROWNIAN, outside, jl.OneTouch(1, 80, pay_at="maturity"))[:2], np.exp(-0.05))
    # Today is not one of the dates, so the spot may still come back.
    assert np.all(jl.price(BROWNIAN, outside, jl.Barrier(100, 1, "put", 80, dates=4)) > 0.1)
    assert_allclose(jl.price(BROWNIAN, outside, jl.Barrier(100, 1, "put", 80, dates=[0, 0.3, 0.6, 0.9]))[:2], 0)
    for dates in (None, 4):
        assert_allclose(jl.price(BROWNIAN, inside, jl.Barrier(100, 0, "put", 80, dates=dates)), [19.5, 0, 0])
        assert_allclose(jl.price(BROWNIAN, outside, jl.NoTouch(0, 80, dates=dates)), [0, 0, 1])
    assert jl.price(BROWNIAN, MARKET, jl.Barrier([], 1, lower=80)).shape == (0,)


def test_everything_broadcasts():
    strikes, lowers = np.array([90, 110])[:, None, None], np.array([70, 80])[:, None]
    found = jl.price(BROWNIAN, jl.Market(SPOTS, 0.05), jl.Barrier(strikes, 1, [["call"], ["put"]], lowers))
    assert_allclose(found, images(SPOTS, strikes, 1, 0.05, 0, 0.25, np.array([[1], [-1]]), lowers, 1e6), atol=2e-6)
