import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from tests.pricing.oracles import brownian_touch

# 0.8t less a gamma process of mean 0.5t.
RESERVE = jl.TemperedStable(0, 1, 0, 4, 8, 0, drift=0.3)


@pytest.mark.parametrize(
    ("X", "t", "upper", "expected"),
    [
        (jl.Kou(0.2, 3, 0.5, 50, 100 / 3, drift=0.1), 1, 0.3, 0.2558430),
        (jl.Kou(0.2, 3, 0.5, 50, 100 / 3, drift=-0.1), 1, 0.3, 0.0612228),
        (jl.CGMY(0.05, 4, 8, 1.5), 0.5, 0.2, 0.1549038),
    ],
)
def test_known_probabilities(X, t, upper, expected):
    assert_allclose(jl.first_passage(X, t, upper=upper), expected, atol=1e-7)


@pytest.mark.parametrize(("sigma", "drift", "level"), [(1, 0, 1), (0.2, 0.1, 1e-4), (0.05, 0.5, 0.5), (1, -1, 3)])
def test_brownian_motion_over_many_times(sigma, drift, level):
    t = np.array([1e-3, 0.6, 0.8, 1, 1e3])
    expected = brownian_touch(level, drift, sigma, t)
    assert_allclose(jl.first_passage(jl.Brownian(sigma, drift), t, upper=level, resolution=1), expected, atol=1e-5)
    assert_allclose(jl.survival(jl.Brownian(sigma, -drift), t, lower=-level, resolution=1), 1 - expected, atol=1e-5)


@pytest.mark.parametrize(("t", "lower", "upper"), [(1, -1, 2), (4e-4, -0.05, 0.001), (0.02, -0.1, 0.1), (5, -0.1, 0.1)])
def test_brownian_corridor(t, lower, upper):
    waves = np.arange(1, 400, 2) * np.pi / (upper - lower)
    expected = np.sum(4 / (waves * (upper - lower)) * np.sin(-waves * lower) * np.exp(-t * waves**2 / 2))
    assert_allclose(jl.survival(jl.Brownian(1), t, lower, upper), expected, atol=1e-7)


def test_the_derivative_in_time_is_the_density():
    found = jax.jacfwd(lambda t: jl.first_passage(jl.Brownian(1), t, upper=1))(2.0)
    assert_allclose(found, stats.levy.pdf(2), atol=1e-7)


def test_finite_variation_drifting_towards_the_level():
    # Kendall's identity: with no upward jumps, τ has the density (level/t)·p_t(level).
    def density(t):
        return 0.3 / t * stats.gamma.pdf(0.8 * t - 0.3, 4 * t, scale=1 / 8)

    for t in (0.3, 0.5, 1, 3):
        assert_allclose(
            jl.first_passage(RESERVE, t, upper=0.3), integrate.quad(density, 0.375, max(t, 0.375))[0], atol=2e-6
        )


def test_finite_variation_drifting_away_from_the_level():
    # Seal's formula for the ruin of a reserve 0.3 + 0.8t less a gamma process.
    def from_zero(t):
        return stats.gamma.cdf(0.8 * t, 4 * t, scale=1 / 8) - 0.5 / 0.8 * stats.gamma.cdf(
            0.8 * t, 4 * t + 1, scale=1 / 8
        )

    returns = integrate.quad(lambda s: from_zero(1 - s) * stats.gamma.pdf(0.3 + 0.8 * s, 4 * s, scale=1 / 8), 0, 1)[0]
    expected = stats.gamma.cdf(1.1, 4, scale=1 / 8) - 0.8 * returns
    assert_allclose(jl.survival(RESERVE, 1, lower=-0.3), expected, atol=1e-7)


def test_stable_without_upward_jumps():
    # Its supremum is X_t conditioned to be positive, which it is with probability 1/α.
    expected = 1.5 * stats.levy_stable.sf(1, 1.5, -1)
    assert_allclose(jl.first_passage(jl.Stable(1.5, -1, 1), 1, upper=1), expected, atol=1e-6)


@pytest.mark.slow
def test_a_users_density_agrees_with_its_model():
    measure = jl.DensityMeasure(lambda x: 3 * jnp.where(x > 0, 25 * jnp.exp(-50 * x), 50 / 3 * jnp.exp(100 / 3 * x)))
    assert_allclose(jl.first_passage(jl.Triplet(0.04, measure, 0.1, cutoff=0), 1, upper=0.3), 0.2558430, atol=1e-7)


@pytest.mark.parametrize(
    ("size", "drift", "upper", "expected"),
    [
        (0.1, 0, 0.3, stats.poisson.cdf(2, 2)),  # The third jump lands on the level.
        (1, -1, 0.5, 2 * np.exp(-2)),  # No jump before 1/2, and at most one after.
        (-1, 1, 0.5, 1 - np.exp(-1)),  # A jump before 1/2.
    ],
)
def test_poisson_process_with_drift(size, drift, upper, expected):
    X = jl.Triplet(0, jl.Atoms([size], [2]), drift, cutoff=0)
    assert_allclose(jl.survival(X, 1, upper=upper), expected, atol=1e-10)


def test_atoms_with_a_diffusion():
    def density(t):
        counts = np.arange(40)
        return 0.23 / t * stats.poisson.pmf(counts, 2 * t) @ stats.norm.pdf(0.23, 0.3 * t - 0.1 * counts, 0.2 * t**0.5)

    X = jl.Triplet(0.04, jl.Atoms([-0.1], [2]), 0.3, cutoff=0)
    assert_allclose(jl.first_passage(X, 1, upper=0.23), integrate.quad(density, 0, 1)[0], atol=1e-6)


def test_the_chain_agrees():
    assert_allclose(
        jl.first_passage(jl.Kou(0.2, 3, 0.5, 50, 100 / 3, 0.1), 1, upper=0.3, method="chain"), 0.2558430, atol=1e-6
    )


def test_a_chain_is_taken_as_it_is():
    chain = jl.discretize(jl.Brownian(1, drift=0.3), 0.25)
    killed = jl.truncate(chain, lower=-0.75, upper=1.25)
    assert_allclose(jl.survival(chain, 1, -1, 1.3), 1 - jl.deficit(killed, 1, method="dense"), atol=1e-10)


@pytest.mark.parametrize(("sigma", "level"), [(0.005, 0.49), (1e-4, 0.4999), (0.02, 0.55)])
def test_a_sharp_front_is_within_its_error(sigma, level):
    found = jl.first_passage(jl.Brownian(sigma, drift=0.5), 1, upper=level, with_error=True)
    assert abs(found.value - brownian_touch(level, 0.5, sigma, 1)) < found.error < 1e-7


def test_edges():
    X = jl.Brownian(1)
    assert [jl.survival(X, 0, upper=1), jl.survival(X, 1), jl.survival(X, 1, upper=np.inf)] == [1, 1, 1]
    assert [jl.survival(X, 1, upper=0), jl.survival(X, 0, lower=0.5)] == [0, 0]
    assert jl.survival(X, [], upper=1).shape == (0,)


def test_bad_input():
    X = jl.Brownian(1)
    for arguments, message in [
        ((-1, -1, 1), "t must be"),
        ((1, 1, -1), "below its upper"),
        (([1, 2], [-1] * 3), "broadcast"),
    ]:
        with pytest.raises(ValueError, match=message):
            jl.survival(X, *arguments)
    found = jax.vmap(lambda sigma, t: jl.survival(jl.Brownian(sigma), t, upper=1, resolution=1))(
        jnp.array([1.0, -1, 1]), jnp.array([1.0, 1, -1])
    )
    assert_allclose(found, [0.6826895, np.nan, np.nan], atol=1e-7)
