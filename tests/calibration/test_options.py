"""Losses, constraints and transformations, on Brownian motion: its implied volatility is its one parameter."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxlevy as jl

STRIKE, VOL = np.array([80.0, 90, 100, 110, 120]), np.array([0.4, 0.23, 0.2, 0.19, 0.18])
SPREAD, WEIGHTS = np.array([0.1, 0.2, 0.4, 0.2, 0.1]), np.array([1.0, 2, 3, 2, 1])
ADAM = optax.adam(0.05)


def black(vol):
    """Out-of-the-money prices and vegas at forward 100, maturity 1 and discount 0.9."""
    sign, d = np.where(STRIKE >= 100, 1, -1), np.log(100 / STRIKE) / vol + vol / 2
    price = sign * (100 * stats.norm.cdf(sign * d) - STRIKE * stats.norm.cdf(sign * (d - vol)))
    return 0.9 * price, 90 * stats.norm.pdf(d)


def quotes():
    middle = black(VOL)[0]
    return jl.Quotes(STRIKE, 1, 100, discount=0.9, bid=middle - SPREAD / 2, ask=middle + SPREAD / 2, kind=STRIKE >= 100)


@pytest.mark.parametrize(("loss", "unit"), [("price", 1), ("vega", black(VOL)[1]), ("spread", SPREAD / 2)])
def test_each_loss_is_its_formula(loss, unit):
    expected = np.average(((black(0.25)[0] - black(VOL)[0]) / unit) ** 2, weights=WEIGHTS)
    found = jl.calibration_loss(jl.Brownian(0.25), quotes(), loss=loss, weights=WEIGHTS)
    assert found == pytest.approx(expected, rel=1e-9)


def towards(target, X):
    return 0.3 * (X.sigma - target) ** 2


@pytest.mark.parametrize(("upper", "at_bound"), [(0.5, False), (0.15, True)])
def test_robust_loss_with_a_penalty_and_bounds(upper, at_bound):
    def loss(sigma):
        misfit = 2 * 0.01**2 * (np.sqrt(1 + ((sigma - VOL) / 0.01) ** 2) - 1)
        return np.average(misfit, weights=WEIGHTS) + 0.3 * (sigma - 0.22) ** 2

    best = optimize.minimize_scalar(loss, bounds=(0.1, upper), options={"xatol": 1e-12})
    options = {"weights": WEIGHTS, "robust": 0.01, "penalty": jax.tree_util.Partial(towards, 0.22)}
    result = jl.calibrate(jl.Brownian(0.3), quotes(), bounds={"sigma": (0.1, upper)}, **options)
    assert result.converged
    assert result.model.sigma == pytest.approx(best.x, abs=1e-7)
    assert result.model.sigma <= upper
    assert result.loss == pytest.approx(best.fun, rel=1e-6)
    assert result.at_bound["sigma"] == at_bound


def test_a_fixed_term_of_a_sum_stays_fixed():
    result = jl.calibrate((jl.Brownian, jl.Brownian), quotes(), fixed={"0.sigma": 0.1}, starts=1)
    assert result.model.terms[0].sigma == 0.1
    assert list(result.parameters) == ["1.sigma"]
    assert result.model.terms[1].sigma == pytest.approx(np.sqrt(VOL.mean() ** 2 - 0.01), rel=1e-7)


@pytest.mark.slow
def test_an_optax_optimiser_is_judged_by_the_same_test():
    result = jl.calibrate(jl.Brownian(0.4), quotes(), optimizer=ADAM, max_steps=300)
    assert result.converged
    assert result.model.sigma == pytest.approx(VOL.mean(), abs=1e-6)
    assert not jl.calibrate(jl.Brownian(0.4), quotes(), optimizer=ADAM, max_steps=3).converged


@pytest.mark.slow
def test_an_optax_optimiser_stops_when_it_has_converged():
    results = [jl.calibrate(jl.Brownian(0.4), quotes(), optimizer=ADAM, max_steps=most) for most in (1000, 100_000)]
    assert results[0].steps == results[1].steps < 300
    assert results[0].model.sigma == pytest.approx(VOL.mean(), abs=1e-6)
    assert jl.calibrate(jl.Brownian(VOL.mean()), quotes(), optimizer=ADAM).steps == 0
    assert jl.calibrate(jl.Brownian(0.4), quotes(), optimizer=ADAM, max_steps=13).steps == 13


@pytest.mark.slow
def test_a_batch_of_days_is_differentiable_and_a_bad_day_spoils_no_other():
    def sigma(day):
        def fitted(vol):
            result = jl.calibrate(jl.Brownian, eqx.tree_at(lambda q: q.implied_vol, day, vol), starts=1)
            return result.model.sigma, result.converged

        return jax.value_and_grad(fitted, has_aux=True)(day.implied_vol)

    full = jl.Quotes(STRIKE, 1, 100, implied_vol=VOL, weight=WEIGHTS)
    bad = eqx.tree_at(lambda q: q.implied_vol, full, -VOL)
    (value, converged), slope = jax.jit(jax.vmap(sigma))(jl.Quotes.stack([full, quotes()[:3], bad]))
    assert converged.tolist() == [True, True, False]
    np.testing.assert_allclose(value, [np.average(VOL, weights=WEIGHTS), VOL[:3].mean(), jnp.nan], rtol=1e-7)
    np.testing.assert_allclose(slope[:2], [WEIGHTS / 9, [1 / 3, 1 / 3, 1 / 3, 0, 0]], atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"bid": 1}, "go together"),
        ({"price": 1}, "need kind"),
        ({"bid": 2, "ask": 1, "kind": "put"}, "crossed"),
        ({"implied_vol": [0.2, np.nan]}, "implied_vol must be"),
        ({"implied_vol": [0.2, 0.2, 0.2]}, "do not broadcast"),
    ],
)
def test_bad_quotes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.Quotes([90, 110], 1, 100, **arguments)
