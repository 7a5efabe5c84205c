"""Where a contour crosses the real axis: near the saddle point, so that a small tail is a sum of small terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.integrand import Integrand, Saddle, cumulant, largest_radius
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, octaves
from jaxlevy.support.control_flow import while_loop

# The valley is where the integrand is within this many nats of its least value on the real axis.
_DEPTH = 1.5
_FIRST_BRACKET = 48.0
_MOST_STAGES = 320
# A tilted contour has no derivative in a parameter that would close the strip, so prefer the origin.
_ORIGIN_BONUS = 3.0
# A tail whose Chernoff bound is above this many nats keeps its digits without a tilt.
_REMOTE = -4.0


class _Search(NamedTuple):
    """One bracket for each region. An end is closed once the valley is known not to pass it. Flags are 0 or 1."""

    left: Array
    right: Array
    left_closed: Array
    right_closed: Array
    middle: Array
    level: Array
    done: Array


@jax.jit
def find_saddle(integrand: Integrand, x: Array, t: Array) -> Saddle:
    """The best apex for one point, among all regions. Nothing here is differentiated."""
    lower, upper = integrand.strip
    poles, regions = integrand.poles, len(integrand.poles) + 1
    has_edge = (lower == 0) | (upper == 0)
    starts, ends = jnp.stack([lower, *poles]), jnp.stack([*poles, upper])
    usable = starts < ends
    if integrand.process.has_closed_form:
        # One more row runs up the imaginary axis, to find the width of a contour from the origin.
        starts, ends = jnp.append(starts, 0.0), jnp.append(ends, jnp.where(has_edge, jnp.inf, 0.0))
    found = _search(integrand, x, t, starts, ends)
    tilts, levels = found.middle[:regions], found.level[:regions]
    widths = 0.7 * (found.right - found.left)[:regions]
    runs_off = (found.left_closed * found.right_closed)[:regions] == 0

    scores = t * levels - tilts * x + jnp.log(widths)
    for pole in poles:
        scores -= jnp.log(jnp.abs(tilts - pole))
    scores -= np.arange(regions) == jnp.where(x > 0, regions - 1, 0)
    scores = jnp.where(usable & ~jnp.isnan(scores), jnp.where(runs_off, -jnp.inf, scores), jnp.inf)
    best = jnp.argmin(scores)

    edge_width = found.right[-1] if integrand.process.has_closed_form else widths[best]
    edge_score = 0.0 if poles else jnp.log(edge_width)
    on_edge = has_edge & ~(scores[best] < edge_score - _ORIGIN_BONUS)
    return Saddle(
        tilt=jnp.where(on_edge, 0.0, tilts[best]),
        level=jnp.where(on_edge, 0.0, levels[best]),
        width=jnp.where(on_edge, jnp.minimum(edge_width, 1.0 if poles[1:] else jnp.inf), widths[best]),
        region=jnp.where(on_edge, (x > 0) & bool(poles), best),
        on_edge=on_edge,
        runs_off=runs_off[best] & usable[best] & ~on_edge,
    )


def tail_saddle(X: Process, x: Array, t: Array) -> Saddle:
    """The Esscher tilt that makes a tail beyond x likely. It is 0 where none is needed, or none exists."""
    X, x, t = jax.lax.stop_gradient((X, x, t))
    found = find_saddle(Integrand(X, (0.0,), X.growth(), X.strip()), x, t)
    helps = (t * found.level - x * found.tilt < _REMOTE) & ~found.runs_off
    return found._replace(tilt=jnp.where(helps, found.tilt, 0.0), level=jnp.where(helps, found.level, 0.0))


def _search(integrand: Integrand, x: Array, t: Array, starts: Array, ends: Array) -> _Search:
    """Widen or narrow each bracket until it fits the valley of a convex function."""
    X = integrand.process
    count = 32 if X.has_closed_form else 12
    # A quadrature of the Lévy measure knows nothing of jumps below its innermost panel.
    widest = largest_radius() if X.has_closed_form else 2.0 ** octaves() / 16
    fractions = (np.arange(count) + 0.5) / count
    upward = (np.arange(starts.size) > len(integrand.poles))[:, None]

    def barrier(distance: Array) -> Array:
        return jnp.where(jnp.isfinite(distance), -jnp.log(distance), 0.0)

    # The state is one array, since XLA compiles a kernel for each array that a loop carries.
    def stage(state: Array) -> Array:
        old = _Search(*state)
        left_closed, right_closed = old.left_closed > 0, old.right_closed > 0
        span = old.right - old.left
        grid = old.left[:, None] + span[:, None] * fractions
        s = grid * np.where(upward, 1j, 1.0)
        values = cumulant(X, s) if X.has_closed_form else computed_once(X.real_cumulant(grid))
        exponent = t * values - s * x
        height = exponent.real + barrier(grid - starts[:, None]) + barrier(ends[:, None] - grid)
        height = jnp.where(upward, jnp.abs(exponent.real) + jnp.abs(exponent.imag), height)
        overflow = largest_radius() ** 2 * (1 + jnp.abs(grid) / jnp.abs(grid).max(axis=1, keepdims=True))
        height = jnp.where(jnp.abs(height) < largest_radius() ** 2, height, overflow)
        floor = height.min(axis=1, keepdims=True)
        inside = height <= floor + _DEPTH + 32 * epsilon() * (jnp.abs(floor) + jnp.abs(grid * x))
        from_ends = np.array([np.arange(count), np.arange(count)[::-1]], float)[:, None]
        first, from_last = computed_once(jnp.where(inside, from_ends, count).min(axis=2))
        last = count - 1 - from_last

        left = jnp.where(left_closed, old.left, jnp.maximum(starts, old.left - 15 * span))
        left = jnp.where(first > 0, old.left + span * (first - 0.5) / count, left)
        right = jnp.where(right_closed, old.right, jnp.minimum(ends, old.right + 15 * span))
        right = jnp.where(from_last > 0, old.left + span * (last + 1.5) / count, right)
        left_closed, right_closed = left_closed | (first > 0), right_closed | (from_last > 0)
        middle = np.arange(count) == jnp.floor((first + last) / 2)[:, None]
        tilt, level = jnp.where(middle, jnp.stack([grid, values.real]), 0.0).sum(axis=2)
        done = (left_closed & right_closed & (last - first >= count // 4)) | ~(right - left < widest)
        new = _Search(left, right, left_closed | (left == starts), right_closed | (right == ends), tilt, level, done)
        return jnp.where(old.done > 0, state, jnp.stack(new))

    left, right = jnp.maximum(starts, -_FIRST_BRACKET), jnp.minimum(ends, _FIRST_BRACKET)
    zeros = jnp.zeros_like(left)
    start = jnp.stack(_Search(left, right, left == starts, right == ends, zeros, zeros, ~(starts < ends)))
    _, state = while_loop(
        lambda carry: (carry[0] < _MOST_STAGES) & (_Search(*carry[1]).done.min() == 0),
        lambda carry: (carry[0] + 1, stage(carry[1])),
        (jnp.asarray(0), start),
    )
    return _Search(*state)
