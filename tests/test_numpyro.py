"""`Increment` against scipy's laws, and inside NumPyro's handlers and samplers."""

import importlib
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions, handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density
from scipy import stats

import jaxlevy as jl
from jaxlevy.numpyro import Increment

KEY, TIMES, POINTS = jax.random.key(0), np.array([0.5, 2.0]), np.array([[-0.3], [0.0], [0.2]])
NIG = jl.NIG(15, -5, 0.5, 0.1)
NIG_LAW = stats.norminvgauss(7.5 * TIMES, -2.5 * TIMES, 0.1 * TIMES, 0.5 * TIMES)


def test_density_moments_and_draws():
    law = jax.tree.map(lambda leaf: leaf, Increment(NIG, TIMES))
    assert (law.batch_shape, law.event_shape) == ((2,), ())
    np.testing.assert_allclose(jax.jit(lambda law: law.log_prob(POINTS))(law), NIG_LAW.logpdf(POINTS), rtol=1e-10)
    np.testing.assert_allclose([law.mean, law.variance], NIG_LAW.stats(), rtol=1e-8)
    draws = law.expand((20_000, 2)).sample(KEY)
    np.testing.assert_allclose(draws.std(axis=0), NIG_LAW.std(), rtol=0.03)


@pytest.mark.slow
def test_distribution_function_and_its_inverse():
    law = Increment(NIG, TIMES)
    np.testing.assert_allclose(law.cdf(POINTS), NIG_LAW.cdf(POINTS), atol=1e-8)
    np.testing.assert_allclose(law.icdf(NIG_LAW.cdf(POINTS)), POINTS + 0 * TIMES, atol=1e-6)


def test_rsample_carries_a_gradient_where_there_is_one():
    slope = jax.grad(lambda sigma: Increment(jl.Brownian(sigma), 2.0).rsample(KEY, (20_000,)).var())(3.0)
    assert slope == pytest.approx(12, rel=0.04)
    assert Increment(jl.Sato(NIG, 0.5), 1).has_rsample
    assert not Increment(jl.Heston(0.04, 2, 0.04, 0.3, 0), 1).has_rsample


def test_vectors_in_a_plate():
    covariance = np.array([[1, 0.5], [0.5, 2]])

    def model():
        with numpyro.plate("days", 5):
            numpyro.sample("x", Increment(jl.MultiBrownian(covariance), 3.0))

    site = handlers.trace(handlers.seed(model, 0)).get_trace()["x"]
    assert len(np.unique(site["value"], axis=0)) == 5
    expected = stats.multivariate_normal(cov=3 * covariance).logpdf(site["value"])
    np.testing.assert_allclose(site["fn"].log_prob(site["value"]), expected)


def test_parameters_that_a_scan_or_a_vmap_has_stacked():
    sigmas, seen = np.array([1.0, 2.0, 3.0]), np.array([[0.3, -1], [2, 0.5], [-4, 1]])

    def model():
        def step(carry, row):
            with numpyro.plate("assets", 2):
                return carry, numpyro.sample("x", Increment(jl.Brownian(row[0]), 4.0), obs=row[1])

        scan(step, 0.0, (sigmas, seen))

    assert log_density(model, (), {}, {})[0] == pytest.approx(stats.norm(0, 2 * sigmas[:, None]).logpdf(seen).sum())
    stacked = jax.vmap(lambda sigma: Increment(jl.Brownian(sigma), TIMES))(sigmas)
    np.testing.assert_allclose(stacked.variance, sigmas[:, None] ** 2 * TIMES)
    draws = stacked.sample(KEY, (20_000,))
    np.testing.assert_allclose(np.cov(draws.reshape(-1, 6).T), np.diag(stacked.variance.ravel()), rtol=0.05, atol=0.3)


def test_refusals(monkeypatch):
    with pytest.raises(ValueError, match="invalid t"):
        Increment(NIG, -1, validate_args=True)
    with pytest.raises(ValueError, match="is a chain"):
        Increment(jl.discretize(jl.Brownian(1), 0.1), 1)
    with pytest.raises(ValueError, match=r"jax\.vmap"):
        Increment(jl.Brownian(TIMES), 1)

    class Missing:
        @staticmethod
        def find_spec(name, *_):
            if name == "numpyro":
                raise ModuleNotFoundError(name=name)

    for name in ("numpyro", "numpyro.distributions", "jaxlevy.numpyro"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(sys, "meta_path", [Missing, *sys.meta_path])
    with pytest.raises(ModuleNotFoundError, match=r"jaxlevy\[numpyro\]"):
        importlib.import_module("jaxlevy.numpyro")


@pytest.mark.slow
def test_nuts_recovers_a_stable_law():
    truth, start = {"alpha": 1.5, "beta": 0.5, "scale": 2.0}, {"alpha": 1.2, "beta": 0.0, "scale": 1.2}
    seen = stats.levy_stable.rvs(1.5, 0.5, scale=2, size=250, random_state=0)

    def model():
        alpha = numpyro.sample("alpha", distributions.Uniform(1.1, 2))
        beta = numpyro.sample("beta", distributions.Uniform(-1, 1))
        scale = numpyro.sample("scale", distributions.LogNormal(0, 1))
        numpyro.sample("x", Increment(jl.Stable(alpha, beta, scale), 1.0), obs=jnp.asarray(seen))

    kernel = NUTS(model, step_size=0.1, max_tree_depth=3, init_strategy=init_to_value(values=start))
    mcmc = MCMC(kernel, num_warmup=40, num_samples=60, progress_bar=False)
    posterior = jax.jit(lambda key: mcmc.run(key) or mcmc.get_samples())(KEY)
    for name, value in truth.items():
        mean, spread = posterior[name].mean(), posterior[name].std()
        assert abs(mean - value) < 3 * spread < abs(start[name] - value), name
