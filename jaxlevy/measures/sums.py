"""What a sum of measures and a sum of independent processes have in common."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

_add = functools.partial(jax.tree.map, operator.add)


def combined(method: str, merge: Callable[..., Any] = _add) -> Any:
    """A method that calls `method` on each of an object's `parts()`, and merges the results: by default, adds them."""

    def combine(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return functools.reduce(merge, [getattr(part, method)(*arguments, **keywords) for part in self.parts()])

    return combine


def common_strip(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """The intersection of two intervals."""
    return jnp.maximum(first[0], second[0]), jnp.minimum(first[1], second[1])


def concatenated(*atoms: Any) -> Any:
    """Several lists of atoms as one."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *atoms)


class Sum(eqx.Module):
    """The measures or processes in `terms`, added by `+`."""

    terms: tuple[Any, ...]

    def __check_init__(self) -> None:
        shapes = {part.event_shape for part in self.terms}
        if len(shapes) != 1:
            raise ValueError(f"Processes and measures add only in one dimension, but these have shapes {shapes}.")

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.terms[0].event_shape

    @property
    def has_closed_form(self) -> bool:
        return all(part.has_closed_form for part in self.terms)

    def parts(self) -> tuple[Any, ...]:
        return self.terms

    summands = property(parts)
