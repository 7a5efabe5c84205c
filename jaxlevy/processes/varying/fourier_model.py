"""A model of which only the characteristic function of X_t is known."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.martingale import WHY_MOMENT
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.varying.base import Marginal, Varying
from jaxlevy.support.checks import FINITE, Interval, epsilon, is_traced, nan_unless
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.meshes import call_users

# A formula is tried at this many moments of orders from 0 to 1, and must hold to this share of the digits.
_ORDERS_TRIED, _CHECK_DIGITS = 64, 0.4


class FourierModel(Varying):
    """A process on the line from 0, given by `log_characteristic`. It has laws and Europeans, and can be calibrated.

    List its parameters as fields. The formula must hold for complex p with -1 ≤ Im p ≤ 0, where the moments exist.
    In `price`, S_t = F_t·exp(X_t)/E exp(X_t). Laws at single times say nothing of paths, so all else is refused.

    >>> import jax, jaxlevy as jl
    >>> from jaxlevy.extend import FourierModel, parameter
    >>> class Fractional(FourierModel):
    ...     hurst: jax.Array = parameter()
    ...     def log_characteristic(self, p, t):
    ...         return -t ** (2 * self.hurst) * p**2 / 2
    >>> print(f"{jl.cumulants(Fractional(0.75), 4, order=2)[1]:.4f}")
    8.0000
    """

    has_transform = True
    has_transition = False

    sector: ClassVar[float] = 0.0
    """The angle from the real axis, at most π/2, up to which the formula is analytic in p, past the strip.

    With one, and `strip_at`, contours bend: that is faster, calibration many times so.
    """

    def log_characteristic(self, p: Array, t: Array) -> Array:
        """log E exp(ipX_t), on any branch, elementwise in complex `p` for a positive scalar `t`."""
        raise ValueError(f"{type(self).__name__} must define log_characteristic(self, p, t).")

    def strip_at(self, t: Array) -> tuple[Any, Any] | None:
        """The ends of an interval of u, around 0, in which E exp(uX_t) is finite. It makes tails relatively accurate.

        Without one only 0 ≤ u ≤ 1 is used, and that only if the formula passes there for a law's.
        """
        return None

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        """The range of each parameter that is to be checked and fitted: by default all, with no bounds."""
        return {
            name: FINITE for name, value in vars(self).items() if isinstance(value, Array | np.floating | np.ndarray)
        }

    def at_state(self, x: Array) -> NoReturn:
        raise ValueError(
            f"{type(self).__name__} has a law at each time, but no transition between times. It is taken by the laws, "
            "by price for Europeans, and by calibrate."
        )

    @property
    def has_closed_law(self) -> bool:
        return self.sector > 0

    def law_at(self, t: Array) -> Process:
        return _GivenLaw(self, t)

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        """Derivatives of the formula at 0. They are NaN unless it is analytic beside 0."""
        law, order = _GivenLaw(self, t), len(jax.eval_shape(rates_of, Triplet()))

        def derivatives(u: Array, most: int) -> Array:
            if not most:
                return t * law.centred_exponent(-1j * u)
            values, slopes = jax.jvp(lambda u: derivatives(u, most - 1), (u,), (jnp.ones_like(u),))
            return jnp.append(values, slopes[-1])

        found, (lower, upper) = derivatives(jnp.zeros(1), order)[1:], law.strip()
        is_real = jnp.abs(found.imag) <= epsilon() ** _CHECK_DIGITS * (jnp.abs(found) + jnp.abs(found[:2]).max())
        return nan_unless(is_real & (lower < upper) & law.is_valid(), found.real)

    def has_forward(self, t: Array) -> Array:
        times = jnp.ravel(jnp.where(t > 0, t, 1.0))
        found = jax.vmap(lambda time: self.law_at(time).strip()[1] >= 1)(times)
        return found.reshape(jnp.shape(t)) | (t == 0)

    def require_forward(self, t: Any) -> None:
        if t is None or is_traced(self, t):
            return
        times = np.unique(t)
        has_forward, at_origin = evaluate_now(lambda: _soundness(self, times))
        if is_traced(has_forward, at_origin):
            return
        if not np.all(at_origin):
            raise ValueError(f"{type(self).__name__}'s log_characteristic must be 0 at p = 0. Check the formula.")
        for time in times[~np.asarray(has_forward)]:
            raise ValueError(
                f"E exp(X) is infinite at the maturity {time:.6g} for this {type(self).__name__}, or else its "
                f"log_characteristic doesn't hold for complex p. {WHY_MOMENT}"
            )


@jax.jit
def _soundness(X: FourierModel, times: Array) -> tuple[Array, Array]:
    return X.has_forward(times), jax.vmap(lambda t: _GivenLaw(X, t).has_unit_mass() | (t == 0))(times)


class _GivenLaw(Marginal):
    source: FourierModel

    is_cheap = True

    @property
    def has_closed_form(self) -> bool:
        return self.source.has_closed_law

    def centred_exponent(self, p: Array) -> Array:
        found = call_users(lambda X, p, t: X.log_characteristic(p, t), self.source, p + 0j, self.t) + 0j
        # The logarithm of a transform that has underflowed.
        return jnp.where(jnp.isneginf(found.real), 2 * math.log(jnp.finfo(found.dtype).tiny), found) / self.t

    def growth(self) -> Growth:
        return Growth(jnp.zeros(()), jnp.ones(()), self.source.sector, jnp.asarray(jnp.inf))

    def strip(self) -> tuple[Array, Array]:
        if (given := self.source.strip_at(self.t)) is None:
            return jnp.zeros(()), jnp.where(jax.lax.stop_gradient(self)._holds_up_to_one(), 1.0, 0.0)
        return jnp.asarray(given[0], float), jnp.asarray(given[1], float)

    def _holds_up_to_one(self) -> Array:
        """A formula goes on past an explosion, but not as a real convex function. One with |p| in it isn't analytic."""
        u, slack = np.linspace(0, 1, _ORDERS_TRIED + 1), epsilon() ** _CHECK_DIGITS
        # The last two are one point, from which it is differentiated in two directions.
        points, directions = np.append(-1j * u, [1 - 0.5j] * 2), np.append(0 * u, [1, 1j])
        values, slopes = jax.jvp(self.centred_exponent, (jnp.asarray(points),), (jnp.asarray(directions),))
        logs = self.t * values[:-2].at[0].set(0)
        is_positive = jnp.all((jnp.abs(jnp.sin(logs.imag / 2)) <= slack) & jnp.isfinite(logs.real))
        is_convex = jnp.all(jnp.diff(logs.real, 2) >= -(slack**2) * (1 + jnp.abs(logs.real).max()))
        return is_positive & is_convex & (jnp.abs(1j * slopes[-2] - slopes[-1]) <= slack * jnp.abs(slopes[-1]))

    def has_unit_mass(self) -> Array:
        """A formula may be 0/0 at the origin, which no contour needs."""
        return ~(jnp.abs(jnp.expm1(self.t * self.centred_exponent(jnp.zeros(1))[0])) > epsilon() ** _CHECK_DIGITS)

    def is_valid(self) -> Array:
        return super().is_valid() & self.has_unit_mass()
