"""The one entry that inverts a characteristic function on the line.

A density, a tail probability and a European option are each the contour integral of `integrand.py`, with no pole, one
and two. A rule is a choice of contour and nodes for it:

    "saddle"        `saddle_contours.py`: adaptive, and relatively accurate in the tails. Any quantity and process.
    "lewis"         `lewis.py`: many options at one maturity on one line. NaN where that is not accurate enough.
    "lewis+saddle"  Lewis's short cut, and saddle contours for the options that it leaves.
    "fixed"         `fixed_contours.py`: options for a calibration's inner loop, to absolute accuracy only.

The last three take vectors of one length. Nothing is checked here, and X has stationary independent increments.
"""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.fourier.univariate.fixed_contours import on_fixed_contours
from jaxlevy.fourier.univariate.integrand import Integral, growth_rate, largest_offset
from jaxlevy.fourier.univariate.lewis import on_lewis_line
from jaxlevy.fourier.univariate.saddle_contours import on_saddle_contours
from jaxlevy.fourier.univariate.trust import is_trusted
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond

# Lewis's error is absolute. A price of which it leaves a smaller share of the digits goes to the saddle contours.
_SHORT_CUT_DIGITS = 0.55

Quantity = Literal["density", "tail", "log_tail", "option"]
Rule = Literal["saddle", "lewis", "lewis+saddle", "fixed"]


def invert(X: Process, quantity: Quantity, x: Array, t: Array, wanted: Any, rule: Rule = "saddle") -> Integral:
    """A quantity of X_t with its error, wherever it is `wanted`. The arrays broadcast to the shape of the result.

    "density" is that of X_t - velocity·t at x, and "tail" has the `tails()` of the same variable. "option" is the call
    for x = log(strike/forward) ≥ 0 and the put for x < 0, per unit of strike: it is the `mantissa`, with no scale.
    "log_tail" is "tail", but also goes on where a sum over jumps of fixed sizes underflows.
    """
    if quantity == "density":
        x, t, log_factor = _within_reach(X, x, t)
        found = on_saddle_contours(X, x, t, (), [], wanted)
        return found._replace(log_scale=found.log_scale - log_factor)
    if quantity in ("tail", "log_tail"):
        x, t, _ = _within_reach(X, x, t)
        found = on_saddle_contours(X, x, t, (0.0,), [1.0], wanted, tilts_atoms=quantity == "log_tail")
        return found._replace(region=jnp.where(jnp.isinf(x) | (t == 0), x >= 0, found.region))
    value, error = on_fixed_contours(X, x, t) if rule == "fixed" else _option(X, x, t, wanted, rule)
    return Integral(value, 0.0, error, None)


def centred(x: Array, t: Array, velocity: Array) -> Array:
    """x - velocity·t, and exactly 0 where that is only a rounding error: the law may be singular there."""
    offset = x - velocity * t
    return offset - jax.lax.stop_gradient(jnp.where(x == velocity * t, offset, 0.0))


def _within_reach(X: Process, x: Array, t: Array) -> tuple[Array, Array, Array]:
    """x/c, t/c^α and log c, for the least c ≥ 1 that brings x within reach: a far power tail is self-similar."""
    index = X.growth().tail_index
    is_far = (jnp.abs(x) > largest_offset()) & jnp.isfinite(x) & (index < 2)
    log_factor = jax.lax.stop_gradient(jnp.where(is_far, jnp.log(jnp.abs(x) / largest_offset()), 0.0))
    return x * jnp.exp(-log_factor), t * jnp.exp(-index * log_factor), log_factor


def _option(X: Process, moneyness: Array, t: Array, wanted: Array, rule: Rule) -> tuple[Array, Array]:
    moneyness, t = jnp.where(wanted, moneyness, 0.0), jnp.where(wanted, t, 1.0)

    def on_contours(pending: Array, growth: Array) -> tuple[Array, Array]:
        residues, level = [-1.0, jnp.exp(-moneyness)], moneyness + t * growth
        found = on_saddle_contours(X, level, t, (0.0, 1.0), residues, pending)
        value = jnp.where(pending, found.value(residues, 2 * (moneyness >= 0)), 0.0)
        return nan_unless(is_trusted(X, found) & jnp.isfinite(level), value), found.absolute_error()

    if rule == "saddle" or not (X.is_cheap and moneyness.size):
        return on_contours(wanted, growth_rate(X))
    value, error, growth = on_lewis_line(X, moneyness, t, wanted)
    is_done = wanted & (error <= epsilon() ** _SHORT_CUT_DIGITS * value)
    if rule == "lewis":
        return nan_unless(is_done, value), error
    pending, zeros = wanted & ~is_done, jnp.zeros_like(value)
    rest, rest_error = cond(any_in_batch(pending.any()), on_contours, lambda *_: (zeros, zeros), pending, growth)
    return jnp.where(is_done, value, rest), jnp.where(is_done, error, rest_error)
