"""The order of the matched scheme: the least power of h among the moments that its short jumps fail to match.

The powers follow from the indices of the small jumps. Whether the scheme adds variance, and how long its jumps are,
depend on constants too, and are read off its chain at one very small step.
The argument is in docs/chains/schemes.md.
"""

import itertools

import jax.numpy as jnp
from jax import Array

from jaxlevy.chain.base import Chain
from jaxlevy.chain.schemes.build import build_chain, cell_sums
from jaxlevy.chain.schemes.correlated import longest_jump
from jaxlevy.measures.base import Measure
from jaxlevy.measures.multivariate.clayton import ClaytonJumps
from jaxlevy.processes.base import Process
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import epsilon, is_float32

# The small step is 2 to minus this power. A copula's quadrature spans fewer octaves, and must still reach past 1.
_OCTAVES, _COPULA_OCTAVES, _FLOAT32_OCTAVES = 23, 16, 10


def matched_order(X: Process, moving: bool) -> Array:
    """`predicted_order` of scheme "matched", unchecked."""
    if X.has_independent_axes:
        return jnp.min(jnp.stack([matched_order(axis, moving) for axis in X.axis_processes]))
    triplet = X.triplet()
    parts = () if triplet.measure is None else triplet.measure.summands
    copulas = [part for part in parts if isinstance(part, ClaytonJumps)]
    if not copulas:
        return _order_by_index(triplet, moving)
    h = _small_step(_COPULA_OCTAVES)
    chain, _ = build_chain(triplet, h, "matched", moving)
    is_short = _adds_variance(chain)
    is_at_limit = jnp.max(jnp.abs(chain.offsets.T) * (chain.local_rates > 0)) >= longest_jump(h)
    orders = [_copula_order(copula, triplet, is_short, is_at_limit, moving) for copula in copulas]
    orders += [_order_of_rounding(part) for part in parts if not isinstance(part, ClaytonJumps)]
    return jnp.min(jnp.stack(orders))


def _order_by_index(triplet: Triplet, moving: bool) -> Array:
    order = jnp.asarray(2.0) if triplet.measure is None else _order_of_rounding(triplet.measure)
    if moving:
        return order
    index = triplet.activity().index
    outweighs = _has_drift(triplet)
    if triplet.measure is not None:
        # At index 1 the drift and the jumps both give rates of order 1/h.
        chain, _ = build_chain(triplet, _small_step(_OCTAVES), "matched", False)
        outweighs = jnp.where(index < 1, outweighs, _adds_variance(chain))
    return jnp.where((index <= 1) & jnp.any(~_diffuses(triplet) & outweighs), 1.0, order)


def _order_of_rounding(measure: Measure) -> Array:
    if measure.has_atoms:
        return jnp.asarray(1.0)
    return jnp.minimum(2.0, 3 - measure.index()) if measure.event_shape else jnp.asarray(2.0)


def _copula_order(copula: ClaytonJumps, triplet: Triplet, is_short: Array, is_at_limit: Array, moving: bool) -> Array:
    """The order for one copula among the triplet's jumps.

    `is_short` says on which axes variance is added, and `is_at_limit` whether the added jumps are as long as allowed.
    """
    indices = jnp.stack([margin.index() for margin in copula.margins])
    skews = jnp.stack([_skew(margin) for margin in copula.margins])
    has_jumps = jnp.stack([margin.activity().mass > 0 for margin in copula.margins])
    # The power of h in the variance that each axis has to spend.
    budgets = jnp.where(_diffuses(triplet), 0.0, 2 - indices)
    # Where its tail integral is u, a jump has the size u^-inverse.
    inverses = 1 / jnp.where(indices > 0, indices, epsilon())
    # η ties the signs of all the axes together, and those of no fewer.
    is_signed = copula.eta != 0.5
    is_signed_pair = is_signed & (len(indices) == 2)

    def bias(i: int, power: Array, applies: Array) -> Array:
        """The order of the error in ∫ x_i·g dλ from rounding x_i, if g is of size u^-power where the tails are u."""
        gain = jnp.where(indices[i] > 0, indices[i] * jnp.minimum(copula.theta, power - 1), -indices[i])
        return jnp.where(applies & has_jumps[i], 1 + gain, jnp.inf)

    has_atoms = jnp.array([margin.has_atoms for margin in copula.margins]) & has_jumps
    is_drifting = is_short & (indices < 1) & _has_drift(triplet) & (not moving)
    # Variance that is added for the sake of a covariance spills over onto the axis of the highest index.
    is_spill = is_signed_pair & (indices == jnp.max(indices)) & (skews > 0)
    orders = [
        jnp.where(has_atoms | is_drifting, 1.0, 2.0),
        jnp.where(is_short & ~is_spill, 2 - indices, 2.0),
        3 - indices + skews,
    ]
    for i, j in itertools.permutations(range(len(indices)), 2):
        is_lower = (indices[i] <= indices[j]) & has_jumps[j]
        signed = is_lower & is_signed_pair
        # The moments x_i·x_j² and x_i·x_j³ are not corrected.
        orders += [
            skews[i] + bias(i, 2 * inverses[j], is_lower),
            bias(i, (2 + jnp.minimum(skews[j], 1)) * inverses[j], signed),
        ]
        # The covariance is, by jumps of h^-length cells. They cost a fourth moment, and variance on an axis without it.
        lost = jnp.minimum(bias(i, inverses[j], signed), skews[i] + bias(i, (1 + skews[j]) * inverses[j], is_lower))
        rich, poor = jnp.minimum(budgets[i], budgets[j]), jnp.maximum(budgets[i], budgets[j])
        length = jnp.clip(jnp.minimum(lost - rich, poor - lost), 0.0, 0.5)
        added = lost + jnp.where(is_at_limit, 0.5, length)
        orders += [lost + 2 - 3 * length, jnp.where(is_short[i] | is_short[j], added, 2.0)]
    if len(indices) > 2:
        for i in range(len(indices)):
            orders.append(bias(i, jnp.sum(jnp.delete(inverses, i)), is_signed & jnp.all(has_jumps)))
    return jnp.min(jnp.hstack(orders))


def _skew(margin: Measure) -> Array:
    """The s for which the two tail integrals differ by a share x^s near 0: 0 for unequal weights, 2 for no skew."""
    size = _small_step(_OCTAVES)
    down, up = margin.moment(0, size, 2 * size)
    below, above = margin.moment(1, 0.01, jnp.asarray(1.0))
    is_even = jnp.abs(above - below) <= 1e3 * epsilon() * (above + below)
    skew = jnp.where(is_even, 2.0, jnp.clip(margin.index(), 0.0, 1.0))
    return jnp.where(jnp.abs(up - down) > 0.01 * (up + down), 0.0, skew)


def _small_step(octaves: int) -> Array:
    return jnp.asarray(2.0 ** -(_FLOAT32_OCTAVES if is_float32() else octaves))


def _diffuses(triplet: Triplet) -> Array:
    return jnp.diag(jnp.atleast_2d(triplet.covariance)) > 0


def _has_drift(triplet: Triplet) -> Array:
    """On each axis of finite variation, whether the process moves between its jumps."""
    # A drift at cutoff 0 is a difference, which is zero only to within rounding.
    return jnp.abs(triplet.drift_at(0)) > 1e3 * epsilon() * (1 + jnp.abs(triplet.drift))


def _adds_variance(chain: Chain) -> Array:
    """On each axis, whether the chain has more variance than its process."""
    triplet, h = chain.process.triplet(), chain.h
    parts = h**2 * chain.local_rates[:, None] * chain.offsets**2
    wanted = jnp.diag(jnp.atleast_2d(triplet.covariance + cell_sums(triplet, h).covariance_gap))
    return jnp.sum(parts, axis=0) - wanted > 1e-4 * jnp.sum(jnp.abs(parts), axis=0)
