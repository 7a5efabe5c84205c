"""The paper's χ: the size of the mixed moments that its multivariate scheme leaves out."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, checked, nan_unless
from jaxlevy.support.entry import entry_point


@entry_point
def chi(X: Process, delta: Any) -> Array:
    """χ(δ) = Σ_{i<j} ∫ |x_i·x_j| dλ over [-δ, δ]^d, for each δ in `delta`.

    The density of scheme "paper" is in error by O(h ∨ (ζ + χ)(h/2)). χ is zero on the line and for independent
    components.

    >>> import jaxlevy as jl
    >>> float(jl.chi(jl.Triplet(measure=jl.Atoms([[0.5, -0.2]], [3.0])), 0.5).round(12))
    0.3
    """
    require_process(X)
    return _chi(X, checked("delta", delta, NON_NEGATIVE))


@jax.jit
def _chi(X: Process, delta: Array) -> Array:
    measure = X.triplet().measure if X.event_shape else None
    values = jnp.zeros_like(delta) if measure is None else jax.lax.map(measure.mixed_moment, delta.ravel())
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(delta), values.reshape(delta.shape))
