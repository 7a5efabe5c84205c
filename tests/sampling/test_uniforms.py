import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxlevy.sampling.uniforms import exponential, threefry, two_sided_uniform

KEY, SHAPE = jax.random.key(0), (4, 25_000)


def test_threefry_gives_the_bits_of_jax():
    words, counters = np.array([123, 4_000_000_000], np.uint32), np.arange(200, dtype=np.uint32) ** 4
    np.testing.assert_array_equal(np.ravel(threefry(words, *counters.reshape(2, -1))), threefry_2x32(words, counters))


@pytest.mark.parametrize(("x64", "error"), [(True, 1e-15), (False, 5e-7)])
def test_exponentials_are_the_logarithms_of_uniform_draws(x64, error):
    with jax.enable_x64(x64):
        side, near = np.asarray(two_sided_uniform(KEY, SHAPE), np.float64)
        draws = np.asarray(jax.jit(exponential, static_argnums=1)(KEY, SHAPE))
    np.testing.assert_allclose(draws, -np.where(side > 0, np.log(near), np.log1p(-near)), rtol=error)
    assert stats.kstest(draws.ravel(), stats.expon.cdf).pvalue > 1e-3
