"""Sums of independent processes."""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import common_strip, concatenated
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.entry import entry_point


class ProcessSum(Process):
    """The sum of independent processes, as `+` builds it."""

    terms: tuple[Process, ...]

    def __check_init__(self) -> None:
        shapes = {term.event_shape for term in self.terms}
        if len(shapes) != 1:
            raise ValueError(f"Processes add only in one dimension, but their values have shapes {shapes}.")

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.terms[0].event_shape

    @property
    def summands(self) -> tuple[Process, ...]:
        return self.terms

    @property
    def has_closed_form(self) -> bool:
        return all(term.has_closed_form for term in self.terms)

    def exponent(self, p: Array) -> Array:
        return _total(term.exponent(p) for term in self.terms)

    def exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return _total(term.exponent_on_line(p, tilt) for term in self.terms)

    def centred_exponent(self, p: Array) -> Array:
        return _total(term.centred_exponent(p) for term in self.terms)

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return _total(term.centred_exponent_on_line(p, tilt) for term in self.terms)

    def real_cumulant(self, u: Array) -> Array:
        return _total(term.real_cumulant(u) for term in self.terms)

    def exponent_on_grid(self, axes: tuple[Array, ...], tilt: Array | None = None) -> Array:
        return _total(term.exponent_on_grid(axes, tilt) for term in self.terms)

    def ripple(self, p: Array) -> Any:
        return _total(term.ripple(p) for term in self.terms)

    def split_atoms(self) -> tuple[Process, Atoms | None]:
        rests, found = zip(*(term.split_atoms() for term in self.terms), strict=True)
        return ProcessSum(rests), concatenated(filter(None, found)) if any(found) else None

    @entry_point
    def triplet(self) -> Triplet:
        triplets = [term.triplet() for term in self.terms]
        jumping = [triplet for triplet in triplets if triplet.measure is not None]
        cutoff = max(triplet.cutoff for triplet in jumping or triplets)
        return Triplet(
            covariance=_total(triplet.covariance for triplet in triplets),
            measure=_total(triplet.measure for triplet in jumping) if jumping else None,
            drift=_total(triplet.drift_at(cutoff) for triplet in triplets),
            cutoff=cutoff,
        )

    def strip(self) -> tuple[Array, Array]:
        return common_strip([term.strip() for term in self.terms])

    def growth(self) -> Growth:
        parts = [term.growth() for term in self.terms]
        return Growth(
            velocity=_total(part.velocity for part in parts),
            index=functools.reduce(jnp.maximum, [part.index for part in parts]),
            sector=functools.reduce(jnp.minimum, [part.sector for part in parts]),
            jump_rate=_total(part.jump_rate for part in parts),
        )

    def is_valid(self) -> Array:
        return functools.reduce(operator.and_, [term.is_valid() for term in self.terms])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def add(first: Process, second: Process) -> ProcessSum:
    """The independent sum, with sums among the arguments flattened."""
    groups = [X.terms if isinstance(X, ProcessSum) else (X,) for X in (first, second)]
    return ProcessSum((*groups[0], *groups[1]))


def _total(parts: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, parts)
