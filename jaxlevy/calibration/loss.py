"""The distance between a process and a set of quotes."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.contract_quotes import ContractQuotes
from jaxlevy.calibration.expiries import Expiries, expiries_for
from jaxlevy.calibration.objective import Decode, Objective, Typical
from jaxlevy.calibration.quotes import Quotes, checked_weights, weighted
from jaxlevy.calibration.solver import Local
from jaxlevy.pricing.black import black_slopes, black_value, implied_deviation
from jaxlevy.pricing.european import draft_price, fourier_price_and_error
from jaxlevy.processes.base import Process, require_process
from jaxlevy.processes.martingale import require_exponential_moment
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import POSITIVE, checked, epsilon, is_traced, nan_unless, require_type
from jaxlevy.support.eager import is_plain_call
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import call_users

LOSSES = ("implied_vol", "price", "vega", "spread")
# The rounding error of a model's price or volatility, in units of its last place.
_QUOTE_ULPS = 16
# Shares of the digits. A draft must give the first of every volatility. A cost below the second of the quotes' own
# squares counts as an exact fit, against which no change could be judged.
DRAFT_DIGITS, _EXACT_FIT_DIGITS = 0.4, 0.45
# That of volatilities that stand for exact ones.
_PLAIN_DIGITS = 0.7
# A quote is out of sight if a unit step of the coordinates would close less than this share of its error.
_LEAST_RESPONSE = 0.01


@entry_point
def calibration_loss(
    X: Process,
    quotes: Quotes | ContractQuotes,
    *,
    loss: str | None = None,
    weights: Any = None,
    robust: Any = None,
    penalty: Callable[[Process], Any] | None = None,
) -> Array:
    """What `calibrate` minimises: Σ wᵢ·ρ(eᵢ)/Σ wᵢ + penalty(X), with ρ(e) = e² unless `robust` is given.

    Args:
        loss: what the errors eᵢ are. "implied_vol", the default; "price", the default for `ContractQuotes`;
            "vega", the price error over the market's vega; "spread", over half the bid–ask spread.
        weights: the wᵢ, one for each quote, which multiply `quotes.weight`. A quote with weight 0 is ignored.
        robust: the size c of error beyond which the loss grows only linearly: ρ(e) = 2c²(√(1 + e²/c²) - 1).
        penalty: a function from the process to a number. Wrap it in `jax.tree_util.Partial` to change its
            other arguments without recompiling.

    >>> import jaxlevy as jl
    >>> quotes = jl.Quotes([90, 110], 1.0, 100, implied_vol=[0.23, 0.19])
    >>> print(f"{jl.calibration_loss(jl.Brownian(0.2), quotes):.6f}")
    0.000500
    """
    require_process(X, may_vary=True)
    require_exponential_moment(X.as_asset, quoted_maturities(quotes))
    objective = QuoteLoss.of(quotes, loss, weights, robust, penalty, expiries_for(X, quotes))
    return _loss_kernel(objective, X.for_kernel())


@jax.jit
def _loss_kernel(objective: "QuoteLoss", X: Process) -> Array:
    return objective.evaluate(X)[0]


def model_vols(X: Process, quotes: Quotes, expiries: Expiries | None, digits: float = _PLAIN_DIGITS) -> Array:
    """Implied volatilities under `X`, unchecked. A plain call takes a draft that has this share of the digits."""
    if X.has_closed_law and is_plain_call():
        vols, errors = _vols(X, quotes, expiries, True)
        if not is_traced(errors) and np.all(np.asarray(errors) <= epsilon() ** digits):
            return vols
    return _vols(X, quotes, expiries, False)[0]


@jax.jit(static_argnums=3)
def _vols(X: Process, quotes: Quotes, expiries: Expiries | None, draft: bool) -> tuple[Array, Array]:
    _, deviation, errors = _priced(X, quotes, expiries, draft)
    return deviation / jnp.sqrt(quotes.maturity), errors


def _priced(X: Process, quotes: Quotes, expiries: Expiries | None, draft: bool) -> tuple[Array, Array, Array]:
    """The options' values, their implied deviations, and the relative errors that a draft leaves in those."""
    value, error = _drafts(X, quotes, expiries) if draft else (_values(X.as_asset, quotes, expiries), None)
    deviation = implied_deviation(value, quotes.forward, quotes.strike, quotes.is_call)
    if error is None:
        return value, deviation, jnp.zeros(())
    vega = black_slopes(deviation, quotes.forward, quotes.strike, quotes.is_call)[0]
    return value, deviation, error / (vega * deviation)


def _values(X: Process, quotes: Quotes, expiries: Expiries | None) -> Array:
    if expiries is not None:
        return expiries.values(X, quotes)
    return fourier_price_and_error(X, quotes.forward, quotes.strike, quotes.maturity, quotes.is_call)[0]


def _drafts(X: Process, quotes: Quotes, expiries: Expiries | None) -> tuple[Array, Array]:
    if expiries is not None:
        return expiries.drafts(X, quotes)
    return draft_price(X, quotes.forward, quotes.strike, quotes.maturity)


def quoted_maturities(quotes: Any) -> Array | None:
    """None for contracts, whose prices check their own."""
    return quotes.maturity if isinstance(quotes, Quotes) else None


class QuoteLoss(Objective):
    """`calibration_loss` with its arguments bound. Its details are the residuals."""

    quotes: Any
    weights: Array
    robust: Array | None
    penalty: jax.tree_util.Partial | None
    loss: str = eqx.field(static=True)
    expiries: Expiries | None

    moment = 1.0

    @classmethod
    def of(
        cls, quotes: Any, loss: str | None, weights: Any, robust: Any, penalty: Any, expiries: Expiries | None
    ) -> "QuoteLoss":
        """Check the user's arguments."""
        if isinstance(quotes, ContractQuotes):
            weights = np.ones(len(quotes)) if weights is None else checked_weights(weights, len(quotes))
            quotes = quotes.on_one_grid()
        else:
            quotes = weighted(quotes, weights)
            weights = quotes.weight
        allowed = LOSSES if isinstance(quotes, Quotes) else ("price",)
        loss = allowed[0] if loss is None else loss
        if loss not in allowed:
            raise ValueError(f"loss must be one of {allowed} for {type(quotes).__name__}, got {loss!r}.")
        if not len(quotes):
            raise ValueError("quotes is empty. Pass at least one quote.")
        if isinstance(quotes, Quotes) and loss == "spread":
            if quotes.spread is None:
                raise ValueError('loss="spread" needs a bid and an ask for every quote. Use loss="vega".')
            if not is_traced(quotes.spread) and not np.any(quotes.spread):
                raise ValueError('loss="spread" needs asks above bids, but all are equal. Use loss="vega".')
        if not is_traced(weights) and not np.any(weights):
            raise ValueError("weights are all 0. Give at least one quote a positive weight.")
        if isinstance(robust, bool):
            raise ValueError(f"robust must be the size of a large error, such as 0.01, or None; got {robust}.")
        require_type("penalty", penalty, Callable | None, "be a function of the process")
        if penalty is not None and not isinstance(penalty, jax.tree_util.Partial):
            penalty = jax.tree_util.Partial(penalty)
        return cls(
            quotes, weights, None if robust is None else checked("robust", robust, POSITIVE), penalty, loss, expiries
        )

    def _quoted(self) -> tuple[Array, Array]:
        """The market's side of each error, and the unit in which the error is counted."""
        if self.loss == "implied_vol":
            return self.quotes.implied_vol, jnp.ones(())
        if isinstance(self.quotes, ContractQuotes):
            return self.quotes.price, jnp.ones(())
        quotes, root = self.quotes, jnp.sqrt(self.quotes.maturity)
        arguments = quotes.implied_vol * root, quotes.forward, quotes.strike, quotes.is_call
        if self.loss == "vega":
            unit = jnp.maximum(quotes.discount * root * black_slopes(*arguments)[0], epsilon() * quotes.forward)
        elif self.loss == "spread":
            # A locked quote counts as the tightest of the others.
            tightest = jnp.min(jnp.where(quotes.spread > 0, quotes.spread, jnp.inf))
            unit = jnp.maximum(quotes.spread, nan_unless(tightest < jnp.inf, tightest)) / 2
        else:
            unit = jnp.ones(())
        return quotes.discount * black_value(*arguments), unit

    def has_draft(self, X: Process) -> bool:
        return isinstance(self.quotes, Quotes) and X.has_closed_law

    def errors(self, X: Process, draft: bool = False) -> tuple[Array, Array, Array]:
        """The eᵢ, the residuals to report, and `Local.draft_error`."""
        quotes, (quoted, unit), draft_error = self.quotes, self._quoted(), jnp.zeros(())
        if isinstance(quotes, ContractQuotes):
            errors = residuals = quotes.model_price(X) - quoted
        else:
            value, deviation, relative = _priced(X, quotes, self.expiries, draft)
            draft_error = jnp.max(relative) / epsilon() ** DRAFT_DIGITS
            residuals = deviation / jnp.sqrt(quotes.maturity) - quotes.implied_vol
            errors = residuals if self.loss == "implied_vol" else (quotes.discount * value - quoted) / unit
            errors = nan_unless((quotes.implied_vol > 0) & (quotes.discount > 0), errors)
        return jnp.where(self.weights == 0, 0.0, errors), residuals, draft_error

    def _shares(self) -> Array:
        return nan_unless(self.weights >= 0, self.weights / jnp.sum(self.weights))

    def _stretch(self, errors: Array) -> Any:
        """√(1 + e²/c²), in terms of which ρ = 2e²/(1 + stretch), ρ' = 2e/stretch and ρ'' = 2/stretch³."""
        return 1.0 if self.robust is None else nan_unless(self.robust > 0, jnp.sqrt(1 + (errors / self.robust) ** 2))

    def _misfit(self, errors: Array) -> Array:
        return jnp.sum(self._shares() * 2 * errors**2 / (1 + self._stretch(errors)))

    def _penalty(self, X: Process) -> Array:
        value = jnp.asarray(0.0 if self.penalty is None else call_users(self.penalty, X))
        if value.ndim:
            raise ValueError(f"penalty must return one number, got shape {value.shape}. Sum it.")
        return value + jnp.zeros(())

    def evaluate(self, X: Process) -> tuple[Array, Array]:
        errors, residuals, _ = self.errors(X)
        return self._misfit(errors) + self._penalty(X), residuals

    def expand(self, decode: Decode, u: Array, is_slow: Array, draft: bool) -> Local:
        def errors_at(u: Array) -> Any:
            found = self.errors(decode(u), draft)
            return found[0], found

        slopes, (errors, residuals, draft_error) = jax.jacfwd(errors_at, has_aux=True)(u)
        pull = 2 * self._shares() / self._stretch(errors)
        cost, gradient = self._misfit(errors), matmul(pull * errors, slopes)
        curvature = matmul(slopes.T * pull, slopes)
        quoted, unit = self._quoted()
        signal = jnp.sum(jnp.where(self.weights == 0, 0.0, self._shares() * (quoted / unit) ** 2))
        scale = cost + epsilon() ** _EXACT_FIT_DIGITS * signal
        rounding = 2 * _QUOTE_ULPS * epsilon() * jnp.sqrt(cost * signal)
        is_unseen = jnp.sum(slopes**2, axis=1) < (_LEAST_RESPONSE * errors) ** 2
        unseen = self._misfit(jnp.where(is_unseen, errors, 0.0)) / (cost + epsilon() * signal)
        if self.penalty is not None:
            value, slope = jax.value_and_grad(lambda u: self._penalty(decode(u)))(u)
            sizes, directions = jnp.linalg.eigh(jax.hessian(lambda u: self._penalty(decode(u)))(u))
            curvature += matmul(directions * jnp.maximum(sizes, 0), directions.T)
            cost, gradient, scale = cost + value, gradient + slope, scale + jnp.abs(value)
        return Local(
            cost, gradient, curvature, scale, residuals, draft_error, rounding=rounding, unseen=jnp.nan_to_num(unseen)
        )

    def information(self, X: Process, local: Local, is_free: Array) -> Array:
        spare = jnp.sum(self.weights > 0) - jnp.sum(is_free)
        misfit = jnp.maximum(local.cost - self._penalty(X), epsilon() * local.scale)
        return local.curvature * jnp.maximum(spare, 0) / (2 * misfit)

    def start(self, typical: Typical, skew: Array, size: Array) -> Process:
        variance: Any = 0.06
        if isinstance(self.quotes, Quotes):
            distance = jnp.log(self.quotes.strike / self.quotes.forward) ** 2 / self.quotes.maturity
            nearness = jnp.where(self.weights > 0, 1 / (distance + 0.01), 0.0)
            variance = jnp.sum(jnp.where(self.weights > 0, nearness * self.quotes.implied_vol**2, 0.0))
            variance /= jnp.sum(nearness)
        return typical(variance, 0.5 * skew, jnp.minimum(jnp.sqrt(variance), 0.3) * 8 ** (size - 1))

    def unit(self) -> Array:
        return jnp.asarray(0.3)
