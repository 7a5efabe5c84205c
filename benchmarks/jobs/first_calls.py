"""The first call of each one-dimensional verb at t = 0.5, with nothing compiled before it.

The model is CGMY(0.1, 5, 9, 1.3), unless another is named.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import jaxlevy as jl
from benchmarks.bench import Bench

T, POINTS, STRIKES = 0.5, [-0.25, 0.0, 0.25], [90.0, 100.0, 115.0]
MARKET = jl.Market(100, 0.04)


def run(bench: Bench) -> None:
    calls = _calls(jl.CGMY(0.1, 5, 9, 1.3))
    seconds = {}
    for name in list(calls)[:2] if bench.quick else calls:
        jax.clear_caches()
        timing = bench.time(name, calls[name])
        seconds[name] = timing.compile + timing.warm
    greeks = [name for name in seconds if name.startswith("greeks")]
    for group in filter(None, [[name for name in seconds if name not in greeks], greeks]):
        slowest = max(group, key=seconds.get)
        bench.figure(f"slowest first call ({slowest}), in seconds", seconds[slowest], at_most=5)


def _calls(X: jl.Process) -> dict[str, Callable[[], Any]]:
    def chain() -> jl.Chain:
        return jl.discretize(X, 2**-7)

    def killed() -> jl.KilledChain:
        return jl.truncate(chain(), 1.0)

    def price(contract: Any, verb: Callable[..., Any] = jl.price, X: Any = X, market: Any = MARKET) -> Any:
        return lambda: verb(X, market, contract)

    heston, cev = jl.Heston(0.04, 2, 0.04, 0.3, -0.6), jl.CEV(0.25, 0.5, 100)
    regimes = jl.RegimeSwitching([jl.Brownian(0.15), X], [[-1, 1], [2, -2]])
    surplus, key = jl.TemperedStable(0, 1, 0.5, 0.1, 5, 1.3, drift=0.5), jax.random.key(0)
    paying = jl.Market(100, jl.Curve([0.3, 1], [0.02, 0.04]), cash_dividends=[(0.25, 2)])

    return {
        "exponent": lambda: jl.exponent(X, POINTS),
        "density": lambda: jl.density(X, POINTS, T),
        "log_density": lambda: jl.log_density(X, POINTS, T),
        "cdf": lambda: jl.cdf(X, POINTS, T),
        "log_cdf": lambda: jl.log_cdf(X, POINTS, T),
        "quantile": lambda: jl.quantile(X, [0.01, 0.4], T),
        "cumulants": lambda: jl.cumulants(X, T),
        "expected_value": lambda: jl.expected_value(X, jnp.abs, T),
        "discretize": chain,
        "density of a chain": lambda: jl.density(chain(), POINTS, T),
        "density_grid": lambda: jl.density_grid(chain(), 1.0, T),
        "transition_matrix": lambda: jl.transition_matrix(killed(), T),
        "expectation": lambda: jl.expectation(killed(), jnp.abs, T),
        "deficit": lambda: jl.deficit(killed(), T),
        "sample, of a chain": lambda: jl.sample(chain(), key, T, 1000),
        "sample": lambda: jl.sample(X, key, T, 1000),
        "sample_paths, Heston": lambda: jl.sample_paths(heston, key, [T / 2, T], (1000,)),
        "scale_function, tempered stable": lambda: jl.scale_function(surplus, [0.1, 0.3], 0.04),
        "ruin_probability, tempered stable": lambda: jl.ruin_probability(surplus, [0.1, 0.3]),
        "ruin_probability by a time": lambda: jl.ruin_probability(X, [0.1, 0.3], T),
        "refine": lambda: jl.refine(X, jnp.abs, T).value,
        "refine, two barriers": lambda: jl.refine(X, jnp.abs, T, lower=-0.3, upper=0.2).value,
        "survival": lambda: jl.survival(X, T, upper=0.2),
        "survival, two levels": lambda: jl.survival(X, T, -0.3, 0.2),
        "European": price(jl.European(STRIKES, T)),
        "European, on contours": price(jl.European(STRIKES, [[T], [1 / 52]])),
        "Digital": price(jl.Digital(STRIKES, T)),
        "Barrier": price(jl.Barrier(100, T, lower=85)),
        "Barrier, knock-in": price(jl.Barrier(100, T, lower=85, knock="in")),
        "Barrier on dates": price(jl.Barrier(100, T, lower=85, dates=12)),
        "Bermudan": price(jl.Bermudan(100, T, dates=6)),
        "American": price(jl.American(100, T)),
        "American, with a curve and a dividend": price(jl.American(100, T), market=paying),
        "American, Brownian": price(jl.American(100, T), X=jl.Brownian(0.2)),
        "Asian": price(jl.Asian(100, T, dates=12)),
        "Lookback": price(jl.Lookback(T)),
        "Lookback on dates": price(jl.Lookback(T, dates=12)),
        "European, Heston": price(jl.European(STRIKES, T), X=heston),
        "Barrier, Heston": price(jl.Barrier(100, T, lower=85), X=heston),
        "American, Heston": price(jl.American(100, T), X=heston),
        "Barrier, CEV": price(jl.Barrier(100, T, lower=85), X=cev),
        "Bermudan, regimes": price(jl.Bermudan(100, T, dates=6), X=regimes),
        "greeks of a European": price(jl.European(STRIKES, T), jl.greeks),
        "greeks of a European, on contours": price(jl.European(STRIKES, [[T], [1 / 52]]), jl.greeks),
        "greeks of an American": price(jl.American(100, T), jl.greeks),
        "implied_vol": lambda: jl.implied_vol([12.0, 6.0, 2.0], 100, STRIKES, T),
    }
