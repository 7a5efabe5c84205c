"""Quantiles, by false position (Anderson and Björck, 1973) on the logit of the distribution function.

Only a monotone distribution function is assumed. Derivatives come from the implicit function theorem.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.univariate.base import invert
from jaxlevy.fourier.univariate.integrand import smallest_offset
from jaxlevy.fourier.univariate.lattice_statistics import quantile_cell
from jaxlevy.fourier.univariate.trust import tolerance
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, Interval, epsilon, nan_unless
from jaxlevy.support.control_flow import select, while_loop
from jaxlevy.support.derivatives.rules import custom_jvp
from jaxlevy.support.eager import light_jit

PROBABILITY = Interval(0.0, 1.0, closed=(True, True))
_MOST_STEPS = 250
# The most that a trial grows by, so that it seldom overshoots to where a power tail underflows.
_LONGEST_STRIDE = 1e12


@light_jit
def levy_quantile(X: Process, q: Array, t: Array) -> Array:
    """Unchecked: NaN where it is not found."""
    valid = X.is_valid() & PROBABILITY.contains(q) & NON_NEGATIVE.contains(t)
    moving = valid & (t > 0)
    q = jnp.where(moving, q, jnp.nan)
    if X.lattice is not None:
        cell = quantile_cell(X, q, t)
        offset = jnp.where(jnp.isfinite(cell), X.lattice.step, 1.0) * jnp.where(moving, cell, 0.0)
    else:
        offset = _offset(X, q, jnp.broadcast_to(t, q.shape))
        offset -= jax.lax.stop_gradient(jnp.where(jnp.abs(offset) <= smallest_offset(), offset, 0.0))
    return nan_unless(valid, X.growth().velocity * t + jnp.where(moving, offset, 0.0))


def cdf_logit(X: Process, offset: Array, t: Array, wanted: Array) -> tuple[Array, Array]:
    """log(F/(1 - F)) at velocity·t + offset, and its error."""
    found = invert(X, "tail", offset, t, wanted)
    log_tail = jnp.minimum(jnp.log(jnp.abs(found.mantissa)) + found.log_scale, 0.0)
    rest = -jnp.expm1(log_tail)
    error = jnp.where(found.error == 0, 0.0, found.error / jnp.abs(found.mantissa) / (rest + epsilon()))
    return jnp.where(found.region == 0, 1, -1) * (log_tail - jnp.log(rest)), error


class _Bracket(NamedTuple):
    """The excess of the logit over its target is negative at `lower`, and not at `upper`."""

    steps: Array
    lower: Array
    upper: Array
    lower_excess: Array
    upper_excess: Array
    moved: Array
    """How many times in a row the upper end has moved, or minus that for the lower end."""
    answer: Array
    done: Array


def _trial(old: _Bracket, tiny: Any) -> Array:
    """Find the side of the centre, then the order of magnitude, then close in by false position."""
    positive = old.lower > 0
    near, far = jnp.where(positive, old.lower, -old.upper), jnp.where(positive, old.upper, -old.lower)
    # The logit is quadratic in a Gaussian tail and worse in a thinner one.
    below, above = jnp.arcsinh(old.lower_excess), jnp.arcsinh(old.upper_excess)
    share = jnp.where(positive, below, -above) / (below - above)
    share = jnp.where(jnp.isfinite(below - above) & (jnp.abs(old.moved) < 4), share, 0.5)
    size = near + near * jnp.expm1(jnp.clip(share, 1e-9, 1 - 1e-9) * jnp.log1p((far - near) / near))
    size = jnp.where((near == tiny) & (far > 16 * tiny), jnp.maximum(far * jnp.minimum(far**0.5, 0.25), 2 * tiny), size)
    further = jnp.minimum(near * jnp.clip(near**0.5, 4.0, _LONGEST_STRIDE), jnp.finfo(near.dtype).max)
    size = jnp.where(jnp.isinf(far), jnp.where(near == tiny, 1.0 + tiny, further), size)
    return jnp.where(near > 0, jnp.where(positive, size, -size), jnp.where(jnp.isinf(old.upper), tiny, -tiny))


@custom_jvp
def _offset(X: Process, q: Array, t: Array) -> Array:
    """The quantile less velocity·t; NaN where q is."""
    target = jnp.log(q) - jnp.log1p(-q)
    tiny = smallest_offset()

    def step(old: _Bracket) -> _Bracket:
        trial = _trial(old, tiny)
        logit, error = cdf_logit(X, trial, t, ~old.done)
        excess = jnp.where(jnp.isinf(target) & (logit == target), target, logit - target)
        # A support can end only at the centre, though the tail underflows sooner.
        rises = jnp.where(jnp.isinf(target) & (trial * target < 0), trial > 0, excess >= 0)
        moved = jnp.where(rises, jnp.maximum(old.moved, 0) + 1, jnp.minimum(old.moved, 0) - 1)
        # Anderson and Björck's rule shrinks the value at an end that stays put.
        shrink = 1 - excess / jnp.where(rises, old.upper_excess, old.lower_excess)
        shrink = jnp.where(jnp.abs(moved) < 2, 1.0, jnp.where(shrink > 0.01, shrink, 0.5))
        lower, upper = jnp.where(rises, old.lower, trial), jnp.where(rises, trial, old.upper)

        resolution = jnp.maximum(error, 8 * epsilon() * (1 + jnp.abs(target)))
        hit = (jnp.abs(excess) <= resolution) & jnp.isfinite(excess)
        closed = upper - lower <= 4 * epsilon() * jnp.abs(trial)
        central = (lower == -tiny) & (upper == tiny)
        endless = ((q == 0) & (upper < 0)) | ((q == 1) & (lower > 0))
        overflows = jnp.maximum(lower, -upper) == jnp.finfo(q.dtype).max
        failed = (hit & (error > 10 * tolerance(X).relative)) | jnp.isnan(excess)
        answer = jnp.where(central, 0.0, jnp.where(endless | overflows, trial * jnp.inf, trial))
        finished = hit | closed | central | endless | overflows
        new = _Bracket(
            steps=old.steps + 1,
            lower=lower,
            upper=upper,
            lower_excess=jnp.where(rises, old.lower_excess * shrink, excess),
            upper_excess=jnp.where(rises, excess, old.upper_excess * shrink),
            moved=jnp.where(jnp.abs(moved) > 4, 0, moved),
            answer=jnp.where(finished & ~failed, answer, jnp.nan),
            done=finished | failed | (old.steps >= _MOST_STEPS),
        )
        return select(old.done, old, new)

    far, count = jnp.full_like(q, jnp.inf), jnp.zeros(q.shape, int)
    start = _Bracket(count, -far, far, -far, far, count, far * jnp.nan, jnp.isnan(q))
    return while_loop(lambda bracket: ~bracket.done.all(), step, start).answer


@_offset.defjvp
def _offset_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (X, q, t), offset = primals, _offset(*primals)
    return offset, offset_tangent((X, q, t), tangents, offset)


def offset_tangent(primals: Any, tangents: Any, offset: Array) -> Array:
    """How a quantile less velocity·t moves with (X, q, t): by (dq - ∂F)/f. If it stays fixed, q may be any level."""
    # An atom at the centre, and an end of the support, move only with the centre.
    inside = jnp.isfinite(offset) & (offset != 0)

    def excess(X: Process, q: Array, t: Array, offset: Array) -> Array:
        q = jnp.where(inside, q, 0.5)
        found = invert(X, "tail", jnp.where(inside, offset, 1.0), t, inside)
        target = jnp.where(found.region == 0, -q, 1 - q)
        return found.mantissa - target * jnp.exp(-found.log_scale)

    _, change = jax.linearize(excess, *primals, offset)
    slope = change(*jax.tree.map(jnp.zeros_like, primals), jnp.ones_like(offset))
    inverse_slope = jnp.where(inside, -1 / jnp.where(inside, slope, 1.0), 0.0)
    return change(*tangents, jnp.zeros_like(offset)) * inverse_slope
