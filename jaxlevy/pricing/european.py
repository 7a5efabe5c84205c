"""European options by Fourier inversion. These kernels are unchecked and meant to run under `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.inversion import invert
from jaxlevy.fourier.laws import clamp, tail_estimate
from jaxlevy.fourier.trust import is_trusted
from jaxlevy.numerics.checks import NON_NEGATIVE, POSITIVE, nan_unless
from jaxlevy.numerics.elementary import computed_once
from jaxlevy.pricing.market import has_exponential_moment
from jaxlevy.processes.base import Process


def fourier_price(X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any) -> Array:
    """E (S - strike)⁺ where `is_call`, else E (strike - S)⁺, for S = forward·exp(X_T)/E exp(X_T).

    The arguments broadcast. Out of the money the price is relatively accurate. A bad element is NaN.
    """
    return fourier_price_and_error(X, forward, strike, maturity, is_call)[0]


def fourier_digital(X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, asset: bool = False) -> Array:
    """The value of 1, or of S if `asset`, when S > strike where `is_call`, else when S ≤ strike."""
    return fourier_digital_and_error(X, forward, strike, maturity, is_call, asset)[0]


@jax.jit
def fourier_price_and_error(X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any) -> tuple[Array, Array]:
    """`fourier_price`, and an estimate of its absolute error."""
    level, valid = _level(X, forward, strike, maturity)
    residues = [-1.0, forward / strike]
    found = invert(X, level, maturity, (0.0, 1.0), residues, valid)
    found = found._replace(region=jnp.where(maturity == 0, 2 * (strike >= forward), found.region))
    side = jnp.where(is_call, 2, 0)
    price = strike * found.value([], side) + found.crossing([-strike, forward], side)
    intrinsic = jnp.maximum(jnp.where(is_call, forward - strike, strike - forward), 0.0)
    price = clamp(price, intrinsic, jnp.where(is_call, forward, strike))
    valid &= is_trusted(X, found)
    return nan_unless(valid, price), nan_unless(valid, strike * found.absolute_error()) + jnp.zeros_like(price)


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
    level, valid = _level(X, forward, strike, maturity)
    found = tail_estimate(X, level, maturity, valid)
    price = jnp.where(is_call, found.value([1.0], 1), 0.0 - found.value([1.0], 0))
    valid &= is_trusted(X, found)
    return nan_unless(valid, clamp(price, 0.0, 1.0)), nan_unless(valid, found.absolute_error() + 0 * price)


def _level(X: Process, forward: Array, strike: Array, maturity: Array) -> tuple[Array, Array]:
    """The value of X_T - velocity·T at which S = strike, and whether the inputs are valid."""
    growth_rate = computed_once(X.centred_exponent_on_line(jnp.zeros(()), jnp.ones(())).real)
    valid = POSITIVE.contains(forward) & POSITIVE.contains(strike) & NON_NEGATIVE.contains(maturity)
    valid &= X.is_valid() & has_exponential_moment(X) & jnp.isfinite(growth_rate)
    return jnp.log(strike / forward) + maturity * growth_rate, valid
