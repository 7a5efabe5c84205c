"""Rates that depend on the time. The functions take a `Curve` or a flat rate alike."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.checks import FINITE, NON_NEGATIVE, as_real, require, require_ascending


class Curve(eqx.Module):
    """Continuously compounded zero `rates` at ascending `times`, as a market's rate or dividend yield.

    The forward rate is flat between the times, before the first, and after the last.

    >>> import jaxlevy as jl
    >>> market = jl.Market(100, jl.Curve([0.5, 1], [0.01, 0.05]))
    >>> print(market.discount([0.25, 1, 2]).round(4))
    [0.9975 0.9512 0.8694]
    """

    times: Array = eqx.field(converter=lambda times: as_real(times, "Curve's times"))
    rates: Array = eqx.field(converter=lambda rates: as_real(rates, "Curve's rates"))

    def __check_init__(self) -> None:
        self.require_single()
        require("Curve's times", self.times, NON_NEGATIVE)
        require("Curve's rates", self.rates, FINITE)
        require_ascending("Curve's times", self.times)

    def require_single(self) -> None:
        if np.ndim(self.times) != 1 or np.shape(self.rates) != np.shape(self.times) or not np.size(self.times):
            raise ValueError(
                f"Curve takes a list of times and a rate for each, got shapes {np.shape(self.times)} and "
                f"{np.shape(self.rates)}. Use jax.vmap for a batch of curves."
            )


Rate = Any
"""A `Curve`, or an array of flat rates."""


def is_valid_rate(rate: Rate) -> Any:
    if not isinstance(rate, Curve):
        return FINITE.contains(rate)
    is_ascending = jnp.all(NON_NEGATIVE.contains(rate.times)) & jnp.all(jnp.diff(rate.times) > 0)
    return is_ascending & jnp.all(FINITE.contains(rate.rates))


def mean_rate(rate: Rate, s: Any, t: Any) -> Array:
    """The mean of the forward rate from s to t, which broadcast; if they are equal, its value just after."""
    if not isinstance(rate, Curve):
        return rate
    forwards = jnp.append(rate.rates[0], jnp.diff(rate.rates * rate.times) / jnp.diff(rate.times))
    s, t = jnp.asarray(s)[..., None], jnp.asarray(t)[..., None]
    # The share of the period that comes after each change of the forward rate.
    changes = rate.times[:-1]
    is_within = (changes > s) & (changes < t)
    shares = jnp.where(is_within, (t - changes) / jnp.where(is_within, t - s, 1.0), changes <= s)
    return forwards[0] + jnp.sum(shares * jnp.diff(forwards), axis=-1)


def switch_times(rate: Rate) -> Any:
    """Where the forward rate changes."""
    return rate.times[:-1] if isinstance(rate, Curve) else np.zeros(0)


def moved(rate: Rate, elapsed: Any = 0.0, shift: Any = 0.0) -> Rate:
    """With each forward rate raised by `shift`, and a moment nearer."""
    if not isinstance(rate, Curve):
        return rate + shift
    is_ahead = rate.times > 0
    times = rate.times - elapsed * is_ahead
    rates = rate.rates + (rate.rates - mean_rate(rate, 0.0, 0.0)) * is_ahead * elapsed / jnp.where(is_ahead, times, 1.0)
    return eqx.tree_at(lambda curve: (curve.times, curve.rates), rate, (times, rates + shift))
