"""The accuracy sweep: its reference solvers against closed forms, its stored inputs, and its scoring."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.accuracy import cases, cli, scores
from benchmarks.accuracy.references import with_references
from benchmarks.accuracy.solvers.american import american_put
from benchmarks.accuracy.solvers.continuous import KnockOut, watched_continuously
from benchmarks.accuracy.solvers.dated import bermudan_put, watched_on_dates
from benchmarks.accuracy.solvers.exponents import MODELS, Asset
from benchmarks.accuracy.solvers.mixtures import european
from benchmarks.accuracy.solvers.rational import rational
from tests.pricing import oracles

BLACK = Asset(MODELS["Brownian"](0.2), 0.05, 0.0)
X = np.array([-0.098, -0.01, 0.15])


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_a_short_variance_gamma_digital_is_a_mixture_over_the_clock():
    asset, t = Asset(MODELS["VarianceGamma"](0.2, 0.4, -0.15), 0.05, 0.02), 0.1
    start = -0.01 + t * (0.03 + np.log(1 + 0.4 * 0.15 - 0.4 * 0.02) / 0.4)
    clock = stats.gamma(t / 0.4, scale=0.4)
    above = integrate.quad(lambda g: stats.norm.cdf((start - 0.15 * g) / 0.2 / g**0.5) * clock.pdf(g), 0, np.inf)[0]
    close(european(asset, t, 1, "cash", X, False)[0, 1], np.exp(-0.05 * t) * above, 1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_exponential_jumps_match_the_exponent_and_its_dual(model):
    asset = next(case for case in cases.load("european") if case.model == model).asset
    u = 0.5 + 1j * np.array([0, 3, 30, 300])
    for each in (asset, asset.dual()):
        np.testing.assert_allclose(rational(each, True).exponent(u)[0], each.driftless(u) + each.drift * u, rtol=1e-7)


def test_continuous_levels_match_images_and_the_law_of_the_hitting_time():
    found = watched_continuously(BLACK, KnockOut(0.5, 1, -0.1, 0.3), X, False)[0]
    images = [oracles.black_scholes_knock_out(s, 1.0, 0.5, 0.05, 0.0, 0.2, 1, *np.exp([-0.1, 0.3])) for s in np.exp(X)]
    close(found, images)
    found = watched_continuously(BLACK, KnockOut(0.5, 0, upper=0.2, rebate=1), X, True)[0]
    close(found, oracles.brownian_touch(0.2 - X, 0.03, 0.2, 0.5, 0.05))


def test_a_process_that_creeps_upwards_touches_as_kendalls_identity_says():
    asset = Asset(MODELS["TemperedStable"](0, 0, 0, 0.5, 4.0, 0.5), 0.0, 0.0)
    drift = np.sqrt(np.pi) * (np.sqrt(5) - 2)

    def hitting_density(t):
        # The jumps are an inverse Gaussian subordinator's.
        mean, shape = np.sqrt(np.pi) * t / 4, np.pi * t**2 / 2
        return 0.1 / t * stats.invgauss.pdf(drift * t - 0.1, mean / shape, scale=shape)

    found = watched_continuously(asset, KnockOut(1.0, 0, upper=0.1, rebate=1), np.zeros(1), True)
    close(found[0], integrate.quad(hitting_density, 0.1 / drift, 1)[0], 1e-8)


def test_levels_on_dates_match_gauss_quadrature():
    found = watched_on_dates(BLACK, KnockOut(0.5, 1, lower=0.02), 5, X, False)[0]
    close(found, oracles.black_scholes_on_dates(np.exp(X), 0.05, 0.2, np.arange(1, 6) / 10, lambda s: s - 1, 0.02, 2))


def test_a_bermudan_with_two_dates_is_one_integral():
    def first_date(z):
        spot = np.exp(X[1] + 0.03 + 0.2 * z)
        return stats.norm.pdf(z) * max(1 - spot, np.exp(-0.05) * oracles.black(spot * np.exp(0.05), 1, 0.2, -1))

    close(bermudan_put(BLACK, 2.0, 2, X, False)[0, 1], np.exp(-0.05) * integrate.quad(first_date, -8, 8)[0], 2e-8)


def test_a_very_long_american_is_perpetual():
    power = -2 * 0.08 / 0.1**2
    boundary = power / (power - 1)
    value = (1 - boundary) * (np.exp(X[1]) / boundary) ** power
    found = american_put(Asset(MODELS["Brownian"](0.1), 0.08, 0.0), 100.0, X[:2], False)
    close(found[0], [1 - np.exp(X[0]), value])
    np.testing.assert_allclose(found[1:, 1], [power * value, power**2 * value], rtol=1e-5)


def test_a_call_by_duality_has_the_europeans_price_and_greeks_if_exercise_hardly_pays():
    def references(contract, **terms):
        terms |= {"strike": 100.0, "kind": "call", "maturity": 0.5}
        case = cases.Case("Kou", [0.2, 2, 0.3, 10, 6], 0.05, 1e-9, contract, terms, [90, 99, 101, 120])
        return np.array(with_references(case).references)[:, [0, 2, 3]]

    np.testing.assert_allclose(references("Bermudan", dates=2), references("European"), rtol=1e-4)


@pytest.mark.parametrize("kind", cases.KINDS)
def test_the_stored_inputs_are_those_of_the_seed(kind):
    stored = cases.load(kind)
    assert sum(len(case.references) for case in stored) >= 500
    for case, drawn in zip(stored, cases.draw(kind), strict=True):
        assert case.describe(case.spots[0]) == drawn.describe(drawn.spots[0])


def test_scores_count_misses_nans_and_unsure_references_apart():
    references = [[5, 1e-9, 0.5, 0.02]] * 3 + [[5, 1e-4, None, None]]
    case = cases.Case("Brownian", [0.2], 0.0, 0.0, "European", {}, [97, 98, 99, 100], references)
    found = np.array([[5.00005, 1e-4, 0.5, 0.0203], [5.002, 1e-4, 0.502, 0.02], [np.nan] * 4, [5.0005, 0, 9, 9]])
    result = scores.Scores([case], [found], scores.FLOAT64, True, True)
    assert result.row("k") == "| k | 4 | 1 | 33.3% of 3 | 1 | 1 | 2.0e-05 | 33.3% of 3 | 33.3% of 3 | 33.3% of 3 |"
    assert not result.meets_targets()
    assert "jl.Market(100, " in result.worst(1)[-1]


def test_the_command_prices_under_jit(capsys):
    assert cli.main(["european", "--models", "Kou", "--count", "4", "--no-greeks", "--no-error"]) == 0
    assert "| european | 4 | 0 | 100.0% of 4 |" in capsys.readouterr().out
