"""The rules behind the one entry that inverts a characteristic function."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.fourier.univariate.base import invert


@pytest.mark.parametrize("rule", ["saddle", "lewis", "fixed"])
def test_every_rule_gives_the_options_of_black_and_scholes(rule):
    x, deviation = np.array([-0.4, -0.1, 0.0, 0.3]), 0.3 * np.sqrt(2)
    sign, score = np.where(x >= 0, 1, -1), deviation / 2 - x / deviation
    exact = sign * (np.exp(-x) * stats.norm.cdf(sign * score) - stats.norm.cdf(sign * (score - deviation)))
    found = jax.jit(lambda X, t: invert(X, "option", x, t, t > 0, rule))(jl.Brownian(0.3, 0.5), np.full(4, 2.0))
    np.testing.assert_allclose(found.mantissa, exact, rtol=1e-12)
    assert np.all(found.error < 1e-12)
