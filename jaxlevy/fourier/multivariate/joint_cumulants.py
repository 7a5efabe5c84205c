"""Joint cumulants in several dimensions: the derivatives of the exponent at 0."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, is_traced, nan_unless


def joint_cumulants(X: Process, t: Array, order: int) -> tuple[Array, ...]:
    """The mean (..., d), the covariance (..., d, d) and so on, where ... is the shape of `t`."""
    tensors, is_light = _joint_cumulants(X.for_kernel(), t, order)
    if not is_traced(is_light) and not np.all(is_light):
        axis = int(np.argmin(is_light))
        raise ValueError(
            f"Joint cumulants need tails that fall exponentially, but X has a heavier one on axis {axis}. "
            f"cumulants(margin(X, {axis}), t) gives those of that axis, infinite or not."
        )
    return tensors


@functools.partial(jax.jit, static_argnums=2)
def _joint_cumulants(X: Process, t: Array, order: int) -> tuple[tuple[Array, ...], Array]:
    def derivatives(p: Array, most: int) -> tuple[Array, ...]:
        """Ψ and its derivatives in ip up to the order `most`."""
        if not most:
            return (X.exponent(p),)
        slopes, values = jax.jacfwd(lambda p: ((found := derivatives(p, most - 1))[-1], found), has_aux=True)(p)
        return (*values, -1j * slopes)

    lower, upper = X.strip()
    is_light = (lower < 0) & (upper > 0)
    times = nan_unless(X.is_valid() & jnp.all(is_light) & NON_NEGATIVE.contains(t), t)
    rates = derivatives(jnp.zeros(X.event_shape), order)[1:]
    return tuple(jnp.multiply.outer(times, rate.real) for rate in rates), is_light
