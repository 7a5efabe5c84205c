"""The Laplace exponent ψ(θ) = log E exp(θX₁), and the places where it takes a given value.

`velocity` is that of X.growth(), which for a user's measure is an integral, and so is found only once.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.bisection import bisect
from jaxlevy.numerics.special.elementary import complex_exp, complex_log, computed_once
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, octaves
from jaxlevy.support.control_flow import while_loop

_HALVINGS = 30
# Three of Newton's steps bring the second derivatives, even from an exact start.
_FEWEST_STEPS, _MOST_STEPS = 3, 30
_CHORD = 1.01


def exponent_on_line(X: Process, velocity: Array, p: Array, tilt: Array) -> tuple[Array, Array]:
    """ψ(tilt + ip), and the size of the terms that it is the sum of."""
    drift, rest = velocity * (tilt + 1j * p), computed_once(X.centred_exponent_on_line(p, tilt))
    return drift + rest, jax.lax.stop_gradient(jnp.abs(drift) + jnp.abs(rest))


def _real_exponent(X: Process, velocity: Array) -> Callable[[Array], Array]:
    X, velocity = jax.lax.stop_gradient((X, velocity))
    return lambda theta: velocity * theta + X.real_cumulant(theta)


def _turning_point(is_past: Callable[[Array], Array]) -> Array:
    """Just below the positive number at which `is_past` turns true, or 0 if it is true from the start."""
    ends = math.log(2) * octaves() * np.array([-2.0, 1.5])
    below = bisect(lambda log: is_past(jnp.exp(log)), jnp.asarray(ends), _HALVINGS)[0]
    return jnp.where(below > ends[0], jnp.exp(below), 0.0)


def right_inverse(X: Process, velocity: Array, q: Array) -> Array:
    """Φ(q), the largest root of ψ = q, to about six digits and with no derivative. X has no upward jumps."""
    exponent = _real_exponent(X, velocity)
    return _turning_point(lambda theta: ~(exponent(theta) < q))


def lundberg_bound(
    X: Process, velocity: Array, time_and_capital: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """The r and g of the best bound exp(g·t - r·capital) on the chance of ruin, with no derivatives.

    Over an infinite horizon g = 0, and r is the adjustment coefficient, or else the decay rate of the lower tail.
    """
    exponent, point, edge = _real_exponent(X, velocity), time_and_capital, -jax.lax.stop_gradient(X).strip()[0]
    if point is None:
        return _turning_point(lambda r: (r >= edge) | ~(exponent(-r) < 0)), jnp.zeros(())

    def is_past(r: Array) -> Array:
        before, here = exponent(-r * np.array([1 / _CHORD, 1]))
        return (r * _CHORD >= edge) | ~((here < 0) | (point[0] * (here - before) < point[1] * r * (1 - 1 / _CHORD)))

    r = jnp.where(point[1] > 0, _turning_point(is_past), 0.0)
    return r, jnp.maximum(exponent(-r), 0.0)


def complex_right_inverse(X: Process, velocity: Array, rates: Array) -> Array:
    """Φ at `rates` that share a positive real part, by Newton's method on log ψ against log θ. NaN where it fails."""
    least = right_inverse(X, velocity, rates[0].real)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, roots, _ = state
        value, slope = jax.jvp(lambda theta: computed_once(X.exponent(-1j * theta)), (roots,), (roots,))
        step = complex_log(rates / value) * value / slope
        size = jax.lax.stop_gradient(jnp.abs(step))
        roots *= complex_exp(step / jnp.maximum(size / 3, 1))
        # The one root in the right half-plane is never left of the real root.
        return count + 1, jax.lax.complex(jnp.where(roots.real < 0.99 * least, least, roots.real), roots.imag), size

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _FEWEST_STEPS) | ((state[0] < _MOST_STEPS) & jnp.any(state[2] > math.sqrt(epsilon()) / 4))

    # A start that is a little too far right has a positive ψ, whatever the rounding.
    start = jnp.asarray(0), jnp.full_like(rates, 1.001 * least), jnp.ones_like(rates.real)
    _, roots, size = while_loop(goes_on, improve, start)
    return jnp.where(size <= math.sqrt(epsilon()), roots, jnp.nan)
