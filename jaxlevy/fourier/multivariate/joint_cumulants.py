"""Joint cumulants in several dimensions: the derivatives of the exponent at 0."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, is_traced, nan_unless

Derivatives = Callable[[Array], tuple[Array, ...]]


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
    def with_one_more(fn: Derivatives) -> Derivatives:
        def extended(p: Array) -> tuple[Array, ...]:
            slopes, values = jax.jacfwd(lambda p: (lambda values: (values[-1], values))(fn(p)), has_aux=True)(p)
            return (*values, -1j * slopes)

        return extended

    def exponent(p: Array) -> tuple[Array, ...]:
        return (X.exponent(p),)

    derivatives: Derivatives = exponent
    for _ in range(order):
        derivatives = with_one_more(derivatives)
    lower, upper = X.strip()
    is_light = (lower < 0) & (upper > 0)
    times = nan_unless(X.is_valid() & jnp.all(is_light) & NON_NEGATIVE.contains(t), t)
    return tuple(jnp.multiply.outer(times, rate.real) for rate in derivatives(jnp.zeros(X.event_shape))[1:]), is_light
