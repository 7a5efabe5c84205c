"""Derivatives of a user's formula that its unused branches and overflows can't poison."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxlevy.support.derivatives.rules import custom_jvp
from jaxlevy.support.meshes import vary, varying_axes

# Forward mode costs one pass for each parameter.
_MOST_FORWARD_PARAMETERS = 32


def finite_elementwise(fn: Callable[[Array], Array], x: Array) -> Array:
    """`fn` of each element of `x`, with 0 for values and derivatives that are not finite.

    Reverse mode multiplies the unused branch of a `where` by zero, which makes a NaN of an overflow there.
    Forward mode selects instead, so with few parameters it is used at every order, even under `grad`.
    """
    explicit, captured = jax.closure_convert(fn, jnp.zeros((), x.dtype))
    parameters, unravel = ravel_pytree(captured)
    # In a shard_map, the converted function takes only the types that it was traced with.
    axes = varying_axes(x, captured)
    if parameters.size > _MOST_FORWARD_PARAMETERS or any(varying_axes(value) != axes for value in captured):
        return _finite(jax.vmap(fn)(x.ravel())).reshape(x.shape)
    if axes:
        explicit, _ = jax.closure_convert(fn, vary(jnp.zeros((), x.dtype), axes))
    guarded = _in_forward_mode(lambda point, flat: explicit(point, *unravel(flat)))
    return jax.vmap(guarded, (0, None))(x.ravel(), parameters.astype(x.dtype)).reshape(x.shape)


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0.0)


def _in_forward_mode(fn: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    @custom_jvp
    def guarded(point: Array, parameters: Array) -> Array:
        # A value that ignores the point would be unbatched while its tangent is not, which JAX can't transpose.
        return _finite(fn(point, parameters) + 0 * point)

    @guarded.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
        by_point, by_parameters = (_in_forward_mode(jax.jacfwd(fn, argument))(*primals) for argument in (0, 1))
        return guarded(*primals), by_point * tangents[0] + jnp.sum(by_parameters * tangents[1], axis=-1)

    return guarded
