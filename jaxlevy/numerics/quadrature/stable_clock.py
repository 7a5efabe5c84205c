"""A quadrature rule for the positive law S with Lévy density rate·e^{-decay·s}·s^{-1-α}/Γ(1-α), 0 ≤ α < 1.

With n = (rate·s^-α)^(1/(1-α)) and β = α/(1-α), Zolotarev's integral gives the density of log S as the value at
the saddle point times n/π·∫ (1 + βB)·e^{-nB} du over [0, π], where B(u) depends only on α.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.numerics.special.elementary import exprel, sinc_remainder
from jaxlevy.support.checks import is_float32, nan_unless
from jaxlevy.support.control_flow import fori_loop

_TIMES = 768
_ANGLES = 256
_SERIES_TERMS = 128
_SERIES_LIMIT = 0.8
LARGEST_ALPHA = 0.9975
"""Nearer 1 the integrand over the angle is too steep for its nodes, and the weights are NaN."""


def clock_rule(
    alpha: Array, rate: Array, decay: Array | None, centring: Array | None, steepness: Array | None
) -> tuple[Array, Array]:
    """log s and log weights. `decay` is None for a stable law, and then so are the other two.

    The nodes crowd about the bulk of the law with the decay `centring`, and in the tail they resolve an
    integrand that falls as e^{-steepness·s}.
    """
    log_times, log_steps = _time_nodes(*jax.lax.stop_gradient((alpha, rate, centring, steepness)))
    log_power = jnp.log(rate) - alpha * log_times
    log_n = log_power / (1 - alpha)
    in_series = log_power < jnp.log(_SERIES_LIMIT * jax.lax.stop_gradient(alpha))
    safe_alpha = jnp.where(jnp.any(in_series), alpha, 0.5)
    series = _log_series(safe_alpha, jnp.where(in_series, log_power - jnp.log(safe_alpha), -2.0))
    n = jnp.exp(jnp.where(in_series, 0.0, log_n))
    integral = log_n + _log_angle_integral(alpha, n)
    if decay is None:
        return log_times, log_steps + jnp.where(in_series, series, integral - n * (1 - alpha) / alpha)
    mean_count, damping = rate * decay**alpha, decay * jnp.exp(log_times)
    # This is mean_count/α - n/β, in a form that has a limit at α = 0.
    gap = jnp.where(in_series, 0.0, jnp.log(mean_count / decay) - log_times) / (1 - alpha)
    saddle = n - mean_count * gap * exprel(alpha * gap)
    return log_times, log_steps - damping + jnp.where(in_series, series + mean_count / safe_alpha, integral + saddle)


def _even_in(measure: Callable[[Array], Array], lower: Array, upper: Array, count: int) -> tuple[Array, Array]:
    """The midpoint rule in the increasing function `measure`: nodes in [lower, upper], and weights."""
    start = measure(lower)
    step = (measure(upper) - start) / count
    targets = start + step * (np.arange(count) + 0.5)

    def halve(level: Array, nodes: Array) -> Array:
        return nodes + jnp.where(measure(nodes) < targets, 1, -1) * (upper - lower) / 4 * 0.5**level

    nodes = fori_loop(0, 24, halve, jnp.full(count, (lower + upper) / 2))

    def polish(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, slopes = jax.jvp(measure, (state[0],), (jnp.ones_like(state[0]),))
        return state[0] - (values - targets) / slopes, step / slopes

    return fori_loop(0, 3, polish, (nodes, nodes))


def _time_nodes(alpha: Array, rate: Array, decay: Array | None, steepness: Array | None) -> tuple[Array, Array]:
    # How far in log s the nodes may stray from the bulk before powers of s overflow.
    log_span = 25.0 if is_float32() else 100.0
    # The law has its steep side where n is about β, unless tempering has moved the bulk further in.
    log_root = (jnp.log(alpha / (1 - alpha) + 1e-30) - jnp.log(rate)) / (alpha + 1e-30)
    if decay is not None:
        log_root = jnp.clip(log_root, jnp.log(decay), jnp.log(decay) + log_span)
    log_count = jnp.log(rate) + alpha * log_root
    centre, width = log_count - log_root, jnp.minimum(jnp.sqrt((1 - alpha) * jnp.exp(-log_count)), 1.0)
    lower = centre - jnp.minimum(log_span, 8 * (1 - alpha) / alpha)
    if decay is None:
        upper = centre + jnp.minimum(jnp.maximum(log_span, 28 / alpha), 2.5 * log_span)
    else:
        upper = jnp.log(2 * jnp.exp(centre) + 4000 / decay)

    def measure(y: Array) -> Array:
        tail = 0.0 if steepness is None else 2 * jnp.sqrt(steepness) * jnp.exp(y / 2)
        return 1.2 * y + 5 * jnp.arcsinh((y - centre) / (3 * width)) + tail

    nodes, weights = _even_in(measure, lower, upper, _TIMES)
    return nodes, jnp.log(weights)


def _log_series(alpha: Array, log_x: Array) -> Array:
    """The density of the logarithm of a stable law in its tail, as a power series in x = rate·s^-α/α."""
    k = np.arange(1, _SERIES_TERMS + 1)
    factors = jnp.exp(gammaln(alpha * k + 1) - gammaln(k + 1.0)) * jnp.sin(math.pi * (1 - alpha) * k) / math.pi
    return log_x + jnp.log(jnp.sum(factors * jnp.exp((k - 1) * log_x[:, None]), axis=1))


def _angle(position: Array) -> tuple[Array, Array]:
    """An angle u in (0, π) that nears both ends geometrically, and π - u."""
    z = 1e-3 * jnp.sinh(position)
    root = jnp.sqrt(1 + z**2)
    return math.pi * z / root, math.pi / (root * (root + z))


def _zolotarev(alpha: Array, position: Array) -> Array:
    """log(1 + βB)/α."""
    u, rest = _angle(position)
    sinc, small_sinc = jnp.sin(jnp.minimum(u, rest)) / u, _sinc(alpha * u)
    # sin((1-α)u)/((1-α)·sin u) is 1 + α·excess.
    excess = (1 - alpha * u**2 / 2 * _sinc(alpha * u / 2) ** 2 - jnp.cos(u) * small_sinc / sinc) / (1 - alpha)
    return jnp.log(small_sinc / sinc) / (1 - alpha) + excess / exprel(jnp.log1p(alpha * excess))


def _sinc(u: Array) -> Array:
    return jnp.where(u < 1, 1 + sinc_remainder(u), jnp.sin(u) / jnp.maximum(u, 0.5))


def _log_angle_integral(alpha: Array, n: Array) -> Array:
    fixed = jax.lax.stop_gradient(alpha)
    beta, last = fixed / (1 - fixed), 50 / jax.lax.stop_gradient(n).min()
    # Where nB has passed 50 for every n: at the latest, B is about π/(π - u) there.
    furthest = 8 + jnp.log1p(last) / 2
    candidates = furthest * np.linspace(0, 1, 513)[1:]
    beyond = _zolotarev(fixed, candidates) > last / (1 - fixed) / exprel(jnp.log1p(beta * last))
    end = candidates[jnp.argmax(beyond.at[-1].set(True))]
    positions, steps = _even_in(lambda y: 2 * y + fixed * _zolotarev(fixed, y), jnp.asarray(1e-15), end, _ANGLES)
    steps *= jnp.abs(jax.jvp(_angle, (positions,), (jnp.ones_like(positions),))[1][1])
    logs = _zolotarev(alpha, positions)
    drop = (1 - alpha) * logs * exprel(alpha * logs)
    total = jnp.sum(steps * jnp.exp(alpha * logs - n[:, None] * drop), axis=1)
    return nan_unless(alpha <= LARGEST_ALPHA, jnp.log(total / math.pi + 1e-30))
