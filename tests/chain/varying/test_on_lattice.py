"""The matrix of a triplet that varies, and its exponential."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxlevy as jl
from tests.verbs import local_kou

REGIMES = jl.RegimeSwitching([jl.Brownian(0.2, 0.1), jl.Brownian(0.4, -0.2)], [[-1, 1], [2, -2]], start=1)


def killed(X, h=0.02, radius=1.0):
    return jl.truncate(jl.discretize(X, h), radius)


def test_a_constant_triplet_gives_the_matrix_of_the_levy_process():
    X = jl.CGMY(0.3, 4, 6, 1.3, drift=0.2)
    found = jl.generator(killed(jl.StateDependent(lambda x, X: X, X)))
    assert_allclose(found, jl.generator(killed(X)), rtol=1e-11)


@pytest.mark.slow
def test_local_jumps_have_no_negative_rate_and_the_exponential_of_scipy():
    # Enough states for the factorisation to be in parts.
    def chain(beta):
        X = jl.StateDependent(local_kou, {"sigma": 0.2, "beta": beta})
        return jl.truncate(jl.discretize(X, 0.004), lower=3.5, count=551)

    def value(beta):
        return jl.expectation(chain(beta), jnp.cos, 1.0)

    Q = np.asarray(jl.generator(chain(-2.0)))
    assert (Q - np.diag(np.diag(Q))).min() == 0
    assert Q.sum(axis=1).max() < 1e-9
    assert_allclose(value(-2.0), linalg.expm(Q) @ np.cos(chain(-2.0).states), atol=1e-10)
    slope = jax.grad(lambda beta: value(beta)[275])(-2.0)
    assert_allclose(slope, (value(-1.999) - value(-2.001))[275] / 0.002, rtol=1e-5)


def test_regimes_are_blocks_in_turn():
    chain = killed(REGIMES)
    calm, wild = (jl.generator(killed(X)) for X in REGIMES.processes)
    Q = linalg.block_diag(calm, wild) + np.kron(REGIMES.rates, np.eye(101))
    assert_allclose(jl.generator(chain), Q, atol=1e-12)
    matrix = linalg.expm(0.7 * Q)
    assert_allclose(jl.transition_matrix(chain, 0.7), matrix, atol=1e-13)
    (start,) = np.flatnonzero((chain.regimes == 1) & (np.asarray(chain.states) == 0))
    assert_allclose(jl.distribution(chain, [0, 0.7]), [np.eye(202)[start], matrix[start]], atol=1e-12)


def test_a_drift_too_strong_for_the_series_falls_back_on_the_matrix():
    chain = killed(jl.OrnsteinUhlenbeck(jl.Brownian(0.01), 2), 0.005)
    f = 1.0 * (np.asarray(chain.states) > 0.1)
    assert_allclose(jl.expectation(chain, f, 1.0), linalg.expm(np.asarray(jl.generator(chain))) @ f, atol=1e-11)


@pytest.mark.parametrize(
    "slopes",
    [
        lambda value: jax.jit(jax.jacfwd(value)),
        lambda value: jax.jacrev(jax.jit(value)),
        lambda value: lambda f: jax.jacrev(lambda f: jax.jit(jax.vmap(value))(f[None])[0])(f),
    ],
    ids=["forward", "reverse of jit", "reverse of vmap"],
)
def test_so_does_the_derivative_in_a_function_that_the_series_suits(slopes):
    chain = killed(jl.StateDependent(lambda x: jl.Brownian(0.02 + 0.002 * x, 1.5)), 2**-7)
    found = slopes(lambda f: jl.expectation(chain, f, 0.5))(np.zeros(257))
    assert_allclose(found, linalg.expm(0.5 * np.asarray(jl.generator(chain))), atol=1e-11)


def test_the_law_of_a_diffusion_converges_at_order_two():
    X, errors = jl.OrnsteinUhlenbeck(jl.Brownian(0.3), 2, 0.1, start=0.2), []
    exact = stats.norm(0.1 + 0.1 * np.exp(-2), 0.3 * np.sqrt(-np.expm1(-4) / 4))
    for h in (0.01, 0.005):
        chain = jl.truncate(jl.discretize(X, h), count=401)
        errors.append(np.abs(jl.distribution(chain, 1.0) / h - exact.pdf(chain.states)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.02)


def test_an_invalid_state_is_named():
    chain = killed(jl.StateDependent(lambda x: jl.Brownian(0.51 - x)))
    with pytest.raises(ValueError, match=r"at the state x = 0.52,.*sigma must be"):
        jl.generator(chain)


@pytest.mark.slow
def test_paths_have_the_joint_law_of_a_reverting_diffusion():
    X = jl.OrnsteinUhlenbeck(jl.Brownian(0.3), 2, 0.1, start=0.4)
    for source in (X, jl.discretize(X, 2**-7)):
        paths = np.asarray(jl.sample_paths(source, jax.random.key(0), [0, 0.25, 0.5, 1], 20_000))
        assert np.all(paths[:, 0] == 0.4)
        lengths = np.array([0.25, 0.25, 0.5])
        shocks = paths[:, 1:] - 0.1 - (paths[:, :-1] - 0.1) * np.exp(-2 * lengths)
        shocks /= 0.3 * np.sqrt(-np.expm1(-4 * lengths) / 4)
        assert_allclose([*shocks.mean(axis=0), *(np.cov(shocks.T) - np.eye(3)).ravel()], 0, atol=0.035)
