"""Monte Carlo derivatives of E cos(pX + 1), against those of the characteristic function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import special, stats

import jaxlevy as jl
from tests.verbs import COVARIANCE, MODELS

KEY, GROUPS, DRAWS = jax.random.key(0), 40, 500
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


def means(X):
    """The estimates of each group and the true value, as functions of the parameters and the time; and those."""
    point, unravel = ravel_pytree((X, jnp.asarray(0.5)))
    p = np.array([4.0, -2.5]) if X.event_shape else 4.0

    def estimates(point):
        X, t = unravel(point)
        ends = jl.sample_paths(X, KEY, t * np.array([0, 0.5, 1]), (GROUPS, DRAWS))[:, :, -1]
        return jnp.cos(jnp.dot(ends, p) + 1).mean(axis=1)

    def exact(point):
        X, t = unravel(point)
        return jnp.exp(t * X.law_at(t).exponent(jnp.asarray(p)) + 1j).real

    return estimates, exact, point


def assert_unbiased(estimates, exact):
    """Within the error of the mean, which must itself be small."""
    error = np.std(estimates, axis=0) / np.sqrt(GROUPS)
    assert np.all(np.abs(np.mean(estimates, axis=0) - exact) <= 4 * error + 1e-6)
    assert np.max(error) < 0.1 * np.max(np.abs(exact))


NIG = jl.NIG(15, -5, 0.5, 0.1)
CASES = {
    "NIG": (NIG, ()),
    "Stable": (jl.Stable(1.8, 0.5, 0.2), ()),
    "Merton": (jl.Merton(0.15, 2, -0.1, 0.2), ()),
    "MultiMerton": (jl.MultiMerton(COVARIANCE, 1.6, [-0.2, 0.05], COVARIANCE[::-1, ::-1]), ()),
    "Kou": (MODELS["Kou"](), exhaustive),
    "a pole": (jl.VarianceGamma(0.2, 3, -0.14), exhaustive),
    "an atom": (jl.Sato(jl.VarianceGamma(0.2, 0.3, -0.1), 0.4), exhaustive),
    "smoothed atoms": (MODELS["atoms"](), exhaustive),
    "a density": (MODELS["density"](), exhaustive),
    "Sato": (jl.Sato(NIG, 0.4), exhaustive),
    "Piecewise": (jl.Piecewise([NIG, jl.Brownian(0.2)], [0.3]), exhaustive),
    "a clock": (jl.NormalTemperedStable(0.3, 5, 2, [-0.1, -0.05], COVARIANCE), exhaustive),
    "IsotropicStable": (jl.IsotropicStable(1.8, 0.2), exhaustive),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=marks) for name, (_, marks) in CASES.items()])
def test_gradient_is_unbiased(name):
    estimates, exact, point = means(CASES[name][0])
    assert_unbiased(jax.jit(jax.jacfwd(estimates))(point), jax.jit(jax.jacfwd(exact))(point))


@pytest.mark.parametrize("name", ["NIG", *(pytest.param(name, marks=exhaustive) for name in ("Kou", "Merton"))])
def test_second_derivative_is_unbiased(name):
    estimates, exact, point = means(CASES[name][0])
    direction = point * np.cos(np.arange(len(point)))

    def curvature(fn):
        return jax.jit(jax.jacfwd(jax.jacfwd(lambda step: fn(point + step * direction))))(0.0)

    assert_unbiased(curvature(estimates), curvature(exact))


@exhaustive
@pytest.mark.parametrize("x64", [True, False])
def test_each_draw_moves_as_its_quantile(x64):
    def draws(t):
        return jl.sample(jl.TemperedStable(1, 1, 0, 0, 1, 0, drift=1), KEY, t, 50)

    with jax.enable_x64(x64):
        found, slopes = np.asarray(jax.jit(lambda t: (draws(t), jax.jacrev(draws)(t)))(0.7), np.float64)
    levels = special.gammainc(0.7, found)
    expected = (stats.gamma.ppf(levels, 0.7 + 1e-6) - stats.gamma.ppf(levels, 0.7 - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes, expected, rtol=1e-6 if x64 else 1e-2)


@exhaustive
@pytest.mark.parametrize(("axes", "slope"), [((0, None), 3), ((None, 0), 1)])
def test_the_gradient_of_a_batch(axes, slope):
    def mean(intensity, drift):
        return jl.sample(jl.Merton(1, intensity, 3, 2, drift), KEY, 1.0, 10_000).mean()

    point = [np.array([1.0, 2.0]) if axis == 0 else 1.0 for axis in axes]
    found = jax.jit(jax.grad(lambda point: jax.vmap(mean, axes)(*point).sum()))(point)
    np.testing.assert_allclose(found[axes.index(0)], slope, rtol=0.05)


def gradient_of_mean(X):
    return jax.jit(jax.grad(lambda X: jl.sample(X, KEY, 1.0, 10_000).mean()))(X)


def test_a_rate_that_no_draw_can_feel_has_a_nan_gradient():
    found = gradient_of_mean(jl.Triplet(COVARIANCE, jl.Atoms([[1, 0]], [3]), cutoff=0))
    assert np.isnan(found.measure.weights).all()
    np.testing.assert_allclose(found.measure.points, 1.5, rtol=0.03)
    assert np.isnan(gradient_of_mean(jl.MultiMerton(COVARIANCE, 1, [3, 0], COVARIANCE)).intensity)


@exhaustive
def test_so_has_a_rate_across_a_gap_on_the_line():
    peaks, fixed = gradient_of_mean(jl.Merton(0.01, 2, -1, 0.01)), gradient_of_mean(jl.Merton(0, 2, -1, 0))
    assert np.isnan([peaks.intensity, fixed.intensity]).all()
    np.testing.assert_allclose([peaks.jump_mean, fixed.jump_mean], 2, rtol=0.03)
    assert np.isnan(gradient_of_mean(jl.Merton(0.01, 1, -1, 0.01) + jl.Kou(0, 1, 0.5, 500, 500)).terms[0].intensity)


@exhaustive
@pytest.mark.parametrize(
    "build", [lambda rate: jl.Merton(0, rate, 0, 1), lambda rate: jl.MultiMerton(np.eye(2), rate, 0, np.eye(2))]
)
def test_a_second_derivative_that_would_be_biased_is_nan(build):
    slope = jax.grad(lambda rate: jnp.mean(jl.sample(build(rate), KEY, 1.0, 20_000) ** 2))
    first, second = jax.jit(jax.value_and_grad(slope))(1.0)
    assert first == pytest.approx(1, rel=0.05)
    assert np.isnan(second)
