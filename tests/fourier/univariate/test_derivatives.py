"""Gradients against differences of values, and Hessians against differences of gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl


def differences(fn, point, step=2e-4):
    """Central differences of fourth order, along a new last axis."""
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    columns = [
        sum(w * np.asarray(fn(point + k * step * axis)) for k, w in weights.items()) for axis in np.eye(point.size)
    ]
    return np.stack(columns, axis=-1) / step


@pytest.mark.slow
def test_hessian_of_the_stable_log_density():
    def value_and_gradient(point):
        value, gradient = jax.value_and_grad(lambda p: jl.log_density(jl.Stable(*p[:4], form="S0"), p[4], p[5]))(point)
        return (jnp.append(value, gradient),) * 2

    evaluate = jax.jit(jax.jacfwd(value_and_gradient, has_aux=True))
    for alpha, x in [(1.5, 0), (1.5, -300), (1, 0), (1, 40), (0.7, 0), (1.9, 6)]:
        point = np.array([alpha, 0.4, 1.2, 0, x, 0.8])
        slopes, values = evaluate(point)
        assert_allclose(slopes, differences(lambda p: evaluate(p)[1], point), rtol=1e-7, atol=1e-7)
        assert_allclose(values[1:], slopes[0], rtol=1e-11, atol=1e-13)


@pytest.fixture(scope="module")
def log_cdf_and_gradient():
    return jax.jit(jax.value_and_grad(lambda p: jnp.log(jl.cdf(jl.VarianceGamma(*p[:4]), p[4], p[5]))))


@pytest.mark.parametrize(("x", "t"), [(0, 2), (-20, 2), (0.3, 0.01), (-0.05, 0.01)])
def test_gradient_of_the_cdf(log_cdf_and_gradient, x, t):
    point = np.array([0.3, 0.4, -0.2, 0, x, t])
    expected = differences(lambda p: log_cdf_and_gradient(p)[0], point, 2e-5)
    assert_allclose(log_cdf_and_gradient(point)[1], expected, rtol=1e-7, atol=1e-8)


def test_the_slope_of_the_cdf_at_a_cusp_is_the_density(log_cdf_and_gradient):
    log_cdf, gradient = log_cdf_and_gradient(np.array([0.3, 0.4, -0.2, 0, 0, 0.25]))
    density = jl.density(jl.VarianceGamma(0.3, 0.4, -0.2), np.zeros(16), 0.25)[0]
    assert_allclose(np.exp(log_cdf) * gradient[4], density, rtol=1e-10)


def test_a_bad_member_of_a_batch_is_nan_alone():
    def slope(sigma):
        return jax.grad(lambda sigma: jl.log_density(jl.Brownian(sigma), 0, 1))(sigma)

    assert_allclose(jax.jit(jax.vmap(slope))(jnp.array([2, -1.0])), [-0.5, np.nan])


@pytest.mark.exhaustive
def test_second_derivatives_of_a_stable_distribution_function():
    slopes = jax.jit(
        jax.jacfwd(lambda p: (jax.grad(lambda p: jl.cdf(jl.Stable(*p[:3]), p[3], 0.5))(p),) * 2, has_aux=True)
    )
    point = np.array([1.7, 0.3, 0.8, -0.3])
    assert_allclose(slopes(point)[0], differences(lambda p: slopes(p)[1], point), atol=1e-7)


def test_curvature_of_the_nig_density_where_x_equals_its_scale():
    slope = jax.jit(jax.grad(lambda x: jl.log_density(jl.NIG(15, -5, 0.5), x[0], 0.5)))
    assert_allclose(jax.jacfwd(slope)(np.array([0.25])), differences(slope, np.array([0.25])), rtol=1e-7)


def test_an_infinite_cumulant_spoils_no_other_derivative():
    assert_allclose(jax.grad(lambda t: jl.cumulants(jl.Stable(1.5, 0.5, 1, 0.3), t)[0])(2.0), 0.3, rtol=1e-8)


@pytest.mark.exhaustive
def test_second_derivatives_see_the_kink_of_a_payoff():
    """The second derivative of E|X - k| in the drift is twice the density at k, here at t = 1."""
    curvature = jax.jit(
        jax.jacfwd(jax.jacfwd(lambda drift, k: jl.expected_value(jl.Brownian(1, drift), lambda x: jnp.abs(x - k), 1)))
    )
    # At the centre, close to it, on an edge of the first panels, and nowhere special.
    for k in (0.0, 1e-7, 1e-4, 0.5, 0.5 + 1e-9, -1.234):
        assert_allclose(curvature(0.0, k), 2 * stats.norm.pdf(k), rtol=1e-5)
