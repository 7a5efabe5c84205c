"""Lévy processes that take turns at fixed times."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.multiples import Multiple
from jaxlevy.processes.base import Process, sum_of
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.varying.base import Varying
from jaxlevy.support.checks import Parameter, parameter


class Piecewise(Varying):
    """It moves as `processes[0]` up to `times[0]`, then as `processes[1]`, and so on."""

    processes: tuple[Process, ...] = eqx.field(converter=tuple)
    times: Parameter = parameter()

    array_fields = ("times",)
    has_transform = True
    is_stationary = False

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return self.processes[:1]

    @property
    def switch_times(self) -> Array:
        return self.times

    def between(self, s: Array, t: Array) -> Process:
        edges = jnp.concatenate([jnp.full(1, -jnp.inf), self.times, jnp.full(1, jnp.inf)])
        is_long = t > s
        shares = jnp.diff(jnp.clip(edges, s, t)) / jnp.where(is_long, t - s, 1.0)
        shares = jnp.where(is_long, shares, jnp.diff(1.0 * (edges > s)))
        return sum_of(_Slowed(X, share) for X, share in zip(self.processes, shares, strict=True))

    def at_time(self, t: Array) -> Process:
        return self.between(t, t)

    def law_at(self, t: Array) -> Process:
        return self.between(jnp.zeros(()), t)

    def later(self, elapsed: Array) -> Process:
        return eqx.tree_at(lambda X: X.times, self, self.times - elapsed)


class _Slowed(Process):
    process: Process
    share: Array

    def exponent(self, p: Array) -> Array:
        return self.share * self.process.exponent(p)

    def strip(self) -> tuple[Array, Array]:
        return self.process.strip()

    def triplet(self) -> Triplet:
        own = self.process.triplet()
        measure = own.measure and Multiple(self.share, own.measure)
        return Triplet(self.share * own.covariance, measure, self.share * own.drift, own.cutoff)
