"""A short cut for many strikes at one maturity: Lewis's integral, along Re s = 1/2, on evenly spaced nodes.

With step 2π/L the trapezoid rule gives Σ V(x + kL)·exp(kL/2) over all integers k. For k ≠ 0 that is an intrinsic
value, which is taken out exactly, and the price of a remote option, which Chernoff's bound makes negligible. On
even nodes exp(-ipx) is a geometric sequence, so a few sines and one small matrix product make the whole sum.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.integrand import Estimate, Integrand, log_epsilon
from jaxlevy.numerics.checks import epsilon
from jaxlevy.numerics.elementary import sine

# A block's node number is 8·(giant step) + (baby step).
_BABY_STEPS, _GIANT_STEPS = 8, 16
_BLOCK = _BABY_STEPS * _GIANT_STEPS
_MOST_BLOCKS = 10
_TILTS = np.array([[-1.0], [1.0]]) * 2.5 ** np.arange(1, 6)
_FREQUENCIES = 20 * 2.0 ** np.arange(10).reshape(2, 5)


def lewis_estimate(integrand: Integrand, x: Array, t: Array, wanted: Array) -> Estimate:
    """V between the poles 0 and 1 at one time `t`. The error is infinite if the transform decays too slowly."""
    fixed = jax.lax.stop_gradient
    cutoff = 0.83 * log_epsilon()
    period, reach = _period_and_reach(integrand.frozen(), fixed(x), fixed(t), wanted, cutoff)
    forward_residue = jnp.exp(t * integrand.cumulant(jnp.ones((), complex)).real - x)
    step = 2 * math.pi / period
    baby = _cosines_and_sines(np.arange(_BABY_STEPS), step * x)

    def add_block(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, total, _ = carry
        index = first + np.arange(_BLOCK)
        s = 0.5 + 1j * step * index
        exponent = t * integrand.cumulant(s)
        size = jnp.exp(exponent.real) * jnp.where(index == 0, 0.5, 1.0) / (0.25 + s.imag**2)
        # The terms turned by 0, 1 and 2 right angles: [[Re, Im], [Im, -Re]] for each giant and baby step.
        turns = math.pi / 2 * (1 - np.arange(2)[:, None, None, None] - np.arange(2)[:, None])
        shape = (_GIANT_STEPS, 1, _BABY_STEPS)
        terms = (size.reshape(shape) * sine(exponent.imag.reshape(shape) + turns)).reshape(2 * _GIANT_STEPS, -1)
        giant = _cosines_and_sines(index[::_BABY_STEPS], step * x)
        parts = giant * jnp.matmul(terms, baby, precision="highest")
        total += jnp.matmul(jnp.ones(len(parts)), parts, precision="highest")
        return first + _BLOCK, total, fixed(exponent.real[-1] + t * integrand.ripple(s[-1]))

    promising = reach <= 2 * step * _BLOCK * _MOST_BLOCKS
    _, total, last = jax.lax.while_loop(
        lambda carry: promising & (carry[0] < _BLOCK * _MOST_BLOCKS) & (carry[2] > cutoff),
        add_block,
        (jnp.zeros(()), jnp.zeros_like(x), jnp.zeros(())),
    )
    # Each term is at most √(forward/strike), as E √S ≤ √forward.
    images = (1 + forward_residue) / jnp.expm1(period / 2)
    value = images - total * jnp.exp(-x / 2) * (step / math.pi)
    error = fixed(4 * epsilon() * (images + jnp.sqrt(forward_residue) * (1 + step)))
    return Estimate(value, jnp.zeros_like(x), jnp.where(last <= cutoff, error, jnp.inf), jnp.ones_like(x))


def _period_and_reach(integrand: Integrand, x: Array, t: Array, wanted: Array, cutoff: float) -> tuple[Array, Array]:
    """The period L that makes the images negligible, and a frequency by which the transform has died."""
    lower, upper = integrand.strip
    tilts = jnp.clip(_TILTS, 0.95 * lower, 1 + 0.95 * (upper - 1))
    s = jnp.where(np.array([True, False])[:, None, None], tilts, 0.5 + 1j * _FREQUENCIES)
    on_axis, on_line = t * (integrand.cumulant(s).real + integrand.ripple(s))
    side = np.array([[-1.0], [1.0]])
    nearest = jnp.where(wanted, side * x, jnp.inf).min(axis=1, keepdims=True)
    periods = (on_axis - tilts * side * nearest - 0.95 * log_epsilon()) / jnp.abs(tilts - 0.5)
    period = jnp.where(jnp.isnan(periods), jnp.inf, periods).min(axis=1).max()
    return jnp.clip(period, 1.0, 1e3), jnp.where((on_line < cutoff) & (period < 1e3), _FREQUENCIES, jnp.inf).min()


def _cosines_and_sines(multiples: Array | np.ndarray, angles: Array) -> Array:
    """cos(multiple·angle) and then sin(multiple·angle), with a row for each multiple."""
    phases = np.array([math.pi / 2, 0.0])[:, None, None]
    return sine(multiples[:, None] * angles + phases).reshape(-1, angles.size)
