"""Any payoff on two or three assets, European or American, from the exact exponent.

A European price is the sum over frequencies of the payoff's transform times e^{TΨ}. It is taken in bands: the
lowest on a box that holds the whole law, and each higher one on a smaller box around the law's sharpest point.
The premium for early exercise comes from stepping back through two sets of dates and extrapolating.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.checks import epsilon
from jaxlevy.numerics.elementary import cosine, sine
from jaxlevy.numerics.toeplitz import fft_length
from jaxlevy.pricing import periodic_box as boxes
from jaxlevy.pricing.estimate import Estimate, trusted
from jaxlevy.pricing.market import Market, has_exponential_moment, martingale_drift
from jaxlevy.pricing.periodic_box import Box
from jaxlevy.processes.base import Process

MAX_POINTS = 2**24
"""The most points in one box."""
_BANDS = 3


class _Plan(NamedTuple):
    size: int
    """Points on each axis of a European's boxes."""
    zoom: int
    """How many times smaller each band's box is than the last."""
    shifts: int
    generator: tuple[int, ...]
    """The payoff is sampled at the shifts k·generator/shifts. Then no kink along an axis or a diagonal aliases."""
    exercise_size: int
    dates: int
    rarity: float = 15.0


_PLANS = {2: _Plan(256, 4, 13, (1, 5), 384, 64), 3: _Plan(80, 2, 11, (1, 3, 5), 96, 24)}


class _Terms(NamedTuple):
    """One contract in one market, but for the spots."""

    X: Process
    fn: Callable[[Array], Array]
    drift: Array
    rate: Array
    maturity: Array
    lower: Array
    upper: Array

    def payoff(self, prices: Array) -> Array:
        return _payoff(self.fn, prices)


def basket_price(
    X: Process, market: Market, fn: Callable[[Array], Array], maturity: Array, *, american: bool, resolution: float = 1.0
) -> Estimate:
    """The discounted value of `fn(spots)` and its estimated error; NaN where it can't be trusted.

    `fn` is a pytree. The spots and dividends have the assets on their last axis, and the other axes broadcast
    against the rate and the maturity. `resolution` scales the points on each axis and the number of dates.
    """
    (dimension,) = X.event_shape
    if dimension not in _PLANS:
        raise ValueError(f"A Payoff is priced on one to three assets, but X has {dimension}. Use fewer factors.")
    for name, value in [("spot", market.spot), ("dividend", market.dividend)]:
        if np.shape(value)[-1:] not in ((), X.event_shape):
            raise ValueError(
                f"Market's {name} has shape {np.shape(value)}, but X has {dimension} assets. "
                f"Pass shape (..., {dimension})."
            )
    shapes = np.shape(market.spot)[:-1], np.shape(market.dividend)[:-1], np.shape(market.rate), np.shape(maturity)
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"Apart from the assets' axis, spot, dividend, rate and maturity must broadcast, got shapes {shapes}."
        ) from None
    return _price(X, market, fn, maturity, american, _plan(dimension, resolution, american))


def _plan(dimension: int, resolution: float, american: bool) -> _Plan:
    plan = _PLANS[dimension]
    size, exercise_size = (fft_length(math.ceil(n * resolution)) for n in (plan.size, plan.exercise_size))
    if (points := (exercise_size if american else size) ** dimension) > MAX_POINTS:
        raise ValueError(
            f"resolution={resolution:g} needs a grid of {points:,} points for {dimension} assets, and the limit is "
            f"{MAX_POINTS:,}. Use a lower resolution; with_error doubles it."
        )
    # A band's box must hold the 25 steps on each side over which the band before it spreads a point.
    size = max(size, _PLANS[3].size)
    return plan._replace(
        size=size,
        zoom=min(plan.zoom, size // 40),
        exercise_size=max(exercise_size, 48),
        dates=2 * math.ceil(plan.dates * resolution / 2),
        rarity=plan.rarity + 3 * math.log2(resolution),
    )


@functools.partial(jax.jit, static_argnames=("american", "plan"))
def _price(
    X: Process, market: Market, fn: Callable[[Array], Array], maturity: Array, american: bool, plan: _Plan
) -> Estimate:
    ones = np.ones(X.event_shape)
    spot, carry = market.spot * ones, market.rate[..., None] - market.dividend * ones
    shared = np.broadcast_shapes(carry.shape[:-1], jnp.shape(maturity))
    shape = np.broadcast_shapes(spot.shape[:-1], shared)
    if math.prod(shape) == 0:
        return Estimate(jnp.zeros(shape), jnp.zeros(shape))
    compensation = martingale_drift(X)
    sound = X.is_valid() & has_exponential_moment(X)

    def price_group(carry: Array, rate: Array, maturity: Array, spots: Array) -> Estimate:
        """Spots that share everything else share the exponent too."""
        drift, horizon = compensation + carry, jnp.where(maturity > 0, maturity, 1.0)
        allowed = jnp.all((spots > 0) & (spots < jnp.inf), axis=-1)
        spots = jnp.where(allowed[:, None], spots, 1.0)
        frozen_fn, frozen_spots, *frozen = jax.lax.stop_gradient((fn, spots, X, drift, horizon))
        growth = jax.vmap(functools.partial(boxes.payoff_growth, functools.partial(_payoff, frozen_fn)))(frozen_spots)
        terms = _Terms(X, fn, drift, rate, horizon, *boxes.extent(*frozen, jnp.max(growth, axis=0), plan.rarity))

        value, error = _european(terms, plan, spots)
        now = terms.payoff(spots)
        if american:
            premiums, doubt = _premiums(terms, plan, spots)
            coarse, fine = jnp.maximum(value + premiums, now)
            value, error = jnp.maximum(2 * fine - coarse, now), error + doubt + jnp.abs(fine - coarse) / 8
        value, error = jnp.where(maturity > 0, value, now), jnp.where(maturity > 0, error, 0.0)
        valid = sound & allowed & (maturity >= 0) & jnp.isfinite(maturity + jnp.sum(carry))
        return trusted(value, jax.lax.stop_gradient(error), _scale(terms, spots) + jnp.abs(value), valid)

    groups = math.prod(shape) if math.prod(shared) > 1 else 1

    def rows(array: Array, tail: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(array, shape + tail).reshape(groups, -1, *tail)

    arguments = rows(carry, ones.shape)[:, 0], rows(market.rate)[:, 0], rows(maturity)[:, 0], rows(spot, ones.shape)
    return jax.tree.map(lambda result: result.reshape(shape), _each(price_group, *arguments))


def _each(function: Callable[..., Estimate], *arrays: Array) -> Estimate:
    """`function` of each row in turn, so that a batch takes no more memory than one, in a gradient too."""
    if len(arrays[0]) == 1:
        return jax.tree.map(lambda result: result[None], function(*(array[0] for array in arrays)))
    return jax.lax.map(jax.checkpoint(lambda row: function(*row)), arrays)


def _payoff(fn: Callable[[Array], Array], prices: Array) -> Array:
    # A flat list of points, on which indexing the wrong axis can't go unnoticed.
    values = jnp.asarray(fn(prices.reshape(-1, prices.shape[-1])))
    if values.shape not in ((), (math.prod(prices.shape[:-1]),)):
        raise ValueError(
            f"fn must take spots of shape (..., {prices.shape[-1]}) to payoffs of shape (...), but it took "
            f"{(math.prod(prices.shape[:-1]), prices.shape[-1])} to {values.shape}. Use spots[..., 0], or axis=-1."
        )
    return jnp.broadcast_to(values, math.prod(prices.shape[:-1])).reshape(prices.shape[:-1]).astype(prices.dtype)


def _scale(terms: _Terms, spots: Array) -> Array:
    """The size of the payoff when a price halves or doubles, or failing that, of the spots."""
    moves = np.exp2(np.concatenate([np.eye(spots.shape[1]), -np.eye(spots.shape[1])]))
    moves = np.concatenate([moves, np.full_like(moves[:1], 2.0), np.full_like(moves[:1], 0.5)])
    size = jnp.max(jnp.abs(terms.payoff(spots[:, None] * moves)), axis=1)
    return jnp.where(size > 0, size, jnp.min(spots, axis=1))


def _european(terms: _Terms, plan: _Plan, spots: Array) -> Estimate:
    size, dimension = plan.size, spots.shape[1]
    widest_step = boxes.step_for(terms.upper - terms.lower, size)
    shifts = np.arange(plan.shifts)[:, None] * plan.generator % plan.shifts / plan.shifts
    edge = 1 - boxes.interior(size, dimension)

    @jax.checkpoint
    def band(level: Array) -> Estimate:
        step = widest_step / plan.zoom**level
        exponent = boxes.exponent_on(terms.X, terms.drift, step, size)
        passed = boxes.low_pass(size, dimension) - (level > 0) * boxes.low_pass(size, dimension, 1 / plan.zoom)
        multiplier = passed * _exp(terms.maturity * (exponent - terms.rate))
        sharpest = jnp.clip(terms.maturity * boxes.sharpest_velocity(exponent, step), terms.lower, terms.upper)
        centre = jnp.where(level > 0, sharpest, (terms.lower + terms.upper) / 2)

        def at(spot: Array) -> Estimate:
            box = Box.around(jnp.log(spot) + centre, step, size)
            offset = box.offset(jnp.log(spot))

            def add_shift(total: Array, shift: Array) -> tuple[Array, None]:
                return total + jnp.fft.rfftn(terms.payoff(box.prices(shift))) * boxes.waves(-shift, size), None

            transform = jax.lax.scan(jax.checkpoint(add_shift), jnp.zeros_like(multiplier), jnp.asarray(shifts))[0]
            value = boxes.interpolate(transform * multiplier, offset) / plan.shifts

            # The band's weight on each point shows whether the box holds it.
            weights = jnp.abs(jnp.fft.irfftn(jnp.conj(multiplier * boxes.waves(offset, size))))
            sizes = jnp.abs(terms.payoff(box.prices()))
            spilt = jnp.sum(edge * weights) / jnp.maximum(jnp.sum(weights), epsilon())
            doubt = jnp.abs(value) * jnp.where(level == _BANDS - 1, 1.0, jnp.minimum(1.0, 10 * spilt))
            truncated = 3 * jnp.sum(edge * weights * sizes) + epsilon() * jnp.sqrt(jnp.mean(sizes**2))
            return Estimate(value, jax.lax.stop_gradient(jnp.where(level > 0, doubt, truncated)))

        return _each(at, spots)

    value, error = jax.lax.map(band, jnp.arange(_BANDS))
    return Estimate(jnp.sum(value, axis=0), jnp.sum(error, axis=0))


def _premiums(terms: _Terms, plan: _Plan, spots: Array) -> Estimate:
    """What exercise after today adds to the European, on every other date and on all, and the doubt in space."""
    size, dimension = plan.exercise_size, spots.shape[1]
    step = boxes.step_for(terms.upper - terms.lower, size)
    exponent = boxes.exponent_on(terms.X, terms.drift, step, size)
    # The grid travels with the sharp part of the law, since moving a kink by FFT makes it ring.
    sharpest = jnp.clip(terms.maturity * boxes.sharpest_velocity(exponent, step), terms.lower / 4, terms.upper / 4)
    travel = jnp.round(jax.lax.stop_gradient(sharpest) / step)
    phases = sum(travel[j] * angle for j, angle in enumerate(np.meshgrid(*boxes.angles(size, dimension), indexing="ij", sparse=True)))
    growth = terms.maturity * (exponent - terms.rate) - 1j * phases
    window = boxes.interior(size, dimension)

    # Dates crowd towards today, which sharpens the price near the boundary of exercise. The two sets run in one loop.
    coarse, fine = (np.linspace(1, 0, count + 1) ** GRADE for count in (plan.dates // 2, plan.dates))
    dates = np.concatenate([coarse[:-1], fine[:-1]])
    gaps = -np.concatenate([np.diff(coarse), np.diff(fine)])

    def at(spot: Array) -> Estimate:
        box = Box.around(jnp.log(spot) + (terms.lower + terms.upper - travel * step) / 2, step, size)

        def exercise(date: Array | float) -> Array:
            return window * terms.payoff(box.prices(travel * date))

        def step_back(state: tuple[Array, Array], when: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            transform, finished = state
            date, gap = when
            payoff = exercise(date)
            value = jnp.where(date == 1, payoff, jnp.maximum(payoff, jnp.fft.irfftn(transform)))
            return (jnp.fft.rfftn(value) * _exp(gap * growth), jnp.where(date == 1, transform, finished)), None

        empty = jnp.zeros_like(growth)
        (last, first), _ = jax.lax.scan(jax.checkpoint(step_back), (empty, empty), (jnp.asarray(dates), jnp.asarray(gaps)))
        european = jnp.fft.rfftn(exercise(1.0)) * _exp(growth)

        def premium(transform: Array, band: float) -> Array:
            filtered = (transform - european) * boxes.low_pass(size, dimension, band)
            return boxes.interpolate(filtered, box.offset(jnp.log(spot)))

        values = jnp.stack([premium(first, 1.0), premium(last, 1.0)])
        return Estimate(values, jnp.abs(values[1] - premium(last, 0.5)) / 2)

    values, doubt = _each(at, spots)
    return Estimate(values.T, doubt)


GRADE = 1.5


def _exp(z: Array) -> Array:
    return jnp.exp(z.real) * jax.lax.complex(cosine(z.imag), sine(z.imag))
