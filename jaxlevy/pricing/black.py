"""Black's formula and its inverse, both accurate far out of the money.

With x = |log(F/K)|, s = σ√T, a = x/s and t = s/2, the out-of-the-money option is worth
min(F, K)·φ(a - t)·(R(a - t) - R(a + t)), where R(z) = Φ(-z)/φ(z) is Mills's ratio. Nothing in the bracket
underflows, so the logarithm of a price is at hand however small the price is.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, at_first_nan, checked, epsilon, has_nan, nan_unless
from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.derivatives.rules import custom_jvp
from jaxlevy.support.entry import entry_point

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ITERATIONS = 2  # The guess is within 11%, so the errors that follow are 2e-5 and rounding.
# The rounding error of F - K, discounted and back, in the last place of the larger of the two.
_INTRINSIC_ULPS = 4
# Chebyshev interpolant of (1 + z)·R(z) on z ≥ 0, in falling powers of (z - 5)/(z + 5).
# fmt: off
_MILLS = (
    -9.99802242623603e-10, -7.077031856227449e-10, 1.12816455347525e-08, 9.094218439961766e-09,
    -7.821049222700612e-08, -6.589393320029905e-08, 4.928894127928421e-07, 3.205488634084886e-07,
    -3.2780889332986443e-06, -1.763372113921792e-07, 2.2710081536657103e-05, -2.480583582899027e-05,
    -0.00013437445842160895, 0.00045704392266071716, 1.9530682704043245e-05, -0.0042012903289861386,
    0.016348231274349995, -0.03802659218586716, 0.06150504584074597, -0.06617760077909461,
    0.02507217930161715, 0.07778159886873764, -0.2294875382521129, 1.1568486282918946,
)
# fmt: on


@entry_point
def black_price(
    forward: Any, strike: Any, maturity: Any, vol: Any, kind: Any = "call", *, discount: Any = 1.0
) -> Array:
    """Black's formula: ±discount·(F·Φ(±d₊) - K·Φ(±d₋)), with d± = log(F/K)/(σ√T) ± σ√T/2.

    `kind` is "call", "put", an array of these, or booleans that are true for calls. Arguments broadcast.

    >>> import jaxlevy as jl
    >>> print(f"{jl.black_price(100, 110, 0.5, 0.2):.6f}")
    2.211246
    """
    option = _checked_option(forward, strike, kind, discount)
    return _price_kernel(checked("vol", vol, NON_NEGATIVE), checked("maturity", maturity, NON_NEGATIVE), *option)


@entry_point
def implied_vol(
    price: Any, forward: Any, strike: Any, maturity: Any, kind: Any = "call", *, discount: Any = 1.0
) -> Array:
    """The σ at which `black_price` gives `price`, to a few units in the last place that the price determines.

    A price within rounding of its intrinsic value gives 0, with derivative 0 unless it is at the money. A price
    outside the arbitrage bounds raises `ValueError`, or gives NaN under tracing.

    >>> import jaxlevy as jl
    >>> print(f"{jl.implied_vol(1e-200, 100, 200, 1 / 365):.6f}")
    0.439488
    """
    price, maturity = checked("price", price), checked("maturity", maturity, POSITIVE)
    option = _checked_option(forward, strike, kind, discount)
    vol = _vol_kernel(price, maturity, *option)
    if has_nan(vol):
        value, F, K, is_call, D = (at_first_nan(vol, number) for number in (price, *option))
        lower, upper = (max(F - K, 0), F) if is_call else (max(K - F, 0), K)
        raise ValueError(
            f"price {value:.10g} has no implied volatility: a {'call' if is_call else 'put'} at strike "
            f"{K:.10g} is worth at least {D * lower:.10g} and less than {D * upper:.10g}. "
            "Check forward, discount and kind."
        )
    return vol


def as_is_call(kind: Any) -> Any:
    """Booleans from "call", "put", an array of these, or booleans."""
    kinds = kind if isinstance(kind, Array) else np.asarray(kind)
    if kinds.dtype == bool:
        return kinds
    if not isinstance(kinds, Array) and ((kinds == "call") | (kinds == "put")).all():
        return kinds == "call"
    raise ValueError(f'kind must be "call", "put", an array of these, or true for calls, got {kind!r}.')


def _checked_option(forward: Any, strike: Any, kind: Any, discount: Any) -> tuple[Array, Array, Array, Array]:
    forward, strike = checked("forward", forward, POSITIVE), checked("strike", strike, POSITIVE)
    return forward, strike, as_is_call(kind), checked("discount", discount, POSITIVE)


@jax.jit
def _price_kernel(vol: Array, T: Array, F: Array, K: Array, is_call: Array, discount: Array) -> Array:
    valid = NON_NEGATIVE.contains(vol) & NON_NEGATIVE.contains(T) & _all_positive(F, K, discount)
    root = jnp.where(T > 0, jnp.sqrt(jnp.where(T > 0, T, 1.0)), 0.0)
    return nan_unless(valid, discount * black_value(vol * root, F, K, is_call))


@jax.jit
def _vol_kernel(price: Array, T: Array, F: Array, K: Array, is_call: Array, discount: Array) -> Array:
    deviation = implied_deviation(price / discount, F, K, is_call)
    return nan_unless(_all_positive(T, F, K, discount), deviation / jnp.sqrt(T))


def _all_positive(*arrays: Array) -> Array:
    return POSITIVE.contains(jnp.stack(jnp.broadcast_arrays(*arrays))).all(axis=0)


@custom_jvp
def black_value(s: Array, F: Array, K: Array, is_call: Array) -> Array:
    """The undiscounted price at total deviation s = σ√T. Unchecked."""
    log_vega, ratio, is_shortfall = _scaled_value(_distance(F, K), jnp.where(s > 0, s, 1.0))
    part = jnp.exp(log_vega) * ratio
    fraction = jnp.where(s > 0, jnp.where(is_shortfall, 1 - part, part), 0.0)
    return _intrinsic(F, K, is_call) + jnp.minimum(F, K) * fraction


@custom_jvp
def implied_deviation(value: Array, F: Array, K: Array, is_call: Array) -> Array:
    """The s = σ√T at which `black_value` is `value`; NaN outside the arbitrage bounds. Unchecked."""
    intrinsic = _intrinsic(F, K, is_call)
    time_value, slack = value - intrinsic, _INTRINSIC_ULPS * epsilon() * jnp.where(is_call, F, K)
    # Out of the money nothing was subtracted, so a positive price has all its digits however small it is.
    worthless = (time_value >= -slack) & (time_value <= jnp.where(intrinsic > 0, slack, 0.0))
    fraction = time_value / jnp.minimum(F, K)
    inside = (fraction > 0) & (fraction < 1) & ~worthless
    s = _invert(*jnp.broadcast_arrays(_distance(F, K), jnp.where(inside, fraction, 0.5)))
    return jnp.where(inside, s, jnp.where(worthless | (fraction == 0), 0.0, jnp.nan))


def black_slopes(s: Array, F: Array, K: Array, is_call: Array) -> tuple[Array, Array, Array]:
    """The derivatives of `black_value` in s, F and K."""
    sign = jnp.where(is_call, 1.0, -1.0)
    d = jnp.where(s == 0, jnp.sign(F - K) * 100, jnp.log(F / K) / jnp.where(s == 0, 1.0, s)) + s / 2
    return F * jnp.exp(-d * d / 2 - _LOG_ROOT_TWO_PI), sign * ndtr(sign * d), -sign * ndtr(sign * (d - s))


@black_value.defjvp
def _black_value_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    vega, delta, dual_delta = black_slopes(*primals)
    return black_value(*primals), vega * tangents[0] + delta * tangents[1] + dual_delta * tangents[2]


@implied_deviation.defjvp
def _implied_deviation_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    s = implied_deviation(*primals)
    vega, delta, dual_delta = black_slopes(s, *primals[1:])
    # At the intrinsic value the result is flat. An infinite slope would turn its neighbours' zero tangents into NaN.
    is_flat = (s == 0) & (vega == 0)
    slope = jnp.where(is_flat, 0.0, 1 / jnp.maximum(jnp.where(is_flat, 1.0, vega), jnp.finfo(s.dtype).tiny))
    return s, slope * (tangents[0] - delta * tangents[1] - dual_delta * tangents[2])


def _intrinsic(F: Array, K: Array, is_call: Array) -> Array:
    return jnp.maximum(jnp.where(is_call, F - K, K - F), 0.0)


def _distance(F: Array, K: Array) -> Array:
    """|log(F/K)|, with full relative accuracy near the money. XLA's own log1p loses two digits."""
    gap = jnp.abs(F - K) / jnp.minimum(F, K)
    rounded = 1 + gap
    return jnp.log(rounded) + (gap - (jax.lax.optimization_barrier(rounded) - 1)) / rounded


def _mills(z: Array) -> Array:
    y = (z - 5) / (z + 5)
    total = jnp.zeros_like(y)
    for coefficient in _MILLS:
        total = total * y + coefficient
    return total / (1 + z)


def _scaled_value(x: Array, s: Array) -> tuple[Array, Array, Array]:
    """log φ(a - t), a ratio, and whether their product is 1 less the scaled value rather than the value."""
    a, t = x / s, s / 2
    is_narrow = (t < 0.25) & (x < 2)
    near, far = _mills(jnp.where(is_narrow, a, jnp.abs(a - t))), _mills(a + t)
    # For small t the difference of ratios cancels: sum its Taylor series, whose terms obey a recurrence.
    even, odd = near, t * (1 - a * near)
    series = odd
    for n in range(2, 18, 2):
        even = (t * t * even - x / 2 * odd) * (1 / n)
        odd = (t * t * odd - x / 2 * even) * (1 / (n + 1))
        series += odd
    is_shortfall = (t > a) & ~is_narrow
    ratio = jnp.where(is_narrow, 2 * series, jnp.where(is_shortfall, near + far, near - far))
    return -((a - t) ** 2) / 2 - _LOG_ROOT_TWO_PI, jnp.maximum(ratio, 0.0), is_shortfall


def _first_guess(x: Array, fraction: Array) -> Array:
    """The larger of two rough lower bounds: Bachelier's formula, and the first term of Black's alone."""
    at_the_money = math.sqrt(2 * math.pi) * fraction
    depth = jnp.logaddexp(0.0, jnp.log(x) + x / 2 - jnp.log(at_the_money))
    bachelier = jnp.where(x > 0, x / depth * jnp.sqrt(1 + depth / 2 + 0.7 * jnp.sqrt(depth)), at_the_money)
    tail = jnp.where(fraction > 0.5, (1 - fraction) / (1 + jnp.exp(-x / 4)), fraction)
    spread = jnp.maximum(-jnp.log(4 * tail * (1 - tail)), 0.0)
    d = jnp.sign(fraction - 0.5) * jnp.sqrt(spread * (2 * spread + 22) / (spread + 14))
    return jnp.maximum(bachelier, d + jnp.sqrt(d * d + 2 * x))


def _invert(x: Array, fraction: Array) -> Array:
    """Householder's fourth-order steps on the logarithm of the value, or of 1 less it where that is small."""
    is_high = fraction > 0.5
    target = jnp.where(is_high, 1 - fraction, fraction)
    log_target = jnp.log(target)

    def improve(_: int, s: Array) -> Array:
        log_vega, ratio, is_shortfall = _scaled_value(x, s)
        vega = jnp.exp(log_vega)
        ratio = jnp.where(is_shortfall == is_high, ratio, 1 / vega - ratio)
        quotient = vega * ratio / target
        is_normal = quotient > 1e-3
        miss = jnp.log(jnp.where(is_normal, quotient, ratio)) + jnp.where(is_normal, 0, log_vega - log_target)
        # Derivatives are in units of s, so that no power of a tiny s overflows.
        slope = jnp.where(is_high, -s, s) / ratio
        a2, t2 = (x / s) ** 2, s * s / 4
        second = a2 - t2 - slope
        third = second * (second - slope) - 3 * a2 - t2
        newton = -miss / slope
        step = newton * (1 + second * newton / 2) / (1 + newton * (second + third * newton / 6))
        return s + s * jnp.clip(step, -0.5, 1.0)

    return fori_loop(0, _ITERATIONS, improve, _first_guess(x, fraction))
