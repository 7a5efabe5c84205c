"""The density of Stable(1.5, 0.5, 1) at 1,000 points across [-10, 10] to 1e-10, and then at up to a million.

Errors are against Gauss–Legendre quadrature of the Fourier integral, which is slow but exact to rounding here.
"""

import jax
import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

ALPHA, BETA = 1.5, 0.5


def run(bench: Bench) -> None:
    X, x = jl.Stable(ALPHA, BETA, 1), np.linspace(-10, 10, 16 if bench.quick else 1000)
    exact = _by_quadrature(x)
    ours = bench.time("jaxlevy", jl.density, X, x, 1, reference=exact)
    bench.figure("jaxlevy's error", ours.error, at_most=1e-10 if bench.precision == 64 else 1e-4)
    if stats := bench.peer("scipy.stats"):

        def by_scipy(method: str, tolerance: float) -> np.ndarray:
            stats.levy_stable.pdf_default_method, stats.levy_stable.quad_eps = method, tolerance
            return stats.levy_stable.pdf(x, ALPHA, BETA)

        settings = grid(tolerance=(1e-4, 1e-6, 1e-8, 1e-10, 1e-12), method=("dni", "piecewise"))
        scipy = bench.cheapest("scipy", by_scipy, settings, reference=exact, limit=1e-10, compiles=False)
        bench.figure("speed-up over scipy", scipy.warm / ours.warm, at_least=100, aim=1000)
    if levy := bench.peer("levy"):
        # It interpolates a table, in Nolan's S0 form.
        shifted = x - BETA * np.tan(np.pi * ALPHA / 2)
        table = bench.time(
            "levy-stable", lambda: levy.pdf(shifted, alpha=ALPHA, beta=BETA), reference=exact, compiles=False
        )
        bench.figure("speed-up over levy-stable, which reaches only 1e-6", table.warm / ours.warm)
    if bench.quick:
        return

    scores = jax.jit(jax.grad(lambda X: jl.log_density(X, x, 1).sum()))
    bench.figure("gradient of a log-likelihood, in densities", bench.time("gradient", scores, X).warm / ours.warm)
    rng = np.random.default_rng(0)
    few, many = (
        bench.time("jaxlevy, unsorted Cauchy points", jl.density, X, rng.standard_cauchy(n), 1, size=n)
        for n in (10**5, 10**6)
    )
    bench.figure("time for ten times the points", many.warm / few.warm, at_most=15)
    if many.memory and few.memory:
        bench.figure("bytes for each further point", (many.memory - few.memory) * 1e9 / 9e5, at_most=1000)


def _by_quadrature(x: np.ndarray) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.concatenate([[0], np.geomspace(1e-8, 1, 20), np.arange(2, 13)])
    p = (edges[:-1] + np.diff(edges) * (nodes[:, None] + 1) / 2).ravel()
    terms = np.exp(-(p**ALPHA)) * np.cos(x[:, None] * p - BETA * np.tan(np.pi * ALPHA / 2) * p**ALPHA)
    return terms @ (np.diff(edges) * weights[:, None] / 2).ravel() / np.pi
