import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxlevy.sampling.variates import ROWS, centred_gamma, centred_inverse_gaussian, centred_poisson

KEY, SHAPE = jax.random.key(0), (ROWS, 10_000)
# Kolmogorov's bound at a significance of 1e-4.
LARGEST_GAP = 2.23 / np.sqrt(np.prod(SHAPE))


def assert_follows(draws, law, levels=(0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)):
    points = law.ppf(levels)
    found = np.mean(np.reshape(draws, (-1, 1)) <= points + 1e-12, axis=0)
    np.testing.assert_allclose(found, law.cdf(points + 1e-12), atol=LARGEST_GAP)


def test_poisson():
    draw = jax.jit(lambda mean: centred_poisson(KEY, jnp.full(SHAPE, mean)))
    assert not draw(0.0).any()
    for mean in (0.3, 31.5, 32.5, 1000.25):
        assert_follows(draw(mean) + mean, stats.poisson(mean))
    assert_follows(draw(1e40) / 1e20, stats.norm)


def test_gamma():
    draw = jax.jit(lambda shape: centred_gamma(KEY, jnp.full(SHAPE, shape)))
    assert not draw(0.0).any()
    assert np.isnan(draw(-2.0)).all()
    for shape in (0.04, 0.9, 1.0, 7.5, 2000.0):
        assert_follows(draw(shape) + shape, stats.gamma(shape))
    assert_follows(draw(1e40) / 1e20, stats.norm)


def test_inverse_gaussian():
    draw = jax.jit(lambda mean, dispersion: centred_inverse_gaussian(KEY, jnp.full(SHAPE, mean), dispersion))
    assert not draw(0.0, 1.0).any()
    for mean, dispersion in ((2.0, 0.5), (0.01, 3.0)):
        assert_follows(draw(mean, dispersion) + mean, stats.invgauss(dispersion / mean, scale=mean**2 / dispersion))
    assert_follows(draw(1.0, 1e-40) / 1e-20, stats.norm)
