"""The law of X_t: its density and its distribution function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.univariate import lattice_laws
from jaxlevy.fourier.univariate.integrand import Estimate
from jaxlevy.fourier.univariate.inversion import invert
from jaxlevy.fourier.univariate.trust import is_trusted, refuse_nan, tolerance
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import (
    NON_NEGATIVE,
    NOT_NAN,
    POSITIVE,
    checked,
    clamp,
    nan_unless,
    require_broadcast,
    require_event_shape,
)
from jaxlevy.support.entry import entry_point


@entry_point
def density(X: Process, x: Any, t: Any) -> Array:
    """The density of X_t at x: 1/(2π) ∫ exp(tΨ(p) - ipx) dp. `x` and `t` broadcast.

    It is accurate to 1e-10, or 1e-7 from a bare Lévy density, and relatively so in the tails. For a chain it is
    P(X_t = x)/h^d at lattice points. A compound Poisson process without diffusion has an atom and no density,
    and is refused.

    >>> import jaxlevy as jl
    >>> print(f"{jl.density(jl.Stable(1.025, 0, 1), -20, 1):.5e}")
    7.46845e-04
    """
    return _law("density", X, x, t)


@entry_point
def log_density(X: Process, x: Any, t: Any) -> Array:
    """The logarithm of `density`, accurate to 1e-7 also where the density underflows.

    >>> import jaxlevy as jl
    >>> print(f"{jl.log_density(jl.Stable(1.5, 1, 1), -10, 1):.8f}")
    -74.24681266
    """
    return _law("log_density", X, x, t)


@entry_point
def cdf(X: Process, x: Any, t: Any) -> Array:
    """P(X_t ≤ x), accurate to 1e-10, and relatively so in the lower tail. `x` and `t` broadcast.

    >>> import jaxlevy as jl
    >>> print(f"{jl.cdf(jl.NIG(0.1, 0.09, 1), 1500, 1):.11f}")
    0.99999999994
    """
    return _law("cdf", X, x, t)


@entry_point
def sf(X: Process, x: Any, t: Any) -> Array:
    """The survival function P(X_t > x): 1 - `cdf`, but relatively accurate in the upper tail.

    >>> import jaxlevy as jl
    >>> print(f"{jl.sf(jl.Brownian(1), 30, 1):.6e}")
    4.906714e-198
    """
    return _law("sf", X, x, t)


def _law(verb: str, X: Process, x: Any, t: Any) -> Array:
    require_process(X)
    is_density = verb.endswith("density")
    x, t = checked("x", x, NOT_NAN), checked("t", t, POSITIVE if is_density else NON_NEGATIVE)
    require_event_shape("x", x, X.event_shape)
    require_broadcast(x=x.shape[: x.ndim - len(X.event_shape)], t=t.shape)
    if X.event_shape:
        return _in_several_dimensions(verb, X)(X, x, t)
    if X.lattice is not None:
        result = getattr(lattice_laws, verb)(X, x, t)
    else:
        result = _density_and_log(X, x, t)[verb == "log_density"] if is_density else _tails(X, x, t)[verb == "sf"]
    return refuse_nan(result, X, verb, x=x, t=t)


def require_line(X: Process, verb: str, **shapes: tuple[int, ...]) -> None:
    """The checks of a verb that takes one process in one dimension."""
    require_process(X)
    if X.event_shape:
        raise ValueError(f"{verb} takes a process on the line, but X has {X.event_shape[0]} dimensions.")
    require_broadcast(**shapes)


def _in_several_dimensions(verb: str, X: Process) -> Callable[..., Array]:
    if verb == "sf":
        raise ValueError(f"sf takes a process on the line, but X has {X.event_shape[0]} dimensions. Use cdf.")
    from jaxlevy.fourier.multivariate import joint_laws as multivariate

    return getattr(multivariate, verb)


@jax.jit
def _density_and_log(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    """Both from one compilation, which costs far more than the spare result."""
    growth = X.growth()
    valid = X.is_valid() & jnp.isinf(growth.jump_rate) & POSITIVE.contains(t) & ~jnp.isnan(x)
    closed = X.closed_log_density(jnp.where(jnp.isinf(x), 0.0, x), t)
    if closed is not None:
        closed = jnp.where(jnp.isinf(x), -jnp.inf, closed)
        return nan_unless(valid, jnp.exp(closed)), nan_unless(valid, closed)
    found = invert(X, centred(x, t, growth.velocity), t, (), [], valid)
    positive = found.mantissa > 0
    log = jnp.log(jnp.where(positive, found.mantissa, 1.0)) + found.log_scale
    has_digits = found.error <= tolerance(X).relative * found.mantissa * jnp.maximum(1.0, jnp.abs(log))
    # Beside a very tall peak, rounding error alone can exceed the absolute tolerance.
    trusted = is_trusted(X, found) | (found.error <= tolerance(X).relative * found.mantissa)
    return (
        nan_unless(valid & trusted, clamp(found.value([], 0), 0.0, jnp.inf)),
        nan_unless(valid & has_digits, jnp.where(positive, log, -jnp.inf)),
    )


def centred(x: Array, t: Array, velocity: Array) -> Array:
    """x - velocity·t, and exactly 0 where that is only a rounding error: the law may be singular there."""
    offset = x - velocity * t
    return offset - jax.lax.stop_gradient(jnp.where(x == velocity * t, offset, 0.0))


def tail_estimate(X: Process, offset: Array, t: Array, wanted: Array) -> Estimate:
    """-P(X_t - velocity·t ≤ offset) in region 0, or its complement in region 1."""
    found = invert(X, offset, t, (0.0,), [1.0], wanted)
    return found._replace(region=jnp.where(jnp.isinf(offset) | (t == 0), offset >= 0, found.region))


def tail(X: Process, x: Array, t: Array, upper: bool) -> Array:
    """P(X_t > x) if `upper`, else P(X_t ≤ x), unchecked."""
    return _tails(X, x, t)[upper]


@jax.jit
def _tails(X: Process, x: Array, t: Array) -> tuple[Array, Array]:
    valid = X.is_valid() & NON_NEGATIVE.contains(t) & ~jnp.isnan(x)
    found = tail_estimate(X, centred(x, t, X.growth().velocity), t, valid)
    valid &= is_trusted(X, found)
    below, above = 0.0 - found.value([1.0], 0), found.value([1.0], 1)
    return nan_unless(valid, clamp(below, 0.0, 1.0)), nan_unless(valid, clamp(above, 0.0, 1.0))
