import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlevy as jl


def skellam_log_sf(k, up, down):
    """log P(N - M > k) for Poisson counts, as a sum over M."""
    counts = np.arange(200)[:, None]
    terms = stats.poisson.logpmf(counts, down) + stats.poisson.logpmf(k + 1 + counts + np.arange(300), up)
    return special.logsumexp(terms)


def test_brownian_motion():
    X, x = jl.Brownian(1), np.array([-np.inf, -1e6, -40, -1, 0, 10, 30, np.inf])
    assert_allclose(jl.log_cdf(X, x, 1), stats.norm.logcdf(x), rtol=1e-12)
    assert_allclose(jl.log_sf(X, x, 1), stats.norm.logsf(x), rtol=1e-12)
    assert_allclose(jl.log_cdf(X, x, 0), np.where(x >= 0, 0, -np.inf))


def test_the_hazard_rate_in_the_far_tail():
    x = np.array([-8, 0, 50, 1e3])
    found = jax.jit(jax.grad(lambda x: jl.log_sf(jl.Brownian(1), x, 1).sum()))(x)
    assert_allclose(-found, np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2)), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.7, 1.5, 1.95])
def test_power_tails(alpha):
    x = np.array([1e50, 1e150, 1e300])
    expected = np.log(special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi) - alpha * np.log(x)
    assert_allclose(jl.log_sf(jl.Stable(alpha, 0, 1), x, 1), expected, rtol=1e-13)


@pytest.mark.parametrize("rate", [2, 5000])
def test_a_poisson_process(rate):
    X, x = jl.Triplet(measure=jl.Atoms([1], [rate]), cutoff=0), np.array([-1, 0, 0.5, 30, 4900, 10000])
    masses = stats.poisson.logpmf(np.arange(12000), rate)
    below = np.array([-np.inf, *np.logaddexp.accumulate(masses)[x[1:].astype(int)]])
    above = np.logaddexp.accumulate(masses[::-1])[::-1][np.floor(x).astype(int) + 1]
    with np.errstate(all="ignore"):
        below, above = (np.where(a < b, a, np.log1p(-np.exp(b))) for a, b in ((below, above), (above, below)))
    assert_allclose(jl.log_cdf(X, x, 1), below, rtol=1e-9)
    assert_allclose(jl.log_sf(X, x, 1), above, rtol=1e-9)


@pytest.mark.exhaustive
def test_atoms_of_two_sizes_and_their_gradient():
    def found(rate):
        return jl.log_sf(jl.Triplet(measure=jl.Atoms([1, -1], jnp.stack([rate, 3])), cutoff=0), x, 1)

    def expected(rate):
        return np.array([skellam_log_sf(k, rate, 3) for k in x])

    x = np.array([0, 10, 400])
    assert_allclose(found(2.0), expected(2), rtol=1e-11)
    assert_allclose(jax.jacrev(found)(2.0), (expected(2 + 1e-5) - expected(2 - 1e-5)) / 2e-5, rtol=1e-7)


def test_a_chain():
    chain, x = jl.discretize(jl.Brownian(1), 0.25), np.array([0, 3.1, 10, 100])
    expected = np.array([skellam_log_sf(k, 8, 8) for k in (0, 12, 40, 400)])
    assert_allclose(jl.log_sf(chain, x, 1), expected, rtol=1e-11)
    assert_allclose(jl.log_cdf(chain, x, 1), np.log1p(-np.exp(expected)), rtol=1e-10)


@pytest.mark.exhaustive
def test_the_atom_at_the_end_of_the_support():
    assert_allclose(jl.log_cdf(jl.Kou(0, 3000, 1, 1, 1), [-1, 0], 1), [-np.inf, -3000])


@pytest.mark.slow
def test_a_users_density_is_refused_beyond_its_own_underflow():
    X = jl.Triplet(0, jl.DensityMeasure(lambda x: 8 * jnp.exp(-x) / x, support=(0, np.inf)), cutoff=0)
    x = np.array([1e-3, 30, 500])
    expected = [float(mp.log(mp.gammainc(8, point, mp.inf, regularized=True))) for point in x]
    assert_allclose(jl.log_sf(X, x, 1), expected, atol=1e-7)
    with pytest.raises(ValueError, match=r"log_sf can't be computed.*x = 5000.*`sf`"):
        jl.log_sf(X, 10 * x, 1)


@pytest.mark.exhaustive
def test_triplets_that_vary():
    x = np.array([-60, -1, 8])
    X = jl.Piecewise([jl.Brownian(1), jl.Brownian(2)], [0.5])
    assert_allclose(jl.log_cdf(X, x, 1), stats.norm.logcdf(x, scale=np.sqrt(2.5)), rtol=1e-10)
    X = jl.StateDependent(lambda x: jl.Brownian(1, -x))
    spread = np.sqrt(-np.expm1(-2) / 2)
    assert_allclose(jl.log_sf(X, x / 30, 1), stats.norm.logsf(x / 30, scale=spread), atol=1e-6)
    with pytest.raises(ValueError, match="log_cdf can't be computed"):
        jl.log_cdf(X, x, 1)


@pytest.mark.exhaustive
def test_several_dimensions():
    X, x = jl.Independent([jl.Brownian(1), jl.Brownian(2)]), np.array([-40, 1])
    assert_allclose(jl.log_cdf(X, x, 1), stats.norm.logcdf(x / [1, 2]).sum())
    Y = jl.MultiBrownian([[1, 0.5], [0.5, 1]])
    assert_allclose(jl.log_cdf(Y, [0, 0], 1), np.log(1 / 3))
    with pytest.raises(ValueError, match="`cdf` gives it"):
        jl.log_cdf(Y, x, 1)
    with pytest.raises(ValueError, match="Use log_cdf"):
        jl.log_sf(X, x, 1)
