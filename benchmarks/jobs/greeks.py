"""What delta, gamma, theta, rho and five model sensitivities cost together, in prices, under CGMY(1, 5, 5, 0.5).

Central differences would take 17 prices.
"""

import jaxlevy as jl
from benchmarks.bench import Bench

CONTRACTS = {
    "continuous barrier": jl.Barrier(100, 1, lower=80),
    "American": jl.American(100, 1),
    "European": jl.European(100, 1),
}


def run(bench: Bench) -> None:
    X, market = jl.CGMY(1, 5, 5, 0.5), jl.Market(100, 0.05)
    for name, contract in list(CONTRACTS.items())[: 1 if bench.quick else None]:
        price = bench.time(f"{name}: price", jl.price, X, market, contract)
        greeks = bench.time(f"{name}: Greeks", jl.greeks, X, market, contract)
        bench.figure(f"{name}: Greeks, in prices", greeks.warm / price.warm)
