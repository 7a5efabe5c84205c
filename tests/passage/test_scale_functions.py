import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from tests.passage import reserves
from tests.passage.reserves import at_each

# One shape, so that each kind of process compiles once.
SPREAD = np.array([1e-10, 1e-3, 0.3, 1, 7, 60])
KINKS = np.array([0.5, 1 - 1e-9, 1, 1.001, 2, 3.2])


@pytest.mark.parametrize(
    ("sigma", "drift", "q"), [(0, 2, 0), (0, 0.6, 0), (1e-4, 2, 0.1), (0.5, -1, 0.3), (0.5, 1, 2), (0, 1.0001, 0)]
)
def test_exponential_claims(sigma, drift, q):
    X = jl.Kou(sigma, 1, 0, 0.77, 1, drift)
    assert_allclose(jl.scale_function(X, SPREAD, q), reserves.kou_scale(X, SPREAD, q), rtol=1e-10)


def test_the_ends():
    x = np.array([-np.inf, -1, 0, 1e6, 1e300, np.inf])
    assert_allclose(jl.scale_function(jl.Kou(0, 1, 0, 1, 1, 2), x.clip(max=1e9)), [0, 0, 0.5, 1, 1, 1], rtol=1e-10)
    assert_allclose(jl.scale_function(jl.Kou(1, 1, 0, 1, 1, 2), x, 0.5), [0, 0, 0, np.inf, np.inf, np.inf])
    assert_allclose(jl.scale_function(jl.Kou(0, 1, 0, 1, 1, 3), x[[0, 1, 2, 3, 3, 5]])[-1], 0.5)
    # With no mean, W = 1 + x.
    assert_allclose(jl.scale_function(jl.Kou(0, 1, 0, 1, 1, 1), 1e4 * SPREAD), 1 + 1e4 * SPREAD, rtol=1e-9)


@pytest.mark.parametrize(("alpha", "q"), [(1.5, 0), (1.01, 0.5), (1.9, 2)])
def test_stable_against_mittag_leffler(alpha, q):
    X = jl.Stable(alpha, -1, np.abs(np.cos(np.pi * alpha / 2)) ** (1 / alpha))
    expected = at_each(
        lambda x, a: sum(q**k * x ** (a * k + a - 1) / mp.gamma(a * k + a) for k in range(200)), SPREAD, alpha
    )
    assert_allclose(jl.scale_function(X, SPREAD, q), expected, rtol=1e-9)


@pytest.mark.parametrize(("premium", "sizes", "rates", "q"), [(2, [1, 0.37], [1, 0.5], 0), (1, [1, 0.5], [3, 2], 0.3)])
def test_at_and_beside_kinks(premium, sizes, rates, q):
    found = jl.scale_function(reserves.fixed_claims(premium, sizes, rates), KINKS, q)
    assert_allclose(found, at_each(reserves.fixed_claims_scale(premium, sizes, rates, q), KINKS), rtol=1e-9)


@pytest.mark.parametrize("variance", [1e-8, 0.5])
def test_kinks_that_a_diffusion_rounds_off(variance):
    found = jl.scale_function(reserves.fixed_claims(2, [1, 1], [1, 0.5], variance), KINKS, 0.1)
    expected = reserves.delayed_scale(lambda s: variance * s**2 / 2 + 2 * s - 1.5, lambda _: 1.5, 0.1)
    assert_allclose(found, at_each(expected, KINKS), rtol=1e-9)


@pytest.mark.parametrize(("index", "q"), [(0.6, 0), (2.5, 0.2)])
def test_pareto_claims(index, q):
    exponent, x = reserves.pareto_exponent(2, index), SPREAD.clip(max=9)
    expected = at_each(
        lambda x: mp.exp(x) * mp.invertlaplace(lambda s: 1 / (exponent(s + 1) - q), x, method="talbot", degree=30), x
    )
    assert_allclose(jl.scale_function(reserves.pareto_claims(2, index), x, q), expected, rtol=1e-9)


@pytest.mark.slow
def test_uniform_claims_with_an_atom_at_their_end():
    claims = jl.DensityMeasure(lambda x: 2 + 0 * x, support=(-1, 0)) + jl.Atoms([-1], [0.5])
    expected = reserves.delayed_scale(lambda s: 1.5 * s - 2.5 + 2 / s, lambda s: 0.5 - 2 / s, 0.1)
    found = jl.scale_function(jl.Triplet(0, claims, 1.5, cutoff=0), KINKS, 0.1)
    assert_allclose(found, at_each(expected, KINKS), rtol=3e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", [0, 0.5, 0.99, 1, 1.3, 1.95])
def test_a_users_density_a_named_model_and_a_sum_agree_with_mpmath(index):
    def exponent(s):
        a = mp.mpf(index) + mp.mpf("1e-15")
        return 0.5 * s + mp.gamma(-a) * ((3 + s) ** a - 3**a - a * 3 ** (a - 1) * s) - 0.1

    named, half = jl.TemperedStable(0, 1, 0.5, 1, 3, index, 0.5), jl.TemperedStable(0, 1, 0.5, 0.5, 3, index, 0.25)
    own = jl.Triplet(0, jl.DensityMeasure(_tempered, index, support=(-np.inf, 0)), named.triplet().drift)
    expected = at_each(lambda x: mp.exp(x / 4) * mp.invertlaplace(lambda s: 1 / exponent(s + 0.25), x), SPREAD)
    for X in (named, own, half + half):
        assert_allclose(jl.scale_function(X, SPREAD, 0.1), expected, rtol=1e-8)
        start = 1 / (0.5 + float(mp.gamma(1 - index)) * 3 ** (index - 1)) if index < 1 else 0
        assert_allclose(jl.scale_function(X, 0 * SPREAD, 0.1), start, rtol=1e-9)


def _tempered(x, index):
    return jnp.exp(3 * x) / jnp.abs(x) ** (1 + index)


def test_derivatives_against_the_closed_form():
    def closed(point):
        sigma, drift, x, q = point
        root = jnp.sqrt(drift**2 + 2 * q * sigma**2)
        return 2 / root * jnp.exp(-drift * x / sigma**2) * jnp.sinh(root * x / sigma**2)

    def found(point):
        return jl.scale_function(jl.Brownian(*point[:2]), *point[2:])

    point = np.array([0.8, -0.5, 1, 0.1])
    assert_allclose(jax.jit(jax.grad(found))(point), jax.grad(closed)(point), rtol=1e-9)


@pytest.mark.exhaustive
def test_second_derivatives_beside_a_kink():
    def found(point):
        return jl.scale_function(jl.Triplet(0, jl.Atoms(-point[1:], [1]), 2, cutoff=0), point[0])

    def closed(point):
        return jnp.exp(point[0] / 2) / 2 - (point[0] - point[1]) / 4 * jnp.exp((point[0] - point[1]) / 2)

    point = np.array([1.01, 1])
    assert_allclose(jax.jit(jax.hessian(found))(point), jax.hessian(closed)(point), rtol=1e-6)


def test_a_batch_with_bad_members():
    def found(p_up, drift):
        return jl.scale_function(jl.Kou(0, 1, p_up, 0.77, 1, drift), x, q)

    x, q = np.array([[0.0], [2]]), np.array([0, 0.5])
    values = jax.jit(jax.vmap(found))(np.array([0, 0.1, 0, 0]), np.array([2, 2, -1, 0.5]))
    assert np.isnan(values[1:3]).all()
    for row, drift in ((0, 2), (3, 0.5)):
        assert_allclose(values[row], reserves.kou_scale(jl.Kou(0, 1, 0, 0.77, 1, drift), x, q), rtol=1e-10)


def test_refusals():
    for X, message in [
        (jl.Kou(0.2, 1, 1e-6, 1, 1, 2), "no upward jumps.*ruin_probability"),
        (jl.Kou(0, 1, 0, 1, 1, 0), "monotone"),
        (jl.CEV(0.2, 0.5, 100), "Lévy process.*first_passage"),
        (jl.discretize(jl.Brownian(1), 0.1), "chain.process"),
    ]:
        with pytest.raises(ValueError, match=message):
            jl.scale_function(X, SPREAD)
    with pytest.raises(ValueError, match="q must be"):
        jl.scale_function(jl.Brownian(1), 1, -0.1)
    with pytest.raises(ValueError, match="can't be trusted"):
        jl.scale_function(jl.Kou(0, 1, 0, 1, 1, 1), 1e15 * SPREAD)
    with pytest.raises(ValueError, match="rounding errors"):
        jl.scale_function(jl.Kou(0, 1, 0, 1, 1, 2), SPREAD, tol=1e-20)


@pytest.mark.slow
def test_float32():
    X = jl.Kou(0.5, 1, 0, 0.77, 1, 2)
    with jax.enable_x64(False):
        found, error = jl.scale_function(X, SPREAD, 0.1, with_error=True)
    missed = np.abs(np.asarray(found, float) - reserves.kou_scale(X, SPREAD, 0.1))
    assert np.all(missed <= np.minimum(np.asarray(error), 1e-4 * np.asarray(found)))
