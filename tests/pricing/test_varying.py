"""Prices and passages when the triplet varies. Typed values are from Chebyshev collocation with Laplace inversion."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import jaxlevy as jl
from tests.pricing.oracles import black_scholes_american_put, black_scholes_knock_out, black_scholes_on_dates
from tests.verbs import local_kou

MARKET, STRIKES = jl.Market(100, 0.1), np.array([85.0, 100, 120])
SWITCHES = np.array([[-0.5, 0.5], [1.5, -1.5]])


def cev_calls(sigma, beta, t):
    """Schroder's formula, at spot and level 100 and a rate of 0.1."""
    power = 2 * (1 - beta)
    k = 0.2 / ((sigma * 100 ** (1 - beta)) ** 2 * power * np.expm1(0.1 * power * t))
    x, y = 2 * k * 100**power * np.exp(0.1 * power * t), 2 * k * STRIKES**power
    return 100 * stats.ncx2.sf(y, 2 + 2 / power, x) - STRIKES * np.exp(-0.1 * t) * stats.ncx2.cdf(x, 2 / power, y)


def regimes(rates=SWITCHES, sigmas=(0.15, 0.3)):
    return jl.RegimeSwitching([jl.Brownian(sigma) for sigma in sigmas], rates)


@pytest.mark.parametrize(
    ("beta", "t"), [(0.5, 0.01), (-1, 0.5), (-3, 0.5), pytest.param(0, 20, marks=pytest.mark.exhaustive)]
)
def test_cev_calls(beta, t):
    found = jl.price(jl.CEV(0.25, beta, 100), MARKET, jl.European(STRIKES, t, "call"))
    assert_allclose(found, cev_calls(0.25, beta, t), atol=2e-6)


def test_cev_barriers():
    def price(beta, **levels):
        return jl.price(jl.CEV(0.25, beta, 100), MARKET, jl.Barrier(STRIKES, 0.5, **levels))

    assert_allclose([price(-2, lower=90)[1], price(0.5, lower=90, upper=120)[1]], [8.0107567, 1.09575498], atol=2e-7)
    exact = [black_scholes_knock_out(100, strike, 0.5, 0.1, 0, 0.25, 1, upper=130) for strike in STRIKES]
    assert_allclose(price(1, upper=130), exact, atol=2e-7)


def test_cev_with_beta_1_has_the_american_of_black_and_scholes():
    spots = np.array([80.0, 90, 100, 115])
    found = jl.price(jl.CEV(0.25, 1, 100), jl.Market(spots, 0.1), jl.American(100, 0.5), resolution=1)
    assert_allclose(found, black_scholes_american_put(spots, 100, 0.5, 0.1, 0.25)[0], atol=1.5e-4)


@pytest.mark.exhaustive
def test_cev_with_beta_1_has_its_barrier_on_uneven_dates():
    dates = np.array([0.1, 0.3, 0.5])
    found = jl.price(jl.CEV(0.25, 1, 100), MARKET, jl.Barrier(80, 0.5, lower=90, upper=125, dates=dates), resolution=1)
    exact = black_scholes_on_dates(100, 0.1, 0.25, dates, lambda spot: spot - 80, np.log(90), np.log(125))
    assert_allclose(found, exact, atol=1e-6)


@pytest.mark.slow
def test_the_greeks_of_cev():
    found = jl.greeks(jl.CEV(0.25, -1, 100), MARKET, jl.European(100, 0.5, "call"), resolution=0.5)
    at, steps = np.array([0.25, -1, 0.5]), 1e-4 * np.eye(3)
    slopes = [(cev_calls(*at + step) - cev_calls(*at - step))[1] / 2e-4 for step in steps]
    assert_allclose([found.model.sigma, found.model.beta, -found.theta], slopes, atol=2e-5)
    # Prices are homogeneous in the spot, the strike and the level.
    by_strike = np.diff(jl.price(jl.CEV(0.25, -1, 100), MARKET, jl.European([99.99, 100, 100.01], 0.5, "call"))[::2])
    assert_allclose(100 * (found.delta + found.model.level + by_strike / 0.02), found.price, atol=1e-4)


@pytest.mark.slow
def test_local_jumps():
    X, market = jl.StateDependent(local_kou, {"sigma": 0.2, "beta": -3.0}), jl.Market(100, 0.05)
    assert_allclose(jl.price(X, market, jl.Barrier(100, 1, upper=120, knock="in")), 9.0193817, atol=1e-6)
    with pytest.raises(ValueError, match=r"x = 4.60517, a spot of 100.*sigma must be"):
        jl.price(eqx.tree_at(lambda X: X.params["sigma"], X, np.float64(-1)), market, jl.European(100, 1))


def test_passages_of_a_reverting_process_with_and_without_a_diffusion():
    diffusing = jl.OrnsteinUhlenbeck(jl.Kou(0.5, 2, 0.4, 5, 4), 1)
    assert_allclose(jl.first_passage(diffusing, 1, upper=1), 0.031252908, atol=1e-7)
    # From a Laplace transform in Kummer's function.
    jumping = jl.OrnsteinUhlenbeck(jl.Kou(0, 2, 1, 3, 1), 1, start=0.5)
    assert_allclose(jl.first_passage(jumping, 2, upper=1.5), 0.2478517072, atol=2e-7)


def test_reversion_has_no_effect_on_a_price():
    X, put = jl.OrnsteinUhlenbeck(jl.Brownian(0.2), 3, 0.5), jl.European(100, 1)
    assert jl.price(X, MARKET, put) == jl.price(X.driver, MARKET, put)


@pytest.mark.exhaustive
def test_a_european_with_regimes_and_its_derivative_in_a_rate():
    def exact(rates):
        def integrand(p):
            exponents = -(np.array([0.15, 0.3]) ** 2) / 2 * (p**2 + 0.25)
            transform = linalg.expm(rates + np.diag(exponents))[0].sum()
            return np.cos(p * (np.log(100 / STRIKES) + 0.1)) * transform / (p**2 + 0.25)

        return (
            100 - np.sqrt(100 * STRIKES * np.exp(-0.1)) / np.pi * integrate.quad_vec(integrand, 0, 80, epsrel=1e-13)[0]
        )

    def price(rates):
        return jl.price(regimes(rates), MARKET, jl.European(STRIKES, 1, "call"))

    assert_allclose(price(SWITCHES), exact(SWITCHES), atol=1e-10)
    change = np.array([[-1.0, 1], [0, 0]])
    slope = (exact(SWITCHES + 1e-4 * change) - exact(SWITCHES - 1e-4 * change)) / 2e-4
    assert_allclose(jax.jvp(price, (SWITCHES,), (change,))[1], slope, atol=1e-7)


def test_cells_take_regimes():
    """From Fourier time stepping; and without switches, Black and Scholes's."""
    bermudan = jl.Bermudan(100, 1, dates=12)
    assert_allclose(
        jl.price(regimes([[-0.5, 0.5], [0.5, -0.5]], (0.15, 0.25)), MARKET, bermudan), 3.61570937, atol=1e-6
    )
    assert_allclose(jl.price(regimes(0 * SWITCHES), MARKET, bermudan), jl.price(jl.Brownian(0.15), MARKET, bermudan))


@pytest.mark.slow
def test_the_gradient_survives_regimes_whose_exponents_are_far_apart():
    def price(sigma):
        X = jl.RegimeSwitching([jl.Brownian(sigma), jl.Merton(0.2, 2, -0.1, 0.1)], [[-1, 1], [2, -2]])
        return jl.price(X, jl.Market(100, 0.04, 0.01), jl.Barrier(100, 0.5, lower=85, dates=12), resolution=1)

    both = jax.jit(jax.value_and_grad(price))
    assert_allclose(both(0.15)[1], (both(0.15001)[0] - both(0.14999)[0]) / 2e-5, rtol=1e-6)


@pytest.mark.exhaustive
def test_the_chain_and_the_cells_agree_on_regimes():
    contract = jl.Barrier(100, 1, "put", lower=80, dates=4, rebate=1)
    on_chain = jl.price(regimes(), MARKET, contract, method="chain")
    assert_allclose(on_chain, jl.price(regimes(), MARKET, contract), atol=2e-6)


@pytest.mark.exhaustive
def test_the_chain_resolves_a_level_under_infinite_variation():
    X, contract = jl.Brownian(0.1) + jl.CGMY(0.1, 5, 9, 1.3), jl.Barrier(100, 1, lower=90)
    assert_allclose(jl.price(X, MARKET, contract, method="chain"), jl.price(X, MARKET, contract), atol=1e-5)


@pytest.mark.exhaustive
def test_a_density_of_the_users_own_may_vary():
    def own(x):
        def density(y, scale):
            return scale * jnp.exp(-jnp.where(y > 0, 9, 5) * jnp.abs(y)) / jnp.abs(y) ** 2.3

        return jl.Triplet(measure=jl.DensityMeasure(density, 10 / jnp.exp(x)))

    named, contract = jl.StateDependent(lambda x: jl.CGMY(10 / jnp.exp(x), 5, 9, 1.3)), jl.Barrier(100, 1, lower=90)
    assert_allclose(jl.price(jl.StateDependent(own), MARKET, contract), jl.price(named, MARKET, contract), atol=1e-8)


@pytest.mark.exhaustive
def test_a_drift_that_outweighs_infinite_variation_beside_a_level():
    """Against the even lattice, whose error is of first order."""
    X = jl.OrnsteinUhlenbeck(jl.NIG(15, -5, 0.5), 2, 0.1)
    chains = (jl.truncate(jl.discretize(X, h), lower=h - 0.3, upper=0.2 - h) for h in (0.001, 0.0005))
    coarse, fine = (jl.deficit(chain, 0.5) for chain in chains)
    assert_allclose(jl.first_passage(X, 0.5, -0.3, 0.2, resolution=1, tol=1e-3), 2 * fine - coarse, atol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxlevy.AccuracyWarning")
def test_a_price_has_no_step_where_the_volatility_is_a_power_of_two():
    def value(sigma):
        return jl.price(jl.CEV(sigma, 0.5, 100), jl.Market(100, 0.03), jl.European(100, 1), resolution=0.25)

    below, at, above = map(value, 0.25 + np.array([-1e-8, 0, 1e-8]))
    assert_allclose(above - at, at - below, rtol=1e-3)
