import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlevy as jl
from tests.passage import reserves
from tests.passage.reserves import at_each

CAPITALS = np.array([0, 1e-6, 2, 30])
ONE_SIDED = [jl.Kou(0, 1, 0, 0.77, 1, 2.5), jl.Kou(0.3, 1, 0, 0.77, 1, 1.2)]
TWO_SIDED = [jl.Kou(0, 2, 0.3, 2, 1, 2.5), jl.Kou(0.4, 2, 0.5, 1.5, 1, 0.8), jl.Kou(0, 2, 0.7, 1, 1, 0)]


@pytest.mark.parametrize("X", ONE_SIDED + TWO_SIDED, ids=repr)
def test_an_infinite_horizon(X):
    capitals = CAPITALS * [1, 1, 1, 10]
    assert_allclose(jl.ruin_probability(X, capitals), reserves.kou_ruin(X, capitals), rtol=1e-10)


@pytest.mark.parametrize(("X", "t"), [(ONE_SIDED[0], 10), (ONE_SIDED[1], 0.1), (jl.Kou(0, 1, 0, 0.77, 1, 0.5), 3)])
def test_a_finite_horizon(X, t):
    assert_allclose(jl.ruin_probability(X, CAPITALS, t), reserves.kou_ruin(X, CAPITALS, t), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("X", TWO_SIDED, ids=repr)
def test_a_finite_horizon_with_jumps_both_ways(X):
    found, expected = jl.ruin_probability(X, CAPITALS, 1), reserves.kou_ruin(X, CAPITALS, 1)
    assert_allclose(found, expected, rtol=1e-5)
    assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_ruin_that_is_certain_or_impossible():
    for X, expected in [
        (jl.Kou(0, 1, 0, 1, 1, 1), 1),
        (jl.Kou(0, 1, 0, 1, 1, 0), 1),
        (jl.Kou(0.2, 1, 0.5, 3, 3), 1),
        (jl.Kou(0, 1, 1, 1, 1, 0), 0),
        (jl.Kou(0, 0, 0, 1, 1, 0), 0),
    ]:
        assert_allclose(jl.ruin_probability(X, CAPITALS), expected)
    assert_allclose(jl.ruin_probability(ONE_SIDED[1], [-np.inf, -1, 0, np.inf]), [1, 1, 1, 0])
    assert_allclose(jl.ruin_probability(ONE_SIDED[1], CAPITALS - 1e-6, 0), [1, 0, 0, 0])


def test_stable_claims():
    # Furrer's formula, and the laws whose lower tail has no mean.
    capitals = np.array([0, 2, 1e8, 1e14])
    X = jl.Stable(1.5, -1, 0.5 ** (1 / 3), drift=1)
    assert_allclose(jl.ruin_probability(X, capitals), special.erfcx(np.sqrt(capitals)), rtol=1e-7)
    for X in (jl.Stable(0.7, -1, 1, drift=5), jl.Stable(0.7, 0.9, 1, drift=5), jl.Stable(1, 0, 1, drift=5)):
        assert_allclose(jl.ruin_probability(X, capitals), 1)


@pytest.mark.slow
def test_small_chances_under_pareto_claims():
    exponent, capitals = reserves.pareto_exponent(1, 3), np.array([0, 10, 1e3, 1e4])
    expected = at_each(lambda u: mp.invertlaplace(lambda s: 1 / s - 0.5 / exponent(s), u) if u else 0.5, capitals)
    assert expected[-1] < 2e-8
    assert_allclose(jl.ruin_probability(reserves.pareto_claims(1, 3), capitals), expected, rtol=1e-5)


@pytest.mark.slow
def test_small_chances_under_fixed_claims():
    capitals, scale = np.array([0, 1, 2.001, 15]), reserves.fixed_claims_scale(2, [1], [1], 0)
    expected = at_each(lambda u: 1 - scale(u), capitals)
    assert_allclose(jl.ruin_probability(reserves.fixed_claims(2, [1], [1]), capitals), expected, rtol=1e-8)


@pytest.mark.slow
def test_a_path_on_the_level_is_not_ruined():
    # With no premium, ruin takes more claims than the capital covers.
    capitals = np.array([0, 0.1, 0.3, 0.35])
    found = jl.ruin_probability(reserves.fixed_claims(0, [0.1], [2]), capitals, 1.5)
    assert_allclose(found, stats.poisson.sf([0, 1, 3, 3], 3), atol=1e-9)
    found = jl.ruin_probability(reserves.fixed_claims(-0.1, [0.1], [2]), capitals, 3)
    assert_allclose(found, [1, 1, stats.poisson.sf(0, 6), stats.poisson.sf(0, 6)], atol=1e-9)
    # Takács's formula.
    counts = np.arange(4)
    survives = np.sum(stats.poisson.pmf(counts, 2) * (1 - counts / 3))
    assert_allclose(jl.ruin_probability(reserves.fixed_claims(1.5, [1], [1]), 0 * capitals, 2), 1 - survives, atol=1e-9)


@pytest.mark.exhaustive
def test_no_capital_under_infinitely_many_claims():
    X, t = jl.TemperedStable(0, 1, 0, 4, 8, 0, drift=0.3), np.array([1e-3, 1, 100])
    expected = [reserves.gamma_ruin_from_zero(0.8, 4, 8, time) for time in t]
    assert_allclose(jl.ruin_probability(X, 0, t), expected, rtol=1e-8)


@pytest.mark.exhaustive
def test_lognormal_claims_against_first_passage():
    X, capitals = reserves.lognormal_claims(2), np.array([1, 30])
    assert_allclose(jl.ruin_probability(X, capitals, 10), jl.first_passage(X, 10, lower=-capitals), atol=1e-7)


@pytest.mark.exhaustive
def test_nig_tends_to_its_ultimate_ruin():
    X, capitals = jl.NIG(15, -5, 0.5, drift=0.4), np.array([0.01, 0.3, 1])
    assert_allclose(jl.ruin_probability(X, capitals), jl.first_passage(X, 60, lower=-capitals), atol=1e-7)


@pytest.mark.exhaustive
def test_a_walk_is_refused_over_an_infinite_horizon():
    with pytest.raises(ValueError, match="first_passage"):
        jl.ruin_probability(jl.Triplet(0, jl.Atoms([-1, 1], [1, 2]), cutoff=0), CAPITALS)


@pytest.mark.exhaustive
def test_chains_and_triplets_that_vary():
    # By reflection, a symmetric walk goes below 0 as often as it ends at or below -1 or at or below -2.
    chain = jl.discretize(jl.Brownian(1), 0.25)
    expected = [stats.skellam.cdf([-k - 1, -k - 2], 8, 8).sum() for k in (0, 4)]
    assert_allclose(jl.ruin_probability(chain, [0, 1], 1), expected, atol=1e-8)
    X = jl.Piecewise([jl.Brownian(1), jl.Brownian(2)], [0.5])
    assert_allclose(jl.ruin_probability(X, [0, 1], 1), [1, 2 * stats.norm.sf(1 / np.sqrt(2.5))], atol=1e-6)


def test_the_gradient_of_a_small_chance():
    def closed(premium):
        return jnp.exp(-(1 - 1 / premium) * CAPITALS) / premium

    found = jax.jacfwd(lambda premium: jl.ruin_probability(jl.Kou(0, 1, 0, 1, 1, premium), CAPITALS))(2.5)
    assert_allclose(found, jax.jacfwd(closed)(2.5), rtol=1e-9)


def _brownian(point):
    sigma, drift, u, t = point
    spread = sigma * jnp.sqrt(t)
    reflected = jnp.exp(-2 * drift * u / sigma**2) * jax.scipy.stats.norm.cdf((drift * t - u) / spread)
    return jax.scipy.stats.norm.cdf((-u - drift * t) / spread) + reflected


@pytest.mark.exhaustive
def test_gradients_with_traced_horizons():
    def found(point):
        return jl.ruin_probability(jl.Brownian(*point[:2]), *point[2:])

    points = np.array([[0.8, 0.5, 1, 2], [1, 1, 5, 1], [0.8, 0.5, 1, np.inf], [1, 1, 1, -1]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(found)))(points)
    expected = jax.vmap(jax.value_and_grad(_brownian))(points[:3].clip(max=1e4))
    assert_allclose(values[:3], expected[0], rtol=1e-8)
    assert_allclose(slopes[:3], expected[1], rtol=1e-7, atol=1e-20)
    assert np.isnan(values[3])


@pytest.mark.exhaustive
@pytest.mark.parametrize("X", [ONE_SIDED[1], TWO_SIDED[0]], ids=repr)
@pytest.mark.parametrize("t", [np.inf, 2])
def test_second_derivatives_against_differences(X, t):
    def model(point):
        return jl.Kou(X.sigma, point[0], X.p_up, X.eta_up, X.eta_down, X.drift)

    def expected(point):
        return reserves.kou_ruin(model(point), point[1], t)

    point, steps = np.array([X.intensity, 15]), 1e-4 * np.eye(2)
    found = jax.jit(jax.hessian(lambda point: jl.ruin_probability(model(point), point[1], t)))(point)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    differences = [[sum(i * j * expected(point + i * a + j * b) for i, j in corners) for a in steps] for b in steps]
    assert_allclose(found, np.array(differences) / 4e-8, rtol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("X", [ONE_SIDED[0], TWO_SIDED[0]], ids=repr)
def test_float32(X):
    t = np.array([[np.inf], [2]])
    with jax.enable_x64(False):
        found, error = jl.ruin_probability(X, CAPITALS, t, with_error=True)
    missed = np.abs(np.asarray(found, float) - reserves.kou_ruin(X, CAPITALS, t))
    assert np.all(missed <= np.minimum(2 * np.asarray(error), 1e-4))
    assert np.all(missed <= 1e-2 * np.asarray(found))


def test_refusals():
    with pytest.raises(ValueError, match="t must be at least 0"):
        jl.ruin_probability(ONE_SIDED[0], 1, -1)
    with pytest.raises(ValueError, match=r"infinite horizon needs a Lévy process.*CEV.*finite t"):
        jl.ruin_probability(jl.CEV(0.2, 0.5, 100), 1)
    with pytest.raises(ValueError, match="on the line"):
        jl.ruin_probability(jl.MultiBrownian(np.eye(2)), 1)
