"""American calls and puts under Brownian motion, from the integral equation of the exercise boundary.

A put is the European, and the interest less the dividends that it earns while the spot is below the boundary (Kim,
1990). At the boundary that sum is the payout. The equation is solved by Andersen, Lake and Offengenden's (2016)
iteration at Chebyshev points. What is left of it between those points bounds the error, by optional stopping.

It assumes flat rates and one boundary. With two, which takes negative rates, the error is infinite.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from jaxlevy.induction.payouts import Option
from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.support.backend import matmul
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon, negligible
from jaxlevy.support.control_flow import scan, select
from jaxlevy.support.tables import Table
from jaxlevy.support.verify import SPOT_MOVE, Attempt

# The boundary leaves its limit at expiry as √(τ·log τ), so its squared depth is interpolated in the fourth root of τ.
_ROOTS = Table(np.sin(np.pi / 32 * np.arange(17)) ** 2)
_ITERATIONS = 20
_SPOTS_AT_ONCE = 256
_LEAST_ERROR = 1e-10
"""No independent method has confirmed a smaller one."""


class _Rule(NamedTuple):
    """For an integral over the time from now to expiry, in shares of it."""

    elapsed: np.ndarray
    left: np.ndarray
    weights: np.ndarray


def _boundary_rule() -> _Rule:
    """From a spot on the boundary, the integrand has only a square root at either end."""
    nodes, weights = unit_rule(20)
    angles = np.pi / 2 * nodes
    return _Rule(np.sin(angles) ** 2, np.cos(angles) ** 2, np.pi / 2 * weights * np.sin(2 * angles))


def _spot_rule() -> _Rule:
    """The trapezoid rule in the logarithm of the time, which a spot at any distance from the boundary needs."""
    step = 0.5
    y = np.arange(-32, 4 + step, step)
    odds = np.exp(y + np.exp(y - 1))
    return _Rule(odds / (1 + odds), 1 / (1 + odds), step * (1 + np.exp(y - 1)) * odds / (1 + odds) ** 2)


class _Put(NamedTuple):
    """Struck at 1. Its boundary is a Chebyshev series up to the `horizon`, for the squared depth below the `limit`."""

    sigma: Array
    rate: Array
    dividend: Array
    horizon: Array

    @property
    def limit(self) -> Array:
        is_below = self.dividend > self.rate
        return jnp.log(jnp.where(is_below, self.rate, 1) / jnp.where(is_below, self.dividend, 1))

    def boundary(self, series: Array, roots: Any) -> Array:
        """Its logarithm, at these fourth roots of the time to expiry over the horizon."""
        y, later, last = 2 * roots - 1, 0.0, 0.0
        for coefficient in list(series)[:0:-1]:
            later, last = last, 2 * y * last - later + coefficient
        return computed_once(self.limit - jnp.sqrt(jnp.maximum(y * last - later + series[0], negligible())))

    def terms(self, x: Array, roots: Any, boundary: Array, rule: _Rule, side: float) -> Array:
        """(2, spots, nodes + 1): those of the cash and of the asset, with the European's last.

        They count paths below the `boundary` (spots, nodes) for a `side` of -1, and above it for 1.
        """
        root_time, legs = jnp.sqrt(self.horizon) * roots[:, None] ** 2, np.array([-0.5, 0.5])[:, None, None]
        yields = jnp.stack([self.rate, self.dividend])[:, None, None] * root_time**2
        shares, lengths = np.append(rule.elapsed, 1), np.append(rule.weights, 0)
        weights = jnp.exp(-yields * shares) * (yields * lengths + (lengths == 0))
        spread = self.sigma * root_time * np.sqrt(shares)
        gaps = x[:, None] - jnp.pad(boundary, [(0, 0), (0, 1)]) + (yields[0] - yields[1]) * shares
        return weights * jax.lax.erfc(jnp.clip(-side * (gaps / spread + legs * spread) / math.sqrt(2), -26, 26)) / 2

    def solved(self) -> Array:
        roots, rule, (sigma, rate, dividend, horizon) = _ROOTS[1:], _boundary_rule(), jax.lax.stop_gradient(self)
        # At expiry the depth is 0.
        to_series = np.linalg.inv(chebvander(2 * _ROOTS[:] - 1, len(roots)))[:, 1:]

        def improved(depths: Array, _: None) -> tuple[Array, None]:
            boundary = self.boundary(matmul(to_series, depths**2), roots[:, None] * rule.left**0.25)
            cash, asset = jnp.sum(self.terms(self.limit - depths, roots, boundary, rule, 1), axis=-1)
            return self.limit - jnp.log(cash / asset), None

        # The guess tends to the boundary of the perpetual put.
        slope = (rate - dividend) / sigma**2 - 0.5
        power = slope + jnp.sqrt(slope**2 + 2 * rate / sigma**2)
        deepest = jax.lax.stop_gradient(self.limit) + jnp.log1p(1 / jnp.maximum(power, 1e-3))
        deepest = jnp.maximum(deepest, math.sqrt(epsilon()))
        guess = -deepest * jnp.expm1(-2 * sigma * jnp.sqrt(horizon) * roots**2 / deepest)
        return matmul(to_series, scan(improved, guess, length=_ITERATIONS)[0] ** 2)


def american_option(
    variance: Array, rate: Array, dividend: Array, option: Option, maturity: Array, x: Array
) -> Attempt:
    """The values in strikes, for vectors of maturities and of x = log(spot/strike). All share one boundary.

    A call is a put with the asset as numeraire.
    """
    (earned, saved), fixed, rule = option.interest(rate, dividend), jax.lax.stop_gradient, _spot_rule()
    pays, diffuses = (earned > 0) | (saved < earned), variance > 0
    is_solved, sigma = pays & (earned >= 0), jnp.sqrt(jnp.where(diffuses, variance, 1.0))
    put = _Put(sigma, earned, saved, fixed(jnp.max(maturity)))
    solvable = select(is_solved, put, put._replace(rate=jnp.ones(()), dividend=jnp.zeros(())))
    series, counts = solvable.solved(), jnp.append(jnp.full(len(rule.weights), 1.0 * is_solved), 1)

    def waiting(rows: Array) -> Array:
        """The put, and the change that doubling the rule's step would make."""
        (height, roots), signs = rows.T, np.append((-1.0) ** np.arange(len(rule.weights)), 0)
        cash, asset = put.terms(height, roots, solvable.boundary(series, roots[:, None] * rule.left**0.25), rule, -1)
        terms = counts * (cash - jnp.exp(height)[:, None] * asset)
        return matmul(terms, np.stack([np.ones_like(signs), signs], axis=1))

    # Points on the boundary come last, to show what is left of its equation.
    count, roots = len(x), jnp.append((maturity / put.horizon) ** 0.25, (_ROOTS[1:] + _ROOTS[:-1]) / 2)
    edges = solvable.boundary(series, roots)
    heights = jnp.append(-option.sign * x, fixed(edges[count:]))
    values, changes = map_in_chunks(waiting, jnp.stack([heights, roots], axis=1), _SPOTS_AT_ONCE, 1).T
    rewards = -jnp.expm1(heights)
    excess, is_earlier = fixed(values - rewards), _ROOTS[:-1] < fixed(roots[:count, None]) + _ROOTS[1]
    residuals = jnp.max(jnp.where(is_earlier, jnp.abs(excess[count:]), 0), axis=1)
    # An excess that rounds to less than nothing would lose its curvature to the payout's.
    values += is_solved * jnp.maximum(16 * epsilon() - excess, 0)
    value = jnp.where(is_solved & (heights <= edges), rewards, values)[:count]

    # Halving the rule's step about squares its error, as a share of the interest.
    interest = jnp.minimum(jnp.maximum(solvable.rate, -solvable.dividend) * maturity, 1)
    error = is_solved * (2 * residuals + 10 * changes[:count] ** 2 / interest + _LEAST_ERROR) + 32 * epsilon()
    error = jnp.where(diffuses & (is_solved | ~pays) & jnp.isfinite(error), error, jnp.inf)
    # The residual changes sign over a twenty-fifth of the maturity, and so over a fifth of the spread.
    steepness = 1 + 5 * SPOT_MOVE / (sigma * jnp.sqrt(maturity))
    unit = jnp.where(option.sign > 0, jnp.exp(x), 1)
    return Attempt(unit * value, *fixed((unit * error, unit * error * steepness**2)))
