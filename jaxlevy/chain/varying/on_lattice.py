"""The chain on hℤ whose row at each state is that of the Lévy process there, as `discretize` would make it.

This is the construction of Mijatović and Pistorius, "Continuously monitored barrier options under Markov processes".
"""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.base import Generator
from jaxlevy.chain.killed.matrix_generators import MatrixGenerator, TridiagonalGenerator, with_switches
from jaxlevy.chain.schemes.build import build_chain
from jaxlevy.processes.base import Lattice, Process
from jaxlevy.processes.varying.base import Varying, each_regime, has_jumps
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import as_real, nan_unless

_ROWS_AT_ONCE = 1024


class VaryingChain(Varying):
    """What `discretize` makes of a process whose triplet varies. Its rates are known once it is truncated."""

    process: Process
    scheme: str = eqx.field(static=True)
    traced_step: Array | None = eqx.field(repr=False)
    concrete_step: float | None = eqx.field(static=True, default=None, repr=False)
    moving: ClassVar[bool] = False

    @property
    def h(self) -> Any:
        """The lattice step."""
        return self.traced_step if self.concrete_step is None else self.concrete_step

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.h, np.float64(0))  # type: ignore[arg-type]

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return tuple(build_chain(X, self.h, self.scheme, False)[0] for X in self.process.at_state(x))

    def for_kernel(self) -> Self:
        return dataclasses.replace(self, traced_step=as_real(self.h), concrete_step=None)

    def __repr__(self) -> str:
        return f"Chain({self.process!r}, h={self.h}, scheme={self.scheme!r})"


def is_tridiagonal(X: Process) -> bool:
    return len(X.switching_rates) == 1 and not has_jumps(X)


@jax.jit(static_argnames="count")
def lattice_generator(chain: VaryingChain, first: Array, count: int) -> Generator:
    """On the `count` states from `first`·h up, in each regime in turn. It is NaN in the row of an invalid state."""
    X, first = chain.process, jax.lax.stop_gradient(first)
    is_banded = is_tridiagonal(X)

    def row(local: Process, index: Array) -> Array:
        # Rounding errors aside this changes nothing, but rows then share their quadratures.
        made = build_chain(local.triplet().factored(), chain.h, chain.scheme, False)[0]
        rates = nan_unless(local.is_valid(), made.rates((1 if is_banded else count - 1,)))
        return rates if is_banded else jax.lax.dynamic_slice(rates, (count - 1 - index,), (count,))

    def rows(index: Array) -> Array:
        return each_regime(functools.partial(row, index=index), X.at_state((first + index) * chain.h))

    found = map_in_chunks(jax.vmap(rows), jnp.arange(count), count if is_banded else _ROWS_AT_ONCE)
    found = nan_unless(X.is_valid() & jnp.isfinite(first), found)
    if is_banded:
        return TridiagonalGenerator(found[:, 0].T.at[0, 0].set(0).at[2, -1].set(0))
    return MatrixGenerator(with_switches(jnp.swapaxes(found, 0, 1), X.switching_rates))
