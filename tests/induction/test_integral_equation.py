"""Black–Scholes Americans, against Carr's randomisation, the perpetual put and the pricing equation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from benchmarks.accuracy.solvers.american import american_put
from benchmarks.accuracy.solvers.exponents import MODELS, Asset
from jaxlevy.induction.integral_equation import american_option
from jaxlevy.induction.payouts import Option

X = np.linspace(-0.3, 0.3, 7)


@jax.jit
def solved(sigma, rate, dividend, maturity, x=X, sign=-1.0):
    return american_option(sigma**2, rate, dividend, Option(1.0, sign), maturity + 0 * x, x)


def by_randomisation(sigma, rate, dividend, maturity):
    return american_put(Asset(MODELS["Brownian"](sigma), rate, dividend), maturity, X, True)[0]


@pytest.mark.parametrize("case", [(0.2, 0.05, 0.0, 1.0), (0.4, 0.03, 0.06, 0.25), (0.3, 0.0, -0.02, 0.3)])
def test_puts_and_the_calls_that_mirror_them(case):
    sigma, rate, dividend, maturity = case
    expected, put = by_randomisation(*case), solved(*case)
    assert_allclose(put.value, expected, atol=3e-8, rtol=0)
    assert np.all(put.error < 1e-6)
    assert_allclose(solved(sigma, dividend, rate, maturity, -X, 1.0).value, expected * np.exp(-X), atol=5e-8, rtol=0)


@pytest.mark.parametrize("maturity", [60.0, 200.0])
def test_the_error_covers_the_distance_from_the_perpetual(maturity):
    edge = np.log(5 / 6)
    found, expected = solved(0.2, 0.1, 0.0, maturity), np.where(edge > X, -np.expm1(X), np.exp(-5 * (X - edge)) / 6)
    # By 60 years the put itself is within 1e-7 of the perpetual.
    assert np.all(np.abs(found.value - expected) < found.error + (maturity < 100) * 1e-7)
    assert np.all(found.error < 1e-3)


@pytest.mark.parametrize("case", [(0.1, -0.02, -0.06, 1.0), (0.0, 0.05, 0.0, 1.0)])
def test_two_boundaries_and_no_diffusion_are_left_to_the_cells(case):
    assert np.all(solved(*case).error == np.inf)


@pytest.mark.slow
def test_maturities_share_a_boundary_and_a_bad_one_spoils_no_other():
    def table(maturities):
        put = jl.American(100 * np.exp(-X), maturities[:, None], kind="put")
        return jl.price(jl.Triplet(0.04), jl.Market(100, 0.05), put, resolution=0.25) / put.strike

    found = jax.jit(table)(np.array([1 / 365, 0, np.nan, 5, -1]))
    assert np.isnan(found[np.array([2, 4])]).all()
    assert_allclose(found[0], by_randomisation(0.2, 0.05, 0.0, 1 / 365), atol=1e-8, rtol=0)
    assert_allclose(found[1], np.maximum(-np.expm1(X), 0), atol=1e-15)
    assert_allclose(found[3], solved(0.2, 0.05, 0.0, 5.0).value, atol=1e-12)


def test_derivatives_match_differences_and_gamma_jumps_at_the_boundary():
    point, steps = np.array([0.25, 0.06, 0.02, 0.7]), 1e-5 * np.eye(4)
    differences = [(solved(*point + step).value - solved(*point - step).value).sum() / 2e-5 for step in steps]
    assert_allclose(jax.jit(jax.grad(lambda p: solved(*p).value.sum()))(point), differences, rtol=1e-6)

    # QuantLib's QdFpAmericanEngine has this gamma at spot 81, beside the boundary at 80.87.
    def delta(spots):
        return jax.jvp(
            lambda s: 100 * solved(0.2, 0.05, 0.0, 1.0, jax.numpy.log(s / 100)).value, (spots,), (spots**0,)
        )[1]

    assert_allclose(jax.jvp(delta, (np.array([80.86, 81.0]),), (np.ones(2),))[1], [0, 0.0381174], atol=2e-6)
