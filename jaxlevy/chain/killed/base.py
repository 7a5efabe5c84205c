"""The generator Q of a chain on n states, killed when it leaves them.

The verbs of a killed chain and the pricers use Q only through these methods. Functions on the states have them
on their last axis.
"""

import abc
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.linear.propagator import Propagation
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import NON_NEGATIVE, is_float32, nan_unless


class Generator(eqx.Module):
    """A matrix with no negative entry off its diagonal, whose rows sum to at most 0."""

    @abc.abstractmethod
    def dense(self) -> Array:
        """Q itself: (n, n)."""

    @abc.abstractmethod
    def transposed(self) -> Self:
        """The transpose, which carries laws forward as Q carries functions back."""

    @abc.abstractmethod
    def exponential(self, t: Array) -> Propagation:
        """exp(tQ) for one time, and the error that rounding leaves in its rows."""

    def dense_action(self, f: Array, t: Array) -> Propagation:
        """exp(tQ)f for one time, by forming the matrix."""
        matrix, error = self.exponential(t)
        return Propagation(matmul(f, matrix.T), error)

    @abc.abstractmethod
    def propagate(self, f: Array, t: Array, method: str, may_tilt: bool = True) -> Propagation:
        """exp(tQ)f, (*t.shape, ..., n), for f of shape (..., n); and its error over max|f|, of shape t.shape.

        `method` is "dense", "structured" or "auto". The value is NaN for a bad time, for a function that isn't
        finite, and where the error is too large. Without `may_tilt` it compiles sooner, and errors are spread evenly
        even if f grows exponentially.
        """

    @abc.abstractmethod
    def transition(self, t: Array, rate: Array) -> Callable[[Array], Array]:
        """exp(t(Q - rate)) for scalars, as a pytree that maps (..., n) to (..., n) cheaply, many times over.

        It is for states that cover wherever paths go: one that leaves them and returns within t may survive.
        """


def error_limit() -> float:
    """The estimated error, over max|f|, past which a result is withheld. Only rounding gets near it."""
    return 1e-2 if is_float32() else 1e-4


def screened(act: Callable[[Array, Array], Propagation], f: Array, t: Array) -> Propagation:
    """`Generator.propagate`, from `act(f, times)` for finite functions and a vector of good times."""
    if t.size == 0 or f.size == 0:
        return Propagation(jnp.zeros((*t.shape, *f.shape)), jnp.zeros(t.shape))
    finite, allowed = jnp.all(jnp.isfinite(f), -1, keepdims=True), NON_NEGATIVE.contains(t).ravel()
    value, error = act(jnp.where(finite, f, 0.0), jnp.where(allowed, t.ravel(), 0.0))
    error = nan_unless(allowed, error)
    value = nan_unless(finite & (error <= error_limit()).reshape(-1, *[1] * f.ndim), value)
    return Propagation(value.reshape(*t.shape, *f.shape), error.reshape(t.shape))
