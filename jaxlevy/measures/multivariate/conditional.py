"""One margin of a Clayton Lévy copula, given the copula's frailty.

At level u the size of a jump on either side has the tail function exp(-(u/U(x))^θ), U being the margin's tail
integral; what probability is left over sits at 0.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.base import Measure, nearest_cell
from jaxlevy.measures.multivariate.spatial import tails, tilted
from jaxlevy.numerics.quadrature.shells import shells
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import scan

_ORDER = 12
_SIDE = 3 * _ORDER
rule = functools.partial(shells, _ORDER)


class Frailty(NamedTuple):
    theta: Array
    log_levels: Array

    def beyond(self, margin: Measure, sizes: Array) -> Array:
        """P(|x| > size) as (side, level, *sizes.shape)."""
        tail = tails(margin, sizes)[:, None]
        present = has_mass(tail)
        log_ratio = self.log_levels.reshape(-1, *[1] * jnp.ndim(sizes)) - jnp.log(jnp.where(present, tail, 1.0))
        return present * jnp.exp(-jnp.exp(jnp.minimum(self.theta * log_ratio, 7.0)))


class Conditional(NamedTuple):
    """Node masses (shell, side, level, node), and the margin's atoms with their masses (side, level, atom).

    Integrals come as (2, level): half the sum of the two sides, then half their difference.
    """

    sizes: Array
    masses: Array
    atoms: Array
    atom_masses: Array

    @classmethod
    def of(cls, margin: Measure, frailty: Frailty, sizes: Array) -> "Conditional":
        atoms = margin.list_atoms()[0].ravel()
        nodes, edges = rule().tail_points()
        points = sizes[:, None] * np.concatenate([nodes.ravel(), edges])
        beyond, atom_masses = frailty.beyond(margin, points), jnp.zeros((2, len(frailty.log_levels), 0))
        if atoms.size:
            steps = frailty.beyond(margin, jnp.outer(jnp.array([1 - 4 * epsilon(), 1.0]), jnp.abs(atoms)))
            shares = jnp.stack([atoms < 0, atoms > 0]) / jnp.sum(atoms[:, None] == atoms, axis=1)
            atom_masses = (steps[:, :, 0] - steps[:, :, 1]) * shares[:, None]
            passed = (points[..., None] < jnp.abs(atoms)).astype(points.dtype)
            beyond -= jnp.einsum("ska,lna->skln", atom_masses, passed, precision="highest")
        masses = rule().masses_from_tail(beyond[..., :_SIDE].reshape(*beyond.shape[:3], 3, -1), beyond[..., _SIDE:])
        return cls(sizes, jnp.moveaxis(masses, 2, 0), atoms, atom_masses)

    def nodes(self) -> Array:
        return self.sizes[:, None] * rule().nodes

    def integral(self, tables: Array, at_atoms: Array) -> Array:
        """Of a function given by its tables (shell, node) and its values at the atoms."""
        sides = jnp.einsum("lskn,lsn->sk", self.masses, _by_side(tables), precision="highest")
        return even_and_odd(sides + matmul(self.atom_masses, at_atoms))

    def within(self, fn: Callable[[Array], Array], radius: Array) -> Array:
        """The integral of a smooth function over |x| ≤ radius."""
        inside = jax.vmap(rule().interval_table)(radius / self.sizes)
        return self.integral(fn(self.nodes()) * inside, fn(self.atoms) * (jnp.abs(self.atoms) <= radius))

    def waves(self, first: Array, p: Array, tilt: Array | None, step: Array | None) -> Array:
        """The integral of e^{izx} - 1 as (2, *p.shape, level), from the table of e^{ipx} on the first shell.

        With a lattice `step`, x is rounded first.
        """
        masses, constant = self.masses, jnp.zeros(())
        if tilt is not None:
            growth = tilt * _by_side(self.nodes())[:, :, None]
            excess = jnp.where(
                growth < 1, masses * jnp.expm1(jnp.minimum(growth, 1.0)), tilted(masses, growth) - masses
            )
            masses, constant = masses + excess, excess.sum((0, 3))[:, None]

        def add_shell(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            (total, wave), (masses, width) = carry, row
            table = wave - 1 if step is not None else rule().wave_tables(wave, flat, width, jnp.asarray(False))[0]
            real, imaginary = (
                jnp.einsum("psn,skn->spk", _by_side(part), masses, precision="highest")
                for part in (table.real, table.imag)
            )
            return (total + jax.lax.complex(real, imaginary), rule().coarsen(1 + table, 3 * width * flat)), None

        flat = p.ravel()
        z = flat if tilt is None else flat - 1j * tilt
        landing = self.atoms if step is None else step * nearest_cell(self.atoms, step)
        start = constant + jnp.einsum(
            "pa,ska->spk", jnp.expm1(1j * z[:, None] * landing), self.atom_masses, precision="highest"
        )
        carry = start, first.reshape(len(flat), len(rule().nodes))
        total = scan(jax.checkpoint(add_shell), carry, (masses, self.sizes))[0][0]
        return even_and_odd(total).reshape(2, *p.shape, total.shape[-1])


def has_mass(tail: Array) -> Array:
    """Whether a tail integral is so far from underflow that the derivatives of its logarithm stay finite."""
    return tail > jnp.finfo(tail.dtype).tiny ** 0.2


def even_and_odd(sides: Array) -> Array:
    return jnp.stack([sides[1] + sides[0], sides[1] - sides[0]]) / 2


def _by_side(table: Array) -> Array:
    """The nodes outside the hole as (..., side, node), each side ordered outwards."""
    return jnp.stack([table[..., _SIDE - 1 :: -1], table[..., -_SIDE:]], axis=-2)
