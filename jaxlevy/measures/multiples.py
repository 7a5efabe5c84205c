"""A multiple of a Lévy measure."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.base import Activity, JumpRule, Measure


def _scaled(method: str) -> Callable[..., Any]:
    def scaled(self: "Multiple", *arguments: Any) -> Any:
        return jax.tree.map(functools.partial(_times, self.factor), getattr(self.unit, method)(*arguments))

    return scaled


def _times(factor: Array, value: Array) -> Array:
    """No jumps have no moments, even where those of the unit measure are infinite."""
    is_endless = jnp.isinf(value)
    return jnp.where(is_endless & (factor > 0), value, factor * jnp.where(is_endless, 0.0, value))


class Multiple(Measure):
    """`factor` times a density on the line. Under `vmap` over the factor alone, its quadratures are done once."""

    factor: Array
    unit: Measure

    exponent = _scaled("exponent")
    cell_masses = _scaled("cell_masses")
    cell_sums = _scaled("cell_sums")
    lattice_exponent = _scaled("lattice_exponent")
    small_jump_mean = _scaled("small_jump_mean")
    third_moment_gap = _scaled("third_moment_gap")

    def quadrature(self, edges: Array) -> JumpRule:
        sizes, weights = self.unit.quadrature(edges)
        return JumpRule(sizes, self.factor * weights)

    def index(self) -> Array:
        return jnp.where(self.factor > 0, self.unit.index(), -1.0)

    def activity(self) -> Activity:
        return Activity(self.index(), _times(self.factor, self.unit.activity().mass))

    def lopsidedness(self) -> Array:
        return self.unit.lopsidedness() * (self.factor > 0)

    def strip(self) -> tuple[Array, Array]:
        return self.unit.strip()

    def is_valid(self) -> Array:
        return self.unit.is_valid() & (self.factor >= 0)
