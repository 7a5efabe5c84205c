"""European options by Fourier inversion. These kernels are unchecked and meant to run under `jit`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.base import Rule, invert
from jaxlevy.fourier.univariate.fixed_contours import on_fixed_contours, phase_centre
from jaxlevy.fourier.univariate.integrand import growth_rate
from jaxlevy.fourier.univariate.trust import is_trusted
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import has_exponential_moment
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, clamp, epsilon, is_traced, nan_unless

# Each expiry has a transform of its own, so the last digits are dear, and no quote needs them.
_SMILE_DIGITS = 0.88


@jax.jit(static_argnames="contours")
def fourier_price_and_error(
    X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, contours: bool = True
) -> tuple[Array, Array]:
    """E (S - strike)⁺ where `is_call`, else E (strike - S)⁺, for S = forward·exp(X_T)/E exp(X_T); and its error.

    The arguments broadcast. Out of the money the price is relatively accurate. A bad element is NaN.
    Without `contours`, which are most of the compile time, a price that Lewis's short cut can't give is NaN.
    """
    valid, moneyness = _is_valid(X, forward, strike, maturity), jnp.log(strike / forward)
    x, t, wanted = map(jnp.ravel, jnp.broadcast_arrays(moneyness, maturity * 1.0, valid & (maturity > 0)))
    rule: Rule = "lewis" if not contours else "lewis+saddle" if may_be_one_time(strike, maturity) else "saddle"
    found = invert(X, "option", x, t, wanted, rule)
    value, error = found.mantissa.reshape(valid.shape), found.error.reshape(valid.shape)
    value = clamp(strike * value, 0.0, jnp.minimum(forward, strike))
    price = value + (forward - strike) * (1.0 * is_call - (moneyness >= 0))
    return nan_unless(valid, price), nan_unless(valid, strike * error + epsilon() * jax.lax.stop_gradient(price))


def may_be_one_time(strike: Any, maturity: Any) -> bool:
    """Whether the options may share their maturity, without which Lewis's short cut is compiled for nothing."""
    if np.size(maturity) == 1:
        return True
    # Maturities on an axis of their own will differ.
    return np.shape(maturity) == np.shape(strike) if is_traced(maturity) else len(np.unique(maturity)) == 1


def draft_price(X: Process, forward: Array, strike: Array, maturity: Array) -> tuple[Array, Array]:
    """Out-of-the-money prices and their errors on fixed contours, for vectors of one length and a closed-form `X`."""
    found = invert(X, "option", jnp.log(strike / forward), maturity, True, "fixed")
    return nan_unless(X.is_valid() & has_exponential_moment(X), strike * found.mantissa), strike * found.error


def draft_smile(X: Process, forward: Array, strike: Array, maturity: Array) -> tuple[Array, Array]:
    """`draft_price` at one maturity, for any `X` that `has_closed_law`."""
    law = X.priced_law_at(maturity)
    centre = phase_centre(law, maturity)
    value, error = on_fixed_contours(law, jnp.log(strike / forward), maturity, centre, _SMILE_DIGITS)
    return nan_unless(X.is_valid() & X.has_forward(maturity), strike * value), strike * error


@jax.jit(static_argnames="asset")
def fourier_digital_and_error(
    X: Process, forward: Any, strike: Any, maturity: Any, is_call: Any, asset: bool = False
) -> tuple[Array, Array]:
    """The value of 1, or of S if `asset`, when S > strike where `is_call`, else when S ≤ strike; and its error."""
    if asset:
        cash, cash_error = fourier_digital_and_error(X, forward, strike, maturity, is_call)
        option, option_error = fourier_price_and_error(X, forward, strike, maturity, is_call)
        price = strike * cash + jnp.where(is_call, option, -option)
        return clamp(price, 0.0, forward), strike * cash_error + option_error
    valid = _is_valid(X, forward, strike, maturity)
    level = jnp.log(strike / forward) + maturity * growth_rate(X)
    found = invert(X, "tail", level, maturity, valid)
    price = jnp.where(is_call, *found.tails()[::-1])
    valid &= is_trusted(X, found) & jnp.isfinite(level)
    return nan_unless(valid, clamp(price, 0.0, 1.0)), nan_unless(valid, found.absolute_error() + 0 * price)


def _is_valid(X: Process, forward: Array, strike: Array, maturity: Array) -> Array:
    valid = POSITIVE.contains(forward) & POSITIVE.contains(strike) & NON_NEGATIVE.contains(maturity)
    # The process's many comparisons would be compiled again into each kernel that reads them.
    return valid & (computed_once(1.0 * (X.is_valid() & has_exponential_moment(X))) > 0)
