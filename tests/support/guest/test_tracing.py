"""A verb gives the same with `jit` and without, and new values compile nothing."""

import chex
import jax
import numpy as np
from scipy import stats

import jaxlevy as jl
from jaxlevy.extend import NON_NEGATIVE, Model, parameter


class Counted(Model):
    """Brownian motion whose exponent fails once it has been traced too often."""

    sigma: jax.Array = parameter()
    drift: jax.Array = parameter(0.0)

    @chex.assert_max_traces(n=1)
    def driftless_exponent(self, p):
        return -((self.sigma * p) ** 2) / 2

    def triplet(self):
        return jl.Triplet(self.sigma**2, drift=self.drift)

    def shape_ranges(self, moment):
        return {"sigma": NON_NEGATIVE}

    @classmethod
    def typical(cls, variance, skew, jump_size):
        return cls(variance**0.5)


def test_numbers_from_the_host_and_the_device_share_one_trace():
    chex.clear_trace_counter()
    for sigma in (1, 0.5, np.float32(2), np.array(3.0), jax.numpy.asarray(0.25)):
        np.testing.assert_allclose(jl.exponent(Counted(sigma), 2.0), -2 * sigma**2)


class TestWithAndWithoutJit(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_a_law(self):
        x = np.array([-0.4, 0.1])
        found = self.variant(jl.density)(jl.NIG(15, -5, 0.5), x, 2.0)
        np.testing.assert_allclose(found, stats.norminvgauss.pdf(x, 15, -5), rtol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_a_price(self):
        found = self.variant(jl.price)(jl.Brownian(0.2), jl.Market(100, 0), jl.European(100, 1))
        np.testing.assert_allclose(found, 100 * (2 * stats.norm.cdf(0.1) - 1), rtol=1e-10)

    @chex.variants(with_jit=True, without_jit=True)
    def test_a_killed_chain(self):
        # Three states, each left at the rate 1 in either direction.
        killed = jl.truncate(jl.discretize(jl.Brownian(2**0.5), 1), 1)
        survival = np.exp(-2) * (np.cosh(2**0.5) + 2**0.5 * np.sinh(2**0.5))
        np.testing.assert_allclose(self.variant(jl.deficit)(killed, 1.0), 1 - survival, rtol=1e-12)
