import io

import numpy as np
import pytest
from scipy import linalg

import jaxlevy as jl

STRIKES, DAYS = np.arange(80, 121, 5), (30, 365)


def american(days, rate, dividend, sign, steps=400):
    """At a spot of 100 and 25% volatility, by Crank and Nicolson's scheme, with Ikonen and Toivanen's splitting."""
    T = days / 365
    x, h = np.linspace(-1, 1, 1201, retstep=True)
    x, h = (0.25 + 1.2 * np.sqrt(T)) * x, (0.25 + 1.2 * np.sqrt(T)) * h
    spread, drift = 0.25**2 / (2 * h**2), (rate - dividend - 0.25**2 / 2) / (2 * h)
    bands = np.outer([spread + drift, -2 * spread - rate, spread - drift], np.ones(len(x)))
    bands[1, [0, -1]] = bands[0, 1] = bands[2, -2] = 0
    value = payoff = np.maximum(sign * np.expm1(x), 0)
    push = np.zeros(len(x))
    for dt in np.diff(T * np.linspace(0, 1, steps) ** 2):
        half = linalg.solve_banded((1, 1), [[0], [1], [0]] - dt / 2 * bands, value + dt / 2 * push)
        held = 2 * half - value - dt * push
        value, push = np.maximum(held, payoff), np.maximum(payoff - held, 0) / dt
    return STRIKES * np.interp(np.log(100 / STRIKES), x, value)


def chain(rate, dividend):
    rows = [
        f"{days},{strike},{kind},{price:.6f}\n"
        for days in DAYS
        for kind, sign in (("C", 1), ("P", -1))
        for strike, price in zip(STRIKES, american(days, rate, dividend, sign), strict=True)
    ]
    return "days,strike,type,price\n" + "".join(rows)


@pytest.mark.parametrize(("rate", "dividend"), [(0.06, 0), (0.02, 0.07), (-0.005, 0.02)])
def test_the_volatility_and_the_forward_are_recovered(rate, dividend):
    text = chain(rate, dividend)
    quotes = jl.read_quotes(io.StringIO(text), 100, rate=rate, american=True)
    assert len(quotes) == 18
    np.testing.assert_allclose(quotes.implied_vol, 0.25, rtol=0, atol=5e-4)
    np.testing.assert_allclose(quotes.forward, 100 * np.exp((rate - dividend) * quotes.maturity), rtol=0, atol=0.02)
    with pytest.warns(UserWarning, match="american=True"):
        assert np.abs(jl.read_quotes(io.StringIO(text), 100).implied_vol - 0.25).max() > 1e-3


def test_puts_alone_are_read_into_the_money_until_they_are_exercised():
    puts = "".join(line for line in chain(0.08, 0).splitlines(keepends=True) if ",C," not in line)
    quotes = jl.read_quotes(io.StringIO(puts), 100, rate=0.08, dividend=0, american=True, in_the_money=True)
    np.testing.assert_allclose(quotes.implied_vol, 0.25, rtol=0, atol=5e-4)
    assert [(row.reason, row.detail) for row in quotes.dropped] == [
        ("no time value", f"put at {K}") for K in (115, 120)
    ]
    with pytest.raises(ValueError, match="Pass spot= and rate="):
        jl.read_quotes(io.StringIO(puts), american=True)
