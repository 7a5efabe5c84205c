"""The generator Q of a chain on n states, killed when it leaves them.

The verbs of a killed chain and the pricers use Q only through these methods. Functions on the states have them
on their last axis.
"""

import abc
from collections.abc import Callable
from typing import Self

import equinox as eqx
from jax import Array

from jaxlevy.numerics.linear.propagator import Propagation


class Generator(eqx.Module):
    """A matrix with no negative entry off its diagonal, whose rows sum to at most 0."""

    @abc.abstractmethod
    def dense(self) -> Array:
        """Q itself: (n, n)."""

    @abc.abstractmethod
    def transposed(self) -> Self:
        """The transpose, which carries laws forward as Q carries functions back."""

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
