"""What a caller learns about the accuracy of a result."""

import enum
import inspect
import warnings
from typing import Any, NamedTuple, Self

import jax
from jax import Array


class Estimate(NamedTuple):
    """A result, and an estimate of its absolute error, of one shape."""

    value: Array
    error: Array


class Status(enum.IntEnum):
    """Whether a result is within its `tol`, and if not why. `.status` is an array of these numbers.

    >>> import jaxlevy as jl
    >>> put = jl.European(100, 1)
    >>> found = jl.price(jl.Brownian(0.2), jl.Market(100, 0.05), put, tol=1e-20, with_error=True)
    >>> print(found.value, jl.Status(int(found.status)).name)
    nan BELOW_ROUNDING
    """

    OK = 0
    BAD_INPUT = 1
    """A traced argument is one that a plain call would refuse."""
    UNRESOLVED = 2
    """The result varies too sharply for the method's grids. `.error` is what they reached."""
    BELOW_ROUNDING = 3
    """The tolerance is finer than the floating-point precision allows."""


@jax.tree_util.register_pytree_node_class
class CheckedEstimate(Estimate):
    """An `Estimate` with a `Status` for each element. It unpacks as a pair."""

    status: Array

    def __new__(cls, value: Any, error: Any, status: Any) -> Self:
        pair = tuple.__new__(cls, (value, error))
        pair.status = status
        return pair

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.status), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Any, ...]) -> Self:
        return cls(*parts)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return *self, self.status

    def __repr__(self) -> str:
        return f"CheckedEstimate(value={self.value!r}, error={self.error!r}, status={self.status!r})"


class AccuracyWarning(UserWarning):
    """A plain call's result may be less accurate than the default tolerance."""


def warn_caller(warning: Warning) -> None:
    """Warn at the line that called into the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxlevy.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
