"""Draws of Lévy processes against scipy's laws, and against characteristic functions that are written here."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.sampling.law_tables import law_table

KEY, DRAWS = jax.random.key(0), 40_000
COVARIANCE = np.array([[0.04, 0.02], [0.02, 0.06]])
exhaustive = pytest.mark.exhaustive


def assert_follows(draws, cdf):
    assert stats.kstest(np.asarray(draws, np.float64), cdf).pvalue > 1e-3


def assert_transform(draws, probes, exponent):
    for p in probes:
        waves = np.exp(1j * np.dot(np.asarray(draws, np.float64), p))
        assert abs(waves.mean() - np.exp(exponent(np.asarray(p)))) < 4 * waves.std() / np.sqrt(len(waves)), p


def stable(p, alpha, beta, scale, form="S1"):
    size = np.abs(scale * p)
    if alpha == 1:
        return -size * (1 + 2j / np.pi * beta * np.sign(p) * np.log(size if form == "S0" else np.abs(p)))
    return -(size**alpha) + 1j * beta * np.tan(np.pi * alpha / 2) * np.sign(p) * (size**alpha - size * (form == "S0"))


def nig(p):
    return 0.5 * (np.sqrt(200) - np.sqrt(225 - (1j * p - 5) ** 2))


@pytest.mark.parametrize("form", ["S1", "S0"])
def test_stable_laws_through_index_one(form):
    for alpha, beta in [(0.4, 1), (0.97, -0.5), (0.99, 0.8), (1, -1), (1 + 1e-7, 0.5), (1.5, -1), (2, 0.5)]:
        draws = jl.sample(jl.Stable(alpha, beta, 0.7, form=form), KEY, 3.0, DRAWS)
        assert_transform(draws, [0.1, -0.4], lambda p: 3 * stable(p, alpha, beta, 0.7, form))  # noqa: B023
    assert_follows(jl.sample(jl.Stable(0.5, 1, 2, 2 * (form == "S0"), form=form), KEY, 1, DRAWS), stats.levy(0, 2).cdf)


@pytest.mark.parametrize("x64", [True, False])
def test_millions_of_heavy_draws_have_their_tails(x64):
    with jax.enable_x64(x64):
        levy, edge = (np.asarray(jl.sample(jl.Stable(alpha, 1, 1), KEY, 1, 10**6)) for alpha in (0.5, 1))
    assert levy.min() > 0
    assert np.isfinite(edge).all()
    assert np.sum(levy > stats.levy.isf(1e-4)) == pytest.approx(100, abs=35)
    assert np.sum(levy < stats.levy.ppf(1e-4)) == pytest.approx(100, abs=35)


def test_nig_at_short_and_long_times():
    times = np.array([1e-9, 1.0, 1e4])
    draws = np.asarray(jl.sample(jl.NIG(15, -5, 0.5), KEY, times, DRAWS))
    assert_follows(draws[:, 0], stats.cauchy(0, 5e-10).cdf)
    assert_transform(draws[:, 1], [3, 10], nig)
    assert_transform(draws[:, 2], [0.03, 0.1], lambda p: 1e4 * nig(p))


def test_paths_of_a_sum_add_independent_increments():
    X = jl.Merton(0, 3, -0.1, 0.05) + jl.NIG(15, -5, 0.5) + jl.Brownian(0.1, 0.2)
    steps = np.diff(jl.sample_paths(X, KEY, [0, 0.25, 0.25, 1], DRAWS), prepend=0)
    assert not steps[:, [0, 2]].any()

    def exponent(p):
        return 3 * np.expm1(-0.1j * p - p**2 / 800) + nig(p) + 0.2j * p - p**2 / 200

    assert_transform(steps[:, [1, 3]], [[8, 0], [0, 4], [5, -3]], lambda p: exponent(p) @ [0.25, 0.75])


def gamma_process():
    """X_t has the gamma law of shape t, with a pole at 0 for t < 1."""
    return jl.TemperedStable(1, 1, 0, 0, 1, 0, drift=1)


def test_a_table_has_the_quantiles_far_into_both_tails_and_at_a_pole():
    logits = np.linspace(-40, 40, 321)
    quantiles = jax.jit(lambda X, t: law_table(X, t).quantile(logits))
    for t in (1e-4, 0.05, 1.0, 300.0):
        found = np.asarray(quantiles(gamma_process(), t))
        # Below 1e-127 a draw is 0.
        is_zero = special.expit(logits) < special.gammainc(t, 1e-128)
        assert not found[is_zero].any()
        kept = special.expit(logits) > special.gammainc(t, 1e-126)
        errors = np.log(special.gammainc(t, found[kept]) / special.gammaincc(t, found[kept])) - logits[kept]
        assert np.all(np.abs(errors) < 2e-9 * np.exp(np.abs(logits[kept]) / 3)), t


@pytest.mark.slow
def test_a_subclass_with_its_own_exponent_is_drawn_by_it_and_compiles_once():
    class Doubled(jl.Brownian):
        @chex.assert_max_traces(n=20)
        def driftless_exponent(self, p):
            return -2 * (self.sigma * p) ** 2

    for sigma in np.linspace(0.5, 2, 21):
        draws = jl.sample(Doubled(sigma, 1.0), KEY, 1.0, 4000)
    assert_follows(draws, stats.norm(1, 4).cdf)


def quadratic(matrix, p):
    return p @ matrix @ p / 2


SINGULAR, MIXING = np.array([[0.04, 0.06], [0.06, 0.09]]), np.array([[1, 0.5], [-0.3, 1]])
JUMPS, RATES = np.array([[0.2, 0], [-0.1, 0.3]]), np.array([1, 2])
SPATIAL = {
    "MultiMerton": (
        jl.MultiMerton(SINGULAR, 2, [-0.1, 0.2], COVARIANCE, [0.1, 0]),
        lambda p: 0.1j * p[0] - quadratic(SINGULAR, p) + 2 * np.expm1(p @ [-0.1j, 0.2j] - quadratic(COVARIANCE, p)),
    ),
    "factors and atoms": (
        jl.linear_image(jl.Independent([jl.NIG(15, -5, 0.5), jl.Brownian(0.1)]), MIXING)
        + jl.Triplet(COVARIANCE, jl.Atoms(JUMPS, RATES), cutoff=0)
        + jl.IsotropicStable(1.2, 0.1),
        lambda p: (
            nig(p @ MIXING[:, 0])
            - (p @ MIXING[:, 1]) ** 2 / 200
            + (RATES @ np.expm1(1j * JUMPS @ p) - quadratic(COVARIANCE, p) - np.linalg.norm(p / 10) ** 1.2)
        ),
    ),
    "NormalTemperedStable": (
        jl.NormalTemperedStable(0, 5, 0.2, [-1, 2], COVARIANCE),
        lambda p: -0.2 * np.log(1 + (quadratic(COVARIANCE, p) - p @ [-1j, 2j]) / 5),
    ),
}


@pytest.mark.parametrize("name", [*list(SPATIAL)[:2], pytest.param("NormalTemperedStable", marks=exhaustive)])
def test_several_dimensions(name):
    X, exponent = SPATIAL[name]
    draws = jl.sample_paths(X, KEY, [0.2, 0.5], DRAWS)[:, 1]
    assert_transform(draws, [[4, 0], [0, 3], [3, -4], [2, 2]], lambda p: exponent(p) / 2)


@exhaustive
@pytest.mark.parametrize("x64", [True, False])
def test_jumps_of_fixed_sizes_and_a_users_density(x64):
    with jax.enable_x64(x64):
        draws = jl.sample(jl.Triplet(measure=jl.Atoms([-1, 1], [3, 1]), cutoff=0), KEY, 2.0, DRAWS)
        values = np.arange(-12, 5)
        np.testing.assert_allclose(np.mean(draws[:, None] == values, 0), stats.skellam.pmf(values, 2, 6), atol=0.007)
        laplace = jl.Triplet(measure=jl.DensityMeasure(lambda x: jnp.exp(-5 * jnp.abs(x))), cutoff=0)
        draws = np.asarray(jl.sample(laplace, KEY, 2.0, DRAWS))
    assert np.mean(draws == 0) == pytest.approx(np.exp(-0.8), abs=0.01)
    assert_transform(draws, [2, 10], lambda p: 20 / (25 + p**2) - 0.8)


@pytest.mark.slow
def test_merton_with_jumps_of_one_size():
    for sigma in (0, 0.01):
        draws = jl.sample(jl.Merton(sigma, 2, -1, 0), KEY, 1.0, DRAWS)
        assert_transform(draws, [1, 50], lambda p: 2 * np.expm1(-1j * p) - (sigma * p) ** 2 / 2)  # noqa: B023


@exhaustive
def test_a_users_heavy_tail_and_pole():
    cauchy = jl.Triplet(measure=jl.DensityMeasure(lambda x: 1 / (jnp.pi * x**2)))
    draws = np.asarray(jl.sample(cauchy, KEY, 2.0, 2 * 10**6))
    assert_follows(draws, stats.cauchy(0, 2).cdf)
    assert np.sum(np.abs(draws) > stats.cauchy(0, 2).isf(2.5e-5)) == pytest.approx(100, abs=35)
    gamma = jl.Triplet(measure=jl.DensityMeasure(lambda x: jnp.exp(-x) / x, support=(0, np.inf)), cutoff=0)
    draws, sizes = np.asarray(jl.sample(gamma, KEY, 0.02, 10**6)), np.array([1e-10, 1e-5, 0.1, 2])
    np.testing.assert_allclose(np.mean(draws[:, None] > sizes, axis=0), special.gammaincc(0.02, sizes), rtol=0.1)


@pytest.mark.parametrize("model", [jl.NIG, pytest.param(jl.VarianceGamma, marks=exhaustive)])
def test_a_bad_element_is_alone_under_vmap(model):
    draw = jax.jit(jax.vmap(lambda first, t: jl.sample(model(first, 0.5, 0.2), KEY, t, 5)))
    good, bad, late = draw(np.array([2.0, -1, 2]), np.array([[1, 2], [1, 2], [-1, 2]]))
    assert np.isfinite(good).all()
    assert np.isnan(bad).all()
    assert np.isnan(late[:, 0]).all()
    np.testing.assert_allclose(late[:, 1], good[:, 1], rtol=1e-6)


def test_both_names_of_the_first_argument_and_refusals():
    chain = jl.discretize(jl.Brownian(1.0), 0.1)
    np.testing.assert_array_equal(jl.sample(chain=chain, key=KEY, t=1), jl.sample(X=chain, key=KEY, t=1))
    with pytest.raises(ValueError, match="two names"):
        jl.sample(chain, KEY, 1, X=chain)
    with pytest.raises(ValueError, match="X must be a process"):
        jl.sample(jl.NIG, KEY, 1)
    with pytest.raises(ValueError, match="t must be"):
        jl.sample(chain, KEY)
    copula = jl.ClaytonCopula([jl.NIG(8, -2, 0.5), jl.NIG(5, 1, 0.5)], theta=2)
    with pytest.raises(ValueError, match=r"ClaytonCopula \+ MultiBrownian.*discretize"):
        jl.sample(copula + jl.MultiBrownian(COVARIANCE), KEY, 1)
