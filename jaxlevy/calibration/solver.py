"""Levenberg–Marquardt for a cost whose minimum may lie at an infinite end of a coordinate.

Coordinates are logarithms of distances to bounds, so an optimum on a boundary is infinitely far away and its
gradient fades on the way there. General solvers crawl towards it or stop short. This one spots such a
coordinate by its Newton step, moves it at a steady pace, and stops when nothing is left to gain. It assumes a cost that
is smooth near its minimum, and finds a local one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import fori_loop, select, while_loop

# The longest step of a coordinate.
_PACE = 3.0
# Steps allowed: without a gain, down from a failed trial, and before the search counts as slow.
_PATIENCE, _CORRECTIONS, _SLOW = 5, 2, 20
# In float32 a gain of a few rounding errors can still hide 1e-5 in a volatility.
_LOOSEST_STOP = 1e-8
# Gains, as shares of the digits of the cost. A small one is far inside any standard error; a loose one ends the search
# if it persists; a tight one is all but rounding error, and ends it at once.
_SMALL_DIGITS, _LOOSE_DIGITS, _TIGHT_DIGITS = 0.35, 0.57, 0.88


class Local(NamedTuple):
    """A quadratic model of the cost around one point."""

    cost: Array
    gradient: Array
    curvature: Array
    """A positive semi-definite stand-in for the Hessian."""
    scale: Array
    """The size against which a change of the cost is judged."""
    details: Any
    """Whatever else the evaluation gave, kept so that it need not be repeated."""
    draft_error: Array
    """Above 1 if a draft of the cost was too inaccurate to stand for it."""
    outer_product: Array | None = None
    """Of the scores, if the cost is a likelihood."""
    rounding: Any = 0.0
    """The rounding error of the cost, where cancellation makes it large beside `scale`."""


Expand = Callable[[Array, Array], Local]
"""From coordinates, and whether the search is slow enough to deserve a dearer model."""


class Limits(NamedTuple):
    """The limits of the coordinates."""

    least: Array
    most: Array


class Solution(NamedTuple):
    u: Array
    local: Local
    steps: Array
    converged: Array


class Newton(NamedTuple):
    """The undamped step from a point, and what it says about that point."""

    step: Array
    gain: Array
    """The fall in cost that the step promises, relative to `Local.scale`."""
    is_spent: Array
    """The coordinates that have gone as far towards their end as is worth while."""


class _State(NamedTuple):
    best: Solution
    trial: Array
    promised: Array
    effective_damping: Array
    """A damping that would noticeably shorten the step to the trial."""
    damping: Array
    fall: Array
    """In the cost, at the last step accepted."""
    corrections: Array
    quiet_steps: Array
    done: Array


def is_small(gain: Array) -> Array:
    """Whether a gain is far inside any standard error: the test for a cost too rough to polish further."""
    return gain < epsilon() ** _SMALL_DIGITS


def balanced(matrix: Array, is_free: Array) -> tuple[Array, Array]:
    """Weights that scale the free part of a matrix to a unit diagonal, and that matrix, padded by the identity."""
    is_free &= jnp.diagonal(matrix) > 0
    weight = jnp.where(is_free, jax.lax.rsqrt(jnp.where(is_free, jnp.diagonal(matrix), 1.0)), 0.0)
    inside = is_free & is_free[:, None]
    return weight, jnp.where(inside, matrix * weight * weight[:, None], jnp.eye(len(weight)))


def newton(u: Array, local: Local, box: Limits, damping: Any = 0.0) -> Newton:
    """Solve for a step, with Marquardt's scaling and a brake on coordinates that would run off."""
    gradient, diagonal = local.gradient, jnp.diagonal(local.curvature)
    runs_off = jnp.abs(gradient) > diagonal
    is_spent = jnp.where(gradient > 0, u <= box.least, u >= box.most)
    is_spent |= (
        runs_off & (gradient * (u - (box.least + box.most) / 2) < 0) & (jnp.abs(gradient) < epsilon() * local.scale)
    )
    diagonal += jnp.where(runs_off, jnp.abs(gradient) / _PACE, 0.0)
    weight = jnp.where(is_spent | (diagonal <= 0), 0.0, jax.lax.rsqrt(diagonal))
    is_diagonal = jnp.eye(len(u), dtype=bool)
    matrix = jnp.where(is_diagonal, 1 + damping + 64 * epsilon(), local.curvature * weight * weight[:, None])
    step = -weight * cho_solve((jax.lax.linalg.cholesky(matrix, symmetrize_input=False), True), weight * gradient)
    return Newton(step, -0.5 * jnp.sum(gradient * step) / local.scale, is_spent)


def levenberg_marquardt(expand: Expand, start: Array, box: Limits, max_steps: Any) -> Solution:
    """Minimise from `start`. The loop holds the only call of `expand`, so that it is compiled once."""

    def advance(state: _State) -> _State:
        return _advance(state, expand(state.trial, state.best.steps >= _SLOW), box, max_steps)

    shapes = jax.eval_shape(expand, start, jnp.asarray(False))
    blank = jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan, leaf.dtype), shapes)
    zero, one, none = jnp.zeros_like(blank.cost), jnp.ones_like(blank.cost), jnp.zeros((), int)
    nothing = Solution(start, blank._replace(cost=jnp.inf * one, scale=one), none, jnp.asarray(False))
    state = _State(nothing, start, zero, zero, 2e-4 * one, one, none, none, jnp.asarray(max_steps) < 0)
    best = while_loop(lambda state: ~state.done, advance, state).best
    return best._replace(steps=jnp.maximum(best.steps - 1, 0))


def _advance(state: _State, new: Local, box: Limits, max_steps: Any) -> _State:
    """Judge the trial, at which the cost is `new`, and choose the next."""
    old, tight, loose = state.best.local, min(epsilon() ** _TIGHT_DIGITS, _LOOSEST_STOP), epsilon() ** _LOOSE_DIGITS
    is_finite = jnp.isfinite(new.cost + jnp.sum(new.curvature) + jnp.sum(new.gradient))
    # Below the rounding of the cost only the gradient can guide, so allow that much rise.
    noise, fall = jnp.fmax(1e-2 * loose * old.scale, old.rounding), old.cost - new.cost
    accept = is_finite & (fall > -noise)
    # A straight step leaves a curved valley. Before giving it up, climb down from where it landed.
    correct = is_finite & ~accept & (state.corrections < _CORRECTIONS)
    agreement = jnp.clip((fall + noise) / (state.promised + noise), 0.0, 1.0)
    eased = state.damping * jnp.maximum(0.05, 1 - (2 * agreement - 1) ** 3)
    raised = jnp.maximum(jnp.maximum(8 * state.damping, loose), state.effective_damping)
    damping = jnp.where(accept, eased, jnp.where(correct, state.damping, raised))
    fall = jnp.where(accept, jnp.maximum(fall, 0.0), state.fall)
    u, local = select(accept, (state.trial, new), (state.best.u, old))
    gain = newton(u, local, box).gain

    # Marquardt's damping lets a coordinate that the cost hardly sees fly off; this holds it while gains are large.
    drag = 0.2 * jnp.minimum(jnp.minimum(gain, 1) * local.scale, fall) * jnp.eye(len(u))
    origin, there = select(correct, (state.trial, new), (u, local))
    firmness = jnp.where(correct, jnp.maximum(30 * damping, 1e-4), damping)
    step = newton(origin, there._replace(curvature=there.curvature + drag), box, firmness).step
    step = jnp.clip(origin + step / jnp.maximum(1, jnp.max(jnp.abs(step)) / _PACE), *box) - origin
    bend = jnp.sum(step * jnp.sum(local.curvature * step, axis=1))
    promised = -jnp.sum(step * local.gradient) - bend / 2
    effective_damping = jnp.nan_to_num(0.3 * bend / jnp.sum(jnp.diagonal(local.curvature) * step**2), posinf=0.0)

    steps, has_started = state.best.steps + 1, jnp.isfinite(local.cost)
    quiet_steps = jnp.where(gain < loose, state.quiet_steps + ~correct, 0)
    # A long step that gains nothing may be crossing a plateau, so it gets a few more tries.
    is_settled = ((gain < tight) & (jnp.max(jnp.abs(step)) < 0.1)) | (quiet_steps > _PATIENCE)
    # At a cusp the gradient never vanishes, but even short steps fail.
    is_settled |= is_small(gain) & ~accept & (damping > 0.1)
    return _State(
        best=Solution(u, local, steps, has_started & is_small(gain)),
        trial=origin + step,
        promised=jnp.where(correct, state.promised, promised),
        effective_damping=jnp.where(correct, state.effective_damping, effective_damping),
        damping=damping,
        fall=fall,
        corrections=jnp.where(correct, state.corrections + 1, 0),
        quiet_steps=quiet_steps,
        done=is_settled | ~has_started | (damping > 1e6) | (steps > max_steps),
    )


def descend(
    optimizer: Any, cost: Callable[[Array], Array], expand: Expand, start: Array, box: Limits, max_steps: Any
) -> Solution:
    """Take `max_steps` of an optax optimiser, and judge the best point by the same test as the default solver."""
    import optax  # slow to import, and seldom needed

    optimizer = optax.with_extra_args_support(optimizer)

    def advance(_: Array, carry: Any) -> Any:
        u, state, best, least = carry
        value, gradient = jax.value_and_grad(cost)(u)
        updates, moved = optimizer.update(gradient, state, u, value=value, grad=gradient, value_fn=cost)
        best, least = jnp.where(value < least, u, best), jnp.fmin(value, least)
        is_finite = jnp.isfinite(value + jnp.sum(updates))
        state = select(is_finite, moved, state)
        return jnp.where(is_finite, jnp.clip(u + updates, *box), (u + best) / 2), state, best, least

    carry = start, optimizer.init(start), start, jnp.full((), jnp.inf, start.dtype)
    best = fori_loop(0, max_steps + 1, advance, carry)[2]
    local = expand(best, jnp.asarray(True))
    return Solution(best, local, jnp.asarray(max_steps, int), is_small(newton(best, local, box).gain))
