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
# An optax optimiser is judged after each round of this many steps. It ends at a gain below this share of the digits,
# which few reach fast, or after this many rounds in a row with a small one.
_ROUND, _OPTAX_DIGITS, _OPTAX_PATIENCE = 10, 0.72, 15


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
    unseen: Any = 0.0
    """The share of the cost that comes from data on which the coordinates have next to no effect here."""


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
    first_cost: Array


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
    gain: Array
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


def no_solution(expand: Expand, start: Array) -> Solution:
    """What a search holds before its first evaluation."""
    shapes = jax.eval_shape(expand, start, jnp.asarray(False))
    blank = jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan, leaf.dtype), shapes)
    local = blank._replace(cost=jnp.full_like(blank.cost, jnp.inf), scale=jnp.ones_like(blank.cost))
    return Solution(start, local, jnp.zeros((), int), jnp.asarray(False), local.cost)


def levenberg_marquardt(expand: Expand, start: Array, box: Limits, max_steps: Any) -> Solution:
    """Minimise from `start`. The loop holds the only call of `expand`, so that it is compiled once."""

    def advance(state: _State) -> _State:
        return _advance(state, expand(state.trial, state.best.steps >= _SLOW), box, max_steps)

    nothing = no_solution(expand, start)
    zero, one, none = jnp.zeros_like(nothing.first_cost), nothing.local.scale, nothing.steps
    state = _State(nothing, start, zero, zero, 2e-4 * one, one, one, none, none, jnp.asarray(max_steps) < 0)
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
    # A long step that gains nothing may be crossing a plateau. It gets a few more tries, and any while gains grow.
    length = jnp.max(jnp.abs(step))
    quiet_steps = jnp.where((gain < loose) & ~((length > 1) & (gain > 4 * state.gain)), state.quiet_steps + ~correct, 0)
    is_settled = ((gain < tight) & (length < 0.1)) | (quiet_steps > _PATIENCE)
    # At a cusp the gradient never vanishes, but even short steps fail.
    is_settled |= is_small(gain) & ~accept & (damping > 0.1)
    # From a start that sees none of the data, another start is quicker than any number of steps.
    is_settled |= (steps == 1) & is_small(gain) & is_small(1 - local.unseen)
    return _State(
        best=Solution(u, local, steps, has_started & is_small(gain), _first_cost(state.best, local)),
        trial=origin + step,
        promised=jnp.where(correct, state.promised, promised),
        effective_damping=jnp.where(correct, state.effective_damping, effective_damping),
        damping=damping,
        fall=fall,
        gain=gain,
        corrections=jnp.where(correct, state.corrections + 1, 0),
        quiet_steps=quiet_steps,
        done=is_settled | ~has_started | (damping > 1e6) | (steps > max_steps),
    )


def _first_cost(old: Solution, new: Local) -> Array:
    return jnp.where(jnp.isinf(old.first_cost), new.cost, old.first_cost)


def descend(
    optimizer: Any, cost: Callable[[Array], Array], expand: Expand, start: Array, box: Limits, max_steps: Any
) -> Solution:
    """Run an optax optimiser until its best point passes the same test as the default solver's."""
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

    def one_round(carry: Any) -> Any:
        old, walk, quiet_rounds, _ = carry
        # The first round only judges the start. Each later one sees the points up to number `steps`.
        is_first = jnp.isinf(old.first_cost)
        steps = jnp.where(is_first, 0, jnp.minimum(old.steps + _ROUND, max_steps))
        walk = fori_loop(old.steps + ~is_first, steps + 1, advance, walk)
        best = walk[2]
        local = expand(best, steps == max_steps)
        gain = newton(best, local, box).gain
        quiet_rounds = jnp.where(is_small(gain), quiet_rounds + 1, 0)
        done = (gain < min(epsilon() ** _OPTAX_DIGITS, _LOOSEST_STOP)) | (quiet_rounds > _OPTAX_PATIENCE)
        done |= (steps == max_steps) | ~jnp.isfinite(local.cost)
        return Solution(best, local, steps, is_small(gain), _first_cost(old, local)), walk, quiet_rounds, done

    nothing = no_solution(expand, start)
    walk = start, optimizer.init(start), start, nothing.first_cost
    first = nothing, walk, nothing.steps, jnp.asarray(max_steps) < 0
    return while_loop(lambda carry: ~carry[-1], one_round, first)[0]
