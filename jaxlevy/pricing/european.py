"""European options by Fourier inversion. These kernels are unchecked and meant to run under `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.laws import tail_estimate
from jaxlevy.fourier.univariate.inversion import invert
from jaxlevy.fourier.univariate.lewis import lewis_price
from jaxlevy.fourier.univariate.trust import is_trusted
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.pricing.market import has_exponential_moment
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, clamp, epsilon, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond


def fourier_price(X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any) -> Array:
    """E (S - strike)⁺ where `is_call`, else E (strike - S)⁺, for S = forward·exp(X_T)/E exp(X_T).

    The arguments broadcast. Out of the money the price is relatively accurate. A bad element is NaN.
    """
    return fourier_price_and_error(X, forward, strike, maturity, is_call)[0]


def fourier_digital(X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, asset: bool = False) -> Array:
    """The value of 1, or of S if `asset`, when S > strike where `is_call`, else when S ≤ strike."""
    return fourier_digital_and_error(X, forward, strike, maturity, is_call, asset)[0]


@functools.partial(jax.jit, static_argnames="contours")
def fourier_price_and_error(
    X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, contours: bool = True
) -> tuple[Array, Array]:
    """`fourier_price`, and an estimate of its absolute error.

    Without `contours`, which are most of the compile time, a price that Lewis's short cut can't give is NaN.
    """
    valid, moneyness = _is_valid(X, forward, strike, maturity), jnp.log(strike / forward)
    columns = jnp.broadcast_arrays(moneyness, maturity * 1.0, valid & (maturity > 0))
    found = _out_of_the_money(X, contours, *map(jnp.ravel, columns))
    value, error = (column.reshape(valid.shape) for column in found)
    value = clamp(strike * value, 0.0, jnp.minimum(forward, strike))
    price = value + (forward - strike) * (1.0 * is_call - (moneyness >= 0))
    return nan_unless(valid, price), nan_unless(valid, strike * error + epsilon() * jax.lax.stop_gradient(price))


def _out_of_the_money(X: Process, contours: bool, moneyness: Array, t: Array, wanted: Array) -> tuple[Array, Array]:
    """The call where `moneyness` ≥ 0 and the put elsewhere, per unit of strike, and the error."""
    moneyness, t = jnp.where(wanted, moneyness, 0.0), jnp.where(wanted, t, 1.0)

    def on_contours(pending: Array, growth_rate: Array) -> tuple[Array, Array]:
        residues = [-1.0, jnp.exp(-moneyness)]
        level = moneyness + t * growth_rate
        found = invert(X, level, t, (0.0, 1.0), residues, pending)
        value = jnp.where(pending, found.value(residues, 2 * (moneyness >= 0)), 0.0)
        return nan_unless(is_trusted(X, found) & jnp.isfinite(level), value), found.absolute_error()

    if not (X.has_closed_form and moneyness.size):
        return on_contours(wanted, _growth_rate(X))
    value, error, growth_rate = lewis_price(X, moneyness, t, wanted)
    is_done = wanted & (error <= epsilon() ** 0.55 * value)
    if not contours:
        return nan_unless(is_done, value), error
    pending, zeros = wanted & ~is_done, jnp.zeros_like(value)
    is_needed = any_in_batch(pending.any())
    rest, rest_error = cond(is_needed, on_contours, lambda *_: (zeros, zeros), pending, growth_rate)
    return jnp.where(is_done, value, rest), jnp.where(is_done, error, rest_error)


@functools.partial(jax.jit, static_argnames="asset")
def fourier_digital_and_error(
    X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, asset: bool = False
) -> tuple[Array, Array]:
    """`fourier_digital`, and an estimate of its absolute error."""
    if asset:
        cash, cash_error = fourier_digital_and_error(X, forward, strike, maturity, is_call)
        option, option_error = fourier_price_and_error(X, forward, strike, maturity, is_call)
        price = strike * cash + jnp.where(is_call, option, -option)
        return clamp(price, 0.0, forward), strike * cash_error + option_error
    valid = _is_valid(X, forward, strike, maturity)
    level = jnp.log(strike / forward) + maturity * _growth_rate(X)
    found = tail_estimate(X, level, maturity, valid)
    price = jnp.where(is_call, found.value([1.0], 1), 0.0 - found.value([1.0], 0))
    valid &= is_trusted(X, found) & jnp.isfinite(level)
    return nan_unless(valid, clamp(price, 0.0, 1.0)), nan_unless(valid, found.absolute_error() + 0 * price)


def _growth_rate(X: Process) -> Array:
    """K(1), so that S = strike where X_T - velocity·T = log(strike/forward) + T·K(1)."""
    return computed_once(X.real_cumulant(jnp.ones(())))


def _is_valid(X: Process, forward: Array, strike: Array, maturity: Array) -> Array:
    valid = POSITIVE.contains(forward) & POSITIVE.contains(strike) & NON_NEGATIVE.contains(maturity)
    return valid & X.is_valid() & has_exponential_moment(X)
