"""The verb `exponent`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import checked, is_traced, nan_unless, require_event_shape
from jaxlevy.support.entry import entry_point


@entry_point
def exponent(X: Process, p: Any) -> Array:
    """The characteristic exponent: E exp(i⟨p, X_t⟩) = exp(t·Ψ(p)). For a chain it is Ψ^h.

    `p` has shape (...,) on the line and (..., d) in d dimensions. It may be complex within the strip where
    the expectation exists, so that `exponent(X, -1j)` is log E exp(X₁).

    >>> import jaxlevy as jl
    >>> float(jl.exponent(jl.Brownian(2.0), -1j).real)
    2.0
    """
    require_process(X)
    p = jnp.asarray(p) if is_traced(p) else np.asarray(p)
    real = checked("p", p.real)
    require_event_shape("p", real, X.event_shape)
    tilt = checked("the imaginary part of p", -p.imag) if jnp.iscomplexobj(p) else None
    value, inside, (lower, upper) = _exponent(X.for_kernel(), real, tilt)
    if tilt is not None and not is_traced(value, inside) and not np.all(inside):
        raise ValueError(
            f"p = {np.asarray(p)[~np.asarray(inside)][0]} is outside the strip where the exponent exists. "
            f"Keep -Im p between {np.asarray(lower)} and {np.asarray(upper)}."
        )
    return value


@jax.jit
def _exponent(X: Process, p: Array, tilt: Array | None) -> tuple[Array, Any, tuple[Any, Any]]:
    if tilt is None:
        return nan_unless(X.is_valid(), X.exponent(p)), None, (None, None)
    lower, upper = X.strip()
    inside = (tilt == 0) | ((tilt > lower) & (tilt < upper))
    inside = jnp.all(inside, axis=-1) if X.event_shape else inside
    return nan_unless(X.is_valid() & inside, X.exponent(p - 1j * tilt)), inside, (lower, upper)
