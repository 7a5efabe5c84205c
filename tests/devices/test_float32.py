"""float32 against float64, to the tolerances that docs/devices.md states."""

import jax
import numpy as np
import pytest

import jaxlevy as jl
from tests.verbs import HOT_PATHS

# Absolute errors; those of prices are per unit of spot.
TOLERANCES = {
    **dict.fromkeys(["exponent", "density", "log_density", "cdf", "quantile", "cumulants", "expected_value"], 1e-5),
    **dict.fromkeys(["chain density", "transition_matrix", "density in 2-d", "expectation in 2-d"], 1e-5),
    **dict.fromkeys(["European", "Barrier on dates", "Bermudan", "implied_vol", "calibrate"], 1e-5),
    **dict.fromkeys(["density_grid", "expectation", "deficit", "survival", "Barrier", "American"], 1e-4),
}


def results():
    return {name: verb(model(), 0.5) for name, (verb, model) in HOT_PATHS.items() if name in TOLERANCES}


@pytest.fixture(scope="module")
def precisions():
    # float32 goes first, so that any table it left rounded would spoil float64.
    with jax.enable_x64(False):
        single = results()
    return single, results()


@pytest.mark.parametrize("name", TOLERANCES)
def test_float32_is_within_its_tolerance(precisions, name):
    single, double = (values[name] for values in precisions)
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(np.asarray(single), double, atol=TOLERANCES[name], rtol=0, equal_nan=False)


def test_turning_on_x64_later_gives_every_digit():
    X = jl.CGMY(1, 3, 6, 1.5)
    with jax.enable_x64(False):
        # JAX keeps a table's rounded copy for as long as a jaxpr holds it.
        held = jax.make_jaxpr(jl.exponent)(X.triplet(), 3.0)
    np.testing.assert_allclose(jl.exponent(X.triplet(), 3.0), jl.exponent(X, 3.0), rtol=1e-13)
    assert held.out_avals[0].dtype == np.complex64
