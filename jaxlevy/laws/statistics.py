"""Numbers that sum up the law of X_t: quantiles, expected values and cumulants."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.cumulants import cumulants_on_line, joint_cumulants
from jaxlevy.fourier.expectation import Observable, mean_by_inversion
from jaxlevy.fourier.quantile import PROBABILITY, levy_quantile
from jaxlevy.fourier.univariate.trust import refuse_nan
from jaxlevy.laws import varying
from jaxlevy.numerics.quadrature.stieltjes import NODES
from jaxlevy.processes.base import Process, require_line, require_process
from jaxlevy.support.checks import NON_NEGATIVE, checked, is_traced, require_broadcast
from jaxlevy.support.eager import light_jit
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import call_users


@entry_point
def quantile(X: Process, q: Any, t: Any) -> Array:
    """The least x with P(X_t ≤ x) ≥ q. `q` and `t` broadcast, and q = 0 and 1 give the ends of the support.

    A quantile too large for floating point is infinite.

    >>> import jaxlevy as jl
    >>> print(f"{jl.quantile(jl.Brownian(1), 0.975, 1):.10f}")
    1.9599639845
    """
    q, t = checked("q", q, PROBABILITY, "It is a probability."), checked("t", t, NON_NEGATIVE)
    require_line(X, "quantile", may_vary=True)
    require_broadcast(q=q.shape, t=t.shape)
    remedy = "The distribution function is flat there to within its error. Use a q further from 0 and 1."
    found = levy_quantile(X.for_kernel(), q, t) if X.is_levy else varying.quantile(X, q, t)
    return refuse_nan(found, X, "quantile", remedy=remedy, q=q, t=t)


@entry_point
def expected_value(X: Process, f: Observable, t: Any, *, breakpoints: Any = ()) -> Array:
    """E f(X_t), for an elementwise function `f`, to about 1e-10 of E |f(X_t)|.

    Kinks and jumps of `f` are found unaided. List them in `breakpoints` if they bound a feature under 0.3% of the
    law's width, lie beyond a tail probability of 1e-14, or have a position that is being differentiated.

    >>> import jax.numpy as jnp, jaxlevy as jl
    >>> print(f"{jl.expected_value(jl.Brownian(1), jnp.abs, 1):.10f}")
    0.7978845608
    """
    t, breakpoints = checked("t", t, NON_NEGATIVE), checked("breakpoints", breakpoints).ravel()
    require_line(X, "expected_value", may_vary=True)
    _require_elementwise(f)
    # A closure may hold traced values, which must not get into the cache of compiled functions.
    kernel = mean_by_inversion if is_traced(call_users(f, NODES[:])) else _compiled_mean
    remedy = "Either E |f(X_t)| is infinite, or f is too rough, or it jumps at an atom of X_t."
    if X.lattice is not None:
        remedy = "Either f·density decays too slowly, or h is very small. Use jl.expectation on a truncated chain."
    if X.is_levy:
        found = kernel(X.for_kernel(), f, t, breakpoints)
    else:
        found = varying.mean(X, f, t, lambda times: kernel(X, f, times, breakpoints))
    return refuse_nan(found, X, "expected_value", remedy=remedy, t=t)


_compiled_mean = light_jit(mean_by_inversion, eqx.filter_jit)


def _require_elementwise(f: Any) -> None:
    message = f"f must map an array of positions to an array of the same shape, using jax.numpy, got {f!r}."
    try:
        shape = jax.eval_shape(lambda x: jnp.asarray(call_users(f, x)), NODES[:]).shape
    except TypeError as error:
        raise ValueError(message) from error
    if shape != (len(NODES),):
        raise ValueError(message)


@entry_point
def cumulants(X: Process, t: Any, *, order: int = 4) -> Any:
    """The first `order` cumulants of X_t, along a last axis: the mean, the variance, and so on.

    A cumulant whose integral diverges is infinite, or NaN if it diverges both ways. In d dimensions the
    result is a tuple of tensors: the mean (d,), the covariance (d, d), and so on.

    >>> import jaxlevy as jl
    >>> [round(float(k), 10) for k in jl.cumulants(jl.Kou(0.5, 1, 1, 2, 3), t=2)]
    [1.0, 1.5, 1.5, 3.0]
    """
    t = checked("t", t, NON_NEGATIVE)
    require_process(X, may_vary=True)
    if is_traced(order) or not isinstance(order, int | np.integer) or order < 1:
        raise ValueError(f"order must be a positive integer, got {order!r}. Under jit, make it static.")
    if not X.is_levy:
        return varying.cumulants(X, t, int(order))
    if not X.event_shape:
        return cumulants_on_line(X.for_kernel(), t, int(order))
    tensors, is_light = joint_cumulants(X.for_kernel(), t, int(order))
    if not is_traced(is_light) and not np.all(is_light):
        axis = int(np.argmin(is_light))
        raise ValueError(
            f"Joint cumulants need tails that fall exponentially, but X has a heavier one on axis {axis}. "
            f"cumulants(margin(X, {axis}), t) gives those of that axis, infinite or not."
        )
    return tensors
