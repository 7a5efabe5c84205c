"""The window by which series and transforms are cut off smoothly: a normal tail, whose own transform dies as fast."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array


def fade(deviations: Array) -> Array:
    """Falls from 1 to 0, and is 1/2 at 0. Its error is absolute: `erfc` would take a hundred operations to compile."""
    return 0.5 - 0.5 * jax.lax.erf(deviations * (1 / math.sqrt(2)))


def fade_table(deviations: Any) -> np.ndarray:
    """`fade` of fixed numbers, on the host."""
    return np.vectorize(math.erfc)(deviations / math.sqrt(2)) / 2
