"""A Lévy process on the line with its units of space and time changed."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.processes.base import Growth, Process


class Rescaled(Process):
    """scale·X(pace·t), a stand-in for inversion. At a pace of 0 it stands still, and has every moment."""

    process: Process
    scale: Any
    pace: Array

    @property
    def has_closed_form(self) -> bool:
        return self.process.has_closed_form

    def _paced(self, exponent: Callable[..., Array], *arguments: tuple[Array, float]) -> Array:
        """Each argument comes with a value at which any exponent is finite."""
        moves = self.pace != 0
        found = exponent(*(jnp.where(moves, self.scale * own, safe) for own, safe in arguments))
        return self.pace * jnp.where(moves, found, 0.0)

    def exponent(self, p: Array) -> Array:
        return self._paced(self.process.exponent, (p, 1.0))

    def centred_exponent(self, p: Array) -> Array:
        return self._paced(self.process.centred_exponent, (p, 1.0))

    def exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return self._paced(self.process.exponent_on_line, (p, 1.0), (tilt, 0.0))

    def centred_exponent_on_line(self, p: Array, tilt: Array) -> Array:
        return self._paced(self.process.centred_exponent_on_line, (p, 1.0), (tilt, 0.0))

    def real_cumulant(self, u: Array) -> Array:
        return self._paced(self.process.real_cumulant, (u, 0.0))

    def ripple(self, p: Array) -> Any:
        dip = self.process.ripple(self.scale * p)
        return dip if isinstance(dip, float) else jnp.abs(self.pace) * jnp.where(self.pace != 0, dip, 0.0)

    def strip(self) -> tuple[Array, Array]:
        def end(own: Array, side: float) -> Array:
            is_open = jnp.isinf(own) | (self.pace == 0)
            return jnp.where(is_open, side * jnp.inf, jnp.where(is_open, 0.0, own) / self.scale)

        lower, upper = self.process.strip()
        return end(lower, -1.0), end(upper, 1.0)

    def growth(self) -> Growth:
        own, moves = self.process.growth(), self.pace != 0
        is_endless = jnp.isinf(own.jump_rate)
        return Growth(
            velocity=self.pace * self.scale * own.velocity,
            index=jnp.where(moves, own.index, -1.0),
            sector=own.sector,
            jump_rate=jnp.where(moves & is_endless, jnp.inf, self.pace * jnp.where(is_endless, 0.0, own.jump_rate)),
            tail_index=jnp.where(moves, own.tail_index, 2.0),
        )

    def closed_log_density(self, x: Array, t: Array) -> Array | None:
        found = self.process.closed_log_density(x / self.scale, self.pace * t)
        return None if found is None else found - jnp.log(self.scale)

    def split_atoms(self) -> tuple[Process, Atoms | None]:
        rest, atoms = self.process.split_atoms()
        if atoms is None:
            return self, None
        return dataclasses.replace(self, process=rest), Atoms(self.scale * atoms.points, self.pace * atoms.weights)

    def triplet(self) -> Any:
        raise ValueError(f"The increments of a rescaled {type(self.process).__name__} offer no triplet.")

    def is_valid(self) -> Array:
        return self.process.is_valid() & (self.scale > 0) & jnp.isfinite(self.scale * self.pace)
