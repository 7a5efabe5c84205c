"""exp(tQ)f for a tridiagonal Toeplitz Q, in its eigenvectors: sines, each times the same geometric sequence.

A drift makes that sequence steep, and rounding errors grow as the ratio of its ends. A series then takes over.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.faber import by_row
from jaxlevy.numerics.linear.propagator import Propagation, exponential_action, rounding_error
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond

_ALLOWED_LOSS = 300.0
"""In roundings: what a series loses on any chain. On a stiff one it also loses a rounding for each jump."""


def neighbour_action(rates: Array, f: Array, times: Array, inside: None) -> Propagation:
    """`exponential_action` on an interval of two states or more, for a chain that may well step only to neighbours."""
    size = f.shape[-1]
    near, fixed = rates[size - 2 : size + 1], jax.lax.stop_gradient
    (down, stay, up), shortest = fixed(near), fixed(jnp.min(jnp.where(times > 0, times, jnp.max(times))))
    is_flat = size * jnp.abs(jnp.log(up / down)) / 2 < jnp.log(_ALLOWED_LOSS - stay * shortest)
    serves = is_flat & (jnp.count_nonzero(fixed(rates)) == 3)
    ways = (lambda: exponential_action(rates, f, times)), (lambda: _by_sines(near, f, times))
    # Without the checkpoint, a gradient would fill the series' records even when it is skipped.
    return jax.checkpoint(lambda: cond(any_in_batch(~serves), *ways))()


def _by_sines(rates: Array, f: Array, times: Array) -> Propagation:
    (down, stay, up), size, fixed = rates, f.shape[-1], jax.lax.stop_gradient
    slope = jnp.log(down / up) / 2
    envelope = jnp.exp(slope * (np.arange(size) - size / 2))
    bends = 4 * np.sin(np.pi / 2 * np.arange(1, size + 1) / (size + 1)) ** 2
    eigenvalues = (down + up + stay) - (jnp.sqrt(down) - jnp.sqrt(up)) ** 2 - jnp.sqrt(down * up) * bends
    decays = jnp.exp(by_row(times, f) * eigenvalues)
    value = envelope * _sine_transform(decays * _sine_transform(f / envelope)) * (2 / (size + 1))
    value = jnp.where(by_row(times == 0, f), fixed(f) + (value - fixed(value)), value)
    error = 4 * epsilon() * jnp.exp(size * jnp.abs(slope)) + rounding_error(-stay, times, decays[..., 0].ravel())
    return Propagation(value, fixed(error))


def _sine_transform(f: Array) -> Array:
    """Times -1, which two transforms cancel."""
    size = f.shape[-1]
    return jnp.fft.rfft(jnp.pad(f, [(0, 0)] * (f.ndim - 1) + [(1, size + 1)])).imag[..., 1:-1]
