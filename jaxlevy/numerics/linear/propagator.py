"""exp(tQ)f for a Toeplitz generator Q, by a series of Faber polynomials, without forming Q.

exp(tQ) is expanded in Faber polynomials of an operator W, on an ellipse fitted to the symbol of Q. On an
interval W is the resolvent (I - γQ)⁻¹, and about thirty terms do however stiff Q is. On any other region W is
Q itself, and it takes about 7√(tΛ) terms, where Λ is the total rate. Times share their terms.

It assumes that Q has no negative entry off its diagonal and no positive row sum, so that its symbol lies in the left
half plane.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear import faber, toeplitz
from jaxlevy.numerics.linear.extinction import is_extinct
from jaxlevy.numerics.special.elementary import complex_exp
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond, scan, select, while_loop

_OVERSHOOT = 2.0
"""The ellipse extends to where tQ would be this: a rounder end, for rounding errors e² times as large."""
_SHIFT_FACTOR = 1.6
"""The ratio between successive shifts γ in the search for the shortest series."""
_BAND_RATIO = 128.0
"""Times within this factor share a series, about three times as long as for one time, unless a drift prevents it."""
_MAX_TRIES = 16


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
    is_interval = rates.ndim == 1 and inside is None
    f = f if inside is None else jnp.where(inside, f, 0.0)
    frozen_times = jax.lax.stop_gradient(times)
    extinct = is_extinct(jax.lax.stop_gradient(rates), frozen_times, by_diffusion=not is_interval)
    if len(times) == 1:
        return _one_series(rates, f, times, ~extinct, inside)

    wanted = ~extinct & (frozen_times > 0)
    value, error = _in_bands(rates, f, times, wanted) if is_interval else _one_series(rates, f, times, wanted, inside)
    return Propagation(jnp.where(faber.by_row(times == 0, f), _near_zero(rates, inside, f, times), value), error)


def _in_bands(rates: Array, f: Array, times: Array, wanted: Array) -> Propagation:
    """A series for each band of times, from the longest down: no one shift suits times far apart."""
    frozen_times = jax.lax.stop_gradient(times)
    spans = jnp.maximum(frozen_times, _briefest(rates, frozen_times))

    def add_band(state: tuple, is_last: Array) -> tuple:
        """The state is the times still to be done, the ratio that a band may span, and the result so far."""
        left, ratio, total = state
        band = left & (is_last | (ratio * spans >= jnp.max(jnp.where(left, spans, 0.0))))
        part = _one_series(rates, f, times, band)
        retry = jnp.any(jnp.isinf(part.error)) & (ratio > 1.2) & ~is_last
        total = jax.tree.map(lambda old, new: old + jnp.where(retry, 0.0, new), total, part)
        return left & (retry | ~band), jnp.where(retry, ratio**0.25, jnp.minimum(ratio**2, _BAND_RATIO)), total

    @jax.checkpoint
    def step(state: tuple, is_last: Array) -> tuple[tuple, None]:
        return cond(any_in_batch(jnp.any(state[0])), add_band, lambda same, _: same, state, is_last), None

    nothing = Propagation(jnp.zeros((len(times), *f.shape), f.dtype), jnp.zeros_like(times))
    start = wanted, jnp.asarray(_BAND_RATIO, f.dtype), nothing
    tries = min(3 * len(times), _MAX_TRIES)
    return scan(step, start, jnp.arange(tries) == tries - 1)[0][2]


def _one_series(rates: Array, f: Array, times: Array, wanted: Array, inside: Array | None = None) -> Propagation:
    """The result at the wanted times, which share their terms, and 0 at the others."""
    times = jnp.where(wanted, times, 0.0)
    frozen_times, total_rate = jax.lax.stop_gradient(times), _total_rate(rates)
    briefest = _briefest(rates, frozen_times)
    longest = jnp.maximum(jnp.max(frozen_times), briefest)
    shortest = jnp.maximum(jnp.min(jnp.where(wanted, frozen_times, longest)), briefest)
    tolerance = _tolerance(shortest * total_rate)

    symbol = toeplitz.symbol(rates)
    curve = jax.lax.stop_gradient(symbol)
    terms = max_terms(toeplitz.grid_shape(rates), inside is not None)
    operator: faber.Operator
    parameters: toeplitz.ToeplitzInverse | Array
    if rates.ndim == 1 and inside is None:
        span = jnp.stack([longest, shortest][: len(times)])
        shift, ellipse = _best_shift(curve, total_rate, span, terms, tolerance)
        inverse, solver_error = toeplitz.resolvent(rates, shift)
        operator, parameters, exponents = _solve, inverse, _unshift(ellipse.outline(terms), shift)
    else:
        margin = _OVERSHOOT / longest
        ellipse = faber.Ellipse.around(curve, 1.02 * jnp.min(curve.real) - margin, margin)
        operator, parameters, exponents = _multiply, symbol, ellipse.outline(terms)
        solver_error = jnp.zeros(())

    weights, degree = _weights(times, exponents, tolerance)
    # At t = 0 the weights are trivial but their derivatives aren't: a few more terms take care of those.
    degree = jnp.maximum(degree, jnp.where(longest > briefest, 0, 24))
    converged = _fits(degree, terms) & jnp.isfinite(solver_error)
    degree, index = jnp.where(converged, degree, 0), jnp.arange(terms)
    # One more row picks out the last term, which grows if any of the spectrum has escaped the ellipse.
    rows = jnp.concatenate([weights, (index == degree)[None].astype(weights.dtype)])
    sums = faber.series(operator, inside, parameters, ellipse, rows, degree, f)

    f_size, sum_sizes, weight_sizes = map(jnp.abs, jax.lax.stop_gradient((f, sums, weights)))
    peaks = jnp.max(sum_sizes.reshape(len(sums), -1), axis=1) / jnp.maximum(jnp.max(f_size), jnp.finfo(f.dtype).tiny)
    tail = jnp.sum(jnp.where((index > degree) & (index <= degree + degree // 2 + 4), weight_sizes, 0.0), axis=1)
    error = tail * jnp.maximum(2.0, peaks[-1]) + (degree + 1) * (solver_error + 4 * epsilon())
    error = jnp.where(converged, error + rounding_error(total_rate, frozen_times, peaks[:-1]), jnp.inf)
    return Propagation(jnp.where(faber.by_row(wanted, f), sums[:-1], 0.0), jnp.where(wanted, error, 0.0))


def _weights(times: Array, exponents: Array, tolerance: Array) -> tuple[Array, Array]:
    """The Faber coefficients of e^{tz} for each time, from z on the outline, and the degree that they need."""
    weights = faber.coefficients(complex_exp(times[:, None] * exponents))
    # A wave too fast for the outline's points would pass for a slow one, so its speed bounds the degree.
    speed = jnp.max(times) * jnp.abs(exponents[1].imag) / np.pi
    least = (weights.shape[1] * jnp.minimum(jax.lax.stop_gradient(speed), 1.0)).astype(int)
    return weights, jnp.maximum(faber.degree_for(weights, tolerance), least)


def _fits(degree: Array, terms: int) -> Array:
    return degree < terms - terms // 8


def _total_rate(rates: Array) -> Array:
    return -jax.lax.stop_gradient(rates).ravel()[rates.size // 2]


def _briefest(rates: Array, times: Array) -> Array:
    """The chain hardly moves before 1/Λ, so a series for that serves every shorter time. It is finite at Λ = 0."""
    return 1 / jnp.maximum(_total_rate(rates), 1 / jnp.maximum(jnp.max(times), 1.0))


def rounding_error(total_rate: Array, times: Array, peak: Array) -> Array:
    """The relative error from the last digit of Q's diagonal, where the result is `peak` times as large as f."""
    return epsilon() * (1 + times * total_rate) * peak


def max_terms(shape: tuple[int, ...], masked: bool) -> int:
    """The longest series allowed on a grid: enough for a drift to cross it several times."""
    if len(shape) == 1 and not masked:
        return max(1024, 1 << math.ceil(math.log2(32 * math.sqrt(shape[0]))))
    return max(8192, 1 << math.ceil(math.log2(64 * min(max(shape), 2048))))


def _tolerance(jumps: Array) -> Array:
    """Where to cut the series off: there is no point in going far below the rounding error of a stiff chain."""
    return jnp.maximum(jnp.clip(epsilon() * jumps, 1e-13, 1e-11), 4 * epsilon())


def _solve(_: None, inverse: toeplitz.ToeplitzInverse, vector: Array) -> Array:
    return inverse(vector)


def _multiply(inside: Array | None, symbol: Array, vector: Array) -> Array:
    product = toeplitz.multiply(symbol, vector)
    return product if inside is None else jnp.where(inside, product, 0.0)


def _near_zero(rates: Array, inside: Array | None, f: Array, times: Array) -> Array:
    """f at t = 0, with its first two derivatives in t, so that the series needn't extend down to that time."""
    symbol = toeplitz.symbol(rates)
    slope = _multiply(inside, symbol, f)
    t = faber.by_row(times, f)
    return f + t * (slope + t / 2 * _multiply(inside, symbol, slope))


def _unshift(points: Array, shift: Array) -> Array:
    """The z for which 1/(1 - γz) is each point."""
    return (1 - _reciprocal(points)) / shift


def _reciprocal(z: Array) -> Array:
    """1/z without the guards against overflow that make XLA's complex division slow."""
    return jnp.conj(z) * (1 / (z.real**2 + z.imag**2))


def _best_shift(
    curve: Array, total_rate: Array, span: Array, terms: int, tolerance: Array
) -> tuple[Array, faber.Ellipse]:
    """The shift γ with the shortest series for the times in `span`, and its ellipse.

    The search starts from the best shift for a symmetric chain and goes down, as a drift requires.
    """
    # The first chord of the symbol can pass through the whole range that matters, so it is sampled too.
    curve = jnp.concatenate([curve, curve[0] + (curve[1] - curve[0]) * 0.5 ** np.arange(1.0, 17.0)])
    longest = span[0]

    def attempt(shift: Array) -> tuple[Array, Array, faber.Ellipse]:
        left = 1 / (1 + 2.1 * shift * jnp.maximum(total_rate, 1 / longest))
        right = 1 / (1 - _OVERSHOOT * shift / longest)
        ellipse = faber.Ellipse.around(_reciprocal(1 - shift * curve), left, right)
        return _weights(span, _unshift(ellipse.outline(terms), shift), tolerance)[1], shift, ellipse

    def promising(state: tuple) -> Array:
        shift, improved, (degree, *_) = state
        return (improved | ~_fits(degree, terms)) & (degree * shift > 1.2 * span[-1]) & (shift > floor)

    def try_shift(state: tuple) -> tuple:
        shift, _, best = state
        latest = attempt(shift)
        improved = latest[0] < best[0]
        return shift / _SHIFT_FACTOR, improved, select(improved, latest, best)

    first = jnp.sqrt(longest * span[-1]) / (-0.8 * jnp.log(tolerance))
    floor = first / (4 * terms)
    nothing = (jnp.asarray(terms), first, faber.Ellipse(first, first, first))
    _, shift, ellipse = while_loop(promising, try_shift, (first, jnp.asarray(True), nothing))[2]
    return shift, ellipse
