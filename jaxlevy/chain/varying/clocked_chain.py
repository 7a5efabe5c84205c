"""A process on a random clock as a chain on two grids: of its states, and of the clock's rate v.

With A and B the generators of the steady and the clocked process, and V that of the rate, the whole one is

    A + v·B + V + correlation·sigma·v·∂²/∂x∂v.

Each term is a Kronecker product. The last is a product of central differences, which takes negative rates but has an
error of order 2 on any grids. If B is a diffusion the matrix is block tridiagonal in the state, but for the jumps of A,
and the rate is collocated. Otherwise the rate is a birth and death chain, in which the matrix is block tridiagonal.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.chain.varying.clock_states import ClockStates
from jaxlevy.chain.varying.clocked_generator import ClockedGenerator, as_diagonals
from jaxlevy.chain.varying.clocked_reach import clocked_width
from jaxlevy.chain.varying.graded_chains import BLOCK, GradedChain
from jaxlevy.chain.varying.graded_rows import central_rates
from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.varying.base import has_jumps
from jaxlevy.support.checks import is_float32

# At resolution 1, the intervals between states and between rates: with a diffusion on the clock, and with jumps.
_COLLOCATED, _NEIGHBOURING = (16 * BLOCK, 18), (20 * BLOCK, 3 * BLOCK)
_STATES_PER_STEP = 96
# Of what is at stake, with that many states. It covered the errors of random Europeans.
_UNSEEN = 3e-6


@dataclasses.dataclass(kw_only=True)
class ClockedChain(GradedChain):
    """Its regimes are the `states` of the clock's rate."""

    states: ClockStates

    @property
    def first_regime(self) -> Array:
        return self.states.start

    @property
    def regimes(self) -> int:
        return len(self.states.nodes)

    def _generator(self) -> Any:
        (clock, clocked, steady, correlation), growth = self.journey.process.clocking(), self.journey.growth
        steady, no_growth = Triplet() if steady is None else steady, None if growth is None else jnp.zeros(())
        v, ones = self.states.nodes, jnp.ones_like(self.nodes)
        if not is_collocated(self.journey.process):
            in_state = [self.rows_of(steady, growth)[0], self.rows_of(clocked, no_growth)[0], jnp.diag(ones)]
            in_rate = [as_diagonals(jnp.ones_like(v)), as_diagonals(v), self.states.rates]
            return ClockedGenerator(jnp.stack(in_state), jnp.stack(in_rate), self.states.last + 1, self._steps)
        diffusion, jumps = self._central(clocked, no_growth), None
        if has_jumps(steady):
            # Beside the diffusion, the drift is a central difference and the rest is small.
            full = self.rows_of(steady + clocked, growth)[0]
            near = jnp.stack([jnp.append(0, jnp.diag(full, -1)), jnp.diag(full), jnp.append(jnp.diag(full, 1), 0)])
            own, jumps = near - diffusion, jnp.triu(full, 2) + jnp.tril(full, -2)
        else:
            own = self._central(steady, growth)
        in_state, in_rate = [own, diffusion, as_diagonals(ones)], [jnp.eye(len(v)), jnp.diag(v), self.states.rates]
        if correlation is not None:
            in_state.append(self._central(Triplet(drift=1.0), None if growth is None else 1.0))
            in_rate.append(self.states.moves(correlation * clock.sigma * v, 0 * v))
        return ClockedGenerator(jnp.stack(in_state), jnp.stack(in_rate), self.last + 1, self._steps, True, jumps)

    def _steps(self, t: Array) -> Array:
        """Those of a period of this length: more where the drift carries the law by many times its width."""
        journey, rate = jax.lax.stop_gradient(self.journey), self.states.reach.mean
        _, clocked, steady, _ = journey.process.clocking()
        drift = (0.0 if journey.growth is None else journey.growth) + rate * clocked.growth().velocity
        drift += 0.0 if steady is None else steady.growth().velocity
        base = max(len(self.nodes) // _STATES_PER_STEP, 1) * jnp.sqrt(t / journey.horizon)
        return base + (drift * t / clocked_width(clocked, rate * t)) ** 2 / 2

    def _central(self, X: Process, growth: Any) -> Array:
        triplet = X.triplet()
        return central_rates(self.nodes, self.last, triplet.drift, triplet.covariance, growth)

    def loss(self) -> Array:
        """An allowance for the ends of both grids and for the steps in time, which no spacing shows."""
        return jnp.asarray(_UNSEEN * (_STATES_PER_STEP / len(self.nodes)) ** 3)


def is_collocated(X: Process) -> bool:
    """Whether what runs on the clock has no jumps, so that the rates may be coupled to all the others."""
    return jax.eval_shape(lambda X: X.clocking().clocked.triplet().measure and 0, X) is None


def clocked_counts(X: Process, resolution: float) -> tuple[int, int]:
    """The intervals of the finest grids: of states, and of rates. What is costliest grows more slowly."""
    # Rounding limits it in float32.
    resolution = min(resolution, 0.5) if is_float32() else resolution
    if is_collocated(X):
        (states, rates), power = _COLLOCATED, 0.75 if resolution > 1 else 0.4
        return _in_blocks(states * resolution), round(rates * resolution**power)
    states, rates = _NEIGHBOURING
    return _in_blocks(states * min(resolution, resolution**0.7)), _in_blocks(rates * resolution**0.5, 2)


def _in_blocks(count: float, least: int = 4) -> int:
    return BLOCK * max(round(count / BLOCK), least)
