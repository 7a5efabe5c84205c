"""The first call of each one-dimensional verb, for CGMY(0.1, 5, 9, 1.3) at t = 0.5, with nothing compiled before it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import jaxlevy as jl
from benchmarks.bench import Bench

T, POINTS, STRIKES = 0.5, [-0.25, 0.0, 0.25], [90.0, 100.0, 115.0]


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

    def price(contract: Any, verb: Callable[..., Any] = jl.price) -> Callable[[], Any]:
        return lambda: verb(X, jl.Market(100, 0.04), contract)

    return {
        "exponent": lambda: jl.exponent(X, POINTS),
        "density": lambda: jl.density(X, POINTS, T),
        "log_density": lambda: jl.log_density(X, POINTS, T),
        "cdf": lambda: jl.cdf(X, POINTS, T),
        "quantile": lambda: jl.quantile(X, [0.01, 0.4], T),
        "cumulants": lambda: jl.cumulants(X, T),
        "expected_value": lambda: jl.expected_value(X, jnp.abs, T),
        "discretize": chain,
        "density of a chain": lambda: jl.density(chain(), POINTS, T),
        "density_grid": lambda: jl.density_grid(chain(), 1.0, T),
        "transition_matrix": lambda: jl.transition_matrix(killed(), T),
        "expectation": lambda: jl.expectation(killed(), jnp.abs, T),
        "deficit": lambda: jl.deficit(killed(), T),
        "sample": lambda: jl.sample(chain(), jax.random.key(0), T, 1000),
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
        "greeks of a European": price(jl.European(STRIKES, T), jl.greeks),
        "greeks of a European, on contours": price(jl.European(STRIKES, [[T], [1 / 52]]), jl.greeks),
        "greeks of an American": price(jl.American(100, T), jl.greeks),
        "implied_vol": lambda: jl.implied_vol([12.0, 6.0, 2.0], 100, STRIKES, T),
    }
