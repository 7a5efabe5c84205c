"""What `refine` returns, and the repetition of its computation under tracing."""

import collections
import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.refinement.lattice_law import LatticeWindow, bulk, longest_jump, rates_of, split_chain, window_law
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, checked, epsilon, has_nan, nan_unless
from jaxlevy.support.entry import entry_point


class WeightedWindow(NamedTuple):
    """One lattice's part of the value: the sum of its law times these weights."""

    window: LatticeWindow
    weights: np.ndarray
    rim: np.ndarray
    """A mask of the points near the window's open faces."""
    rim_mass_limit: float
    """With more mass there than this, the law has outgrown the window."""


class RepeatPlan(NamedTuple):
    """What `repeat` needs of a refinement: its value is the sum over these windows."""

    windows: list[WeightedWindow]
    event_shape: tuple[int, ...]
    killed: bool
    largest_epsilon: float
    """The coarsest precision in which the windows meet the tolerance."""
    refusal: str = ""


@dataclasses.dataclass(frozen=True, eq=False)
class Refinement:
    """The result of `refine`."""

    value: float
    error: float
    """An estimate of |value - truth|, from discretisation, truncation and rounding together."""
    h: float
    """The finest step used."""
    radius: float
    """How far from 0, on each axis, the lattice of that step reached."""
    converged: bool
    """Whether `error` is within the tolerance."""
    message: str
    """If not, why, and what to do."""
    _plan: RepeatPlan = dataclasses.field(repr=False)

    @entry_point
    def repeat(self, X: Process, t: Any) -> Array:
        """The same computation, with the same f, barriers and lattices, for a nearby process and time.

        Unlike `refine` it works under `jit`, `vmap` and `grad`. It makes no new estimate of the error, and refuses
        a law that has outgrown the lattices.

        >>> import jax, jaxlevy as jl
        >>> result = jl.refine(jl.Brownian(1.0), abs, 1.0)
        >>> print(f"{jax.grad(result.repeat)(jl.Brownian(1.0), 1.0).sigma:.6f}")
        0.797885
        """
        plan = self._plan
        require_process(X)
        t = checked("t", t, NON_NEGATIVE)
        if X.event_shape != plan.event_shape or t.ndim:
            raise ValueError(
                f"repeat takes a process of shape {plan.event_shape} and one time, got shapes {X.event_shape} and "
                f"{t.shape}. Use jax.vmap for several."
            )
        if plan.refusal:
            raise ValueError(plan.refusal)
        if not plan.windows:
            return jnp.zeros(())
        if epsilon() > plan.largest_epsilon:
            raise ValueError("Rounding in float32 would swamp the tolerance on these lattices. Turn on x64.")
        value = _repeat(X, t, jax.tree.map(np.ndarray.view, self._batches), plan.killed)
        if has_nan(value):
            raise ValueError(f"The law of {X!r} at t = {float(t):g} has outgrown these lattices. Call refine again.")
        return value

    @functools.cached_property
    def _batches(self) -> list[WeightedWindow]:
        """The windows, stacked by shape."""
        groups = collections.defaultdict(list)
        for part in self._plan.windows:
            groups[part.weights.shape, part.window.tilts is None].append(part)
        return [jax.tree.map(lambda *leaves: np.stack(leaves), *group) for group in groups.values()]


@jax.jit(static_argnames="killed")
def _repeat(X: Process, t: Array, batches: list[WeightedWindow], killed: bool) -> Array:
    # The chains are built together, since their graph is the larger part of what has to be compiled.
    steps = jnp.concatenate([batch.window.h for batch in batches])
    chains = jax.lax.map(lambda h: split_chain(X, h, not killed), steps)

    def value_of(indexed: tuple[Array, WeightedWindow]) -> Array:
        index, (window, weights, rim, rim_mass_limit) = indexed
        split = jax.tree.map(lambda leaf: leaf[index], chains)
        rates, velocity = rates_of(split, longest_jump(weights.shape, killed)), jnp.atleast_1d(split.chain.velocity)
        law = window_law(jnp, rates, velocity, t, window, killed)
        # A law that has drifted right round the circle would look as if it had stayed.
        travel = jnp.abs(jnp.stack(bulk(rates, velocity, t, window.h)[0]) - window.centre)
        is_held = killed | jnp.all(travel < window.h * max(weights.shape) / 2)
        return nan_unless(is_held & (jnp.sum(jnp.abs(law) * rim) <= rim_mass_limit), jnp.sum(law * weights))

    total, first = jnp.zeros(()), 0
    for batch in batches:
        total += jnp.sum(jax.lax.map(value_of, (first + jnp.arange(len(batch.window.h)), batch)))
        first += len(batch.window.h)
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(t), total)
