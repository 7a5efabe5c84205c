"""Where the cells lie for a claim: over its kinks and levels, as far as paths go and return."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.tail_bounds import TailBounds, tail_bounds
from jaxlevy.chain.varying.reach import DEEPEST_DROP, fall_after
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics, Period
from jaxlevy.induction.events import Exercise, Kill, levels_of
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.spaces.cells import Cells
from jaxlevy.induction.spaces.nested_cells import NestedCells
from jaxlevy.induction.spaces.switching_cells import SwitchingCells
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.checks import epsilon, log_epsilon, negligible

_PATH_DIGITS = 0.53
"""Paths of probability epsilon to this power are given up: 5e-9 in float64, the size of the other errors."""
_NESTED_PATH_DIGITS = 0.62
"""Likewise for nested cells, which can afford a longer interval: 2e-10."""
_CURVATURE_DIGITS = 0.45
"""Likewise for a formula's curvature beyond the interval, relative to its size: more would widen every cell."""
_TILT_DIGITS = 0.4
"""The share of the digits that a tilt may cost, which leaves more than the paths' share."""


class Layout(NamedTuple):
    cells: Any
    """`Cells` or `NestedCells`."""
    error: Any = 0.0
    """From the paths that are given up, or from taking a formula as linear in the spot beyond the cells."""
    size: Any = 0.0
    """A formula's largest size where the paths go."""


def lay_cells(dynamics: Dynamics, claim: Claim, x: Array, resolution: float, digits: float = _PATH_DIGITS) -> Layout:
    """Cells for spots at `x`, with edges on the levels of the claim's one `Kill`, or else on the strike."""
    payout, life = claim.payout, dynamics.over(0.0, claim.maturity)
    rarity = digits * -log_epsilon() + 2 * math.log2(resolution)
    bounds = tail_bounds(life.process, claim.maturity, rarity)
    anchor, span, kink, features = jnp.zeros(()), None, jnp.zeros(()), []
    bounds = with_dividends(bounds, dynamics, x, claim.maturity)
    for kill in claim.of_kind(Kill):
        has_lower, has_upper = jnp.isfinite(kill.lower), jnp.isfinite(kill.upper)
        anchor = jnp.where(has_lower, kill.lower, jnp.where(has_upper, kill.upper, 0))
        span = jnp.where(has_lower & has_upper, kill.upper - anchor, 0)
        kink, features = jnp.clip(0, kill.lower, kill.upper), [anchor, anchor + span]
    if not isinstance(payout, Formula):
        features.append(jnp.where(payout.sign == 0, anchor, kink))
        features += [balance_point(life, payout.sign) for _ in claim.of_kind(Exercise)]
        features += _moved_features(dynamics, claim, features)
        cells = _cells(dynamics, bounds, _hull(bounds, x, jnp.stack(features)), resolution, anchor, span)
        return Layout(cells, math.exp(-rarity) / 4)

    (low, high), error, size = _cover(payout, bounds, x)
    if features := features + _moved_features(dynamics, claim, features or [high]):
        first, last = _hull(bounds, x, jnp.stack(features))
        low, high = jnp.minimum(low, first), jnp.maximum(high, last)
    cells = _cells(dynamics, bounds, (low, high), resolution, anchor, span)
    # The constant beyond the cells is large for a steep formula, and its rounding errors spread evenly.
    error += 4 * epsilon() * jnp.max(jnp.abs(jax.lax.stop_gradient(cells.asymptotes(payout)[:, 0])))
    nearby = jnp.max(jax.lax.stop_gradient(payout.largest_near(x)))
    return Layout(cells, error + math.exp(-rarity) / 4 * jnp.minimum(nearby, size), size)


def lay_nested_cells(dynamics: Dynamics, claim: Claim, x: Array, focus: Array, resolution: float) -> Layout:
    """Cells for spots at `x`, divided around the path of the one at `focus` and wherever the claim stops paths."""
    layout = lay_cells(dynamics, claim, x, resolution, _NESTED_PATH_DIGITS)
    # An absent level's windows go to the strike.
    levels = [jnp.where(jnp.isfinite(level), level, 0) for level in levels_of(claim.events)]
    return layout._replace(
        cells=NestedCells(layout.cells, focus, claim.maturity, levels, bool(claim.of_kind(Exercise)))
    )


def balance_point(period: Period, sign: Array) -> Array:
    """Where the dividend on the asset equals the interest on the strike, if that is in the money; else 0."""
    balances = period.rate * period.dividend > 0
    point = jnp.log(jnp.where(balances, period.rate, 1) / jnp.where(balances, period.dividend, 1))
    return jnp.where(sign * point > 0, point, 0)


def with_dividends(bounds: TailBounds, dynamics: Dynamics, x: Array, maturity: Array) -> TailBounds:
    """With the fall that the cash dividends add, from spots at `x`."""
    if dynamics.dividends is None:
        return bounds
    fall = fall_after(bounds.down, jax.lax.stop_gradient(jnp.min(x)), dynamics.total_paid(maturity))
    return bounds._replace(down=jnp.maximum(bounds.down, fall))


def _moved_features(dynamics: Dynamics, claim: Any, features: list[Array]) -> list[Array]:
    """Where cash dividends carry the highest feature and the floor at 0, and where other rates move the exercise."""
    found = []
    if dynamics.dividends is not None:
        paid, top = dynamics.total_paid(claim.maturity), jnp.max(jnp.stack(features))
        is_felt = paid > jnp.exp(top - DEEPEST_DROP)
        found += [jnp.log(jnp.exp(top) + paid), jnp.where(is_felt, jnp.log(jnp.where(is_felt, paid, 1.0)), top)]
    if len(dynamics.switches) and claim.of_kind(Exercise) and not isinstance(claim.payout, Formula):
        starts = jnp.append(0.0, jnp.where(dynamics.switches < claim.maturity, dynamics.switches, 0.0))
        points = jax.vmap(lambda s: balance_point(dynamics.over(s, s), claim.payout.sign))(starts)
        found += [jnp.min(points), jnp.max(points)]
    return found


def _hull(bounds: TailBounds, x: Array, features: Array) -> tuple[Array, Array]:
    """The interval that matters, for spots at `x` and a claim with these kinks and levels.

    Features that no path meets are left out, and so are spots from which no path meets a feature.
    """
    first, last = jnp.min(features), jnp.max(features)
    low, high = (jnp.clip(spot, first - bounds.up, last + bounds.down) for spot in (jnp.min(x), jnp.max(x)))
    return jnp.clip(first, low - bounds.down, low), jnp.clip(last, high, high + bounds.up)


def _cover(payout: Formula, bounds: TailBounds, x: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """An interval past which the payout can be taken as linear in the spot, the error of that, and its size."""
    # The kinks could be anywhere, so cover where the paths go; but a heavy tail must not starve the middle.
    least = jnp.minimum(jnp.stack([bounds.up, bounds.down]), 2 * jnp.min(bounds.round_trips)) / 2
    distances = least[:, None] * 1.25 ** np.arange(18)
    points = jnp.stack([jnp.max(x) + distances[0], jnp.min(x) - distances[1]])
    between = jnp.linspace(points[1, 0], points[0, 0], 256)
    heights, middle = jax.lax.stop_gradient((payout.at(points), payout.at(between)))
    rises, gaps, size = jnp.diff(heights), jnp.diff(points), jnp.max(jnp.abs(middle))
    bends = jnp.abs(rises[:, 1:] + rises[:, :-1] * jnp.expm1(gaps[:, 1:]) / jnp.expm1(-gaps[:, :-1]))
    chances = bounds.tail(distances[:, 1:-1])
    risks = jnp.where(jnp.isfinite(bends), bends * chances, jnp.where(chances < negligible(), 0, jnp.inf))
    beyond = jax.lax.cumsum(risks, axis=1, reverse=True)[:, :9]
    chosen = np.arange(2), jnp.sum(beyond[:, :-1] > epsilon() ** _CURVATURE_DIGITS * size, axis=1)
    high, low = points[chosen]
    return (low, high), jax.lax.stop_gradient(jnp.sum(beyond[chosen])), size


def _cells(
    dynamics: Dynamics, bounds: TailBounds, interval: Any, resolution: float, anchor: Array, span: Array | None
) -> Cells:
    """Cells around `interval` that have an edge at `anchor`, and at `anchor + span` unless that is 0."""
    # A multiple of 32, for the FFT's sake.
    size, (low, high) = 32 * max(1, round(16 * resolution)), jax.lax.stop_gradient(interval)
    # A tilt halfway between the two moments damps both ways round alike, but it costs digits.
    tilts = (bounds.rises[:, None] - bounds.falls) / 2
    half_lengths = (high - low) / 2 + bounds.round_trips
    lost = jnp.abs(tilts - 0.5) * (half_lengths + (high - low) / 2)
    budget = jnp.maximum(-_TILT_DIGITS * log_epsilon() - 4, jnp.min(lost))
    best = jnp.argmin(jnp.where(lost <= budget, half_lengths, jnp.inf))
    # Rounding keeps the cells still when an input is nudged, so that differences agree with derivatives.
    length = 2 ** (jnp.ceil(8 * jnp.log2(2 * half_lengths.ravel()[best])) / 8)
    # What crosses an end is divided by the tilt's distance from 0 or 1, over one cell.
    tilt, margin = tilts.ravel()[best], jnp.minimum(0.25, 0.5 / length)
    tilt = jnp.where((length < 1) & (jnp.abs(tilt - 0.5) < 0.5 + 1 / length), 1 + 1 / length, tilt)
    tilt = jnp.where(jnp.abs(tilt) < margin, margin, jnp.where(jnp.abs(tilt - 1) < margin, 1 - margin, tilt))
    tilt, step = computed_once(tilt), computed_once(length / size)
    if span is not None:
        count = jnp.floor(jax.lax.stop_gradient(span) / step)
        step = computed_once(jnp.where(span > 0, span / jnp.maximum(count, 1), step))
    start = computed_once(anchor + step * (jnp.round(((low + high) / 2 - anchor) / step) - size // 2))
    kind = Cells if dynamics.over(0.0, 1.0).process.is_levy else SwitchingCells
    return kind(dynamics, start, step, size, tilt)
