"""A user's stricter settings change no result, and a verb changes none of the user's settings."""

import inspect
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.support.entry import entry_point
from tests import verbs
from tests.support.guest.programs import strict_promotion
from tests.verbs import MARKET, MODELS, SPATIAL_MODELS, STRIKES

ROOT = Path(__file__).parents[3]
# These run the user's function under the user's settings, or only move data.
NO_ENTRY_POINTS = {"batch_map", "load_model", "read_quotes", "read_returns", "save_model", "sharp_examples"}
NEVER_TRACED = {"calibrate_by_expiry", "convergence_study", "refine"}


def test_every_verb_is_an_entry_point_and_is_swept():
    functions = {name for name in jl.__all__ if inspect.isfunction(getattr(jl, name))} - NO_ENTRY_POINTS
    assert {name for name in functions if getattr(jl, name).__code__ is not entry_point(id).__code__} == set()
    assert {name for name in functions - NEVER_TRACED if f"jl.{name}" not in inspect.getsource(verbs)} == set()


@pytest.mark.parametrize("name", [*MODELS, *SPATIAL_MODELS])
def test_a_model_and_its_triplet_are_made_under_every_setting(name):
    make = {**MODELS, **SPATIAL_MODELS}[name]
    with strict_promotion(), jax.debug_nans(True):
        drift = jax.eval_shape(lambda X: X.triplet().drift, make())
    assert drift.shape == make().event_shape


def test_constructors_take_traced_values_under_strict_promotion():
    def made(x):
        models = jl.Kou(0.1, x, 0.3, 20, 10), jl.Stable(1 + x, 0, 1), jl.TemperedStable(x, 5, 0.5, 1, 5, 0.5)
        joined = jl.ClaytonCopula([jl.NIG(9, x, 1), jl.Merton(0.1, x, 0, 0.1)], 1.5).triplet()
        triplets = jl.Triplet(x, jl.Atoms([x, 1], [1, x]), cutoff=0), jl.Triplet(x, drift=[x, 1])
        quotes = jl.Quotes(STRIKES, x * np.ones((2, 1)), 100, bid=x * np.ones(3), ask=np.ones((2, 3)), kind="call")
        barrier = jl.Barrier(STRIKES, x, lower=80 * x * np.ones((2, 1)), upper=[120, 130, 140], dates=[x / 2, x])
        return models, joined, triplets, barrier, quotes.price, jl.Market(STRIKES, x).forward(np.ones((2, 1)))

    with strict_promotion():
        assert jax.eval_shape(made, 0.5)[-1].shape == (2, 3)


def test_a_derivative_rule_that_is_traced_late_is_not_held_to_strict_promotion():
    x = np.array([[-0.1], [0.2]])
    with strict_promotion():
        slope = jax.grad(jax.jit(lambda drift: jl.cdf(jl.Brownian(0.2, drift), x, [0.5, 1]).sum()))(0.0)
    times = np.array([0.5, 1])
    assert slope == pytest.approx(-np.sum(times * stats.norm.pdf(x, scale=0.2 * times**0.5)), rel=1e-9)


def test_a_failed_short_cut_is_no_nan_of_the_users():
    X, contract = MODELS["VarianceGamma"](), jl.European(STRIKES, 7 / 365)
    with jax.debug_nans(True), jax.debug_infs(True):
        found = jl.price(X, MARKET, contract)
    np.testing.assert_array_equal(found, jl.price(X, MARKET, contract))


def test_a_standard_error_at_a_bound_does_not_stop_a_plain_calibration():
    quotes = jl.Quotes(STRIKES, 0.5, 100, implied_vol=0.2)
    with jax.debug_nans(True):
        result = jl.calibrate(jl.Brownian(0.4), quotes, bounds={"sigma": (0.3, None)})
    assert result.model.sigma == pytest.approx(0.3)
    assert np.isnan(result.standard_errors["sigma"])


def test_debug_nans_still_sees_bad_input():
    with jax.debug_nans(True):
        with pytest.raises(ValueError, match="no implied volatility"):
            jl.implied_vol(200.0, 100, 100, 1)
        # JAX repeats a jitted call that gave NaN as a plain one, which names the cause.
        for transform, error in [(jax.jit, ValueError), (jax.vmap, FloatingPointError)]:
            with pytest.raises(error, match=r"no implied volatility|invalid value \(nan\)"):
                transform(lambda price: jl.implied_vol(price, 100, 100, 1))(np.array([10.0, 200.0]))


def test_the_users_settings_hold_after_a_call_and_within_batch_map():
    with strict_promotion(), jax.debug_nans(True):
        before = dict(jax.config.values)
        with pytest.raises(ValueError, match="must be"):
            jl.black_price(100, 100, 1, -1)
        assert jax.config.values == before
        with pytest.raises(ValueError, match="rank_promotion"):
            jl.batch_map(lambda row: row + jnp.ones((3, 3)), np.ones((2, 3)))


def test_the_first_import_may_be_inside_jit():
    program = """
import jax

@jax.jit
def put(sigma):
    import jaxlevy as jl
    return jl.price(jl.Brownian(sigma), jl.Market(100, 0), jl.European(100, 1))

inside = put(0.2)
import jaxlevy as jl
from jaxlevy.support.eager import is_plain_call
assert is_plain_call()
print(inside, jl.price(jl.Brownian(0.2), jl.Market(100, 0), jl.European(100, 1)))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT).split()
    np.testing.assert_allclose(np.array(printed, float), 100 * (2 * stats.norm.cdf(0.1) - 1), rtol=1e-5)
