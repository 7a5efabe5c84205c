"""Quantiles, cumulants and expected values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlevy as jl

LEVELS = np.array([0, 1e-40, 1e-6, 0.2, 0.7, 0.999, 1])


@pytest.mark.parametrize(
    ("X", "law"),
    [
        (jl.Stable(1, 0, 0.01), stats.cauchy(scale=0.01)),
        (jl.Stable(2, 0, 1, drift=3), stats.norm(3, np.sqrt(2))),
        (jl.Stable(0.5, 1, 2, drift=-1), stats.levy(-1, 2)),
    ],
)
def test_quantiles(X, law):
    assert_allclose(jl.quantile(X, LEVELS, 1), law.ppf(LEVELS), rtol=1e-10)


def stable_tail(alpha, beta, x):
    """P(X > x) at unit scale, by the series that converges for α < 1."""
    skew, n = beta * np.tan(np.pi * alpha / 2), np.arange(1, 40)[:, None]
    sizes = special.gamma(n * alpha) / special.factorial(n) * (np.hypot(1, skew) * x**-alpha) ** n
    return -np.sum((-1) ** n * sizes * np.sin(n * (np.pi * alpha / 2 + np.arctan(skew))), axis=0) / np.pi


@pytest.mark.parametrize(
    ("alpha", "beta", "scale", "least"), [(0.1, 0, 1, 1e-30), (0.02, 0.7, 1e-6, 1e-6), (0.005, -0.3, 1e5, 0.03)]
)
def test_far_quantiles_of_very_heavy_tails(alpha, beta, scale, least):
    lower, upper = np.geomspace(least, 0.05, 3), 1 - np.geomspace(max(least, 1e-12), 0.05, 3)
    x = jl.quantile(jl.Stable(alpha, beta, scale), np.concatenate([[1e-300], lower, upper]), 1)
    assert x[0] == -np.inf
    assert_allclose(stable_tail(alpha, -beta, -x[1:4] / scale), lower, rtol=1e-11)
    assert_allclose(stable_tail(alpha, beta, x[4:] / scale), 1 - upper, rtol=1e-11)


def test_derivatives_of_a_quantile():
    gradient = jax.jit(jax.grad(lambda p: jl.quantile(jl.Brownian(p[0], p[1]), p[2], p[3])))(np.array([2, 1, 0.01, 4]))
    score = stats.norm.ppf(0.01)
    assert_allclose(gradient, [2 * score, 4, 4 / stats.norm.pdf(score), 1 + score / 2], rtol=1e-10)


def test_cumulants():
    mean, variance, skewness, kurtosis = stats.norminvgauss(2 * 1.5, -1.5, scale=1.5).stats("mvsk")
    expected = [mean, variance, skewness * variance**1.5, kurtosis * variance**2]
    assert_allclose(jl.cumulants(jl.NIG(2, -1, 0.5), 3), expected, rtol=1e-11)
    assert_allclose(jl.cumulants(jl.Stable(1.5, 1, 1, drift=2), 3), [6, np.inf, np.inf, np.inf], rtol=1e-11)


@pytest.mark.slow
def test_expected_value_of_a_payoff_with_a_jump_and_its_gradient():
    def value(p):
        return jl.expected_value(jl.Brownian(p[0], p[1]), lambda x: p[2] * jnp.exp(x) * (x > 0.3), 1)

    def exact(p):
        return p[2] * jnp.exp(p[1] + p[0] ** 2 / 2) * jax.scipy.stats.norm.cdf((p[1] - 0.3) / p[0] + p[0])

    point = np.array([0.8, -0.1, 2])
    for found, expected in zip(*(jax.jit(jax.value_and_grad(fn))(point) for fn in (value, exact)), strict=True):
        assert_allclose(found, expected, rtol=1e-9)


def test_expected_value_finds_a_narrow_corridor_between_its_nodes():
    def chance(low):
        return jl.expected_value(jl.Brownian(1), lambda x: 1.0 + ((x > low) & (x < low + 0.004)), 1)

    lows = np.array([-2.71, 0.137, 1.3])
    assert_allclose(jax.lax.map(chance, lows) - 1, stats.norm.cdf(lows + 0.004) - stats.norm.cdf(lows), atol=1e-9)


@pytest.mark.slow
def test_expected_value_under_heavy_tails():
    def root(x):
        return jnp.sqrt(jnp.abs(x))

    assert_allclose(jl.expected_value(jl.Stable(1, 0, 1), root, 4), 2 * np.sqrt(2), rtol=1e-9)
    with pytest.raises(ValueError, match="infinite"):
        jl.expected_value(jl.Stable(0.45, 0, 1), root, 1)


def test_a_chain_whose_law_is_skellams():
    h, t = 0.25, 2
    chain, law = jl.discretize(jl.Brownian(1, 0.8), h, scheme="central"), stats.skellam(9.6 * t, 6.4 * t)
    levels = np.array([0, 1e-6, 0.2, 0.5, 0.999, 1])
    assert_allclose(jl.quantile(chain, levels, t), h * law.ppf(levels))
    assert_allclose(jl.cumulants(chain, t, order=2), [h * law.mean(), h**2 * law.var()], rtol=1e-13)
    cells = np.arange(-200, 200)
    assert_allclose(jl.expected_value(chain, jnp.abs, t), h * np.abs(cells) @ law.pmf(cells), rtol=1e-11)
