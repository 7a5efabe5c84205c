"""Which edges of a mesh for ∫ f dF must stay put when the law's centre moves.

Autodiff sees no delta function. So the kinks and jumps of f must keep their place among the panels, and so must the
singularities of F, which move with the centre. Where both are smooth an edge may do either.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.univariate.integrand import smallest_offset
from jaxlevy.numerics.quadrature.stieltjes import roughness
from jaxlevy.support.checks import epsilon

# Shares of the digits. A jump is higher than the first and has been cornered in a panel narrower than it. A function
# whose roughness is below the second counts as smooth, but any above the third, clear of rounding, may be a kink.
_JUMP_DIGITS, _SMOOTH_DIGITS, _KINK_DIGITS = 0.25, 0.3, 0.65
# A second difference is of the order of its step at a kink, and of the step's square elsewhere. The bend lies between.
_STEP_DIGITS, _BEND_DIGITS = 0.38, 0.6


def pinned_edges(lower: Array, upper: Array, values: Array, size: Array, on_edge: Array, smooth: Array) -> Array:
    """Whether each panel's lower edge stays put: always beside a jump, and beside a kink if F is smooth there."""
    jumps, kinks = _with_jumps(lower, upper, values), _with_kinks(values, size)
    beside_jump, beside_kink = jumps | jnp.roll(jumps, 1), on_edge | kinks | jnp.roll(kinks, 1)
    return beside_jump | (beside_kink & smooth & jnp.roll(smooth, 1))


def _with_jumps(lower: Array, upper: Array, values: Array) -> Array:
    """Whether f jumps in each panel, given its values at the nodes."""
    largest, spread = jnp.abs(values).max(axis=1), jnp.ptp(values, axis=1)
    narrow = upper - lower < epsilon() ** _JUMP_DIGITS * jnp.minimum(jnp.abs(lower), jnp.abs(upper))
    abrupt = jnp.abs(jnp.diff(values, axis=1)).max(axis=1) > spread / 2
    is_rough = roughness(values) > epsilon() ** _SMOOTH_DIGITS * largest
    return narrow & abrupt & is_rough & (spread > epsilon() ** _JUMP_DIGITS * largest)


def _with_kinks(values: Array, size: Array) -> Array:
    """Whether f may have a kink within each panel. `size` is E |f|."""
    return roughness(values) > epsilon() ** _KINK_DIGITS * (jnp.abs(values).max(axis=1) + size)


def kinked_at(f: Callable[[Array], Array], points: Array, width: Array, size: Array) -> Array:
    """Whether f has a kink or a jump right at each point, for a law of about this `width`."""
    nearby = points + epsilon() ** _STEP_DIGITS * width * jnp.array([[-1], [0], [1]])
    left, middle, right = f(nearby.ravel()).reshape(3, -1)
    return jnp.abs(1.0 * left - 2.0 * middle + right) > epsilon() ** _BEND_DIGITS * (jnp.abs(1.0 * middle) + size)


def law_is_smooth(lower: Array, upper: Array, tails: Array, noise: float, has_atom: Array) -> Array:
    """Whether F is smooth enough on each panel to be differentiated in its argument."""
    smooth = roughness(tails) <= epsilon() ** _SMOOTH_DIGITS * jnp.ptp(tails, axis=1) + noise
    # The hair-thin panels at the centre look smooth even at a singularity, which their neighbours reveal.
    central = jnp.minimum(jnp.abs(lower), jnp.abs(upper)) <= smallest_offset()
    return jnp.where(central, jnp.all(smooth | ~central) & ~has_atom, smooth)
