"""Calls, puts and digitals in a market, by the cheapest kernel that gives all of them."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jaxlevy.pricing.estimate import Estimate
from jaxlevy.pricing.european import fourier_digital_and_error, fourier_price_and_error
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.terms import sign_of
from jaxlevy.processes.base import Process
from jaxlevy.support.eager import is_plain_call, light_jit


def vanilla_price(X: Process, market: Market, contract: Any, pays: str | None, with_error: bool) -> tuple[Any, bool]:
    """The price, or with its error an `Estimate`; and whether it is known to be free of NaN."""
    arguments = _arguments(X, market, contract)
    if pays is None and may_take_short_cut(X, contract):
        found = _kernel(*arguments, None, with_error, False)
        if is_whole(found.value if with_error else found):
            return found, True
    found = _kernel(*arguments, pays, with_error, True)
    return found, is_whole(found.value if with_error else found)


def short_cut_price(X: Process, market: Market, contract: Any) -> Array:
    """A call or put where Lewis's short cut gives it, and NaN elsewhere."""
    return _kernel(*_arguments(X, market, contract), None, False, False)


def may_take_short_cut(X: Process, contract: Any) -> bool:
    """Whether to try the short cut by itself, so that the contours are compiled only once they are needed."""
    return X.has_closed_form and contract.maturity.size == 1 and is_plain_call()


def is_whole(value: Array) -> bool:
    """Whether `value` is concrete, not empty and free of NaN."""
    return not isinstance(value, Tracer) and value.size > 0 and not np.count_nonzero(np.isnan(np.asarray(value)))


def _arguments(X: Process, market: Market, contract: Any) -> tuple[Any, Array, Any]:
    # A module's attributes are slow to read, and each array costs a transfer: together, a fifth of a short cut.
    fields, (parameters, form) = vars(market) | vars(contract), jax.tree.flatten(X)
    numbers = (
        *parameters,
        fields["spot"],
        fields["rate"],
        fields["dividend"],
        fields["maturity"],
        sign_of(fields["kind"]),
    )
    are_host_scalars = set(map(type, numbers)) == {np.float64}
    return form, fields["strike"], np.array(numbers) if are_host_scalars else numbers


@functools.partial(light_jit, static_argnums=(0, 3, 4, 5))
def _kernel(form: Any, strike: Array, numbers: Any, pays: str | None, with_error: bool, contours: bool) -> Any:
    *parameters, spot, rate, dividend, maturity, sign = numbers
    X = jax.tree.unflatten(form, parameters)
    terms = X, spot * jnp.exp((rate - dividend) * maturity), strike, maturity, sign > 0
    if pays is None:
        value, error = fourier_price_and_error(*terms, contours)
    else:
        value, error = fourier_digital_and_error(*terms, pays == "asset")
    discount = jnp.exp(-rate * maturity)
    return Estimate(discount * value, discount * error) if with_error else discount * value
