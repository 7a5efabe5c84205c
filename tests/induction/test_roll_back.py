"""Claims that no named contract makes, and dynamics that change with time."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from jaxlevy.extend import Claim, Contract, Exercise, Formula, Kill, parameter, schedule, vanilla
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.pricing.engines import by_cells, by_chain
from tests.pricing.oracles import SPOTS, black, black_scholes_knock_out, brownian_touch, by_convolution

BROWNIAN, MARKET = jl.Brownian(0.2), jl.Market(SPOTS, 0.05)
QUICK = {"auto": {"resolution": 0.5}, "chain": {"method": "chain", "resolution": 0.25}}


def put(spots):
    return np.maximum(100 - spots, 0)


def quarterly(payout):
    return lambda t, spots, value: np.maximum(value, payout(spots)) if round(12 * t) % 3 == 0 else value


class Given(Contract):
    parts: Claim

    def claim(self):
        return self.parts


@pytest.mark.parametrize("method", QUICK)
@pytest.mark.parametrize("order", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_events_with_their_own_dates_happen_in_their_order(method, order):
    def kill(t, spots, value):
        return np.where(spots > 80, value, 2 * np.exp(-0.05 * (1 - t)))

    last, first = (quarterly(put), kill)[::-order]
    expected = by_convolution(put, lambda t, spots, value: first(t, spots, last(t, spots, value)))
    events = Exercise(4), Kill(12, lower=80, rebate=2, at_hit=False)
    contract = Given(Claim(vanilla(100, "put"), 1.0, events[::order]))
    assert_allclose(jl.price(BROWNIAN, MARKET, contract, **QUICK[method]), expected, atol=1e-4)


class Strangle(Contract):
    width: jax.Array = parameter()
    dates: object = schedule(4)

    def pays(self, spots):
        return jnp.maximum(jnp.abs(spots - 100) - self.width, 0)

    def claim(self):
        return Claim(Formula(self.pays), 1.0, (Exercise(self.dates),))


def test_a_formula_is_exercised_on_dates_and_new_fields_compile_nothing():
    chex.clear_trace_counter()
    price = jax.jit(chex.assert_max_traces(lambda contract: jl.price(BROWNIAN, MARKET, contract, resolution=1), n=1))
    for width in (5, 12):

        def payout(spots, width=width):
            return np.maximum(np.abs(spots - 100) - width, 0)

        assert_allclose(price(Strangle(width)), by_convolution(payout, quarterly(payout)), atol=2e-5)


@pytest.mark.slow
def test_the_greeks_of_a_new_contract_match_differences():
    def contract(shift):
        times = np.array([0.3, 0.6]) - shift
        return Given(Claim(vanilla(100, "put"), 1.0 - shift, (Exercise(times), Kill(times + 0.1, lower=80))))

    def price(sigma=0.0, spot=0.0, time=0.0):
        return jl.price(jl.Brownian(0.2 + sigma), jl.Market(100 + spot, 0.05), contract(time), resolution=0.25)

    found = jl.greeks(BROWNIAN, jl.Market(100, 0.05), contract(0.0), resolution=0.25)
    for name, slope in {"sigma": found.model.sigma, "spot": found.delta, "time": found.theta}.items():
        assert_allclose(slope, (price(**{name: 1e-5}) - price(**{name: -1e-5})) / 2e-5, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda dates: jl.Bermudan(95, 1, dates=dates), lambda dates: jl.NoTouch(1, 80, dates=dates)]
)
def test_theta_with_a_date_today_is_the_change_once_it_has_passed(make):
    def price(elapsed):
        contract = dataclasses.replace(make([0.25 - elapsed, 0.5 - elapsed]), maturity=1 - elapsed)
        return jl.price(BROWNIAN, market, contract, resolution=0.25)

    market = jl.Market(100, 0.05)
    found = jl.greeks(BROWNIAN, market, make([0, 0.25, 0.5]), resolution=0.25)
    assert_allclose(found.theta, (price(1e-4) - price(-1e-4)) / 2e-4, rtol=1e-5)


@pytest.mark.slow
def test_what_only_the_chain_takes_goes_to_it():
    # This call is never worth exercising early, and its rebate is paid at maturity whichever period earns it.
    claim = Claim(vanilla(100, "call"), 1.0, (Exercise(3), Kill(lower=80, rebate=3, at_hit=False)))
    calls = [black_scholes_knock_out(spot, 100, 1, 0.05, 0, 0.2, 1, lower=80) for spot in SPOTS]
    rebates = 3 * np.exp(-0.05) * brownian_touch(np.log(SPOTS / 80), -0.03, 0.2, 1)
    assert_allclose(jl.price(BROWNIAN, MARKET, Given(claim), resolution=0.25), rebates + calls, atol=1e-4)


class Quickening(jl.Process):
    """Brownian motion whose variance by time t is 0.02·t + 0.03·t²."""

    is_stationary = property(lambda self: False)

    def between(self, s, t):
        return jl.Brownian(jnp.sqrt(0.02 + 0.03 * (s + t)))

    def exponent(self, p):
        return self.between(0.0, 1.0).exponent(p)

    def triplet(self):
        return self.between(0.0, 1.0).triplet()


def test_a_process_that_is_not_stationary_is_kept_from_the_engines_that_assume_it():
    expected = np.exp(-0.1) * black(SPOTS * np.exp(0.1), 100, 0.4, 1)
    assert_allclose(jl.price(Quickening(), MARKET, jl.European(100, 2, "call"), resolution=0.5), expected, atol=1e-6)
    with pytest.raises(ValueError, match="Quickening changes all the while"):
        jl.price(Quickening(), MARKET, jl.Barrier(100, 1, lower=80))


@pytest.mark.parametrize("engine", [by_cells, by_chain], ids=["cells", "chain"])
def test_each_period_has_the_transition_and_the_discount_of_its_times(engine):
    def over(s, t):
        variance, rate = 0.02 + 0.03 * (s + t), 0.01 + 0.06 * (s + t)
        return Period(jl.Brownian(jnp.sqrt(variance), rate - variance / 2), rate, jnp.zeros(()))

    @jax.jit
    def price(x):
        claim = Claim(vanilla(1, "put"), jnp.ones(()), (Exercise(4),))
        return 100 * engine._solve(BROWNIAN, Dynamics(over, False), claim, x, 0.25)[0].value

    expected = by_convolution(put, quarterly(put), lambda t: 0.02 * t + 0.03 * t**2, lambda t: 0.01 * t + 0.06 * t**2)
    assert_allclose(price(np.log(SPOTS / 100)), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        (lambda: Claim(put, 1.0), "payout must be vanilla"),
        (lambda: Claim(vanilla(100, "put"), 1.0, Exercise(4)), "events must be a tuple"),
        (lambda: Claim(vanilla(-1, "put"), 1.0), "Given's strike must be"),
        (lambda: Claim(vanilla(100, "put"), 1.0, (Kill(4),)), "Given needs a level"),
        (lambda: Claim(vanilla(100, "put"), 1.0, (Exercise([0.5, 2]),)), "dates must be ascending"),
        (lambda: Claim(vanilla(100, "put"), 1.0, (Exercise(), Kill(4, lower=80))), "continuous exercise only alone"),
        (lambda: Claim(vanilla(100, "put"), 1.0, (Exercise(4), Kill(4, upper=110, rebate=-1))), "needs a Formula"),
        (lambda: Claim(vanilla(100, "put"), (Exercise(4),)), "maturity must be a number"),
        (lambda: Claim(Formula(lambda spots: spots - np.arange(3)), 1.0), "scalars in them"),
        (lambda: Claim(vanilla(100, "put"), 1.0, (Kill(4, lower=80, rebate=np.inf),)), r"must be finite, got inf\.$"),
        (lambda: None, "must return a Claim"),
    ],
)
def test_a_bad_claim_is_refused_with_its_cause(claim, message):
    with pytest.raises(ValueError, match=message):
        jl.price(BROWNIAN, MARKET, Given(claim()))
