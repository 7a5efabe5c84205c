"""Europeans from the law at maturity, by Fourier inversion. It assumes a transform, and E exp(X) < ∞.

Calls, puts and digitals are each one integral. A formula is integrated against the distribution function. Neither
has a grid to refine, and each knows its own error.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jaxlevy.fourier.expectation import integrate_payoff
from jaxlevy.fourier.univariate.trust import refuse_nan
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.payouts import Formula, Option
from jaxlevy.pricing.curve import mean_rate
from jaxlevy.pricing.engines.base import Engine, require_inputs
from jaxlevy.pricing.engines.one_asset import is_valid, solve_in_groups
from jaxlevy.pricing.european import fourier_digital_and_error, fourier_price_and_error, may_be_one_time
from jaxlevy.pricing.market import Market, is_flat, pays_cash
from jaxlevy.processes.base import Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.support.checks import is_traced
from jaxlevy.support.eager import is_plain_call, light_jit, packed
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import Attempt, Request, judged


class FourierEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        has_law = not X.varies_with_state and (X.is_stationary or not X.is_levy) and not X.event_shape
        if claim.is_european and has_law and not pays_cash(market):
            return None
        return "Fourier inversion takes a process on the line that is the same at every state, and no events."

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        if isinstance(claim.payout, Formula):
            return solve_in_groups(_integrate, X, market, claim)
        if not X.is_levy:
            if may_take_short_cut(X, claim):
                found = solve_in_groups(_on_marginal, X, market, claim, False)
                if not is_traced(found) and np.all(np.isfinite(found.error)):
                    return found
            return solve_in_groups(_on_marginal, X, market, claim, True)
        flat = market if is_flat(market) else _at_zero_rates(market, claim.maturity)
        return _as_attempt(_option_price(X, flat, claim, True)[0], is_valid(X, market, claim), claim.payout.unit)

    def attempt(self, X: Process, market: Market, claim: Claim, request: Request) -> Attempt:
        return self.solve(X, market, claim, 1.0)

    def price(self, X: Process, market: Market, claim: Claim, request: Request) -> Any:
        if request.tol is not None or isinstance(claim.payout, Formula) or not X.is_levy or not is_flat(market):
            return super().price(X, market, claim, request)
        with_error = request.with_error
        # The kernels take less time than the checks, and are NaN if those would fail: so the checks wait for that.
        try:
            found, is_known_good = _option_price(X, market, claim, with_error)
        except (TypeError, ValueError):
            require_inputs(X, market, claim)
            raise
        if not is_known_good:
            require_inputs(X, market, claim)
            shown = {"strike": claim.payout.strike, "maturity": claim.maturity}
            refuse_nan(found.value if with_error else found, X, "price", **shown)
        return found


@jax.jit
def _at_zero_rates(market: Market, maturity: Array) -> Market:
    return Market(market.spot, mean_rate(market.rate, 0.0, maturity), mean_rate(market.dividend, 0.0, maturity))


@jax.jit
def _as_attempt(found: Estimate, valid: Array, unit: Array) -> Attempt:
    return judged(Attempt.of(*found), jnp.inf, valid, unit)


def _on_marginal(X: Process, dynamics: Dynamics, claim: Any, x: Array, contours: bool) -> tuple[Estimate, None]:
    """An option at one maturity, for a process whose law there is not a power of one law."""
    t, (_, rate, dividend) = claim.maturity, dynamics.over(0.0, claim.maturity)
    option = X.priced_law_at(t), jnp.exp(x + (rate - dividend) * t), 1.0, t, claim.payout.sign > 0
    return _discounted(option, claim.payout.pays, contours, dynamics.discount(0.0, t)), None


def _discounted(option: tuple[Any, ...], pays: str, contours: bool, discount: Array) -> Estimate:
    if pays == "difference":
        value, error = fourier_price_and_error(*option, contours)
    else:
        value, error = fourier_digital_and_error(*option, pays == "asset")
    return Estimate(discount * value, discount * error)


def _integrate(X: Process, dynamics: Dynamics, claim: Any, x: Array) -> tuple[Estimate, Array]:
    (_, rate, dividend), discount = dynamics.over(0.0, claim.maturity), dynamics.discount(0.0, claim.maturity)
    process = with_growth(X.priced_law_at(claim.maturity), rate - dividend)

    def payout(x: Array) -> Array:
        # A heavy tail reaches spots that round to 0, where a root's or a logarithm's derivatives would overflow.
        tame = claim.payout.at(jnp.maximum(x, math.log(jnp.finfo(x.dtype).tiny) / 4))
        return tame + jax.lax.stop_gradient(claim.payout.at(x) - tame)

    value, error = jax.lax.map(lambda start: integrate_payoff(process, payout, claim.maturity, start=start), x)
    # The quadrature is NaN where it can't be trusted, so the size only sets the goal.
    size = jnp.abs(value) + claim.payout.largest_near(x)
    return Estimate(discount * value, discount * error), jnp.maximum(size, 1e3 * error)


def _option_price(X: Process, market: Market, claim: Any, with_error: bool) -> tuple[Any, bool]:
    """The price, or with its error an `Estimate`; and whether it is known to be free of NaN."""
    arguments = *_arguments(X, market, claim), with_error
    for contours in (False, True) if may_take_short_cut(X, claim) else (True,):
        found = _kernel(*arguments, contours)
        if is_whole(found.value if with_error else found):
            return found, True
    return found, False


def short_cut_price(X: Process, market: Market, claim: Claim) -> Array:
    """A call or put where Lewis's short cut gives it, and NaN elsewhere."""
    return _kernel(*_arguments(X, market, claim), False, False)


def may_take_short_cut(X: Process, claim: Claim) -> bool:
    """Whether to try the short cut by itself, so that the contours are compiled only once they are needed."""
    is_vanilla = isinstance(claim.payout, Option) and claim.payout.pays == "difference"
    return is_vanilla and X.is_cheap and is_plain_call() and may_be_one_time(claim.payout.strike, claim.maturity)


def is_whole(value: Array) -> bool:
    """Whether `value` is concrete, not empty and free of NaN."""
    return not isinstance(value, Tracer) and value.size > 0 and not np.count_nonzero(np.isnan(np.asarray(value)))


def _arguments(X: Process, market: Market, claim: Any) -> tuple[Any, ...]:
    # A module's attributes are slow to read.
    fields, option, (parameters, form) = vars(market), claim.payout, jax.tree.flatten(X)
    numbers = *parameters, fields["spot"], fields["rate"], fields["dividend"], claim.maturity, option.sign
    return form, option.strike, packed(numbers), option.pays


@functools.partial(light_jit, static_argnums=(0, 3, 4, 5))
def _kernel(form: Any, strike: Array, numbers: Any, pays: str, with_error: bool, contours: bool) -> Any:
    *parameters, spot, rate, dividend, maturity, sign = numbers
    X = jax.tree.unflatten(form, parameters)
    option = X, spot * jnp.exp((rate - dividend) * maturity), strike, maturity, sign > 0
    found = _discounted(option, pays, contours, jnp.exp(-rate * maturity))
    return found if with_error else found.value
