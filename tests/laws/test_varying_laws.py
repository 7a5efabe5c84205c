"""Laws by inversion against scipy, and those of the chain against both."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlevy as jl

POINTS = np.array([-0.4, 0.1, 0.3, 0.9])


def square_root(x, sigma):
    return jl.Brownian(sigma * jnp.sqrt(x), 2 * (0.04 - x))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.3, 0.5])
def test_a_square_root_diffusion_has_its_law_with_and_without_fellers_condition(sigma):
    X, scale = jl.StateDependent(square_root, sigma, start=0.04), sigma**2 * -np.expm1(-2) / 8
    exact, x = stats.ncx2(0.32 / sigma**2, 0.04 * np.exp(-2) / scale, scale=scale), np.array([0.01, 0.04, 0.1])
    assert_allclose(jl.cdf(X, x, 1), exact.cdf(x), atol=1e-6)
    assert_allclose(jl.density(X, x, 1), exact.pdf(x), atol=3e-5)
    if sigma == 0.3:
        assert_allclose(jl.log_density(X, x, 1), exact.logpdf(x), atol=1e-5)
        assert_allclose(jl.quantile(X, exact.cdf(x), 1), x, atol=1e-7)
        assert_allclose(jl.cumulants(X, 1, order=2), exact.stats(), rtol=1e-6)
        assert_allclose(
            jl.expected_value(X, lambda y: jnp.abs(y - 0.05), 1), exact.expect(lambda y: abs(y - 0.05)), 1e-5
        )
        assert jl.sf(X, x, 0).tolist() == [1, 0, 0]


@pytest.mark.exhaustive
def test_reverting_jumps_of_infinite_variation_have_their_density_by_both_routes():
    C, G, M, Y = 0.3, 4, 6, 1.3
    p, (s, weights) = np.linspace(0, 60, 3001), special.roots_sh_legendre(40)
    z = 1j * p[:, None] * np.exp(-2 * s)
    exponent = C * special.gamma(-Y) * ((M - z) ** Y - M**Y + (G + z) ** Y - G**Y) @ weights
    offsets = POINTS[:, None] - (0.2 + 0.3 * np.exp(-2))
    exact = integrate.trapezoid(np.exp(exponent - 1j * p * offsets).real, p) / np.pi
    assert_allclose(jl.density(jl.OrnsteinUhlenbeck(jl.CGMY(C, G, M, Y), 2, 0.2, 0.5), POINTS, 1), exact, atol=1e-10)
    on_chain = jl.StateDependent(lambda x: jl.CGMY(C, G, M, Y, drift=2 * (0.2 - x)), start=0.5)
    assert_allclose(jl.density(on_chain, POINTS, 1), exact, atol=1e-6 * exact.max())


def test_reverting_exponential_jumps_settle_to_a_gamma_law():
    X, exact = jl.OrnsteinUhlenbeck(jl.Kou(0, 2, 1, 3, 1), 1), stats.gamma(2, scale=1 / 3)
    assert_allclose(jl.cdf(X, POINTS, 40), exact.cdf(POINTS), atol=1e-11)
    assert_allclose(jl.cumulants(X, 40), [2 / 3, 2 / 9, 4 / 27, 12 / 81], rtol=1e-10)


def test_one_switch_makes_a_mixture_of_normal_laws():
    X = jl.RegimeSwitching([jl.Brownian(0.2, 0.3), jl.Brownian(0.5, -0.2)], [[-1.5, 1.5], [0, 0]])

    def mixed(statistic):
        def given(s):
            return statistic(stats.norm(0.3 * s - 0.2 * (1 - s), np.sqrt(0.04 * s + 0.25 * (1 - s))))

        return np.exp(-1.5) * given(1) + integrate.quad_vec(lambda s: 1.5 * np.exp(-1.5 * s) * given(s), 0, 1)[0]

    assert_allclose(jl.density(X, POINTS, 1), mixed(lambda law: law.pdf(POINTS)), atol=1e-9)
    m1, m2, m3 = mixed(lambda law: np.array([law.moment(n) for n in (1, 2, 3)]))
    assert_allclose(jl.cumulants(X, 1, order=3), [m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3], rtol=1e-9)


@pytest.mark.slow
def test_an_explosion_is_refused():
    with pytest.raises(ValueError, match="explodes"):
        jl.density(jl.StateDependent(lambda x: jl.Brownian(1, x**3)), 0, 2)
