"""float32 against float64, to the tolerances that docs/guide/devices.md states."""

import warnings

import jax
import numpy as np
import pytest

import jaxlevy as jl
from tests.support.guest.programs import each_verb, usual
from tests.verbs import HOT_PATHS, SMILE

# Absolute errors; those of prices are per unit of spot.
TOLERANCES = {
    **dict.fromkeys(["exponent", "density", "log_density", "cdf", "quantile", "cumulants", "expected_value"], 1e-5),
    **dict.fromkeys(["chain density", "transition_matrix", "density in 2-d", "expectation in 2-d"], 1e-5),
    **dict.fromkeys(["European", "Barrier on dates", "Bermudan", "implied_vol", "calibrate"], 1e-5),
    **dict.fromkeys(["density_grid", "expectation", "deficit", "survival", "Barrier", "American"], 1e-4),
    **dict.fromkeys(["Asian", "geometric Asian", "Lookback", "Lookback on dates", "Lookback with a switch"], 1e-4),
}


@pytest.mark.sweep
@each_verb(TOLERANCES)
def test_float32_is_within_its_tolerance(name):
    verb, model = HOT_PATHS[name]
    with jax.enable_x64(False):
        single = verb(model(), 0.5)
    assert (single.dtype, usual(name).dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(np.asarray(single), usual(name), atol=TOLERANCES[name], rtol=0, equal_nan=False)


@pytest.mark.sweep
@each_verb(["calibrate"])
def test_a_float32_calibration_is_not_stopped_by_the_rounding_of_its_loss(name):
    verb, model = HOT_PATHS[name]
    rng = np.random.default_rng(0)
    for _ in range(30):
        vols, maturity = rng.normal(SMILE, 0.001), rng.uniform(0.3, 1)
        residuals = []
        for x64 in (False, True):
            with jax.enable_x64(x64):
                residuals.append(np.asarray(verb(model(), maturity, vols)))
        np.testing.assert_allclose(*residuals, atol=TOLERANCES[name], rtol=0, equal_nan=False)


@pytest.mark.slow
def test_a_staircase_over_ten_years_keeps_four_digits_of_the_spot():
    with jax.enable_x64(False), warnings.catch_warnings(action="ignore", category=jl.AccuracyWarning):
        X, market = jl.VarianceGamma(0.0664, 0.436, -0.253), jl.Market(58.6382, 0.0, 0.0336)
        found = jl.price(X, market, jl.Barrier(100, 10, "call", lower=59.17, upper=220.24, dates=252))
    # From the accuracy sweep's own solver.
    assert abs(float(found) - 0.0186514) < 1e-4 * 58.6382
