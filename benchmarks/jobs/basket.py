"""A put on the geometric mean of two and of three correlated Brownian assets, against the one-asset price."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxlevy as jl
from benchmarks.bench import Bench


def geometric_put(spots: Array) -> Array:
    return jnp.maximum(100 - jnp.exp(jnp.mean(jnp.log(spots), axis=-1)), 0.0)


def run(bench: Bench) -> None:
    for assets in [2] if bench.quick else [2, 3]:
        covariance = 0.02 * (np.eye(assets) + 1)
        # The geometric mean is itself a Brownian asset, which pays the variance that it lacks as a dividend.
        mean = jl.Brownian(np.sqrt(covariance.mean())), jl.Market(100, 0.05, (0.04 - covariance.mean()) / 2)
        X, market = jl.MultiBrownian(covariance), jl.Market([100] * assets, 0.05)
        for style in [jl.European] if bench.quick else [jl.European, jl.American]:
            contract = jl.Payoff(geometric_put, 1, american=style is jl.American)
            exact = jl.price(*mean, style(100, 1, kind="put"))
            bench.time(f"{style.__name__}, {assets} assets", jl.price, X, market, contract, reference=exact)
