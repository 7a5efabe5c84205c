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

from jaxlevy.induction.payouts import Option
from jaxlevy.numerics.quadrature.panels import lagrange_values, unit_rule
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
_SPOTS_AT_ONCE = 128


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


def _interpolation(roots: np.ndarray) -> np.ndarray:
    """At expiry the depth is 0, so that point has no weight."""
    return lagrange_values(_ROOTS[:], roots)[..., 1:]


class _Put(NamedTuple):
    """Struck at 1. Its boundary is held as the squared depths of its logarithm below the `limit`."""

    sigma: Array
    rate: Array
    dividend: Array
    maturity: Array

    @property
    def limit(self) -> Array:
        is_below = self.dividend > self.rate
        return jnp.log(jnp.where(is_below, self.rate, 1) / jnp.where(is_below, self.dividend, 1))

    def boundary(self, squares: Array, roots: np.ndarray) -> Array:
        found = matmul(_interpolation(roots), squares)
        return self.limit - jnp.sqrt(jnp.maximum(found, negligible()))

    def terms(self, x: Array, times: Any, boundary: Array, rule: _Rule, side: float) -> Array:
        """(2, spots, nodes + 1): those of the cash and of the asset, with the European's last.

        They count paths below the `boundary` for a `side` of -1, and above it for 1. `times` are shares of the maturity.
        """
        shares, legs = np.reshape(times, (-1, 1)) * np.append(rule.elapsed, 1), np.array([-0.5, 0.5])[:, None, None]
        yields = jnp.stack([self.rate, self.dividend])[:, None, None] * self.maturity
        lengths = np.reshape(times, (-1, 1)) * np.append(rule.weights, 0)
        weights = computed_once(jnp.exp(-yields * shares) * (yields * lengths + (lengths == 0)))
        spread = self.sigma * jnp.sqrt(self.maturity) * np.sqrt(shares)
        gaps = x[:, None] - jnp.pad(boundary, [(0, 0), (0, 1)]) + (yields[0] - yields[1]) * shares
        return weights * jax.lax.erfc(jnp.clip(-side * (gaps / spread + legs * spread) / math.sqrt(2), -26, 26)) / 2

    def solved(self) -> Array:
        roots, rule, (sigma, rate, dividend, maturity) = _ROOTS[1:], _boundary_rule(), jax.lax.stop_gradient(self)

        def improved(depths: Array, _: None) -> tuple[Array, None]:
            boundary = self.boundary(depths**2, roots[:, None] * rule.left**0.25)
            cash, asset = jnp.sum(self.terms(self.limit - depths, roots**4, boundary, rule, 1), axis=-1)
            return self.limit - jnp.log(cash / asset), None

        # The guess tends to the boundary of the perpetual put.
        slope = (rate - dividend) / sigma**2 - 0.5
        power = slope + jnp.sqrt(slope**2 + 2 * rate / sigma**2)
        deepest = jax.lax.stop_gradient(self.limit) + jnp.log1p(1 / jnp.maximum(power, 1e-3))
        deepest = jnp.maximum(deepest, math.sqrt(epsilon()))
        guess = -deepest * jnp.expm1(-2 * sigma * jnp.sqrt(maturity) * roots**2 / deepest)
        return scan(improved, guess, length=_ITERATIONS)[0] ** 2

    def value_terms(self, squares: Array, x: Array, roots: np.ndarray) -> Array:
        rule = _spot_rule()
        cash, asset = self.terms(x, roots**4, self.boundary(squares, roots[:, None] * rule.left**0.25), rule, -1)
        return cash - jnp.exp(x)[:, None] * asset

    def residual(self, squares: Array) -> Array:
        between = (_ROOTS[1:] + _ROOTS[:-1]) / 2
        x = self.boundary(squares, between)
        return jnp.max(jnp.abs(jnp.sum(self.value_terms(squares, x, between), axis=1) + jnp.expm1(x)))


def american_option(
    variance: Array, rate: Array, dividend: Array, option: Option, maturity: Array, x: Array
) -> Attempt:
    """The value at a vector x = log(spot/strike), in strikes. A call is a put with the asset as numeraire."""
    earned, saved = option.interest(rate, dividend)
    pays, diffuses = (earned > 0) | (saved < earned), variance > 0
    is_solved, sigma = pays & (earned >= 0), jnp.sqrt(jnp.where(diffuses, variance, 1.0))
    put = _Put(sigma, earned, saved, maturity)
    solvable = select(is_solved, put, put._replace(rate=jnp.ones(()), dividend=jnp.zeros(())))
    squares, rule, depth = solvable.solved(), _spot_rule(), -option.sign * x
    boundary = jnp.where(is_solved, solvable.boundary(squares, rule.left[None] ** 0.25), 0)
    counts = jnp.append(jnp.full(len(rule.weights), 1.0 * is_solved), 1)

    def at(depth: Array) -> Array:
        cash, asset = put.terms(depth, 1.0, boundary, rule, -1)
        terms = computed_once(counts * (cash - jnp.exp(depth)[:, None] * asset))
        signs = np.append((-1.0) ** np.arange(len(rule.weights)), 0)
        return matmul(terms, np.stack([np.ones_like(signs), signs], axis=1))

    value, change = map_in_chunks(at, depth, _SPOTS_AT_ONCE).T
    reward = -jnp.expm1(depth)
    # An excess that rounds to less than nothing would lose its curvature to the payout's.
    value += jax.lax.stop_gradient(is_solved * jnp.maximum(reward + 16 * epsilon() - value, 0))
    value = jnp.where(is_solved & (depth <= solvable.boundary(squares, np.ones(()))), reward, value)

    solvable, squares, change = jax.lax.stop_gradient((solvable, squares, change))
    # Halving the rule's step about squares its error, as a share of the interest.
    interest = jnp.minimum(jnp.maximum(solvable.rate, -solvable.dividend) * solvable.maturity, 1)
    error = is_solved * (2 * solvable.residual(squares) + 10 * change**2 / interest) + 32 * epsilon()
    error = jnp.where(diffuses & (is_solved | ~pays) & jnp.isfinite(error), error, jnp.inf)
    # The residual changes sign over a twenty-fifth of the maturity, and so over a fifth of the spread.
    steepness = 1 + 5 * SPOT_MOVE / (solvable.sigma * jnp.sqrt(solvable.maturity))
    unit = jnp.where(option.sign > 0, jnp.exp(x), 1)
    return Attempt(unit * value, unit * error, unit * error * steepness**2)
