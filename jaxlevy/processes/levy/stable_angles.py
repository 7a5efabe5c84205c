"""The functions of a uniform angle V in Chambers, Mallows and Stuck's formula for a stable variable.

With ε = 1 - α, ζ = β·tan(πα/2) and an exponential W, the variable is (Q/W)^(ε/α)·(Q·sin V - sin εV + ζ·cos εV), where
Q = (cos εV + ζ·sin εV)/cos V. The tails come from V near ±π/2, so all is written in the distance from there.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.elementary import computed_once, cosine, sinc_remainder, sine


def stable_factors(alpha: Array, beta: Array, side: Array, near: Array) -> tuple[Array, Array, Array, Array]:
    """Q·sin V - sin εV, cos εV, (1 - cos εV)/ε and Q, at V = side·π·(1/2 - near). They are smooth through α = 1."""
    gap, distance = 1 - alpha, math.pi * near
    # The cosine of επ/2, which is exactly 0 at α = 2, and its sine over ε.
    end_cosine = sine(math.pi / 2 * jnp.where(alpha > 1, 2 - alpha, alpha))
    end_sine = math.pi / 2 * (1 + sinc_remainder(math.pi / 2 * gap))
    near_cosine, near_sine = cosine(gap * distance), distance * (1 + sinc_remainder(gap * distance))

    own_cosine = end_cosine * near_cosine + gap**2 * end_sine * near_sine
    own_sine = end_sine * near_cosine - end_cosine * near_sine
    ratio = computed_once(((1 + side * beta) * own_cosine - side * beta * near_sine / end_sine) / sine(distance))
    symmetric = side * (ratio * cosine(distance) - gap * own_sine)
    return symmetric, own_cosine, gap * own_sine**2 / (1 + own_cosine), ratio
