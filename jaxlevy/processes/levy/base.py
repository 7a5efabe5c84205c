"""What a named model on the line states: its exponent at drift 0, the ranges of its parameters, and typical ones."""

import abc
import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.support.checks import FINITE, Interval, is_traced


class Model(Process):
    """A named one-dimensional model: Ψ(p) = i·drift·p + `driftless_exponent(p)`, with scalar parameters."""

    drift: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def driftless_exponent(self, p: Array) -> Array:
        """Ψ at drift 0, for complex `p`."""

    @abc.abstractmethod
    def shape_ranges(self, moment: float) -> dict[str, Interval]:
        """`ranges` for every parameter but the drift."""

    @classmethod
    @abc.abstractmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        """A starting point for a fit.

        It has about this `variance` per unit time, jumps of about `jump_size`, and leans down or up as
        `skew` goes from -1 to 1. For |skew| ≤ 0.5 and jump_size ≤ 0.3, E exp(X) is finite if it can be.
        """

    def exponent(self, p: Array) -> Array:
        return 1j * self.drift * p + self.driftless_exponent(p + 0j)

    def centred_exponent(self, p: Array) -> Array:
        return 1j * (self.drift - self.growth().velocity) * p + self.driftless_exponent(p + 0j)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {**self.shape_ranges(moment), "drift": FINITE}

    def require_single(self) -> None:
        for field, value in vars(self).items():
            if getattr(value, "ndim", 0):
                raise ValueError(
                    f"{type(self).__name__}'s {field} has shape {value.shape}, but a verb takes one process. "
                    "Use jax.vmap for a batch of parameters."
                )

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        shown = ", ".join(f"{name}={_show(value)}" for name, value in values.items())
        return f"{type(self).__name__}({shown})"


def _show(value: Any) -> str:
    is_number = isinstance(value, np.ndarray | np.generic | Array) and value.ndim == 0 and not is_traced(value)
    return f"{float(value):.8g}" if is_number else repr(value)
