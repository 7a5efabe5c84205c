"""The function that the sweep gives to `Payoff`, and its value in closed form."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy import ndarray

from benchmarks.accuracy.cases import STRIKE
from benchmarks.accuracy.solvers.exponents import Asset
from benchmarks.accuracy.solvers.mixtures import european

_LOW, _HIGH = 0.97, 1.04


def portfolio(weights: Array, spots: Array) -> Array:
    """A put, a call, a collar, a corridor, a gap call and a square root."""
    s = spots / STRIKE
    shapes = (
        jnp.maximum(1 - s, 0),
        jnp.maximum(s - 1, 0),
        jnp.clip(s, _LOW, _HIGH),
        (s > _LOW) & (s <= _HIGH),
        jnp.where(s > _HIGH, s - 1, 0),
        jnp.sqrt(s),
    )
    return STRIKE * sum(weight * shape for weight, shape in zip(weights, shapes, strict=True))


def portfolio_value(asset: Asset, maturity: float, weights: list[float], x: ndarray, fine: bool) -> ndarray:
    def call(strike: float, pays: str) -> ndarray:
        return european(asset, maturity, 1, pays, x - np.log(strike), fine) * (1 if pays == "cash" else strike)

    orders = np.arange(3)[:, None]
    growth = (asset.driftless(0.5).real + asset.drift / 2 - asset.rate) * maturity
    shapes = (
        european(asset, maturity, -1, "difference", x, fine),
        call(1, "difference"),
        _LOW * np.exp(-asset.rate * maturity) * (orders == 0) + call(_LOW, "difference") - call(_HIGH, "difference"),
        call(_LOW, "cash") - call(_HIGH, "cash"),
        call(_HIGH, "asset") - call(_HIGH, "cash"),
        np.exp(x / 2 + growth) / 2**orders,
    )
    return np.tensordot(weights, shapes, 1)
