import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_knock_out


@pytest.mark.slow
def test_greeks_of_a_continuous_barrier_match_black_scholes():
    # At this rate the log-price has no drift, so a spot at the strike is the hardest place for gamma.
    for spot in (100.0, 80.1):
        found = jl.greeks(jl.Brownian(0.2), jl.Market(spot, 0.02), jl.Barrier(100, 1, "put", lower=80))
        point = spot, 100.0, 1.0, 0.02, 0.0, 0.2, -1, 80.0
        delta, by_maturity, rho, vega = _first(*point)
        assert_allclose(
            [found.delta, -found.theta, found.rho, found.model.sigma], [delta, by_maturity, rho, vega], atol=1e-5
        )
        assert_allclose(found.gamma, _second(*point), atol=1e-6)
        assert abs(found.model.drift) < 1e-10


_first = jax.jit(jax.grad(black_scholes_knock_out, (0, 2, 3, 5)))
_second = jax.jit(jax.hessian(black_scholes_knock_out))


@pytest.mark.slow
def test_derivatives_in_strike_and_barrier_match_black_scholes():
    @jax.jit
    @jax.grad
    def found(terms):
        return jl.price(
            jl.Brownian(0.2), jl.Market(100, 0.05), jl.Barrier(terms[0], 1, "call", lower=terms[1]), resolution=1
        )

    exact = jax.jit(jax.grad(lambda terms: black_scholes_knock_out(100.0, terms[0], 1, 0.05, 0, 0.2, 1, terms[1])))
    for terms in ([100.0, 90.0], [85.0, 90.0], [90.0, 90.0]):
        assert_allclose(found(np.array(terms)), exact(np.array(terms)), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "contract",
    [
        lambda strike, lower: jl.Barrier(strike, 1, "put", lower, dates=12),
        lambda strike, _: jl.Bermudan(strike, 1, dates=12),
    ],
)
def test_hessians_on_dates_match_differences(contract):
    def value(point):
        return jl.price(jl.Brownian(point[0] / 2), jl.Market(point[1], 0.05), contract(*point[2:]), resolution=1)

    point, hessian = np.array([0.5, 100, 103, 80]), jax.jit(jax.hessian(value))
    for direction in np.array(
        [[1e-3, 0, 0, 0], [0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [1e-3, 0.1, -0.1, 0.1]]
    ):
        bend = value(point + direction) - 2 * value(point) + value(point - direction)
        assert_allclose(direction @ hessian(point) @ direction, bend, rtol=1e-3, atol=1e-9)


def test_american_greeks_are_smooth_and_solve_the_pricing_equation():
    spots = np.linspace(84, 130, 93)
    found = jl.greeks(jl.Brownian(0.2), jl.Market(spots, 0.05), jl.American(100, 1))
    residual = found.theta + 0.02 * spots**2 * found.gamma + 0.05 * (spots * found.delta - found.price)
    assert np.abs(residual).max() < 2e-3
    assert np.abs(np.diff(found.gamma, 2)).max() < 2e-5
    assert_allclose(np.gradient(found.price, spots)[1:-1], found.delta[1:-1], atol=1e-4)


@pytest.mark.slow
def test_theta_brings_every_date_nearer():
    X, market, step = jl.Brownian(0.2), jl.Market(100, 0.05), 1e-4
    later, earlier = (
        jl.price(X, market, jl.Barrier(100, 1 - gone, "put", 80, dates=np.arange(1, 5) / 4 - gone))
        for gone in (step, -step)
    )
    theta = jl.greeks(X, market, jl.Barrier(100, 1, "put", 80, dates=4)).theta
    assert_allclose(theta, (later - earlier) / (2 * step), rtol=1e-5)


@pytest.mark.slow
def test_a_bad_element_is_nan_and_spares_the_rest():
    def value(decay, spot, lower):
        return jl.price(
            jl.Kou(0.2, 1, 0.5, decay, 10), jl.Market(spot, 0.05), jl.Barrier(100, 1, "put", lower, dates=4)
        )

    found = jax.vmap(value)(*jnp.array([[10, 100, 80], [0.9, 100, 80], [10, -1, 80], [10, 100, -1.0]]).T)
    assert_allclose(found, [value(10, 100, 80), np.nan, np.nan, np.nan])


@pytest.mark.exhaustive
def test_greeks_of_a_payoff_see_its_kink_and_its_jump():
    def call_and_digital(spot):
        d = jnp.log(spot / 100) / 0.2
        cdf = jax.scipy.stats.norm.cdf
        return spot * cdf(d + 0.2) + jnp.exp(-0.02) * (5 * cdf(d + jnp.log(100 / 93) / 0.2) - 100 * cdf(d))

    def found(spot):
        contract = jl.Payoff(lambda s: jnp.maximum(s - 100, 0) + 5 * (s > 93), 1)
        return jl.price(jl.Brownian(0.2), jl.Market(spot, 0.02), contract)

    ours, exact = (jax.jit(lambda x, fn=fn: jax.jvp(jax.jacfwd(fn), (x,), (1.0,))) for fn in (found, call_and_digital))
    for spot in (100.0, 88.0):
        assert_allclose(ours(spot), exact(spot), rtol=1e-6)
