import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

import jaxlevy as jl
from tests.pricing.test_varying import MARKET, STRIKES, cev_calls


def test_a_gaussian_series_is_fitted_as_by_regression():
    series = 0.5 + signal.lfilter([0.04], [1, -0.95], np.random.default_rng(0).standard_normal(1000))
    result = jl.fit(jl.OrnsteinUhlenbeck(jl.Brownian(1), 1), series, 1 / 50)
    slope, intercept = np.polyfit(series[:-1], series[1:], 1)
    kappa, deviation = -50 * np.log(slope), np.std(series[1:] - slope * series[:-1] - intercept)
    sigma = deviation * np.sqrt(2 * kappa / (1 - slope**2))
    assert result.converged
    assert_allclose(list(result.parameters.values()), [sigma, kappa, intercept / (1 - slope)], rtol=1e-5)


def test_regimes_are_fitted_by_the_forward_filter():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal(2000) * np.where(np.cumsum(rng.random(2000) < 0.02) % 2, 0.3, 0.1) / 16
    result = jl.fit(jl.RegimeSwitching([jl.Brownian(0.08), jl.Brownian(0.4)], [[-1, 1], [1, -1]]), returns, 1 / 256)
    X, belief, total = result.model, np.array([1.0, 0]), 0.0
    move = linalg.expm(np.asarray(X.rates) / 256)
    for densities in np.transpose([stats.norm.pdf(returns, one.drift / 256, one.sigma / 16) for one in X.processes]):
        total += np.log(belief @ densities)
        belief = belief * densities / (belief @ densities) @ move
    assert_allclose([result.log_likelihood, result.aic], [total, 12 - 2 * total], rtol=1e-12)
    found = {name: (value, error) for name, value, error, _ in result.rows()}
    for name, truth in {"0.sigma": 0.1, "1.sigma": 0.3, "rates[0, 1]": 5.12, "rates[1, 0]": 5.12}.items():
        assert abs(found[name][0] - truth) < 3 * found[name][1] < truth


@pytest.mark.exhaustive
def test_cev_is_found_from_its_closed_form():
    t = np.array([[0.25], [1.0]])
    quotes = jl.Quotes(
        STRIKES, t, MARKET.forward(t), discount=MARKET.discount(t), price=cev_calls(0.25, 0.3, t), kind="call"
    )
    result = jl.calibrate(jl.CEV(0.2, 1, 100), quotes)
    assert result.converged
    assert_allclose(list(result.parameters.values()), [0.25, 0.3], atol=1e-5)


@pytest.mark.exhaustive
def test_switching_rates_are_found_from_quotes():
    def regimes(calm, wild, up, down):
        return jl.RegimeSwitching([jl.Brownian(calm), jl.Brownian(wild)], [[-up, up], [down, -down]])

    truth = regimes(0.15, 0.3, 0.8, 2)
    result = jl.calibrate(regimes(0.1, 0.4, 1, 1), jl.synthetic_quotes(truth, MARKET, STRIKES, [[0.25], [1.0]]))
    assert_allclose(result.model.rates, truth.rates, rtol=1e-6)
