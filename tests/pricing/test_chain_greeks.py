import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_knock_out

BROWNIAN = jl.Brownian(0.2)


def delta_and_gamma(price, spots):
    def delta(spots):
        return jax.jvp(price, (spots,), (jnp.ones_like(spots),))[1]

    return jax.jit(lambda spots: jax.jvp(delta, (spots,), (jnp.ones_like(spots),)))(np.asarray(spots, float))


def exact(spots, lower):
    images = jnp.vectorize(lambda spot: black_scholes_knock_out(spot, 100, 1, 0.05, 0, 0.2, 1, lower))
    return delta_and_gamma(images, spots)


def on_chain(step, contract, spots):
    chain = jl.discretize(BROWNIAN, step)
    return delta_and_gamma(lambda spots: jl.price(chain, jl.Market(spots, 0.05), contract, resolution=0.25), spots)


def test_a_european_has_smooth_greeks_wherever_the_strike_falls():
    spots = [90, 100, 100.3]
    assert_allclose(on_chain(0.01, jl.European(100, 1, "call"), spots), exact(spots, 1e-2), rtol=2e-3)


@pytest.mark.slow
def test_the_level_stays_put_while_the_spot_moves():
    # The level is a state of each lattice, and the first spot is next to it.
    spots = 90 * np.exp(0.005 * np.array([1, 10, 30]))
    (delta, gamma), expected = on_chain(0.005, jl.Barrier(100, 1, lower=90), spots), exact(spots, 90)
    assert_allclose(delta, expected[0], atol=1e-3)
    assert_allclose(gamma[1:], expected[1][1:], rtol=1e-3)
    # Next to the level the parabola is one-sided, and of first order.
    assert_allclose(gamma[0], expected[1][0], rtol=0.07)


@pytest.mark.slow
def test_the_derivative_in_the_strike_leaves_the_level_alone():
    def price(strike):
        contract = jl.Barrier(strike, 1, lower=90, dates=4)
        return jl.price(jl.discretize(BROWNIAN, 0.02), jl.Market(100, 0.05), contract, resolution=0.25)

    slope = jax.jit(lambda strike: jax.jvp(price, (strike,), (1.0,)))
    assert_allclose(slope(101.0)[1], (slope(101.1)[0] - slope(100.9)[0]) / 0.2, rtol=1e-6)
