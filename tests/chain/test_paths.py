import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl

KEY, DRAWS = jax.random.key(0), 40_000
# Kolmogorov's bound at a significance of 1e-4.
LARGEST_GAP = 2.23 / np.sqrt(DRAWS)


def assert_follows(draws, cdf, h=0.0):
    points = np.quantile(draws, np.linspace(0.001, 0.999, 41), method="lower") + h / 2
    assert np.max(np.abs(np.mean(np.asarray(draws)[:, None] <= points, axis=0) - cdf(points))) < LARGEST_GAP


def tempered(weight, decay, index, drift=0.0):
    return jl.TemperedStable(weight, decay, index, weight / 3, decay, index, drift)


@pytest.mark.parametrize(
    ("X", "h", "t"),
    [
        (tempered(1, 3, 1.5, drift=0.5), 0.25, 0.1),
        (tempered(1, 3, 0.5, drift=-2), 0.01, 1.0),
        (tempered(1, 3, 1.8), 1e-4, 1.0),
        (tempered(1, 1e-7, 0.6), 1e-3, 1.0),
        (tempered(1e6, 3, -1), 0.01, 1.0),
    ],
    ids=["coarse", "drift", "fine", "long jumps", "wider than the table"],
)
def test_increments_follow_the_law_of_the_chain(X, h, t):
    chain = jl.discretize(X, h)
    draws = np.asarray(jl.sample(chain, KEY, t, DRAWS))
    np.testing.assert_allclose(draws / h, np.round(draws / h), rtol=1e-12, atol=1e-9)
    assert_follows(draws, lambda x: np.asarray(jl.cdf(chain, x, t)), h)


def test_any_jump_rate_will_do():
    chain = jl.discretize(jl.Brownian(2.0, 1.0), 1e-7, moving=True)
    assert chain.total_rate > 1e14
    assert_follows(jl.sample(chain, KEY, 1.0, DRAWS), stats.norm(1, 2).cdf)


def test_a_distant_atom_keeps_its_cell():
    X = jl.Triplet(measure=jl.Atoms([1000.001], [2.0]), cutoff=0)
    counts = np.asarray(jl.sample(jl.discretize(X, 1e-3, "paper"), KEY, 1.0, DRAWS)) / 1000.001
    np.testing.assert_allclose(counts, np.round(counts), atol=1e-9)
    assert_follows(np.round(counts), stats.poisson(2).cdf)


@pytest.mark.parametrize("times", [[0, 0.1, 0.2, 0.3], [0.05, 0.05, 0.2, 0.3]])
def test_paths_have_independent_increments_of_the_right_law(times):
    chain = jl.discretize(tempered(1, 3, 1.5, drift=0.5), 0.02)
    steps = np.diff(jl.sample_paths(chain, KEY, times, DRAWS), prepend=0)
    for column, dt in zip(steps.T, np.diff(times, prepend=0), strict=True):
        if dt:
            assert_follows(column, lambda x, dt=dt: np.asarray(jl.cdf(chain, x, dt)), 0.02)
        else:
            assert not column.any()
    assert abs(stats.spearmanr(steps[:, 2], steps[:, 3]).statistic) < 4 / np.sqrt(DRAWS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("X", "h"),
    [
        (jl.MultiMerton(0.1 * np.eye(2) + 0.03, 2.0, [-0.3, 0.2], 0.07 * np.eye(2) + 0.02), 0.002),
        (jl.Triplet(0.1 * np.eye(4), jl.Atoms([[0.3, 0, -0.5, 0.2], [4, 1, 0, 0]], [2, 0.5]), 0.3), 0.2),
    ],
    ids=["two", "four"],
)
def test_several_dimensions(X, h):
    chain, p = jl.discretize(X, h), np.random.default_rng(0).normal(size=(8, *X.event_shape))
    draws = np.asarray(jl.sample(chain, KEY, 0.7, DRAWS))
    expected = np.exp(0.7 * np.asarray(jl.exponent(chain, p)))
    np.testing.assert_allclose(np.mean(np.exp(1j * draws @ p.T), axis=0), expected, atol=4 / np.sqrt(DRAWS))


def test_tracing_shapes_and_bad_elements():
    def draw(sigma, key):
        return jl.sample(jl.discretize(jl.Brownian(sigma), 0.1), key, [1.0, 2.0], (3, 1))

    keys = jax.random.split(KEY)
    batch = jax.jit(jax.vmap(draw))(jnp.array([1.0, -1.0]), keys)
    np.testing.assert_allclose(batch[0], draw(1.0, keys[0]))
    assert batch.shape == (2, 3, 1, 2)
    assert np.isnan(batch[1]).all()
    assert jl.sample_paths(jl.discretize(jl.Brownian(1.0), 0.1), KEY, [], 3).shape == (3, 0)


def test_bad_arguments():
    chain = jl.discretize(jl.Brownian(1.0), 0.1)
    for call, complaint in [
        (lambda: jl.sample(jl.Atoms(1, 1), KEY, 1), "discretize"),
        (lambda: jl.sample(chain, 0, 1), "JAX key"),
        (lambda: jl.sample(chain, KEY, -1), "t must be"),
        (lambda: jl.sample(chain, KEY, 1, 2.5), "shape must be"),
        (lambda: jl.sample_paths(chain, KEY, [1, 0.5]), "ascending"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call()
