"""What a killed chain may be asked for: the methods, and the limits on size."""

import math

METHODS = ("auto", "dense", "structured")

MAX_DENSE_STATES = 8_192
"""A dense exponential holds about ten matrices, which is 5 GB at this size."""
MAX_GRID_POINTS = 5_000_000
"""Lattice points in the box around a region."""
MAX_RATES = 40_000_000
"""Jumps between those points, about 2ᵈ for each: the size of an FFT."""
MAX_RESULT_SIZE = 2**28
"""Numbers in one result, over all its times, states and functions."""


def require_dense_size(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"A dense matrix on {states:,} states would take {8 * states**2 / 1e9:.3g} GB, and the limit is "
            f"{MAX_DENSE_STATES:,} states. Use jl.expectation or jl.distribution with method='auto', which "
            "never form it, or a larger h or a smaller region."
        )


def require_matrix_size(states: int) -> None:
    """For a chain whose rows all differ, and which has jumps or regimes."""
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"This region has too many states: {states:,}, whose rates would take {8 * states**2 / 1e9:.3g} GB. For a "
            f"triplet that varies the limit is {MAX_DENSE_STATES:,}, unless it is a diffusion on an interval. Use a "
            "larger h or a smaller region."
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
