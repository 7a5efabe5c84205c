import jax
import numpy as np
import pytest
from scipy import stats

from jaxlevy.numerics.special.poisson import poisson_quantile


@pytest.mark.parametrize("mean", [0.01, 7.0, 300.0, 301.0, 1e9])
def test_poisson_quantiles(mean):
    counts = np.unique(np.round(mean + np.sqrt(mean) * np.linspace(-4, 4, 200)).clip(0))
    counts = np.resize(counts, 200)
    levels, slack = stats.poisson.cdf(counts, mean), np.minimum(2e-7, stats.poisson.pmf(counts, mean) / 2)
    quantile = jax.jit(poisson_quantile)
    np.testing.assert_array_equal(quantile(levels - slack, np.array(mean)), counts)
    assert np.all(quantile(levels + slack, np.array(mean)) > counts)
