"""The trapezoid rule on a contour from `contour.py`, with its step halved until it has converged.

It assumes an integrand that is analytic around the contour, so that the error falls geometrically in the number of
nodes. The change at the last halving gives the estimate of the error.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxlevy.fourier.univariate.contour import Contour, cumulant_at_nodes, nodes, plan_contour
from jaxlevy.fourier.univariate.integrand import MOST_ROUNDING, Integrand, Points, Quadrature, Saddle, log_expm1
from jaxlevy.numerics.special.elementary import computed_once, cosine, sine
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import while_loop
from jaxlevy.support.derivatives.rules import custom_jvp

_NODES_PER_PASS = 64
_MOST_PASSES = 4096
# Two rules agree by chance at some x. So they are also compared on the integrand times a slow wave, of this many
# radians a node, where they agree by chance at other x.
_CHECK_FREQUENCY = 0.27
# Two rules that share this much of the digits are converging geometrically.
_CONVERGING_DIGITS = 0.55


class _Sums(NamedTuple):
    passes: Array
    total: Array
    checks: Array
    """The sums of the terms, of the terms times the slow wave, and of their moduli; not differentiated."""
    coarse: Array
    error: Array
    done: Array


def integrate_on_contour(
    integrand: Integrand, saddle: Saddle, points: Points, tail_size: Callable[[Array, Array], Array]
) -> Quadrature:
    """Integrate on the contour that suits the anchor.

    `tail_size(value, log_size)` is the number against which an error is to be measured.
    """
    x, t, wanted, anchor = points
    fixed = jax.lax.stop_gradient
    contour = plan_contour(fixed(integrand), saddle, fixed(x), fixed(t), anchor)
    serves = contour.serves & wanted & ~saddle.runs_off
    step = (contour.end - contour.start) / _NODES_PER_PASS
    # From the origin the contour starts with a small arc around the pole there.
    arc = (0.5 - contour.angle / math.pi - (saddle.region == 0)) * integrand.pole_at_origin()
    arc = jnp.where(saddle.on_edge & ~contour.removes_level, arc * jnp.exp(-contour.log_size), 0.0)
    # A contour that removes the atom serves the anchor's time alone.
    arc *= jnp.where(contour.removes_atom, -jnp.expm1(-t[anchor] * integrand.growth.jump_rate), 1.0)
    rounding = fixed(epsilon() * (4 + jnp.abs(t * saddle.level) + jnp.abs(x * saddle.tilt)))
    is_lost = ~serves[anchor] | (rounding[anchor] > MOST_ROUNDING)

    def add_pass(old: _Sums) -> _Sums:
        level = jnp.left_shift(1, 31 - jax.lax.clz(jnp.maximum(old.passes, 1)))
        shift = jnp.where(old.passes == 0, 0.0, (old.passes - level + 0.5) / level)
        part, checks = _one_pass(integrand, contour, shift, step, (x, t, t[anchor]))
        passes, total, checks = old.passes + 1, old.total + part, old.checks + checks
        # The nodes are evenly spaced after each power of two passes.
        complete = (passes & old.passes) == 0
        means = checks / passes
        value, scale = means[0] + fixed(arc), means[2]
        change = jnp.maximum(jnp.abs(means[0] - old.coarse[0]), jnp.abs(means[1] - old.coarse[1]) / 4)
        size, noise = tail_size(value, contour.log_size), rounding * scale
        # Halving the step squares the relative error; trust it only to raise it to the power 1.5.
        error = jnp.where(change <= epsilon() ** _CONVERGING_DIGITS * size, change * jnp.sqrt(change / scale), change)
        error = jnp.where(change == 0, 0.0, error)
        settled = ~(error > jnp.maximum(2 * noise, 400 * epsilon() * size))
        done = settled[anchor] & (jnp.all(settled | ~serves) | (passes >= 4))
        done = (complete & (passes > 1) & done) | (passes >= _MOST_PASSES)
        return _Sums(passes, total, checks, jnp.where(complete, means, old.coarse), error + noise, done)

    zeros = jnp.zeros_like(x)
    checks = jnp.stack([zeros] * 3)
    start = _Sums(jnp.int32(0), zeros, checks, checks, zeros + jnp.inf, is_lost)
    sums = while_loop(lambda sums: ~sums.done, add_pass, start)
    value = sums.total / jnp.maximum(sums.passes, 1) + arc
    error = jnp.where(jnp.isposinf(value) & contour.extrapolates, 0.0, sums.error)
    return Quadrature(value, error, contour.log_size, contour.removes_atom, serves, sums.passes >= _MOST_PASSES)


@jax.jit
def _one_pass(
    integrand: Integrand, contour: Contour, shift: Array, step: Array, points: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """The rule on one shifted grid, and the sums that check it."""
    (x, t, anchor_time), saddle, index = points, contour.saddle, np.arange(_NODES_PER_PASS)
    y = contour.start + (index + shift) * step
    offset, log_modulus, argument = nodes(integrand, saddle, contour.angle, y)
    rate = cumulant_at_nodes(integrand, contour, y, offset)
    log_share = jnp.log(step / math.pi) - jnp.where((index == 0) & (shift == 0), math.log(2), 0.0)
    log_weight = log_modulus + log_share - contour.log_size + 1j * argument

    subtracts = contour.removes_atom | contour.removes_level
    level = jnp.where(contour.removes_atom, -integrand.growth.jump_rate, saddle.level)
    remainder = anchor_time * (level - saddle.level) + log_expm1(anchor_time * (rate - level))
    log_weight += jnp.where(subtracts, remainder, 0.0)
    rate = jnp.where(subtracts, 0.0, rate - saddle.level)

    log_terms, baseline = jnp.real(anchor_time * rate + log_weight), _NODES_PER_PASS // 8
    log_ratio = (log_terms[-1] - log_terms[-1 - baseline]) / baseline
    last = contour.extrapolates & (index == index[-1])
    diverges = contour.extrapolates & (log_ratio > -1e3 * epsilon())
    log_weight -= jnp.where(last & ~diverges, jnp.log(-jnp.expm1(log_ratio)), 0.0)
    wave = jax.lax.stop_gradient(cosine(jnp.where(contour.extrapolates, 0.0, _CHECK_FREQUENCY) * (index + shift)))
    total, checks = _sum_terms(*map(computed_once, (rate, log_weight, offset)), x, t, wave)
    total = jnp.where(diverges, jnp.nan if integrand.poles else jnp.inf, total)
    return total, jax.lax.stop_gradient(jnp.stack([total, *checks]))


def _terms(rate: Array, log_weight: Array, offset: Array, x: Array, t: Array) -> tuple[Array, Array]:
    """Moduli and arguments of exp(t·rate - x·offset + log_weight), with shape (nodes, points)."""

    def part(of: Callable[[Array], Array]) -> Array:
        return of(rate)[:, None] * t - of(offset)[:, None] * x + of(log_weight)[:, None]

    return jnp.exp(part(jnp.real)), part(jnp.imag)


def _column_sums(terms: Array, weights: Array | None = None) -> Array:
    # XLA fuses a product with what computes the terms, and on the CPU a sum it doesn't.
    return matmul(jnp.ones(len(terms)) if weights is None else weights, terms)


@custom_jvp
def _sum_terms(rate: Array, log_weight: Array, offset: Array, x: Array, t: Array, wave: Array) -> tuple[Array, Any]:
    """The imaginary part of the sum over the nodes; then that with `wave` as weights, and the sum of the moduli."""
    modulus, argument = _terms(rate, log_weight, offset, x, t)
    imaginary = modulus * sine(argument)
    return _column_sums(imaginary), (_column_sums(imaginary, wave), _column_sums(modulus))


@functools.partial(_sum_terms.defjvp, symbolic_zeros=True)
def _sum_terms_jvp(primals: Any, tangents: Any) -> Any:
    # The terms are computed once, and every direction of differentiation is a product with them.
    (rate, _, offset, _, t, wave), (rate_dot, log_weight_dot, _, x_dot, t_dot, _) = primals, tangents
    modulus, argument = _terms(*primals[:5])
    real, imaginary = modulus * cosine(argument), modulus * sine(argument)

    def weighted(*pairs: tuple[Any, Any]) -> Any:
        """The sum with each pair's factors for the nodes, times its factors for the points, over all that move."""
        moving = [pair for pair in pairs if not any(isinstance(part, SymbolicZero) for part in pair)]
        if not moving:
            return jnp.zeros_like(t)
        rows = jnp.stack([at_nodes for at_nodes, _ in moving])
        sums = matmul(rows.real, imaginary) + matmul(rows.imag, real)
        return sum(at_points * row for (_, at_points), row in zip(moving, sums, strict=True))

    total_dot = weighted((rate, t_dot), (-offset, x_dot)) + weighted((rate_dot, t), (log_weight_dot, 1))
    checks = jax.lax.stop_gradient((_column_sums(imaginary, wave), _column_sums(modulus)))
    return (_column_sums(imaginary), checks), (total_dot, jax.tree.map(jnp.zeros_like, checks))
