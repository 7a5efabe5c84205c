"""Every choice that depends on the back end, and the limits on size."""

import math

import jax

METHODS = ("auto", "dense", "structured")

MAX_DENSE_STATES = 8_192
"""A dense exponential holds about ten matrices, which is 5 GB at this size."""
MAX_GRID_POINTS = 5_000_000
"""Lattice points in the box around a region."""
MAX_RATES = 40_000_000
"""Jumps between those points, about 2ᵈ for each: the size of an FFT."""
MAX_RESULT_SIZE = 2**28
"""Numbers in one result, over all its times, states and functions."""

# The number of states at which a dense exponential takes as long as a series, for one time and one function:
# on an interval, and on any other region. Those for the CPU come from the `crossover` benchmark. Those for
# accelerators are estimates: there a matrix product is cheap, and a loop of small FFTs waits on its launches.
_CROSSOVER = {"cpu": (75, 100)}
_ACCELERATOR_CROSSOVER = (768, 1024)


def require_method(method: str) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, got {method!r}.")


def prefers_dense(states: int, is_interval: bool, times: int = 1, functions: int = 1) -> bool:
    """Whether dense exponentials, one for each time, beat a series, which is summed for each function."""
    crossover = _CROSSOVER.get(jax.default_backend(), _ACCELERATOR_CROSSOVER)[0 if is_interval else 1]
    # A series for a range of times is about three times as long as one for a single time.
    series_cost = max(states / crossover, 1) * (1 + functions) / 2 * min(times, 3)
    return states <= MAX_DENSE_STATES // 2 and times * (states / crossover) ** 3 <= series_cost


def require_dense_size(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"A dense matrix on {states:,} states would take {8 * states**2 / 1e9:.3g} GB, and the limit is "
            f"{MAX_DENSE_STATES:,} states. Use jl.expectation or jl.distribution with method='auto', which "
            "never form it, or a larger h or a smaller region."
        )


def require_grid_size(shape: tuple[int, ...]) -> None:
    points, rates = math.prod(shape), math.prod(2 * n - 1 for n in shape)
    if points > MAX_GRID_POINTS or rates > MAX_RATES:
        raise ValueError(
            f"The box around this region has {points:,} lattice points ({' × '.join(map(str, shape))}) and "
            f"{rates:,} jump rates, and the limits are {MAX_GRID_POINTS:,} and {MAX_RATES:,}. "
            "Use a larger h or a smaller region."
        )


def require_result_size(times: int, each: int) -> None:
    if times * each > MAX_RESULT_SIZE:
        raise ValueError(
            f"{times:,} times with {each:,} numbers each make {times * each:,}, and the limit is "
            f"{MAX_RESULT_SIZE:,}. Pass fewer times or functions in each call."
        )
