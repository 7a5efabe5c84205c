"""European options by the trapezoid rule on Lewis's (2001) integral, along Re s = 1/2: a short cut for many strikes.

It assumes one maturity, an exponent in closed form, a strip wider than [0, 1] and a transform that decays within about
a thousand nodes. Where one of these fails, it reports an infinite error.

With step 2π/L the rule gives Σ V(k + jL)·exp(jL/2) over all integers j, by Poisson's formula. For j ≠ 0 that is an
intrinsic value, which is taken out exactly, and the price of a remote option, which Chernoff's bound makes negligible.
On even nodes exp(-ipk) is a geometric sequence, so one small matrix product and Horner's rule make the whole sum.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import cumulant, ripple
from jaxlevy.numerics.special.elementary import computed_once, horner, sine
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.chunks import map_in_chunks, vmapped_in_chunks
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.control_flow import while_loop
from jaxlevy.support.derivatives.pointwise import with_forward_jacobian
from jaxlevy.support.tables import Table

# A block's node number is 8·(giant step) + (baby step).
_BABY_STEPS, _GIANT_STEPS = 8, 16
_BLOCK = _BABY_STEPS * _GIANT_STEPS
_MOST_BLOCKS = 10
_STRIKES_AT_ONCE, _MODELS_AT_ONCE = 1024, 32
# Rows of probes: tilts for Chernoff's bound below and above, then 1 followed by points on the line.
_TILTS = Table(np.array([[-1.0], [1.0], [0.0]]) * 2.5 ** np.arange(1, 6))
_ON_LINE = Table(np.append(1.0, 0.5 + 100j * 4.0 ** np.arange(4)))
# Turns a sine into the pair of a cosine and a sine.
_RIGHT_ANGLE = Table([[math.pi / 2], [0.0]])
# Shares of the digits. The transform is cut off at the first, as 1/p² does the rest; the images stay below the second.
_CUTOFF_DIGITS, _IMAGE_DIGITS = 0.83, 0.95


def on_lewis_line(X: Process, moneyness: Array, t: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The out-of-the-money option per unit of strike at `moneyness` = log(strike/forward), its error, and K(1).

    The arguments are flat. The error is infinite where the transform decays too slowly or the times differ.
    """

    def in_chunks(X: Process, columns: tuple[Array, ...]) -> Array:
        return map_in_chunks(functools.partial(_one_time, X), jnp.stack(columns, axis=1), _STRIKES_AT_ONCE, 1)

    table = with_forward_jacobian(in_chunks, functools.partial(vmapped_in_chunks, size=_MODELS_AT_ONCE))(
        X, (moneyness, t, wanted.astype(t.dtype))
    )
    return table[:, 0], jax.lax.stop_gradient(table[:, 1]), table[:, 2]


def _one_time(X: Process, rows: Array) -> Array:
    (k, times, wanted), fixed, cutoff = rows.T, jax.lax.stop_gradient, _CUTOFF_DIGITS * log_epsilon()
    t = times[0]
    period, bandwidth = _period_and_bandwidth(fixed(X), fixed(k * wanted), fixed(t), cutoff)
    step = 2 * math.pi / period
    promising = (bandwidth <= 3 * step * _BLOCK * _MOST_BLOCKS) & (period < 1e3) & jnp.all(times == t)
    baby, stride = _powers(_rotation(-step * k))

    def add_block(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, total, _ = carry
        index = first + np.arange(_BLOCK)
        s = 0.5 + 1j * step * index
        # K(1) comes with the nodes, so that only one copy of the exponent is differentiated.
        values = cumulant(X, jnp.append(s, 1.0))
        exponent = t * (values[:-1] - values[-1].real * s)
        size = jnp.exp(exponent.real) * jnp.where(index == 0, 0.5, 1.0) / (0.25 + s.imag**2)
        shape = (_GIANT_STEPS, 1, _BABY_STEPS)
        parts = computed_once(size.reshape(shape) * sine(exponent.imag.reshape(shape) + _RIGHT_ANGLE[:]))
        # Each term as the real matrix [[Re, -Im], [Im, Re]].
        one, i = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]])[:, :, None, :, None]
        terms = (one * parts[:, :1] + i * parts[:, 1:]).reshape(2 * _GIANT_STEPS, -1)
        giant = jax.lax.complex(*jnp.split(jnp.matmul(terms, baby, precision="highest"), 2))
        total += jnp.real(horner(list(giant), stride) * _rotation(-first * step * k))
        return first + _BLOCK, total, jnp.stack([exponent.real[-1] + t * ripple(X, s[-1]), values[-1].real])

    _, total, (last, growth_rate) = while_loop(
        lambda carry: (carry[0] == 0) | (promising & (carry[0] < _BLOCK * _MOST_BLOCKS) & (carry[2][0] > cutoff)),
        add_block,
        (jnp.zeros(()), jnp.zeros_like(k), jnp.zeros(2)),
    )
    root = jnp.exp(-k / 2)
    images = (1 + root**2) / jnp.expm1(period / 2)
    value = jnp.where(k >= 0, root**2, 1.0) + images - total * root * (step / math.pi)
    # Each term is at most √(forward/strike), as E √S ≤ √forward; its phase is rounded like the exponent.
    error = fixed(epsilon() * (4 + jnp.abs(t * growth_rate)) * (images + root * (1 + step)))
    error = jnp.where(promising & (last <= cutoff), error, jnp.inf)
    return jnp.stack(jnp.broadcast_arrays(value, error, growth_rate), axis=1)


def _period_and_bandwidth(X: Process, k: Array, t: Array, cutoff: float) -> tuple[Array, Array]:
    """The least period L that makes the images negligible, and a frequency by which the transform has died."""
    lower, upper = X.strip()
    tilts = jnp.where(_TILTS[:] == 0, _ON_LINE[:].real, jnp.clip(_TILTS[:], 0.95 * lower, 1 + 0.95 * (upper - 1)))
    probes = tilts + 1j * (_TILTS[:] == 0) * _ON_LINE[:].imag
    heights = cumulant(X, probes).real
    bounds = t * (heights + ripple(X, probes) - heights[2, 0] * tilts)
    periods = (bounds + jnp.abs(tilts) * jnp.abs(k).max() - _IMAGE_DIGITS * log_epsilon()) / jnp.abs(tilts - 0.5)
    period = jnp.where(jnp.isnan(periods), jnp.inf, periods)[:2].min(axis=1).max()
    return jnp.clip(period, 1.0, 1e3), jnp.where(bounds[2] < cutoff, _ON_LINE[:].imag, jnp.inf).min()


def _rotation(angle: Array) -> Array:
    return jax.lax.complex(*computed_once(sine(angle + _RIGHT_ANGLE[:])))


def _powers(z: Array) -> tuple[Array, Array]:
    """The real and then the imaginary parts of the baby steps' powers of z, and the giant step's power."""
    powers = [jnp.ones_like(z), z]
    for n in range(2, _BABY_STEPS + 1):
        powers.append(powers[n // 2] * powers[n - n // 2])
    baby = jnp.stack(powers[:-1])
    return jnp.concatenate([baby.real, baby.imag]), powers[-1]
