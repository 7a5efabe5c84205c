"""Calibration's Levenberg–Marquardt against optimistix's, on the DAX surface and on an SPX chain.

Both get the same prices, coordinates and first start, and are timed under jit. The error is the fitted RMSE in implied
volatility less the least that either finds, and must be within 1e-6. optimistix has the cheapest tolerance for that,
and 200 steps as jaxlevy has. The files are in the folder that JAXLEVY_SHARED names.
"""

import functools
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxlevy as jl
from benchmarks.bench import Bench, grid
from benchmarks.jobs.heston_calibration import DATA, SPOT, START
from jaxlevy.calibration.expiries import expiries_for
from jaxlevy.calibration.loss import QuoteLoss
from jaxlevy.calibration.objective import Search
from jaxlevy.calibration.solver import levenberg_marquardt

STEPS, ERROR = 200, 1e-6
STARTS = jl.CGMY(0.5, 8, 8, 0.8), jl.NIG(10, -3, 0.4), jl.Heston(*START)


def run(bench: Bench) -> None:
    if not DATA.exists():
        return bench.skip(f"{DATA.parent} is absent")
    if not (optx := bench.peer("optimistix")):
        return None
    files = {"DAX": jl.read_quotes(DATA, spot=SPOT), "SPX": jl.read_quotes(sorted(DATA.parent.glob("cboe_spx_2025*")))}
    for name, quotes in list(files.items())[: 1 if bench.quick else None]:
        for X in STARTS[: 1 if bench.quick else None]:
            objective = QuoteLoss.of(quotes, None, None, None, None, expiries_for(X, quotes, quotes.spot))
            _race(bench, optx, f"{name}, {type(X).__name__}", Search.of(X, objective, None, None, 1, STEPS, None))
    return None


def _race(bench: Bench, optx: ModuleType, label: str, search: Search) -> None:
    search = jax.device_put(search)
    ours = bench.time(f"jaxlevy, {label}", _by_jaxlevy, search)
    solve = functools.partial(jax.jit(_by_optimistix, static_argnums=0), optx, search)
    least = min(float(ours.value[0]), float(solve(1e-12)[0]))
    bench.figure(f"jaxlevy, {label}: error after {ours.value[1]} steps", ours.value[0] - least, at_most=ERROR)
    settings, error = grid(tolerance=(1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-12)), lambda found: found[0] - least
    theirs = bench.cheapest(f"optimistix, {label}", solve, settings, reference=error, limit=ERROR, compiles=False)
    bench.figure(f"speed-up over optimistix's {theirs.value[1]} steps, {label}", theirs.warm / ours.warm)
    steps = next((n for n in range(STEPS) if error(_by_jaxlevy(search, n)) <= ERROR), STEPS)
    stopped = bench.time(f"jaxlevy, {label}, {steps} steps", _by_jaxlevy, search, steps, reference=error)
    bench.figure(f"the same with jaxlevy stopped as soon, {label}", theirs.warm / stopped.warm)


@jax.jit
def _by_jaxlevy(search: Search, steps: Any = STEPS) -> tuple[Array, Array]:
    expand = functools.partial(search.objective.expand, search.decode, draft=True)
    found = levenberg_marquardt(expand, *search.encode(search.model), steps)
    return _root_mean_square(found.local.details), found.steps


def _by_optimistix(optx: ModuleType, search: Any, tolerance: Array) -> tuple[Array, Array]:
    start, box = search.encode(search.model)

    def residuals(u: Array, _: None) -> Array:
        return search.objective.errors(search.decode(jnp.clip(u, *box)), draft=True)[0]

    found = optx.least_squares(
        residuals, optx.LevenbergMarquardt(tolerance, tolerance), start, max_steps=STEPS, throw=False
    )
    return _root_mean_square(found.state.f_info.residual), found.stats["num_steps"]


def _root_mean_square(residuals: Array) -> Array:
    return jnp.linalg.norm(residuals) / np.sqrt(len(residuals))
