"""Calibration of the models that follow a term structure."""

import jax
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.calibration.coordinates import Coordinates
from jaxlevy.pricing.european import draft_smile
from tests.calibration.markets import DATA, MARKET, NIG, errors, needs_data, values
from tests.processes.varying.clock_references import heston, laws

START, TRUE = jl.Heston(0.1, 1, 0.1, 0.5, -0.5), (0.04, 1.5, 0.06, 0.6, -0.7)
STRIKES, MATURITIES = np.array([80.0, 90, 100, 110, 120]), np.array([[0.25], [1.0], [2.0]])


def exact_options(parameters, t, strip=(-1.5, 3)):
    return np.array([100 * laws(heston(*parameters, t), x, strip, "option") for x in np.log(STRIKES / 100)])


def heston_quotes():
    prices = np.stack([exact_options(TRUE, t) for t in MATURITIES[:, 0]])
    return jl.Quotes(STRIKES, MATURITIES, 100, price=prices, kind=STRIKES > 100)


def test_heston_is_recovered():
    result = jl.calibrate(START, heston_quotes())
    assert result.converged
    np.testing.assert_allclose(values(result), TRUE, rtol=1e-7)


def test_the_draft_bends_the_right_way_under_strong_correlation():
    draft = jax.jit(draft_smile)
    for parameters in (TRUE, (0.04, 1.5, 0.06, 0.6, -0.97), (0.04, 1.5, 0.06, 0.01, 0.9)):
        price, error = draft(jl.Heston(*parameters), np.full(5, 100.0), STRIKES, 1.0)
        assert np.all(np.abs(price - exact_options(parameters, 1.0)) <= error + 1e-12)
        assert np.max(error) < 1e-7


def test_times_and_a_clocks_unit_are_not_fitted():
    def free(X, fixed=None, bounds=None):
        return [slot.name for slot in Coordinates.of(X, 1, fixed, bounds, 0).free]

    X, clock = jl.TimeChanged(jl.Brownian(0.2), jl.CIR(1, 1, 1)), ["clock.kappa", "clock.theta", "clock.sigma"]
    assert free(X) == ["sigma", *clock]
    assert free(X, ["sigma"], {"v0": (0, None)}) == [*clock, "clock.v0"]
    assert free(X, ["sigma", *clock]) == ["clock.v0"]
    assert free(jl.Piecewise([jl.Brownian(0.2)] * 2, [1])) == ["0.sigma", "1.sigma"]
    with pytest.raises(ValueError, match=r"fixed clock\.kappa must be finite and at least 0"):
        free(X, {"kappa": -1})


def test_a_quote_beyond_the_last_forward_is_named():
    with pytest.raises(ValueError, match="infinite at the maturity 30"):
        jl.calibrate(jl.Sato(NIG, 1), jl.Quotes(100, [1, 30], 100, implied_vol=0.2))


@pytest.mark.slow
def test_pieces_take_the_forward_variances():
    quotes = jl.Quotes(STRIKES, [[1.0], [2.0]], 100, implied_vol=[[0.3], [0.25]])
    result = jl.calibrate(jl.Piecewise([jl.Brownian(0.2)] * 2, [1]), quotes)
    np.testing.assert_allclose(values(result), [0.3, 0.035**0.5], rtol=1e-8)


@pytest.mark.exhaustive
def test_options_errors_and_derivatives():
    clean, options = heston_quotes(), {"fixed": {"kappa": 1.5}, "bounds": {"rho": (-0.9, 0)}}
    vols = clean.implied_vol * (1 + 0.01 * np.random.default_rng(0).standard_normal(15))

    def fitted(vols):
        return jl.calibrate(START, jl.Quotes(clean.strike, clean.maturity, 100, implied_vol=vols), **options)

    result, step = fitted(vols), 1e-4 * np.eye(15)[1]
    assert np.all(np.abs(values(result) - np.delete(TRUE, 1)) < 4 * errors(result))
    slope = jax.grad(lambda vols: fitted(vols).model.rho)(vols)[1]
    np.testing.assert_allclose(slope, (fitted(vols + step).model.rho - fitted(vols - step).model.rho) / 2e-4, 1e-4)


@pytest.mark.exhaustive
def test_days_in_a_batch_and_expiries_alone():
    X = jl.Sato(NIG, 0.6)
    quotes = jl.synthetic_quotes(X, MARKET, STRIKES, MATURITIES)
    assert jl.calibration_loss(X, quotes) < 1e-24
    start, days = jl.Sato(jl.NIG(10, -3, 0.4), 0.5), jl.Quotes.stack([quotes, quotes[3:]])
    np.testing.assert_allclose(jl.batch_map(lambda day: jl.calibrate(start, day).model.hurst, days), 0.6, rtol=1e-7)
    assert all(fit.rmse < 1e-8 for fit in jl.calibrate_by_expiry(start, quotes, fixed=["hurst"]).values())


@needs_data
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "rmse"), [("Heston", 0.013212), ("Bates", 0.006328), ("Sato", 0.010710), ("Piecewise", 0.00504)]
)
def test_the_dax_surface(name, rmse):
    quotes, nig = jl.read_quotes(DATA / "dax_2002-07-05.csv", spot=4468.17), jl.NIG(10, -3, 0.4)
    starts = {"Sato": jl.Sato(nig, 0.5), "Piecewise": jl.Piecewise([nig] * 8, quotes.expiries[:-1])}
    result = jl.calibrate(starts.get(name, getattr(jl, name)), quotes)
    assert result.converged
    assert result.rmse < rmse + 1e-6
