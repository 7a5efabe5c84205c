"""First passage and knock-outs for levels that are watched continuously, from the transforms of `wiener_hopf`.

It assumes a Lévy process. A knock-out is a put; a call is that put with the asset as numeraire.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Period
from jaxlevy.numerics.quadrature.graded_line import GradedLine
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.passage.spectrum import sample
from jaxlevy.passage.wiener_hopf import Edge, free_expectation, returns
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond
from jaxlevy.support.estimates import Estimate
from jaxlevy.support.verify import Attempt

# Times within an octave share their transforms. This many octaves can be told apart in one call.
_OCTAVES = 48
_CENTRE = 0.8
"""An octave's horizon, as a share of its end: a Laplace inversion is best near its horizon."""
_CHUNK = 32
_FAR = 1e30
_ON_STRIKE_DIGITS = 0.4
"""A level within epsilon to this power of the strike counts as below it: a derivative in that gap would be noise."""


def knock_out(period: Period, claim: Any, x: Array, resolution: float, count: int, legs: int) -> Attempt:
    """The value at `x` of an option with one `Kill`, in its units. It has two `legs` if it has a rebate too."""
    (X, rate, dividend), (kill,), maturity = period, claim.events, claim.maturity
    levels, sides = _levels(kill.lower, kill.upper, count)
    interest, discount = rate * kill.at_hit, jnp.exp(-rate * maturity)

    def leg(sign: Array) -> Attempt:
        value, error, local_error, _ = _unit_claim(
            X, resolution, x, levels, sides, maturity, sign, interest * (sign == 0)
        )
        forward = jnp.exp(x + (rate - dividend) * maturity)
        unit = discount * jnp.where(sign > 0, forward, jnp.where(sign < 0, 1, -kill.rebate))
        return Attempt(unit * value, jnp.abs(unit) * error, jnp.abs(unit) * local_error)

    if legs == 1:
        return leg(claim.payout.sign)
    return jax.tree.map(lambda part: jnp.sum(part, axis=0), jax.lax.map(leg, claim.payout.sign * np.array([1.0, 0.0])))


def _levels(lower: Array, upper: Array, count: int) -> tuple[Array, Array]:
    """The levels in use, and their sides: -1 for the lower and 1 for the upper."""
    sides = jnp.array([-1.0, 1.0]) if count == 2 else jnp.where(lower > -jnp.inf, -1.0, 1.0)[None]
    return computed_once(jnp.clip(jnp.where(sides < 0, lower, upper), -_FAR, _FAR)), sides


def _at_least(value: Array, least: Any) -> Array:
    """`value`, raised to `least` with its derivatives kept. Beside a level, a tiny error crosses such a bound."""
    return jnp.where(value < least, least + (value - jax.lax.stop_gradient(value)), value)


def _free(line: GradedLine, exponent: Array, edges: Edge, fronts: Array, x: Array, resolution: float) -> Estimate:
    """`free_expectation` of each edge."""
    return jax.vmap(lambda edge, front: free_expectation(line, exponent, edge, front, x, resolution))(edges, fronts)


def first_passage(count: int, X: Process, resolution: float, t: Array, lower: Array, upper: Array) -> Estimate:
    """P(a level is reached by t), for a vector of positive times. At most `count` of the levels are finite."""
    levels, sides = _levels(lower, upper, count)
    nearest, origin = jax.lax.stop_gradient(jnp.min(jnp.abs(levels))), jnp.zeros(())
    # A level that is close says little about the scale of the paths, so the unit follows it only when it must.
    unit = jnp.clip(1.0, nearest, nearest / math.sqrt(epsilon()))
    edges = Edge(levels / unit, sides, jnp.ones_like(sides), jnp.zeros_like(sides))
    (lowest, highest), index = X.strip(), X.growth().index
    radius = unit * jnp.minimum(-lowest, highest)

    def solve(horizon: Array) -> tuple[Array, ...]:
        """The panels, the exponent, the fronts; and at each time that is within the octave, the returns."""
        spectrum = sample(lambda p: X.exponent_on_line(p / unit, origin), horizon, radius, index, resolution, origin)
        times = jnp.where(t < 2 * horizon, t, horizon)
        found, controls, fronts, has_front = returns(spectrum, edges, None, origin, origin[None], times, resolution)
        return (
            spectrum.line.edges,
            spectrum.exponent,
            controls.constant,
            fronts * has_front[..., None, None],
            *found[:2],
        )

    def at_time(time: Array, panels: Array, exponent: Array, steps: Array, fronts: Array, *returned: Array) -> Any:
        controls = edges._replace(constant=steps)
        values, errors = _free(GradedLine.between(panels), time * exponent, controls, fronts, origin, resolution)
        return -_at_least(-returned[0] - jnp.sum(values), -1.0), returned[1] + jnp.sum(errors)

    if t.size == 1:
        return Estimate(*map(jnp.ravel, at_time(t[0], *solve(jax.lax.stop_gradient(t[0])))))

    def solve_if_used(horizon: Array) -> tuple[Array, ...]:
        unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, horizon))
        is_used = horizon < jnp.inf
        return cond(any_in_batch(is_used), solve, lambda _: unused, jnp.where(is_used, horizon, 1))

    longest = jax.lax.stop_gradient(jnp.max(t))
    horizons = _CENTRE * longest * 2 ** jnp.ceil(jnp.log2(jax.lax.stop_gradient(t) / longest))
    distinct = jnp.unique(horizons, size=min(t.size, _OCTAVES), fill_value=jnp.inf)
    slots = jnp.searchsorted(distinct, horizons, method="compare_all")
    *shared, values, errors = jax.lax.map(jax.checkpoint(solve_if_used), distinct)

    def at_index(index: Array) -> tuple[Array, Array]:
        slot = slots[index]
        value, error = at_time(
            t[index], *(part[slot] for part in shared), values[slot, 0, index], errors[slot, 0, index]
        )
        return value, jnp.where(slot < distinct.size, error, jnp.inf)

    return Estimate(*map_in_chunks(jax.vmap(at_index), jnp.arange(t.size), _CHUNK))


def _unit_claim(
    X: Process, resolution: float, x: Array, levels: Array, sides: Array, maturity: Array, sign: Array, interest: Array
) -> Attempt:
    """E[(1 - exp(x + X))⁺; no level is reached] for a put. A call is that put with the asset as numeraire.

    For a `sign` of 0 it is -E[exp(interest·(maturity - τ)); τ ≤ maturity], where τ is when a level is reached.
    """
    tilt, flip, is_option = jnp.where(sign > 0, 1.0, 0.0), jnp.where(sign > 0, -1.0, 1.0), jnp.abs(sign)

    def exponent(p: Array) -> Array:
        values = computed_once(X.exponent_on_line(jnp.append(p, 0), tilt))
        return jax.lax.complex(values.real - values.real[-1], flip * values.imag)[:-1].reshape(p.shape)

    lowest, highest = X.strip()
    radius = jnp.minimum(tilt - lowest, highest - tilt)
    spectrum = sample(exponent, maturity, radius, X.growth().index, resolution, interest)
    x, levels, sides = flip * x, flip * levels, flip * sides
    # The payoff is cut off at an upper level, and wholly lost beyond a lower level above the strike.
    cut = jnp.sum(jnp.where((sides > 0) & (levels < epsilon() ** _ON_STRIKE_DIGITS), levels, 0))
    is_worthless = (sign != 0) & jnp.any((sides < 0) & (levels >= cut))
    strike = Edge(cut, -jnp.ones(()), is_option, -is_option * jnp.exp(cut))
    pays = is_option * (sides < 0)
    edges = Edge(levels, sides, 1 - is_option + pays, -pays * jnp.exp(jnp.minimum(levels, 0)))
    returned, controls, fronts, has_front = returns(spectrum, edges, strike, interest, x, maturity[None], resolution)
    pieces, signs = jax.tree.map(jnp.append, strike, controls), np.append(1.0, -np.ones(sides.shape))

    def inside(x: Array, has_front: Array) -> tuple[Array, Array]:
        used = jnp.pad(fronts * has_front[:, None, None, None], [(1, 0), (0, 0), (0, 0), (0, 0)])
        values, errors = _free(spectrum.line, maturity * spectrum.exponent, pieces, used, x, resolution)
        return jnp.sum(signs * values), jnp.sum(errors)

    value, error = jax.vmap(inside)(x, has_front.T)
    least = (is_option - 1) * jax.lax.stop_gradient(jnp.exp(jnp.maximum(interest, 0) * maturity)) * (1 - 16 * epsilon())
    value = _at_least(value - returned.value[:, 0], least)
    found = Attempt(value, error + returned.error[:, 0], error + returned.local_error[:, 0])
    return jax.tree.map(lambda part: jnp.where(is_worthless, 0, part), found)
