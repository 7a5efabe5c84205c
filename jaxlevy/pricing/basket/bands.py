"""A European price on several assets: the sum over frequencies of the payoff's transform times e^{TΨ}.

It is taken in bands: the lowest on a box that holds the whole law, and each higher one on a smaller box around
the law's peak. A smooth law needs only the first.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.pricing.basket import periodic_box as boxes
from jaxlevy.pricing.basket.base import BasketClaim, GridSizes
from jaxlevy.support.batching.groups import each_row
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond
from jaxlevy.support.estimates import Estimate

_BANDS = 5
_NEGLIGIBLE_BAND = 1e-9
_ALIASING = 1e-5
"""Relative to the payoff's size. Past this, as at a jump in the payoff, it is sampled at many more shifts."""


def european_value(basket: BasketClaim, sizes: GridSizes, spots: Array, scales: Array) -> Estimate:
    """The value at each row of `spots`, where the payoff is of about the size `scales`."""
    size, dimension = sizes.size, spots.shape[1]
    widest_step = boxes.step_for(basket.upper - basket.lower, size)
    edge = 1 - boxes.interior(size, dimension)

    @jax.checkpoint
    def band(level: Array) -> Estimate:
        step = widest_step / sizes.zoom**level
        exponent = boxes.exponent_on(basket.X, basket.drift, step, size)
        passed = boxes.low_pass(size, dimension) - (level > 0) * boxes.low_pass(size, dimension, 1 / sizes.zoom)
        multiplier = passed * complex_exp(basket.maturity * (exponent - basket.rate))
        peak = jnp.clip(basket.maturity * boxes.peak_velocity(exponent, step), basket.lower, basket.upper)
        centre = jnp.where(level > 0, peak, (basket.lower + basket.upper) / 2)

        def at(spot: Array, scale: Array) -> Estimate:
            box = boxes.PeriodicBox.around(jnp.log(spot) + centre, step, size)
            offset = box.offset(jnp.log(spot))

            def shifted(shift: Array) -> Array:
                return boxes.interpolate(jnp.fft.rfftn(basket.payoff(box.prices(shift))) * multiplier, offset - shift)

            value, aliasing = _mean_over_shifts(shifted, sizes, scale)
            # The band's weight on each point shows whether the box holds it.
            weights = jnp.abs(boxes.from_transform(jnp.conj(multiplier * boxes.waves(offset, size)), dimension))
            heights = jnp.abs(basket.payoff(box.prices()))
            spilt = jnp.sum(edge * weights) / jnp.maximum(jnp.sum(weights), epsilon())
            uncovered = jnp.abs(value) * jnp.where(level == _BANDS - 1, 1.0, jnp.minimum(1.0, 10 * spilt))
            truncated = 3 * jnp.sum(edge * weights * heights) + epsilon() * jnp.sqrt(jnp.mean(heights**2))
            return Estimate(value, jax.lax.stop_gradient(aliasing + jnp.where(level > 0, uncovered, truncated)))

        matters = any_in_batch(~(jnp.max(jnp.abs(multiplier)) < _NEGLIGIBLE_BAND) | (level == 0))
        return cond(matters, lambda: each_row(at, spots, scales), lambda: Estimate(0 * scales, 0 * scales))

    value, error = jax.lax.map(band, jnp.arange(_BANDS))
    return Estimate(jnp.sum(value, axis=0), jnp.sum(error, axis=0))


def _mean_over_shifts(shifted: Callable[[Array], Array], sizes: GridSizes, scale: Array) -> Estimate:
    """The mean cancels the aliases of the payoff's kinks and jumps, up to as many as there are shifts."""
    few, many = sizes.few.points(), sizes.many.points()
    values = jax.lax.map(jax.checkpoint(shifted), jnp.asarray(few))
    # The last aliases that it cancels are a little larger than the first that it doesn't.
    aliasing = jnp.median(jnp.abs(jnp.fft.rfft(jax.lax.stop_gradient(values))[1:])) / len(few)
    is_rough = aliasing > _ALIASING * scale
    finer = cond(
        any_in_batch(is_rough),
        lambda: jnp.mean(jax.lax.map(jax.checkpoint(shifted), jnp.asarray(many))),
        lambda: jnp.zeros_like(aliasing),
    )
    aliasing = jnp.where(is_rough, aliasing * len(few) / len(many), aliasing)
    return Estimate(jnp.where(is_rough, finer, jnp.mean(values)), aliasing)
