"""Where the chain's states lie, and the limit as its step shrinks, by Richardson extrapolation.

The chains of steps 4h, 2h and h all live on the states of step h, the coarser ones on its sublattices, so that one
compiled solver serves the three. Their combination cancels errors of orders 1 and 2.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed.toeplitz_generator import ToeplitzGenerator
from jaxlevy.chain.killed.truncate import truncate
from jaxlevy.chain.schemes.build import build_chain
from jaxlevy.chain.tail_bounds import TailBounds
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.spaces.lattice import LatticeSpace
from jaxlevy.numerics.extrapolation import limit_weights
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, require_choice
from jaxlevy.support.estimates import Estimate

CHAIN_LIMITS = 'The chain also needs tails light enough for its states to cover; method="auto" on a process does not.'
RARITY = 16.0
"""The states cover all paths but those of probability exp(-RARITY), which is far below the error of the step."""

Solver = Callable[[LatticeSpace], Array]
"""From a lattice to values on it, (..., states)."""


def checked_method(X: Any, method: Any) -> str:
    """The method to use: a chain can only be followed as one."""
    require_choice("method", method, ("auto", "chain"))
    if X.lattice is None:
        return method
    if X.moving:
        raise ValueError("X is a chain on a moving lattice, but levels and strikes stay put. Pass moving=False.")
    return "chain"


def state_count(resolution: float) -> int:
    return 512 * round(16 * resolution)


def solve_on_lattices(
    solve: Solver,
    X: Process,
    dynamics: Dynamics,
    x: Array,
    levels: Any,
    bounds: TailBounds,
    resolution: float,
    anchor: Any = 0.0,
) -> Estimate:
    """What `solve` gives, at the points `x`, for chains that are killed at the two `levels`: (..., points).

    If X is a chain, its step and scheme are used. Otherwise this is the limit of matched chains. In a derivative,
    a given chain's states move with `anchor`, while `x` moves between them.
    """
    (lower, upper), size, fixed = levels, state_count(resolution), jax.lax.stop_gradient
    x = jnp.clip(x, lower, upper)
    if X.lattice is not None:
        return _on_given_chain(solve, X, dynamics, x, levels, bounds, size, anchor - fixed(anchor))
    low, high = jnp.maximum(lower, fixed(jnp.min(x)) - bounds.down), jnp.minimum(upper, fixed(jnp.max(x)) + bounds.up)
    spacing = computed_once((high - low) / size)

    def with_stride(stride: Array) -> Estimate:
        step = stride * spacing
        generator = dynamics.derive(lambda period: _generator(period, step, "matched", size - 1).interleaved(stride))
        space = LatticeSpace(dynamics, generator, low + spacing * np.arange(1, size), low, step, stride, step)
        return space.evaluate(solve(space), x)

    values, rounding = jax.lax.map(with_stride, np.array([4, 2, 1]))
    limit, rough = (jnp.tensordot(limit_weights(used, 3), values, 1, precision="highest") for used in [(1, 2), (1,)])
    return Estimate(limit, fixed(jnp.abs(limit - rough) + 100 * rounding[-1]))


def _generator(period: Period, h: Array, scheme: str, count: int) -> ToeplitzGenerator:
    generator = truncate(build_chain(period.process, h, scheme, False)[0], lower=0, count=count).generator()
    return jax.tree.map(computed_once, generator)


def _on_given_chain(
    solve: Solver, chain: Any, dynamics: Dynamics, x: Array, levels: Any, bounds: TailBounds, size: int, drag: Array
) -> Estimate:
    """Each point has a lattice through it. Its derivatives are those of the parabola through three living states.

    Moving the lattice instead would show the steps that strikes and levels make as they pass between states.
    """
    (lower, upper), h = levels, jnp.asarray(chain.h)
    size = max(size, min(1 << math.ceil(math.log2(size / 512 / (chain.concrete_step or 1.0))), 8 * size))
    unkilled = dynamics.derive(lambda period: _generator(period, h, chain.scheme, size))
    # Far less than a step, and far more than the rounding of a state.
    hair = h * math.sqrt(epsilon())

    def from_start(point: Array) -> Estimate:
        x = jax.lax.stop_gradient(point) + drag
        low, high = jnp.maximum(lower, x - bounds.down), jnp.minimum(upper, x + bounds.up)
        origin = -1 - jnp.ceil((x - low) / h)
        states = x + h * (origin + np.arange(1, size + 1))
        alive = (states > lower + hair) & (states < upper - hair)

        def generator(s: Any, t: Any) -> ToeplitzGenerator:
            return dataclasses.replace(unkilled(s, t), alive=alive)

        capped = jnp.minimum(states, high + h)  # A payout could overflow where no path goes.
        space = LatticeSpace(dynamics, generator, capped, x + h * origin, h, 1, hair, 2 * hair, 1, upper - hair)
        values = solve(space)
        value, rounding = (part[..., 0] for part in space.evaluate(values, x[None]))
        value += _along_parabola(values, alive, (-1 - origin).astype(int), (point - x) / h)
        error = jax.lax.stop_gradient(math.exp(-RARITY) * jnp.abs(value) + rounding)
        return Estimate(value, jnp.where(states[-1] >= high, error, jnp.inf))

    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), jax.lax.map(jax.checkpoint(from_start), x))


def _along_parabola(values: Array, alive: Array, index: Array, steps: Array) -> Array:
    """How much `values` (..., states) change from the state at `index` to so many `steps` further on."""
    is_below_alive, is_above_alive = alive[index - 1] & (index > 0), alive[index + 1]
    centre = jnp.clip(index + is_above_alive - is_below_alive, 1, alive.size - 2)
    below, middle, above = (values[..., centre + offset] for offset in (-1, 0, 1))
    return steps * ((above - below) / 2 + (above - 2 * middle + below) * (index - centre + steps / 2))
