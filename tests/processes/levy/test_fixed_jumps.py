"""Merton's model with jumps of one size, or with none, against sums over the number of jumps."""

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlevy as jl

MARKET, COUNTS = jl.Market(120, 0.03, 0.01), np.arange(60)[:, None]
STRIKES, POINTS = np.array([60, 100, 125, 200.0]), np.array([-2.05, -0.35, -0.1, 0, 0.05, 3])
# sigma, intensity and jump_mean
EDGES = [(0.2, 1, -0.1), (1e-4, 1, -0.1), (0, 1, -0.1), (0.2, 0, -0.1), (0.2, 1, 0), (0, 1, 0)]


def calls(sigma, intensity, size, strike=STRIKES):
    forward = 120 * np.exp(0.02 - intensity * np.expm1(size) + COUNTS * size)
    d = np.log(forward / strike) / (sigma + 1e-300) + sigma / 2
    black = forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - sigma)
    return np.exp(-0.03) * np.sum(stats.poisson.pmf(COUNTS, intensity) * black, axis=0)


def test_a_price_and_the_density():
    X = jl.Merton(0.2, 1, -0.1, 0)
    assert_allclose(jl.price(X, MARKET, jl.European(100, 1, kind="call")), calls(0.2, 1, -0.1, 100), rtol=1e-12)
    mixture = stats.poisson.pmf(COUNTS, 1) * stats.norm.pdf(POINTS, -0.1 * COUNTS, 0.2)
    assert_allclose(jl.density(X, POINTS, 1), mixture.sum(axis=0), rtol=1e-12)


def test_it_is_saved_like_any_other(tmp_path):
    jl.save_model(jl.Merton(0, 1, -0.1, 0), tmp_path / "model.json")
    X = jl.load_model(tmp_path / "model.json")
    assert repr(X) == "Merton(sigma=0, intensity=1, jump_mean=-0.1, jump_std=0, drift=0)"
    assert "atom" not in (tmp_path / "model.json").read_text()
    assert X.split_atoms()[1].points.tolist() == [-0.1]


@pytest.mark.slow
@pytest.mark.parametrize(("built", "changed"), [(0, 0), (0, 0.05), (0.05, 0), (0.05, 1e-10)])
def test_the_triplet_follows_the_leaves(built, changed):
    X, p = eqx.tree_at(lambda X: X.jump_std, jl.Merton(0, 2, -0.1, built), np.float64(changed)), np.array([1, 30.0])
    assert_allclose(jl.exponent(X.triplet(), p), 2 * np.expm1(-0.1j * p - (changed * p) ** 2 / 2), rtol=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("sigma", "intensity", "size"), EDGES)
def test_laws_and_prices_with_and_without_a_diffusion(sigma, intensity, size):
    X, scores = jl.Merton(sigma, intensity, size, 0), (POINTS - COUNTS * size) / (sigma + 1e-300)
    below = stats.norm.cdf(scores) if sigma else scores >= 0
    assert_allclose(jl.cdf(X, POINTS, 1), np.sum(stats.poisson.pmf(COUNTS, intensity) * below, axis=0), atol=1e-12)
    found = jax.jit(jl.price)(X, MARKET, jl.European(STRIKES, 1, kind="call"))
    assert_allclose(found, calls(sigma, intensity, size), atol=1e-10)


@pytest.mark.exhaustive
def test_the_gradient_where_the_zero_is_traced():
    point, step = np.array([0.2, 1, -0.1, 0]), 1e-5
    slopes = jax.jit(jax.grad(lambda z: jl.price(jl.Merton(*z), MARKET, jl.European(100, 1, kind="call"))))(point)
    changes = [calls(*point[:3] + h, 100) - calls(*point[:3] - h, 100) for h in step * np.eye(3)]
    assert_allclose(slopes, np.append(changes, 0) / (2 * step), rtol=1e-7)


@pytest.mark.exhaustive
def test_a_level_with_no_diffusion_is_reached_by_the_third_jump():
    assert_allclose(jl.survival(jl.Merton(0, 2, -0.1, 0), 1, lower=-0.25), stats.poisson.cdf(2, 2), atol=1e-10)


@pytest.mark.exhaustive
def test_a_chain_draws_poisson_multiples_of_the_size():
    chain = jl.discretize(jl.Merton(0, 2, -0.1, 0), 0.05)
    counts = np.asarray(jl.sample(chain, jax.random.key(0), 1.0, 20_000)) / -0.1
    assert_allclose([np.mean(np.abs(counts - n) < 1e-9) for n in range(6)], stats.poisson.pmf(range(6), 2), atol=0.01)
