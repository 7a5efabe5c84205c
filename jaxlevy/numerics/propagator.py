"""exp(tQ)f for a Toeplitz generator Q, without forming it.

exp(tQ) is expanded in Faber polynomials of an operator W, on an ellipse fitted to the symbol of Q. On an
interval W is the resolvent (I - γQ)⁻¹, and about thirty terms do however stiff Q is. On any other region W is
Q itself, and it takes about 7√(tΛ) terms, where Λ is the total rate. All the times share the same terms.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics import faber, toeplitz
from jaxlevy.numerics.checks import epsilon

_OVERSHOOT = 2.0
"""The ellipse reaches to where tQ would be this: a rounder end, for rounding errors e² times as large."""
_SHIFT_FACTOR = 1.6
"""The ratio between successive shifts γ in the search for the shortest series."""


class Propagation(NamedTuple):
    value: Array
    """exp(tQ)f, of shape (times, *f.shape)."""
    error: Array
    """An estimate of the largest error over max|f|, for each time; infinite if the series didn't converge."""


def exponential_action(rates: Array, f: Array, times: Array, inside: Array | None = None) -> Propagation:
    """exp(tQ)f for each of a vector of times, all finite and not negative.

    Args:
        rates: the diagonals of Q, as in `toeplitz`: not negative off the centre, and with a sum of at most 0.
        f: values on the grid, after any batch axes.
        inside: a mask on the grid, to which Q is restricted.
    """
    frozen, frozen_times = jax.lax.stop_gradient((rates, times))
    total_rate = -frozen.ravel()[frozen.size // 2]
    extinct = _is_extinct(frozen, frozen_times)
    skipped = extinct | (frozen_times == 0) if len(times) > 1 else extinct
    # Below 1/Λ the chain hardly moves, so a series that serves 1/Λ serves every shorter time.
    briefest = 1 / jnp.maximum(total_rate, epsilon())
    longest = jnp.maximum(jnp.max(jnp.where(skipped, 0.0, frozen_times)), briefest)
    shortest = jnp.maximum(jnp.min(jnp.where(skipped, longest, frozen_times)), briefest)
    span = jnp.stack([longest, shortest][: len(times)])

    symbol = toeplitz.symbol(rates)
    curve = jax.lax.stop_gradient(symbol)
    terms = max_terms(toeplitz.grid_shape(rates), inside is not None)
    operator: faber.Operator
    if rates.ndim == 1 and inside is None:
        shift, ellipse = _best_shift(curve, total_rate, span, terms)
        inverse, solver_error = toeplitz.resolvent(rates, shift)
        operator, parameters, exponents = _solve, inverse, _unshift(ellipse.outline(terms), shift)
    else:
        margin = _OVERSHOOT / longest
        ellipse = faber.Ellipse.around(curve, 1.02 * jnp.min(curve.real) - margin, margin)
        operator, parameters, exponents = _multiply, symbol, ellipse.outline(terms)
        solver_error = jnp.zeros(())
        f = f if inside is None else jnp.where(inside, f, 0.0)

    weights = faber.coefficients(jnp.exp(jnp.where(skipped, 0.0, times)[:, None] * exponents))
    sizes = jnp.abs(jax.lax.stop_gradient(weights))
    # At t = 0 the weights are trivial but their derivatives aren't: a few more terms take care of those.
    degree = jnp.maximum(faber.degree_for(sizes, _tolerance()), jnp.where(longest > briefest, 0, 24))
    converged = degree < terms - terms // 8
    degree = jnp.where(converged & jnp.isfinite(solver_error), degree, 0)
    index = jnp.arange(terms)
    # One more row picks out the last term, which grows if any of the spectrum has escaped the ellipse.
    weights = jnp.concatenate([weights, (index == degree)[None].astype(weights.dtype)])
    sums = faber.series(operator, inside, parameters, ellipse, weights, degree, f)
    value = jnp.where(_expand(extinct, f), 0.0, sums[:-1])
    if len(times) > 1:
        value = jnp.where(_expand(times == 0, f), _near_zero(symbol, inside, f, times), value)

    frozen_f, frozen_sums = jax.lax.stop_gradient((f, sums))
    scale = jnp.maximum(jnp.max(jnp.abs(frozen_f)), jnp.finfo(f.dtype).tiny)
    peaks = jnp.max(jnp.abs(frozen_sums).reshape(len(sums), -1), axis=1) / scale
    tail = jnp.sum(jnp.where((index > degree) & (index <= degree + degree // 2 + 4), sizes, 0.0), axis=1)
    error = tail * jnp.maximum(2.0, peaks[-1]) + (degree + 1) * (solver_error + 4 * epsilon())
    error = error + rounding_error(total_rate, frozen_times, peaks[:-1])
    return Propagation(value, jnp.where(skipped, 0.0, jnp.where(converged, error, jnp.inf)))


def rounding_error(total_rate: Array, times: Array, peak: Array) -> Array:
    """The relative error from the last digit of Q's diagonal, where the result is `peak` times as large as f."""
    return epsilon() * (1 + times * total_rate) * peak


def max_terms(shape: tuple[int, ...], masked: bool) -> int:
    """The longest series allowed on a grid: enough for a drift to cross it several times."""
    if len(shape) == 1 and not masked:
        return max(1024, 1 << math.ceil(math.log2(20 * math.sqrt(shape[0]))))
    return max(8192, 1 << math.ceil(math.log2(64 * min(max(shape), 2048))))


def _tolerance() -> float:
    return max(1e-13, 4 * epsilon())


def _solve(_: None, inverse: toeplitz.Inverse, vector: Array) -> Array:
    return inverse(vector)


def _multiply(inside: Array | None, symbol: Array, vector: Array) -> Array:
    product = toeplitz.multiply(symbol, vector)
    return product if inside is None else jnp.where(inside, product, 0.0)


def _expand(per_time: Array, f: Array) -> Array:
    return per_time.reshape(-1, *[1] * f.ndim)


def _near_zero(symbol: Array, inside: Array | None, f: Array, times: Array) -> Array:
    """f at t = 0, with its first two derivatives in t, so that the series needn't reach down to that time."""
    slope = _multiply(inside, symbol, f)
    t = _expand(times, f)
    return f + t * (slope + t / 2 * _multiply(inside, symbol, slope))


def _is_extinct(rates: Array, times: Array) -> Array:
    """Whether survival is below rounding from every state, by Chernoff's bound along each axis."""
    tilts = np.array([-24.0, -6.0, 6.0, 24.0])
    bounds = []
    for axis, n in enumerate(toeplitz.grid_shape(rates)):
        marginal = jnp.sum(rates, [other for other in range(rates.ndim) if other != axis])
        growth = jnp.sum(marginal * jnp.exp(tilts[:, None] * jnp.arange(1 - n, n) / n), axis=1)
        slack = 8 * epsilon() * jnp.max(jnp.abs(rates))
        bounds.append(jnp.min(times[:, None] * (growth + slack) + np.abs(tilts), axis=1))
    return jnp.min(jnp.stack(bounds), axis=0) < math.log(epsilon())


def _unshift(points: Array, shift: Array) -> Array:
    """The z for which 1/(1 - γz) is each point."""
    return (1 - _reciprocal(points)) / shift


def _reciprocal(z: Array) -> Array:
    """1/z without the guards against overflow that make XLA's complex division slow."""
    return jnp.conj(z) * (1 / (z.real**2 + z.imag**2))


def _best_shift(curve: Array, total_rate: Array, span: Array, terms: int) -> tuple[Array, faber.Ellipse]:
    """The shift γ with the shortest series for the times in `span`, and its ellipse.

    The search starts from the best shift for a symmetric chain and goes down, as a drift requires.
    """
    # The first chord of the symbol can pass through the whole range that matters, so it is sampled too.
    curve = jnp.concatenate([curve, curve[0] + (curve[1] - curve[0]) * 0.5 ** np.arange(1.0, 17.0)])
    longest = span[0]

    def attempt(shift: Array) -> tuple[Array, Array, faber.Ellipse]:
        left, right = (
            1 / (1 + 2.1 * shift * jnp.maximum(total_rate, 1 / longest)),
            1 / (1 - _OVERSHOOT * shift / longest),
        )
        ellipse = faber.Ellipse.around(_reciprocal(1 - shift * curve), left, right)
        weights = faber.coefficients(jnp.exp(span[:, None] * _unshift(ellipse.outline(terms), shift)))
        return faber.degree_for(weights, _tolerance()), shift, ellipse

    def promising(state: tuple[Array, Array, tuple[Array, Array, faber.Ellipse]]) -> Array:
        shift, improved, (degree, *_) = state
        return (improved | (degree >= terms - terms // 8)) & (degree * shift > 1.2 * span[-1]) & (shift > floor)

    def try_shift(state: tuple[Array, Array, tuple[Array, Array, faber.Ellipse]]) -> tuple:
        shift, _, best = state
        latest = attempt(shift)
        improved = latest[0] < best[0]
        return shift / _SHIFT_FACTOR, improved, jax.tree.map(lambda a, b: jnp.where(improved, a, b), latest, best)

    first = jnp.sqrt(longest * span[-1]) / (-0.8 * math.log(_tolerance()))
    floor = first / (4 * terms)
    nothing = (jnp.asarray(terms), first, faber.Ellipse(first, first, first))
    _, shift, ellipse = jax.lax.while_loop(promising, try_shift, (first, jnp.asarray(True), nothing))[2]
    return shift, ellipse
