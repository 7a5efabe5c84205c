"""Laws in several dimensions, from the first of these that the process offers.

Independent axes multiply. A square linear image is a change of variables. A closed form is used as it is. Otherwise the
characteristic function is inverted: for a chain, by the paper's integral over [-π/h, π/h]^d.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.multivariate.box_inversion import Inverse, invert_on_boxes, most_nodes
from jaxlevy.fourier.univariate.lattice_laws import upper_cell_edge
from jaxlevy.fourier.univariate.line_laws import law_on_line
from jaxlevy.fourier.univariate.trust import tolerance
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import map_groups
from jaxlevy.support.checks import at_first_nan, clamp, epsilon, has_nan, is_float32, nan_unless


def joint_law(verb: str, X: Process, x: Array, t: Array) -> Array:
    """The "density", "log_density", "cdf" or "log_cdf" of X_t at `x` (..., d). A concrete NaN raises `ValueError`."""
    if verb in ("sf", "log_sf"):
        other = verb.replace("sf", "cdf")
        raise ValueError(f"{verb} takes a process on the line, but X has {X.event_shape[0]} dimensions. Use {other}.")
    result = _law(verb, X.for_kernel(), x, t)
    if not has_nan(result):
        return result
    point, time, nodes = at_first_nan(result, x, X.event_shape), at_first_nan(result, t), most_nodes(x.shape[-1])
    if (plain := verb.removeprefix("log_")) != verb and not np.isnan(_law(plain, X.for_kernel(), point, time)):
        reason = f"The {plain} there is lost in the error of the inversion; `{plain}` gives it to absolute accuracy."
    elif jax.eval_shape(lambda: X.closed_log_density(point[None], time)) is not None:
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
    if is_float32():
        reason += ' Or turn on x64: jax.config.update("jax_enable_x64", True).'
    raise ValueError(f"{verb} can't be computed to its tolerance at x = {point.tolist()}, t = {time:.10g}. {reason}")


@jax.jit(static_argnums=0)
def _law(verb: str, X: Process, x: Array, t: Array) -> Array:
    if X.has_independent_axes:
        margins = [law_on_line(verb, margin, x[..., j], t) for j, margin in enumerate(X.axis_processes)]
        return functools.reduce(jnp.add if verb.startswith("log_") else jnp.multiply, margins)
    if verb == "log_cdf":
        value, is_exact = _law("cdf", X, x, t), (t == 0) | jnp.any(jnp.isneginf(x), axis=-1)
        # Such a distribution function is only absolutely accurate.
        has_digits = is_exact | (value > _tolerances(X)[0] / tolerance(X).relative)
        return nan_unless(has_digits, jnp.where(value == 0, -jnp.inf, jnp.log(jnp.where(value == 0, 1.0, value))))
    valid = X.is_valid() & (t >= 0 if verb == "cdf" else t > 0) & (t < jnp.inf) & ~jnp.any(jnp.isnan(x), axis=-1)
    outside = jnp.any(jnp.isneginf(x) if verb == "cdf" else jnp.isinf(x), axis=-1)
    points, times = jnp.where(outside[..., None] | jnp.isnan(x), 0.0, x), jnp.where((t > 0) & (t < jnp.inf), t, 1.0)
    if verb != "cdf" and (image := X.as_linear_image()) and image[0].event_shape == X.event_shape:
        values = _by_change_of_variables(verb, *image, points, times)
    else:
        values = map_groups(functools.partial(_at_one_time, verb, X), jnp.unstack(points, axis=-1), times)
    values = jnp.where(outside, -jnp.inf if verb == "log_density" else 0.0, values)
    return nan_unless(valid, jnp.where(t == 0, jnp.all(x >= 0, axis=-1), values))


def _by_change_of_variables(verb: str, source: Process, matrix: Array, x: Array, t: Array) -> Array:
    log_volume = jnp.linalg.slogdet(matrix)[1]
    # Hadamard's bound is the volume that the rows would span at right angles.
    is_regular = log_volume > jnp.sum(jnp.log(jnp.linalg.norm(matrix, axis=1))) + math.log(1e3 * epsilon())
    values = _law(verb, source, jnp.matmul(x, jnp.linalg.inv(matrix).T, precision="highest"), t)
    return nan_unless(is_regular, values - log_volume if verb == "log_density" else values * jnp.exp(-log_volume))


def _at_one_time(verb: str, X: Process, coordinates: list[Array], t: Array) -> Array:
    x = jnp.stack(coordinates, axis=1)
    closed = X.closed_cdf(x, t) if verb == "cdf" else X.closed_log_density(x, t)
    if closed is not None:
        return jnp.exp(closed) if verb == "density" else closed
    aim, limit = _tolerances(X)
    found = _inverse(X, x, t, aim, verb == "cdf")
    value = nan_unless(found.error <= limit * found.scale, found.value)
    if verb == "log_density":
        noise = jnp.maximum(found.error, aim * found.scale / 10)
        return nan_unless(value > 100 * noise, jnp.log(jnp.where(value > 0, value, 1.0)))
    return clamp(value, 0.0, 1.0 if verb == "cdf" else jnp.inf)


def _inverse(X: Process, x: Array, t: Array, aim: float, cumulative: bool) -> Inverse:
    def log_transform(axes: Array) -> Array:
        return t * X.exponent_on_grid(tuple(axes))

    if X.lattice is None:
        return invert_on_boxes(log_transform, x, None, aim, cumulative)
    h, velocity = X.lattice
    if not cumulative:
        return invert_on_boxes(log_transform, x, math.pi / h, aim, False)

    def summed(axes: Array) -> Array:
        # Summing over a half line of the lattice divides by 2·sin(ph/2)/h, where integrating divides by p.
        return log_transform(axes) - sum(jnp.ix_(*jnp.log(jnp.sinc(axes * h / (2 * math.pi)))))

    x = jnp.where(jnp.isinf(x), x, velocity * t + h * upper_cell_edge(X, x, t))
    return invert_on_boxes(summed, x, math.pi / h, aim, True)


def _tolerances(X: Process) -> tuple[float, float]:
    """The estimated error to aim for and the most to accept, relative to the peak of the density."""
    (dim,) = X.event_shape
    if is_float32():
        return 1e-4, 3e-3
    if dim > 3:
        return 1e-6, 1e-4
    return (1e-11 if X.has_closed_form else 1e-9) * (1 if dim < 3 else 30), 1e-6
