"""A study of how fast the density of a chain approaches that of its process."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.chain.theory.bounds import predicted_order
from jaxlevy.fourier.laws import levy_law
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import POSITIVE, checked, is_traced, octaves, require_event_shape
from jaxlevy.support.entry import entry_point

_POINTS_AN_AXIS = {1: 257, 2: 15}


@dataclasses.dataclass(frozen=True, eq=False)
class Convergence:
    """The result of `convergence_study`. It prints as a table, and `jaxlevy.plot.plot_convergence` draws it."""

    h: np.ndarray
    error: np.ndarray
    order: np.ndarray
    """The slope of log error against log h from the step before; NaN for the first."""
    predicted_order: float
    scheme: str

    def __repr__(self) -> str:
        rows = [
            f"{h:>10.4g}  {error:9.3e}" + ("" if np.isnan(order) else f"  {order:5.2f}")
            for h, error, order in zip(self.h, self.error, self.order, strict=True)
        ]
        heading = f"scheme {self.scheme!r}, predicted order {self.predicted_order:.3g}"
        return "\n".join([heading, f"{'h':>10}  {'error':>9}  order", *rows])


@entry_point
def convergence_study(
    X: Process, h: Any, t: Any, scheme: str = "matched", *, moving: bool = False, points: Any = None
) -> Convergence:
    """For each step in `h`, the largest error in the chain's density at time t, and the order that it shows.

    The error is the paper's Δ_t(h) = max |P(Xʰ_t = x)/h^d - p_t(x)|, over the lattice points nearest to `points`.
    By default those cover the bulk of the law. `scheme` and `moving` are as for `discretize`.

    >>> import jaxlevy as jl
    >>> jl.convergence_study(jl.Brownian(1.0), [0.2, 0.1], 1.0)
    scheme 'matched', predicted order 2
             h      error  order
           0.2  2.042e-03
           0.1  5.015e-04   2.03
    """
    require_process(X)
    given, t = checked("h", h, POSITIVE), checked("t", t, POSITIVE)
    if is_traced(X, given, t, points):
        raise ValueError("convergence_study makes a table, so it can't be traced. Call it outside jit, grad and vmap.")
    if given.ndim > 1 or t.ndim or np.unique(given).size < given.size:
        raise ValueError(f"h must be a list of distinct steps and t one number, got {h!r} and {t!r}.")
    steps, predicted = np.atleast_1d(given), float(predicted_order(X, scheme, moving=moving))
    points = _bulk(X, t) if points is None else checked("points", points)
    require_event_shape("points", points, X.event_shape)
    if not points.size:
        raise ValueError("points is empty. Give at least one, or leave it out.")

    errors = np.zeros(len(steps))
    for row, step in enumerate(steps):
        chain = discretize(X, step, scheme, moving=moving)
        origin = np.asarray(chain.velocity) * float(t)
        nearest = origin + step * np.round((np.asarray(points) - origin) / step)
        exact = np.asarray(levy_law("density", X, nearest, t))
        errors[row] = np.max(np.abs(np.asarray(levy_law("density", chain, nearest, t)) - exact))
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = np.diff(np.log(errors), prepend=np.nan) / np.diff(np.log(steps), prepend=np.nan)
    return Convergence(steps, errors, orders, predicted, scheme)


def _bulk(X: Process, t: Array) -> np.ndarray:
    centres, widths = np.asarray(_centres_and_widths(X, t))
    across = np.linspace(-3, 3, _POINTS_AN_AXIS.get(len(centres), 5))
    axes = centres[:, None] + widths[:, None] * across
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, *X.event_shape)


@jax.jit
def _centres_and_widths(X: Process, t: Array) -> Array:
    """On each axis, from the frequency at which the characteristic function first falls below 1/e."""
    dim = math.prod(X.event_shape)
    p = 2.0 ** jnp.arange(-octaves() // 2, octaves() // 2, 0.5)
    exponent = t * X.exponent((jnp.eye(dim)[:, None] * p[:, None]).reshape(dim, -1, *X.event_shape))
    first = jnp.argmax(exponent.real <= jnp.maximum(-1, jnp.nanmin(exponent.real, 1, keepdims=True) / 2), axis=1)
    return jnp.stack([exponent.imag[np.arange(dim), first], jnp.full(dim, 1.5)]) / p[first]
