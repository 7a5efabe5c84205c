"""Inputs that cells of one width get wrong, against the independent values of the accuracy sweep and closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl
from tests.pricing.oracles import black


class OnCells(jl.Brownian):
    """A subclass is not known to be Brownian, so its Americans pass the integral equation by."""


MONTH = 0.0833333
# By convolution on fine grids that follow the drift, extrapolated.
STAIRCASES = [
    ((0.379, 0.432, -0.186), (102.8, 0.0015, 0.0), 103.96, 1.30270529),
    ((0.168, 0.464, -0.12), (110.3, 0.0496, 0.0314), 111.69, 6.57819047),
    ((0.257, 0.628, -0.259), (108.5, 0.0252, 0.0), 111.2, 6.64997721),
    ((0.209, 0.232, -0.126), (108.4, 0.0158, 0.0), 109.59, 3.26140554),
]


def staircase(model, market, upper, **options):
    return jl.price(
        jl.VarianceGamma(*model), jl.Market(*market), jl.Barrier(100, MONTH, upper=upper, dates=21), **options
    )


@pytest.mark.slow
def test_a_staircase_of_fronts_under_jit_and_vmap():
    *inputs, expected = map(np.array, zip(*STAIRCASES, strict=True))
    found = jax.jit(jax.vmap(lambda *case: staircase(*case, tol=1e-6, with_error=True)))(*inputs)
    assert_allclose(found.value, expected, atol=1e-6)
    assert np.all(found.status == jl.Status.OK)


@pytest.mark.exhaustive
def test_the_gradient_on_a_staircase_matches_differences():
    model, market, upper, _ = STAIRCASES[0]

    def value(point):
        return staircase((point[0], *model[1:]), (point[1], *market[1:]), point[2])

    point = np.array([model[0], market[0], upper])
    differences = [(value(point + step) - value(point - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert_allclose(jax.grad(value)(point), differences, rtol=1e-5)


def american(X, spot, rate, dividend, maturity, kind="put", **options):
    """The price, delta and gamma at strike 100."""

    def value(spot):
        return jl.price(X, jl.Market(spot, rate, dividend), jl.American(100, maturity, kind), **options)

    (price, delta), (_, gamma) = jax.jvp(lambda spot: jax.jvp(value, (spot,), (1.0,)), (float(spot),), (1.0,))
    return np.array([price, delta, gamma])


def perpetual(spot, rate, dividend, sigma):
    slope = (rate - dividend) / sigma**2 - 0.5
    power = slope + np.sqrt(slope**2 + 2 * rate / sigma**2)
    edge = 100 * power / (1 + power)
    return (100 - edge) * (spot / edge) ** -power * np.array([1, -power / spot, power * (power + 1) / spot**2])


@pytest.mark.slow
@pytest.mark.xdist_group("nested American")
@pytest.mark.parametrize(
    ("sigma", "spot", "rate", "dividend", "maturity"), [(0.1, 94.2, 0.08, 0.0, 100.0), (5e-4, 100, 0.05, 0.02, 0.5)]
)
def test_an_american_beside_its_boundary_is_the_perpetual(sigma, spot, rate, dividend, maturity):
    found, expected = (
        american(OnCells(sigma), spot, rate, dividend, maturity),
        perpetual(spot, rate, dividend, sigma),
    )
    assert np.all(np.abs(found - expected) < [1e-4, 1e-3, 1e-2 * expected[2]])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("X", "arguments", "gamma"),
    [
        # QuantLib's QdFpAmericanEngine, by differences.
        (OnCells(0.2), (81, 0.05, 0.0, 1.0), 0.0381174),
        (OnCells(0.117), (89.2223, 0.0884, 0.0388, 5.0), 0.09803907),
        # Beside the strike's kink, by convolution; and where paths drift straight to the boundary, by the sweep.
        (jl.VarianceGamma(0.146, 0.65, -0.0765), (99.381, -0.0048, 0.0071, MONTH), 0.299999),
        (jl.VarianceGamma(0.222, 0.387, -0.0835), (156.957, 0.095, 0.0674, 0.5, "call"), 0.0057837),
    ],
)
def test_gamma_beside_a_boundary_or_a_kink(X, arguments, gamma):
    assert_allclose(american(X, *arguments)[2], gamma, rtol=1e-2)


def test_at_a_rate_of_zero_a_call_has_the_europeans_rho_even_deep_in_the_money():
    spots = np.array([100.0, 1000.0])

    def value(rate):
        return jl.price(jl.Brownian(0.3), jl.Market(spots, rate), jl.Bermudan(100, 1, "call", [0, 0.5]), resolution=0.5)

    price, rho = jax.jvp(value, (0.0,), (1.0,))
    assert_allclose(price, black(spots, 100, 0.3, 1), atol=1e-6)
    assert_allclose(rho, 100 * stats.norm.cdf(np.log(spots / 100) / 0.3 - 0.15), rtol=1e-4)
