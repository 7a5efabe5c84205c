import jax
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from tests.calibration.markets import DATA, errors, needs_data, nig_returns, values


def nig_log_likelihood(point, returns):
    alpha, beta, delta, drift = point
    return stats.norminvgauss.logpdf(returns, alpha * delta, beta * delta, drift, delta).sum()


def test_nig_is_the_maximum_of_scipys_likelihood_with_its_curvature():
    returns = nig_returns()
    result = jl.fit(jl.NIG, returns)
    best, steps = values(result), np.diag(0.01 * errors(result))
    assert result.converged
    assert result.log_likelihood == pytest.approx(nig_log_likelihood(best, returns), abs=1e-7)

    def slopes(point):
        return np.array(
            [nig_log_likelihood(point + h, returns) - nig_log_likelihood(point - h, returns) for h in steps]
        )

    assert np.abs(slopes(best)).max() < 1e-6
    hessian = np.array([slopes(best + h) - slopes(best - h) for h in steps]) / 4
    np.testing.assert_allclose(np.sqrt(np.diag(steps @ np.linalg.inv(-hessian) @ steps)), errors(result), rtol=1e-3)
    assert result.aic == pytest.approx(8 - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(4 * np.log(5030) - 2 * result.log_likelihood)


@pytest.mark.parametrize(("size", "dt"), [(1e-4, 1), (1e4, 1), (1, 1 / 252), (1, 86400)])
def test_the_fit_does_not_depend_on_the_units(size, dt):
    plain, scaled = jl.fit(jl.NIG, nig_returns()), jl.fit(jl.NIG, size * nig_returns(), dt)
    assert scaled.converged
    np.testing.assert_allclose(values(scaled) * [size, size, dt / size, dt / size], values(plain), rtol=1e-4)


def test_returns_far_heavier_than_the_start_are_fitted():
    result = jl.fit(jl.NIG, np.random.default_rng(0).standard_cauchy(5030))
    assert result.converged
    assert result.model.alpha < 0.01
    assert result.model.delta == pytest.approx(1, abs=0.06)


@pytest.mark.exhaustive
@pytest.mark.parametrize("start", [jl.NIG(1e9, 0, 1e5), jl.NIG(1e-9, 0, 1e-9, drift=1)], ids=repr)
def test_a_start_at_a_limit_of_the_model_finds_the_same_maximum(start):
    result, best = jl.fit(start, nig_returns()), jl.fit(jl.NIG, nig_returns())
    assert result.converged
    assert result.log_likelihood == pytest.approx(float(best.log_likelihood), abs=1e-5)


def test_uneven_steps_and_the_derivative_in_the_returns():
    random = np.random.default_rng(1)
    dt = random.choice([1.0, 3.0], 50)
    returns = 0.01 * dt + 0.1 * np.sqrt(dt) * random.standard_cauchy(50)
    drift = returns.sum() / dt.sum()
    sigma = np.sqrt(np.mean((returns - drift * dt) ** 2 / dt))

    def fitted(returns):
        result = jl.fit(jl.Brownian(5.0), returns, dt)
        return result.model.sigma, result

    slope, result = jax.jit(jax.grad(fitted, has_aux=True))(returns)
    np.testing.assert_allclose(values(result), [sigma, drift], rtol=1e-6)
    np.testing.assert_allclose(errors(result), [sigma / 10, sigma / np.sqrt(dt.sum())], rtol=1e-4)
    np.testing.assert_allclose(slope, (returns - drift * dt) / (50 * sigma * dt), atol=1e-7)


@pytest.mark.exhaustive
def test_a_stable_law_is_recovered_from_ten_thousand_draws():
    result = jl.fit(jl.Stable, stats.levy_stable.rvs(1.6, 0, scale=0.005, size=10_000, random_state=1), starts=1)
    assert result.converged
    assert np.all(np.abs(values(result) - [1.6, 0, 0.005, 0]) < 2 * errors(result))
    assert np.all(errors(result) < [0.02, 0.05, 1e-4, 2e-4])


@needs_data
def test_the_sp500():
    result = jl.fit(jl.NIG, jl.read_returns(DATA / "sp500_daily.csv"))
    assert result.converged
    assert result.log_likelihood == pytest.approx(15747.5316, abs=1e-4)


@pytest.mark.parametrize(
    ("returns", "dt", "message"),
    [
        ([0.1, np.nan], 1, "missing values"),
        ([0.1], 1, "at least 2"),
        ([0.1, 0.1], 1, "all the same"),
        ([0.1, 0.2], 0, "dt must be"),
        ([0.1, 0.2], [1, 2, 3], "one for each of 2"),
    ],
)
def test_bad_returns_are_named(returns, dt, message):
    with pytest.raises(ValueError, match=message):
        jl.fit(jl.NIG, returns, dt)
