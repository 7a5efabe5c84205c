"""A chain on a finite set of states, killed when it leaves them."""

import math
from typing import Any, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.chain.killed import limits
from jaxlevy.chain.killed.matrix_generators import MatrixGenerator
from jaxlevy.chain.killed.region import Region
from jaxlevy.chain.killed.toeplitz_generator import ToeplitzGenerator
from jaxlevy.chain.varying.on_lattice import is_tridiagonal, lattice_generator
from jaxlevy.processes.varying.base import is_valid_at, refuse_state
from jaxlevy.support.checks import all_of, epsilon, is_traced, nan_unless
from jaxlevy.support.entry import entry_point


class KilledChain(eqx.Module):
    """What `truncate` returns: the paper's X̂ʰ. If the chain's lattice moves, the states move with it."""

    chain: Any
    corner: Array
    """The lowest corner of the region's box in steps, (d,): whole numbers, held as floats like every leaf."""
    region: Region = eqx.field(static=True)

    @property
    @entry_point
    def states(self) -> Array:
        """The states at time 0: (n,) ascending, or (n, d) in lexicographic order."""
        corner = jax.lax.stop_gradient(self.corner) if is_traced(self.corner) else np.asarray(self.corner)
        points = (corner + self.region.indices()) * self.chain.h
        return jnp.asarray(points if self.chain.event_shape else points[:, 0])

    def generator(self) -> Any:
        """Q, which holds the rates of all the jumps that fit in the region's box."""
        return _generator(self.chain.for_kernel(), self.corner, self.region)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.region.size

    def start(self) -> Array:
        """The law (n,) at time 0. It is all 0 if a traced start is outside the region."""
        if not is_traced(self.corner):
            region, index = self.region, -np.asarray(self.corner).astype(int)
            if (
                np.any(index < 0)
                or np.any(index >= region.shape)
                or not (region.inside is None or region.inside[*index])
            ):
                _refuse_start(0)
        return _origin(self.corner, self.region)

    def largest_rate(self) -> float:
        """That of leaving a state, for a concrete chain."""
        return float(self.chain.total_rate)

    def refuse_rates(self) -> NoReturn:
        """Raise the `ValueError` for a concrete chain whose rates are not finite."""
        raise ValueError(f"The rates of {self.chain!r} are not finite. Check its parameters.")

    def __repr__(self) -> str:
        return f"KilledChain({self.chain!r}, {self.size} states)"


class KilledVaryingChain(KilledChain):
    """That of a triplet that varies. With m regimes it has each point m times: all of regime 0, then of regime 1…"""

    def __check_init__(self) -> None:
        if not is_tridiagonal(self.chain.process) or self.region.inside is not None:
            limits.require_matrix_size(len(self.chain.process.switching_rates) * self.region.shape[0])

    @property
    def size(self) -> int:
        return len(self.chain.process.switching_rates) * self.region.size

    @property
    @entry_point
    def states(self) -> Array:
        return jnp.tile(super().states, self.size // self.region.size)

    @property
    def regimes(self) -> np.ndarray:
        """The regime of each state."""
        return np.arange(self.size) // self.region.size

    def generator(self) -> Any:
        found = lattice_generator(self.chain.for_kernel(), self.corner[0], self.region.shape[0])
        if self.region.inside is None:
            return found
        kept = np.tile(self.region.inside, self.size // self.region.size)
        return MatrixGenerator(found.dense()[np.ix_(kept, kept)])

    def start(self) -> Array:
        """A start between two states is shared between them."""
        X, h = self.chain.process, self.chain.h
        shares = (self.regimes == X.initial_regime) * (1 - jnp.abs(self.states - X.initial_state) / h)
        shares = jnp.where(shares > 0, shares, 0.0)
        is_inside = jnp.sum(shares) > 1 - math.sqrt(epsilon())
        if not is_traced(is_inside) and not is_inside:
            _refuse_start(float(X.initial_state))
        return shares * is_inside

    def largest_rate(self) -> float:
        return float(jnp.max(jnp.abs(self.generator().diagonal)))

    def refuse_rates(self) -> NoReturn:
        X, faulty = self.chain.process, np.asarray(self.states)[~np.isfinite(self.generator().diagonal)]
        faulty = faulty[np.argsort(np.abs(faulty - X.initial_state))]
        for state in faulty[~np.asarray(jax.jit(jax.vmap(is_valid_at, (None, 0)))(X, faulty))]:
            refuse_state(X, state)
        raise ValueError(
            f"{self.chain!r} has a negative or an infinite rate at the state x = {faulty[0]:.6g}. "
            'Use the scheme "matched", or a smaller h or region.'
        )


def _refuse_start(start: float) -> NoReturn:
    raise ValueError(
        f"The chain starts at {start:g}, which is not in this region. Include it, or use jl.expectation, "
        "which starts from every state."
    )


# Compiled apart from the propagators, which every model then shares.
@jax.jit(static_argnames="region")
def _generator(chain: Chain, corner: Array, region: Region) -> ToeplitzGenerator:
    longest_jump = tuple(n - 1 for n in region.shape)
    rates = nan_unless(jnp.all(jnp.isfinite(corner)), chain.rates(longest_jump))
    return ToeplitzGenerator(rates, region, is_diffusion=chain.process.is_brownian)


@jax.jit(static_argnames="region")
def _origin(corner: Array, region: Region) -> Array:
    """1 at the state 0 and 0 at the others: all 0 if it isn't a state."""
    axes = jnp.indices(region.shape, sparse=True)
    matches = all_of(axis == -corner[j] for j, axis in enumerate(axes))
    return region.to_states(matches).astype(float)
