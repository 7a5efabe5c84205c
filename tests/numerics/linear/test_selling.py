import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxlevy.numerics.linear.selling import decompose


@pytest.mark.parametrize("dim", [2, 3])
def test_sellings_decomposition_is_exact(dim):
    factors = np.random.default_rng(dim).normal(size=(200, dim, dim)) * np.geomspace(1, 0.03, dim)
    matrices = factors @ factors.mT + 1e-6 * np.eye(dim)
    vectors, weights = map(np.asarray, jax.jit(jax.vmap(decompose))(matrices))
    assert weights.min() >= 0 and np.all(vectors == np.round(vectors))
    assert_allclose((vectors.mT * weights[:, None]) @ vectors, matrices, rtol=0, atol=1e-8)
