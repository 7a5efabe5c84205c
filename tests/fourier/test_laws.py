import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlevy as jl
from tests.fourier import references
from tests.fourier.references import padded

SCALES_AND_TIMES = [(scale, t) for scale in (1, 0.01) for t in (1e-4, 0.05, 1, 100)]
OFFSETS = np.array([-30, -5, -1, -0.01, -1e-5, 1e-4, 0.3, 4, 40])


@pytest.mark.parametrize(("scale", "t"), SCALES_AND_TIMES)
def test_variance_gamma(scale, t):
    params = 0.3 * scale, 0.4, -0.2 * scale
    x = scale * (OFFSETS * max(1, np.sqrt(t)) - 0.2 * t)
    exact = [references.vg_log_density(*params, point, t) for point in x]
    assert_allclose(padded(jl.log_density, jl.VarianceGamma(*params), x, t), exact, atol=1e-10, rtol=0)


def test_variance_gamma_at_its_centre():
    sigma, nu = 0.3, 0.4
    X = jl.VarianceGamma(sigma, nu, 0, drift=0.7)
    for t in [0.01, nu / 2]:
        assert padded(jl.density, X, 0.7 * t, t) == np.inf
    for t in [0.21, 0.5]:
        peak = special.gamma(t / nu - 0.5) / special.gamma(t / nu) / (sigma * np.sqrt(2 * np.pi * nu))
        assert_allclose(padded(jl.density, X, 0.7 * t, t), peak, rtol=1e-11)


@pytest.mark.parametrize(("scale", "t"), SCALES_AND_TIMES)
def test_meixner(scale, t):
    x = scale * (OFFSETS * max(1, np.sqrt(t)) - t)
    found = padded(jl.log_density, jl.Meixner(scale, -1.2, 1.5), x, t)
    assert_allclose(found, references.meixner_log_density(scale, -1.2, 1.5, x, t), atol=1e-10, rtol=0)


@pytest.mark.parametrize(("scale", "t"), SCALES_AND_TIMES)
def test_nig_tails(scale, t):
    params = 3 / scale, -1 / scale, 0.8 * scale
    x = scale * (OFFSETS * max(1, np.sqrt(t) / 3) - 0.28 * t)
    for verb, side in [(jl.cdf, -1), (jl.sf, 1)]:
        assert_allclose(padded(verb, jl.NIG(*params), x, t), references.nig_tail(*params, x, t, side), rtol=1e-10)


def test_nig_reported_values():
    assert padded(jl.cdf, jl.NIG(1, 0, 1), 100, 1) == 1
    assert_allclose(padded(jl.cdf, jl.NIG(0.1, 0.09, 1), 1500, 1), 0.99999999994, atol=5e-12, rtol=0)
    # With shapes this large the law is normal but for an excess kurtosis of 3e-12.
    x = np.array([-3, 0, 1.0])
    assert_allclose(padded(jl.cdf, jl.NIG(1e6, 0, 1e6), x, 1), stats.norm.cdf(x), atol=1e-12)
    assert_allclose(padded(jl.density, jl.NIG(1e6, 0, 1e6), x, 1), stats.norm.pdf(x), atol=1e-12)


@pytest.mark.parametrize(("Y", "t"), [(0.2, 1e-4), (0.5, 1), (0.9, 0.01), (1.5, 1e-4), (1.6, 0.05)])
def test_cgmy_against_mpmath(Y, t):
    x = [-8, -0.3, 0.2, 6]
    exact = [references.cgmy_log_density(1, 4, 7, Y, point, t) for point in x]
    assert_allclose(padded(jl.log_density, jl.CGMY(1, 4, 7, Y), x, t), exact, atol=1e-10, rtol=0)


def test_a_sum_and_a_closed_density_agree_with_the_engine():
    X = jl.Merton(0.3, 2, -0.1, 0.2) + jl.Brownian(0.4, drift=1)
    x = [-12, -3, 0, 1, 2, 9]
    for t in [1e-4, 1, 100]:
        whole = padded(jl.log_density, jl.Merton(0.5, 2, -0.1, 0.2, drift=1), x, t)
        assert_allclose(padded(jl.log_density, X, x, t), whole, atol=1e-9, rtol=0)


def test_an_atom_has_a_cdf_but_no_density():
    X, x = jl.Kou(0, 3, 1, 2, 5, drift=1), np.array([-1, 0.49, 0.5, 0.51, 2, 30])
    counts = np.arange(1, 80)[:, None]
    exact = stats.poisson.pmf(counts[:, 0], 1.5) @ stats.gamma.sf(x - 0.5, counts, scale=0.5) + np.exp(-1.5) * (x < 0.5)
    assert_allclose(padded(jl.sf, X, x, 0.5), exact, rtol=1e-11)
    with pytest.raises(ValueError, match="has an atom"):
        jl.density(jl.Merton(0, 3, 0, 1), np.zeros(16), 1)


def test_the_side_without_jumps_has_a_normal_tail():
    x = np.array([-4.0, -2.0])
    lowest = np.exp(-0.01) * stats.norm.cdf(x / 0.2)
    ratio = padded(jl.cdf, jl.Kou(0.2, 0.01, 1, 2, 5), x, 1) / lowest
    assert np.all((ratio > 1) & (ratio < 1.001))


def test_poisson_process():
    X, x = jl.Triplet(measure=jl.Atoms([1.0], [3.0]), cutoff=0), np.array([-1, 0, 0.5, 1, 3, 10, 25])
    assert_allclose(padded(jl.sf, X, x, 2), stats.poisson.sf(x, 6), rtol=1e-12)


@pytest.mark.parametrize(("params", "t"), [((1, 4, 7, 0.5), 1e-4), ((0.1, 3, 8, 1.9), 100), ((0.01, 100, 150, 1), 1)])
def test_bare_density_measure(params, t):
    X = jl.CGMY(*params)
    mean, variance = np.asarray(jl.cumulants(X, t))[:2]
    x = mean + np.sqrt(variance) * np.sinh(np.linspace(-3, 3.1, 16))
    assert_allclose(jl.log_density(references.bare_cgmy(*params), x, t), jl.log_density(X, x, t), atol=1e-8, rtol=0)


def test_many_points_in_any_order_with_their_own_times():
    rng = np.random.default_rng(0)
    x, t = rng.standard_cauchy(700), rng.choice([1e-3, 0.5, 20], 700)
    x[3], t[5] = np.nan, -1
    found = np.asarray(jax.jit(jl.log_density)(jl.Meixner(1, -1.2, 1.5), x, t))
    exact = references.meixner_log_density(1, -1.2, 1.5, x, t)
    exact[5] = np.nan
    assert_allclose(found, exact, atol=1e-10, rtol=0)


def test_time_zero_and_empty_input():
    assert padded(jl.cdf, jl.NIG(1, 0, 1), [-1e-9, 0, 1], 0).tolist() == [0, 1, 1]
    assert jl.cdf(jl.NIG(1, 0, 1), [], 1).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: jl.density(X, 0, 0), "t must be finite and greater than 0"),
        (lambda X: jl.cdf(X, np.nan, 1), "x must be a number"),
        (lambda X: jl.sf(X, [1, 2], [1, 2, 3]), "don't broadcast"),
        (lambda X: jl.quantile(X, 1.5, 1), "q must be at least 0 and at most 1"),
        (lambda X: jl.cumulants(X, 1, order=0), "order must be a positive integer"),
        (lambda X: jl.expected_value(X, 3.0, 1), "f must map"),
        (lambda X: jl.cdf(type(X), 0, 1), "X must be a process"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(jl.Brownian(1))
