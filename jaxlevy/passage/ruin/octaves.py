"""Points in one octave share the nodes of a Laplace inversion. So no point's result depends on its neighbours."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.passage.ruin.traits import PathTraits
from jaxlevy.processes.base import Process
from jaxlevy.support.control_flow import while_loop
from jaxlevy.support.derivatives.pointwise import with_forward_jacobian
from jaxlevy.support.estimates import Estimate

_POINTS_AT_ONCE = 32


class Octave(NamedTuple):
    """Points x in (end/2, end] that have one `setting`, a rate or a horizon. The points at 0 have the end 0."""

    setting: Array
    end: Array
    x: Array
    tol: Array
    is_wanted: Array
    """False for a member of a batch that has finished."""

    @property
    def middle(self) -> Array:
        return self.end / math.sqrt(2)


Solver = Callable[[Process, PathTraits, Octave], Array]
"""Gives values and errors, (2, points). It may loop until it is done, since derivatives are taken forward."""


@jax.jit(static_argnums=0)
def by_octaves(solve: Solver, X: Process, traits: PathTraits, x: Any, setting: Any, tol: Any, wanted: Any) -> Estimate:
    """What `solve` gives at x ≥ 0 where it is `wanted`, and elsewhere 0. The arrays broadcast."""
    x, setting, tol, wanted = jnp.broadcast_arrays(x, setting, tol, wanted)
    if not x.size:
        return Estimate(x, x)
    columns = *(jnp.where(wanted, column, 1.0) for column in (x, setting)), jax.lax.stop_gradient(tol), 1.0 * wanted
    table = with_forward_jacobian(functools.partial(_in_turn, solve))((X, traits), tuple(map(jnp.ravel, columns)))
    return Estimate(table[:, 0].reshape(x.shape), jax.lax.stop_gradient(table[:, 1]).reshape(x.shape))


def _in_turn(solve: Solver, shared: tuple[Process, PathTraits], columns: tuple[Array, ...]) -> Array:
    x, setting, tol, wanted = columns
    fraction, power = jnp.frexp(jax.lax.stop_gradient(x))
    ends = jnp.where(x > 0, jnp.ldexp(1.0, power - (fraction == 0.5)), 0.0)

    def one_octave(state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, pending = state
        anchor = jnp.argmax(pending)
        is_member = pending & (setting == setting[anchor]) & (ends == ends[anchor])
        (rows,) = jnp.nonzero(is_member, size=min(x.size, _POINTS_AT_ONCE), fill_value=anchor)
        value, error = solve(*shared, Octave(setting[anchor], ends[anchor], x[rows], tol[rows], pending[anchor]))
        # A point that has failed must not spoil the gradient of another, or of the method that takes it over.
        is_found = jnp.isfinite(value) & jnp.isfinite(error)
        value = jnp.where(is_found, value, jnp.where(value == jnp.inf, jnp.inf, 0.0))
        found = jnp.stack([value, jnp.where(is_found, jax.lax.stop_gradient(error), jnp.inf)], axis=1)
        return table.at[rows].set(found), pending.at[rows].set(False)

    return while_loop(lambda state: state[1].any(), one_octave, (jnp.zeros((x.size, 2)), wanted > 0))[0]
