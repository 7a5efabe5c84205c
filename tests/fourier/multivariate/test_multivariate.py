"""Densities and distribution functions in several dimensions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl
from tests.spatial import (
    COVARIANCE,
    JUMP_COVARIANCE,
    MEAN,
    POINTS,
    cauchy_density,
    hyperbolic_log_density,
    merton,
    poisson_mixture,
)

NEAR_AND_FAR = POINTS[2] * np.geomspace(1e-3, 200, 12)[:, None]


@pytest.mark.parametrize("dim", [2, 3])
def test_inversion_and_series_give_the_poisson_mixture(dim):
    for t in (0.05, 1.0):
        x = POINTS[dim] * t**0.5
        for X in (merton(dim), merton(dim).triplet()):
            assert_allclose(jl.density(X, x, t), poisson_mixture(x, t), rtol=0, atol=1e-9)


def test_series_takes_no_jumps_and_very_many():
    calm = stats.multivariate_normal(cov=COVARIANCE[2]).logpdf(NEAR_AND_FAR)
    assert_allclose(jl.log_density(merton(2, 0.0), NEAR_AND_FAR, 1.0), calm, rtol=1e-9)
    x = 900 * MEAN[2] + 10 * POINTS[2]
    assert_allclose(jl.log_density(merton(2, 900.0), x, 1.0), np.log(poisson_mixture(x, 1.0, 900.0)), rtol=1e-9)


def test_distribution_function_by_series_and_by_inversion():
    x = POINTS[2].copy()
    x[0, 0], x[1], x[2, 1] = np.inf, np.inf, -np.inf
    exact = poisson_mixture(np.clip(x, -30, 30), 1.0, verb="cdf")
    for X in (merton(2), merton(2).triplet()):
        assert_allclose(jl.cdf(X, x, 1.0), exact, rtol=0, atol=1e-9)
        assert_allclose(jl.cdf(X, x, 0.0), np.all(x >= 0, axis=1))


@pytest.mark.exhaustive
def test_bivariate_cauchy_law_three_ways():
    by_density = jl.Triplet(np.zeros((2, 2)), jl.DensityMeasure(lambda x: jnp.sum(x**2, -1) ** -1.5 / (2 * jnp.pi)))
    exact, X = cauchy_density(NEAR_AND_FAR, 1.0), jl.IsotropicStable(1.0)
    for inverted in (by_density, X.triplet()):
        assert_allclose(jl.density(inverted, NEAR_AND_FAR, 1.0), exact, rtol=0, atol=1e-11)
    assert_allclose(jl.density(X, NEAR_AND_FAR, 1.0), exact, rtol=1e-9)


@pytest.mark.parametrize("alpha", [0.0, 0.5])
def test_normal_tempered_stable_against_bessel_formulas(alpha):
    X = jl.NormalTemperedStable(alpha, 3.0, 2.0, MEAN[2], COVARIANCE[2])
    for t in (1e-3, 0.3, 10.0):
        exact = hyperbolic_log_density(X, NEAR_AND_FAR, t)
        assert_allclose(jl.log_density(X, NEAR_AND_FAR, t), exact, rtol=0, atol=1e-9)
    assert np.all(np.isinf(jl.log_density(X, np.zeros((12, 2)), 0.3)) == (alpha == 0))


@pytest.mark.slow
def test_thin_laws_are_right_and_singular_ones_refused():
    x, thin = POINTS[2][:, :1] * np.ones(2), np.array([[1, 0.9999], [0.9999, 1]])
    assert_allclose(jl.density(jl.Triplet(thin), x, 1.0), stats.multivariate_normal(cov=thin).pdf(x), rtol=1e-9)
    for X in (jl.Triplet(np.outer([1, 0.37], [1, 0.37])), jl.MultiBrownian(np.ones((2, 2)))):
        with pytest.raises(ValueError, match="subspace"):
            jl.density(X, x, 1.0)
    with pytest.raises(ValueError, match="lost in the error"):
        jl.log_density(jl.Triplet(np.eye(2)), 30 + x, 1.0)


def test_too_many_dimensions_are_refused_unless_there_is_a_formula():
    with pytest.raises(ValueError, match=r"5 dimensions needs over [\d,]+ quadrature nodes"):
        jl.density(jl.Triplet(np.eye(5)), np.zeros(5), 1.0)
    x = np.linspace(-1, 2, 7)
    assert jl.density(jl.IsotropicStable(1.0, dim=7), x, 2.0) == pytest.approx(cauchy_density(x, 2.0), rel=1e-9)


def test_square_factor_model_is_a_change_of_variables():
    matrix = np.array([[1.0, 0.4], [-0.3, 2.0]])
    X = jl.linear_image(jl.Independent([jl.NIG(3.0, 1.0, 0.5), jl.Brownian(0.3)]), matrix)
    first, second = np.linalg.solve(matrix, NEAR_AND_FAR.T)
    exact = stats.norminvgauss(1.5, 0.5, scale=0.5).logpdf(first) + stats.norm(0, 0.3).logpdf(second)
    assert_allclose(jl.log_density(X, NEAR_AND_FAR, 1.0), exact - np.log(np.linalg.det(matrix)), rtol=1e-9)


def test_times_broadcast_and_bad_elements_stay_apart():
    X, t = jl.MultiBrownian(COVARIANCE[2], [1, 0]), np.array([0.5, -1.0, 2.0])
    table = jax.jit(jl.density)(X, POINTS[2][:, None], t)
    assert np.isnan(table[:, 1]).all()
    for k in (0, 2):
        assert_allclose(table[:, k], stats.multivariate_normal([t[k], 0], t[k] * COVARIANCE[2]).pdf(POINTS[2]))
    assert jl.density(X, np.zeros((0, 2)), 1).shape == (0,)
    assert jl.density(X, [np.inf, 0], 1) == 0


def correlated(rho):
    return jl.MultiMerton([[0.04, 0.06 * rho], [0.06 * rho, 0.09]], 0.6, MEAN[2], JUMP_COVARIANCE[2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda rho: correlated(rho).triplet(),
        lambda rho: jl.NormalTemperedStable(rho, 3.0, 1.0, MEAN[2], correlated(rho).covariance),
        lambda rho: jl.discretize(jl.MultiBrownian(correlated(rho).covariance, 0.1), 0.05),
    ],
    ids=["inversion", "mixture", "chain"],
)
def test_gradient_in_a_correlation(build):
    both = jax.jit(jax.value_and_grad(lambda rho: jl.log_density(build(rho), [0.1, -0.1], 1.0)))
    assert_allclose(both(0.5)[1], (both(0.5001)[0] - both(0.4999)[0]) / 2e-4, rtol=1e-6)


@pytest.mark.slow
def test_inversion_under_vmap_and_hessian():
    def curvature(rho):
        return jax.hessian(lambda x: jl.log_density(jl.Triplet([[1.0, rho], [rho, 1.0]]), x, 1.0))(jnp.zeros(2) + 0.3)

    found = jax.jit(jax.vmap(curvature))(np.array([0.0, 0.8, 1.5]))
    assert_allclose(found[:2], -np.linalg.inv([np.eye(2), [[1, 0.8], [0.8, 1]]]), atol=1e-8)
    assert np.isnan(found[2]).all()


def test_joint_cumulants():
    mean, covariance, third = jl.cumulants(merton(2), 2.0, order=3)
    m, spread = MEAN[2], JUMP_COVARIANCE[2]
    assert_allclose(mean, 1.2 * m)
    assert_allclose(covariance, 2 * COVARIANCE[2] + 1.2 * (spread + np.outer(m, m)))
    assert third[0, 0, 1] == pytest.approx(1.2 * ((m[0] ** 2 + spread[0, 0]) * m[1] + 2 * m[0] * spread[0, 1]))
    with pytest.raises(ValueError, match="heavier one on axis 0"):
        jl.cumulants(jl.IsotropicStable(1.5), 1.0, order=1)


def test_single_precision():
    X = jl.NormalTemperedStable(0.5, 3.0, 2.0, MEAN[2], COVARIANCE[2])
    with jax.enable_x64(False):
        inverted, mixed = jl.density(merton(2).triplet(), POINTS[2], 1.0), jl.log_density(X, POINTS[2], 1.0)
    assert inverted.dtype == mixed.dtype == np.float32
    assert_allclose(inverted, poisson_mixture(POINTS[2], 1.0), rtol=0, atol=1e-4)
    assert_allclose(mixed, hyperbolic_log_density(X, POINTS[2], 1.0), rtol=0, atol=1e-4)
