"""Fronts that reach a level near maturity, and second derivatives beside a level."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_knock_out


def second_derivative(fn):
    """Of a function that acts on each element alone."""

    def slope(x, *rest):
        return jax.jvp(lambda x: fn(x, *rest), (x,), (jnp.ones_like(x),))[1]

    return jax.jit(lambda x, *rest: jax.jvp(lambda x: slope(x, *rest), (x,), (jnp.ones_like(x),))[1])


@pytest.mark.parametrize("activity", [0.3, 4])
def test_a_front_is_passed_without_ringing(activity):
    # 0.8t less a gamma process reaches 0.3 no sooner than at 0.375, and then by Kendall's identity.
    X = jl.TemperedStable(0, 1, 0, activity, 8, 0, drift=0.8 - activity / 8)

    def density(log_gap):
        t = 0.375 + np.exp(log_gap) / 0.8
        return 0.375 / t * stats.loggamma.pdf(log_gap + np.log(8), activity * t)

    for t in (0.3, 0.3749, 0.3751, 0.38, 0.45):
        expected = integrate.quad(density, -300, np.log(0.8 * t - 0.3), epsabs=1e-12)[0] if t > 0.375 else 0
        assert_allclose(jl.first_passage(X, t, upper=0.3, resolution=1), expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("t", [0.01, 1])
def test_a_heavy_tail_is_within_its_error(t):
    # A stable process of index 1/2 that only rises has Lévy's law, and has passed a level if it is above it.
    found = jl.first_passage(jl.Stable(0.5, 1, 1), t, upper=1, with_error=True)
    assert abs(found.value - stats.levy.sf(1, scale=t**2)) < found.error < 1e-6


def test_gamma_holds_up_to_the_level():
    spots = 80 + np.logspace(-11, 0, 12)
    found = second_derivative(
        lambda spots: jl.price(
            jl.Brownian(0.25), jl.Market(spots, 0.05, 0.02), jl.Barrier(100, 0.5, lower=80), resolution=1
        )
    )
    images = jnp.vectorize(lambda spot: black_scholes_knock_out(spot, 100, 0.5, 0.05, 0.02, 0.25, 1, 80))
    assert_allclose(found(spots), second_derivative(images)(spots), rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_a_tiny_diffusion_leaves_no_ripples_in_gamma():
    # The drift carries the spot from the level at once, and far past the strike, so the call is a forward.
    market, call = lambda spots: jl.Market(spots, 0.0877, 0.0403), jl.Barrier(100, 2, lower=94.164)
    found = second_derivative(lambda spots: jl.price(jl.Brownian(0.000986), market(spots), call))
    assert_allclose(found(np.array([94.2, 94.22, 94.2726])), 0, atol=5e-6)


@pytest.mark.slow
def test_the_curvature_of_ruin_holds_down_to_no_capital():
    # Premiums of 1, and claims of mean 1/5 at rate 2. By the time 100, ruin has come if it ever will.
    found = second_derivative(
        lambda capital, sigma: jl.first_passage(jl.Kou(sigma, 2, 0, 1, 5, drift=1), 100, lower=-capital, resolution=1)
    )
    for sigma in (0.0, 0.4):
        # The scale function is the sum of the residues of exp(θ·capital)/log E exp(θX).
        cumulant = np.poly1d([sigma**2 / 2, 1]) * np.poly1d([1, 5]) - 2
        roots = cumulant.roots
        for capital in np.logspace(-10, 0, 11):
            expected = -0.6 * np.sum(roots * (roots + 5) / cumulant.deriv()(roots) * np.exp(roots * capital))
            assert_allclose(found(capital, sigma), expected, rtol=5e-3)


@pytest.mark.exhaustive
def test_the_gamma_of_a_variance_gamma_barrier_on_its_last_day():
    sigma, nu, theta, t, upper = 0.042, 0.133, -0.0346, 1 / 365, 100.83
    shape, root = t / nu, np.sqrt(2 * sigma**2 / nu + theta**2)

    def density(spot):
        y = np.log(spot / 100) - t * (0.0252 + np.log(1 - theta * nu - sigma**2 * nu / 2) / nu)
        scale = 2 * np.exp(theta * y / sigma**2) / (nu**shape * np.sqrt(2 * np.pi) * sigma * special.gamma(shape))
        return scale * (abs(y) / root) ** (shape - 0.5) * special.kv(shape - 0.5, abs(y) * root / sigma**2)

    def price(spot):
        option = jl.Barrier(100, t, upper=upper)
        return jl.price(jl.VarianceGamma(sigma, nu, theta), jl.Market(spot, 0.0948, 0.0696), option, resolution=1)

    # A European that pays only below the level: paths that return from beyond it hardly matter.
    slope = (density(upper * np.exp(1e-6)) - density(upper * np.exp(-1e-6))) / 2e-6
    expected = np.exp(-0.0948 * t) * (100 * (density(100) - density(upper)) + (upper - 100) * slope) / 100**2
    assert_allclose(second_derivative(price)(100.0), expected, rtol=1e-3)
