"""The law of a chain in several dimensions, by the paper's integral over [-π/h, π/h]^d."""

import math

import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.multivariate.box_inversion import Inverse, invert
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon


def invert_on_lattice(X: Process, x: Array, t: Array, tolerance: float, cumulative: bool) -> Inverse:
    """P(X_t = x)/h^d at lattice points, which the integral interpolates between them; or P(X_t ≤ x)."""
    assert X.lattice is not None
    h, velocity = X.lattice

    def log_transform(axes: Array) -> Array:
        logs = t * X.exponent_on_grid(tuple(axes))
        if not cumulative:
            return logs
        # Summing over a half line of the lattice divides by 2·sin(ph/2)/h, where integrating divides by p.
        sincs = jnp.log(jnp.sinc(axes * h / (2 * math.pi)))
        return logs - sum(jnp.meshgrid(*sincs, indexing="ij", sparse=True))

    if cumulative:
        finite = jnp.where(jnp.isinf(x), 0.0, x)
        # A point that is on the lattice but for rounding counts as on it.
        cells = jnp.floor((finite - velocity * t) / h + 16 * epsilon() * (1 + jnp.abs(finite / h)))
        x = jnp.where(jnp.isinf(x), x, velocity * t + h * (cells + 0.5))
    return invert(log_transform, x, math.pi / h, tolerance, cumulative)
