"""The premium for early exercise on several assets, by stepping back through dates with FFTs.

Between dates, what continuous exercise would gain is integrated by the trapezoidal rule, with the gain at each
date chosen so that the value stays above the payoff. Unlike a Bermudan's, the error is of second order.

A wide box carries the value from maturity to today. Near the boundary of exercise the price depends on detail
that this box can't hold, but which matters only near today and near the spots. So over the last dates a small,
fine box around the spots carries what the wide one misses.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.pricing.basket import periodic_box as boxes
from jaxlevy.pricing.basket.base import BasketClaim, GridSizes
from jaxlevy.support.batching.groups import each_row
from jaxlevy.support.control_flow import cond, scan
from jaxlevy.support.estimates import Estimate

_NEAR = 1 / 16
"""The fine box takes part in the dates up to this fraction of the maturity."""


class _Step(NamedTuple):
    """An exercise date as a fraction of the maturity, and how far back each box goes from it."""

    date: Array
    gap: Array
    near_gap: Array
    """0 where the fine box sits the date out."""
    carried: Array
    """What exercise gains over the first half of the gap, in units of its gain at this date."""


def _schedule(counts: tuple[int, ...]) -> _Step:
    """Sets of dates one after another, each from maturity back. They crowd towards today, as squares."""
    rows = []
    for count in counts:
        dates = np.linspace(1, 0, count + 1) ** 2
        gaps, near_gaps, carried = -np.diff(dates), np.zeros(count), np.zeros(count)
        is_near = (dates <= _NEAR * (1 + 1e-9)) | (dates == 1)
        near_gaps[is_near[:-1]] = -np.diff(dates[is_near])
        carried[1:] = gaps[1:] / gaps[:-1]
        # Nothing was carried to the first date before maturity, so its gain is that of a whole gap.
        carried[1:2] /= 2
        rows.append(np.stack([dates[:-1], gaps, near_gaps, carried]))
    return _Step(*map(jnp.asarray, np.concatenate(rows, axis=1)))


def exercise_premium(basket: BasketClaim, sizes: GridSizes, spots: Array) -> Estimate:
    """What exercise after today adds to the European, at each row of `spots`."""
    size, zoom, dimension = sizes.exercise_size, sizes.near_zoom, spots.shape[1]
    step = boxes.step_for(basket.upper - basket.lower, size)
    exponent = boxes.exponent_on(basket.X, basket.drift, step, size)
    # The boxes travel with the peak of the law, since moving a kink by FFT makes it oscillate.
    peak = jnp.clip(basket.maturity * boxes.peak_velocity(exponent, step), basket.lower / 4, basket.upper / 4)
    travel = jnp.round(jax.lax.stop_gradient(peak) / step)

    def log_multiplier(exponent: Array, travel: Array) -> Array:
        return basket.maturity * (exponent - basket.rate) - 1j * boxes.phases(travel, len(exponent))

    growth = log_multiplier(exponent, travel)
    near_growth = log_multiplier(boxes.exponent_on(basket.X, basket.drift, step / zoom, sizes.near_size), zoom * travel)

    def at(spot: Array) -> Estimate:
        origin = jnp.log(spot)
        wide = boxes.PeriodicBox.around(origin + (basket.lower + basket.upper - travel * step) / 2, step, size)
        near = boxes.PeriodicBox.around(origin, step / zoom, sizes.near_size)
        onto_near = boxes.resampler(wide, near)

        def exercise(shift: Array, date: Any = 1.0) -> Array:
            return boxes.interior(size, dimension) * basket.reward(wide.prices(shift), date)

        final = _without_aliases(lambda shift: exercise(travel + shift), sizes)

        def step_back(state: tuple[Array, Array], when: _Step) -> tuple[tuple[Array, Array], Array]:
            def decide(payoff: Array, held: Array, at_maturity: Array) -> Array:
                gain = jnp.where(payoff > held, payoff - held, 0.0)
                return jnp.where(when.date == 1, at_maturity, held + (1 + when.carried) * gain)

            held = boxes.from_transform(state[0], dimension)
            value = decide(exercise(travel * when.date, when.date), held, final)
            transform = jnp.fft.rfftn(value) * complex_exp(when.gap * growth)

            def refine(detail: Array) -> tuple[Array, Array]:
                payoff = basket.reward(near.prices(zoom * travel * when.date), when.date)
                wide_held, wide_value = onto_near(jnp.stack([held, value]))
                missed = decide(payoff, wide_held + boxes.from_transform(detail, dimension), payoff) - wide_value
                detail = jnp.fft.rfftn(boxes.interior(near.size, dimension) * missed)
                detail = detail * complex_exp(when.near_gap * near_growth)
                return detail, jnp.stack([wide.smoothed_at(transform, origin), near.smoothed_at(detail, origin)])

            detail, parts = cond(when.near_gap > 0, refine, lambda detail: (detail, jnp.zeros(2)), state[1])
            return (transform, detail), parts

        start = boxes.empty_transform(size, dimension), boxes.empty_transform(near.size, dimension)
        # The European, with its one date, goes through the same step, so that most of its error cancels.
        parts = scan(jax.checkpoint(step_back), start, _schedule((1, sizes.dates)))[1]
        premium = parts[-1] - parts[0]
        return Estimate(jnp.sum(premium), jnp.abs(premium[1]) / zoom**2)

    return each_row(at, spots)


def _without_aliases(sample: Callable[[Array], Array], sizes: GridSizes) -> Array:
    """The low frequencies of a function with kinks, on the wide box. `sample(shift)` is its values there."""
    size, shifts = sizes.exercise_size, sizes.few.points()

    def add_shift(total: Array, shift: Array) -> tuple[Array, None]:
        return total + jnp.fft.rfftn(sample(shift)) * boxes.waves(-shift, size), None

    start = boxes.empty_transform(size, shifts.shape[1])
    total = scan(jax.checkpoint(add_shift), start, jnp.asarray(shifts))[0]
    return boxes.from_transform(total, total.ndim) / len(shifts)
