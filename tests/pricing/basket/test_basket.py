"""`Payoff` on two and three assets."""

import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxlevy as jl

REFERENCES = Path(os.environ.get("JAXLEVY_SHARED", Path(__file__).parents[4] / "shared")) / "reference_prices.jsonl"
COVARIANCE = np.array([[0.04, 0.03], [0.03, 0.09]])


def exchange(spots):
    return jnp.maximum(spots[..., 0] - spots[..., 1], 0.0)


def geometric_put(spots):
    return jnp.maximum(100 - jnp.exp(jnp.mean(jnp.log(spots), axis=-1)), 0.0)


def mixed_put(weight, strike, spots):
    """A put on the least of the spots at weight 1, and on their average at weight 0."""
    return jnp.maximum(strike - weight * spots.min(-1) - (1 - weight) * spots.mean(-1), 0.0)


def black_call(forward, strike, variance):
    score = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(score) - strike * norm.cdf(score - np.sqrt(variance))


def margrabe(spots, covariance, maturity):
    forwards = spots * np.exp(-np.array([0.01, 0.03]) * maturity)
    return black_call(*forwards, maturity * (np.trace(covariance) - covariance[0, 1] - covariance[1, 0]))


def exchange_price(spots, covariance, maturity):
    return jl.price(jl.MultiBrownian(covariance), jl.Market(spots, 0.05, [0.01, 0.03]), jl.Payoff(exchange, maturity))


def test_exchange_option_is_margrabes_from_a_day_to_ten_years():
    spots, maturities = np.array([100.0, 98.0]), np.array([0, 1 / 365, 1, 10])
    expected = [2, *(margrabe(spots, COVARIANCE, maturity) for maturity in maturities[1:])]
    np.testing.assert_allclose(exchange_price(spots, COVARIANCE, maturities), expected, rtol=2e-5)


def test_greeks_are_margrabes():
    def value(numbers, price):
        return price(numbers[:2], COVARIANCE + numbers[2] * (1 - np.eye(2)), numbers[3])

    point = np.array([100, 98, 0, 1.0])
    expected = [(value(point + e, margrabe) - value(point - e, margrabe)) / 2e-5 for e in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(value)(point, exchange_price), expected, rtol=1e-4)


def test_a_payoff_that_jumps():
    score = (np.log(100 / 98) + (0.09 - 0.04) / 2) / np.sqrt(0.07)
    digital = jl.Payoff(lambda spots: spots[..., 0] > spots[..., 1], 1)
    value = jl.price(jl.MultiBrownian(COVARIANCE), jl.Market([100, 98], 0.05), digital)
    assert value == pytest.approx(np.exp(-0.05) * norm.cdf(score), abs=1e-4)


def test_geometric_put_on_three_assets():
    covariance = np.array([[0.04, 0.01, -0.01], [0.01, 0.09, 0.03], [-0.01, 0.03, 0.06]])
    forward = np.cbrt(90 * 100 * 115) * np.exp(0.05 + covariance.mean() / 2 - np.trace(covariance) / 6)
    expected = np.exp(-0.05) * (black_call(forward, 100, covariance.mean()) - forward + 100)
    value = jl.price(jl.MultiBrownian(covariance), jl.Market([90, 100, 115], 0.05), jl.Payoff(geometric_put, 1))
    assert value == pytest.approx(expected, abs=1e-4)


def american_put_on_tree(spot, variance, dividend, steps):
    up = np.exp(np.sqrt(variance / steps))
    chance = (np.exp((0.05 - dividend) / steps) - 1 / up) / (up - 1 / up)
    payoff = np.maximum(100 - spot * up ** np.arange(-steps, steps + 1.0), 0)
    value = payoff[::2]
    for k in range(1, steps + 1):
        value = np.maximum(np.exp(-0.05 / steps) * (chance * value[1:] + (1 - chance) * value[:-1]), payoff[k:-k:2])
    return value[0]


def test_american_geometric_put_is_a_put_on_one_asset():
    """The first spot is where one exercises, and the second just beyond the boundary."""
    covariance, spots = np.array([[0.04, 0.02], [0.02, 0.04]]), [80, 84.5, 100]
    market = jl.Market(np.outer(spots, [1, 1]), 0.05)
    values = jl.price(jl.MultiBrownian(covariance), market, jl.Payoff(geometric_put, 1, american=True))
    trees = [[american_put_on_tree(spot, 0.03, 0.005, steps) for spot in spots] for steps in (2_000, 2_001)]
    np.testing.assert_allclose(values, np.mean(trees, axis=0), atol=1.5e-3)
    assert values[0] == pytest.approx(20, abs=1e-10)


@pytest.mark.slow
@pytest.mark.skipif(not REFERENCES.exists(), reason="reference_prices.jsonl is absent: set JAXLEVY_SHARED")
def test_published_prices_on_two_assets():
    rows = [row for row in map(json.loads, REFERENCES.read_text().splitlines()) if "two_asset" in row["category"]]
    # An American takes a second, so those off the diagonal are left out.
    rows = [row for row in rows if "european" in row["category"] or len(set(row["market"]["spot"])) == 1]
    assert len(rows) == 30
    for row in rows:
        terms, is_american = row["contract"], "american" in row["category"]
        fn = jax.tree_util.Partial(mixed_put, float(terms["kind"] == "put-on-min"), float(terms["strike"]))
        X, market = getattr(jl, row["model"])(**row["parameters"]), jl.Market(**row["market"])
        value = jl.price(X, market, jl.Payoff(fn, terms["maturity"], american=is_american))
        assert value == pytest.approx(row["value"], abs=row["tolerance"]), row


@pytest.mark.parametrize(
    ("dimension", "spots", "fn", "resolution", "message"),
    [
        (4, [100] * 4, exchange, 1, "one to three assets"),
        (2, [100] * 3, exchange, 1, "spot has shape"),
        (2, [100] * 2, lambda spots: spots[0] - spots[1], 1, r"spots\[..., 0\]"),
        (3, [100] * 3, exchange, 8, "lower resolution"),
    ],
)
def test_bad_input_names_the_remedy(dimension, spots, fn, resolution, message):
    with pytest.raises(ValueError, match=message):
        jl.price(jl.MultiBrownian(np.eye(dimension)), jl.Market(spots, 0.05), jl.Payoff(fn, 1), resolution=resolution)
