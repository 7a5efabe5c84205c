"""The laws in several dimensions. `fourier.laws` checks the arguments and calls these."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier import laws
from jaxlevy.fourier.multivariate.box_inversion import invert, most_nodes, require_few_dimensions
from jaxlevy.fourier.multivariate.joint_lattice_laws import invert_on_lattice
from jaxlevy.processes.base import Process
from jaxlevy.processes.multivariate.joined import Independent
from jaxlevy.processes.multivariate.linear import LinearImage
from jaxlevy.processes.multivariate.spatial_model import SpatialModel
from jaxlevy.support.checks import epsilon, is_traced, nan_unless


def density(X: Process, x: Array, t: Array) -> Array:
    return _refuse_nan("density", X, x, t)


def log_density(X: Process, x: Array, t: Array) -> Array:
    return _refuse_nan("log_density", X, x, t)


def cdf(X: Process, x: Array, t: Array) -> Array:
    """The probability that every coordinate of X_t is at most that of x."""
    return _refuse_nan("cdf", X, x, t)


def _refuse_nan(verb: str, X: Process, x: Array, t: Array) -> Array:
    result = _law(verb, X.for_kernel(), x, t)
    if is_traced(result) or not (failed := np.isnan(result)).any():
        return result
    point = np.broadcast_to(x, (*failed.shape, x.shape[-1]))[failed][0]
    time = np.broadcast_to(t, failed.shape)[failed][0]
    nodes = most_nodes(x.shape[-1])
    if verb == "log_density" and not np.isnan(_law("density", X.for_kernel(), point, time)):
        reason = "The density there is lost in the error of the inversion; `density` gives it to absolute accuracy."
    elif isinstance(X, SpatialModel):
        reason = (
            "X has no density if its covariance is singular, so that it can stay in a subspace. Otherwise the point "
            "is too far out for its series, or alpha is within 0.25% of its upper end."
        )
    elif X.lattice is not None:
        reason = f"It would take over {nodes:,} quadrature nodes. Use density_grid, or a larger h."
    else:
        reason = (
            "X has no density if it has an atom or stays in a subspace; otherwise its law is too rough or too thin "
            f"for {nodes:,} quadrature nodes. Add a small diffusion on every axis, or discretize X."
        )
    if epsilon() > 1e-10:
        reason += ' Or turn on x64: jax.config.update("jax_enable_x64", True).'
    raise ValueError(f"{verb} can't be computed to its tolerance at x = {point.tolist()}, t = {time:.10g}. {reason}")


@functools.partial(jax.jit, static_argnums=0)
def _law(verb: str, X: Process, x: Array, t: Array) -> Array:
    if isinstance(X, Independent):
        margins = [getattr(laws, verb)(term, x[..., j], t) for j, term in enumerate(X.terms)]
        return functools.reduce(jnp.add if verb == "log_density" else jnp.multiply, margins)
    valid = X.is_valid() & (t >= 0 if verb == "cdf" else t > 0) & (t < jnp.inf) & ~jnp.any(jnp.isnan(x), axis=-1)
    outside = jnp.any(jnp.isneginf(x) if verb == "cdf" else jnp.isinf(x), axis=-1)
    points, times = jnp.where(outside[..., None] | jnp.isnan(x), 0.0, x), jnp.where((t > 0) & (t < jnp.inf), t, 1.0)
    if verb != "cdf" and isinstance(X, LinearImage) and X.process.event_shape == X.event_shape:
        values = _by_change_of_variables(verb, X, points, times)
    else:
        values = _for_each_time(functools.partial(_at_one_time, verb, X), points, times)
    values = jnp.where(outside, -jnp.inf if verb == "log_density" else 0.0, values)
    return nan_unless(valid, jnp.where(t == 0, jnp.all(x >= 0, axis=-1), values))


def _by_change_of_variables(verb: str, X: LinearImage, x: Array, t: Array) -> Array:
    log_volume = jnp.linalg.slogdet(X.matrix)[1]
    # Hadamard's bound is the volume that the rows would span at right angles.
    is_regular = log_volume > jnp.sum(jnp.log(jnp.linalg.norm(X.matrix, axis=1))) + math.log(1e3 * epsilon())
    values = _law(verb, X.process, jnp.matmul(x, jnp.linalg.inv(X.matrix).T, precision="highest"), t)
    return nan_unless(is_regular, values - log_volume if verb == "log_density" else values * jnp.exp(-log_volume))


def _for_each_time(fn: Callable[[Array, Array], Array], x: Array, t: Array) -> Array:
    """`fn(rows, time)` once for each entry of `t`, with all the points that broadcast against it."""
    shape, dim = jnp.broadcast_shapes(x.shape[:-1], t.shape), x.shape[-1]
    if not math.prod(shape):
        return jnp.zeros(shape)
    if t.size == 1:
        return fn(x.reshape(-1, dim), t.reshape(())).reshape(shape)
    varying = [axis + len(shape) - t.ndim for axis, size in enumerate(t.shape) if size > 1]
    first = list(range(len(varying)))
    grouped = jnp.moveaxis(jnp.broadcast_to(x, (*shape, dim)), varying, first)
    values = jax.lax.map(jax.checkpoint(lambda pair: fn(*pair)), (grouped.reshape(t.size, -1, dim), t.ravel()))
    return jnp.moveaxis(values.reshape(grouped.shape[:-1]), first, varying)


def _at_one_time(verb: str, X: Process, x: Array, t: Array) -> Array:
    if isinstance(X, SpatialModel):
        if verb == "cdf":
            return X.closed_cdf(x, t)
        logs = X.closed_log_density(x, t)
        return logs if verb == "log_density" else jnp.exp(logs)

    require_few_dimensions(x.shape[-1])
    aim, limit = _tolerances(X)
    if X.lattice is None:
        found = invert(lambda axes: t * X.exponent_on_grid(tuple(axes)), x, None, aim, verb == "cdf")
    else:
        found = invert_on_lattice(X, x, t, aim, verb == "cdf")
    value = nan_unless(found.error <= limit * found.scale, found.value)
    if verb == "log_density":
        noise = jnp.maximum(found.error, aim * found.scale / 10)
        return nan_unless(value > 100 * noise, jnp.log(jnp.where(value > 0, value, 1.0)))
    value = jnp.where(value < 0, 0.0, value)
    return jnp.where(value > 1, 1.0, value) if verb == "cdf" else value


def _tolerances(X: Process) -> tuple[float, float]:
    """The estimated error to aim for and the most to accept, relative to the peak of the density."""
    (dim,) = X.event_shape
    if epsilon() > 1e-10:
        return 1e-4, 3e-3
    if dim > 3:
        return 1e-6, 1e-4
    return (1e-11 if X.has_closed_form else 1e-9) * (1 if dim < 3 else 30), 1e-6
