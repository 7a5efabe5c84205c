"""First passage and knock-outs for levels that are watched continuously, from the transforms of `wiener_hopf`.

It assumes a Lévy process. A knock-out is a put; a call is that put with the asset as numeraire.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Period
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.passage import wiener_hopf
from jaxlevy.passage.wiener_hopf import Edge, Spectrum
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import epsilon
from jaxlevy.support.control_flow import any_in_batch, cond
from jaxlevy.support.verify import Estimate

# Times within an octave share their transforms. This many octaves can be told apart in one call.
_OCTAVES = 48
_CHUNK = 32
_FAR = 1e30
_ON_STRIKE_DIGITS = 0.4
"""A level within epsilon to this power of the strike counts as below it: a derivative in that gap would be noise."""


def knock_out(period: Period, claim: Any, x: Array, resolution: float, count: int, legs: int) -> Estimate:
    """The value at `x` of an option with one `Kill`, in its units. It has two `legs` if it has a rebate too."""
    (X, rate, dividend), (kill,), maturity = period, claim.events, claim.maturity
    levels, sides = _levels(kill.lower, kill.upper, count)
    interest, discount = rate * kill.at_hit, jnp.exp(-rate * maturity)

    def leg(sign: Array) -> Estimate:
        value, error = _unit_claim(X, resolution, x, levels, sides, maturity, sign, interest * (sign == 0))
        forward = jnp.exp(x + (rate - dividend) * maturity)
        unit = discount * jnp.where(sign > 0, forward, jnp.where(sign < 0, 1, -kill.rebate))
        return Estimate(unit * value, jnp.abs(unit) * error)

    if legs == 1:
        return leg(claim.payout.sign)
    values, errors = jax.lax.map(leg, claim.payout.sign * np.array([1.0, 0.0]))
    return Estimate(jnp.sum(values, axis=0), jnp.sum(errors, axis=0))


def _levels(lower: Array, upper: Array, count: int) -> tuple[Array, Array]:
    """The levels in use, and their sides: -1 for the lower and 1 for the upper."""
    sides = jnp.array([-1.0, 1.0]) if count == 2 else jnp.where(lower > -jnp.inf, -1.0, 1.0)[None]
    return computed_once(jnp.clip(jnp.where(sides < 0, lower, upper), -_FAR, _FAR)), sides


def _total(spectrum: Spectrum, edges: Edge, x: Array, t: Array, resolution: float) -> Array:
    return jax.vmap(lambda edge: wiener_hopf.free_expectation(spectrum, edge, x, t, resolution))(edges)


def first_passage(count: int, X: Process, resolution: float, t: Array, lower: Array, upper: Array) -> Estimate:
    """P(a level is reached by t), for a vector of positive times. At most `count` of the levels are finite."""
    levels, sides = _levels(lower, upper, count)
    unit, origin = jax.lax.stop_gradient(jnp.min(jnp.abs(levels))), jnp.zeros(())
    edges = Edge(levels / unit, sides, jnp.ones_like(sides), jnp.zeros_like(sides))
    lowest, highest = X.strip()

    def solve(horizon: Array) -> tuple[Array, ...]:
        radius = unit * jnp.minimum(-lowest, highest)
        spectrum = wiener_hopf.sample(
            lambda p: X.exponent_on_line(p / unit, origin), horizon, radius, resolution, origin
        )
        transform = wiener_hopf.passage_transforms(spectrum, edges, None, origin[None], resolution)
        rough = wiener_hopf.roughness(spectrum, jnp.ones(()))
        return spectrum.line.edges, spectrum.exponent, horizon, spectrum.rates, (transform[0] - transform[1])[0], rough

    def at_time(solved: tuple[Array, ...], time: Array) -> tuple[Array, Array]:
        panels, exponent, horizon, rates, transform, rough = solved
        spectrum = Spectrum(wiener_hopf.GradedLine.between(panels), exponent, horizon, rates)
        returned, error = wiener_hopf.invert(spectrum, transform, time)
        return returned + jnp.sum(_total(spectrum, edges, origin, time, resolution)), error + rough

    if t.size == 1:
        return Estimate(*map(jnp.atleast_1d, at_time(solve(jax.lax.stop_gradient(t[0])), t[0])))

    def solve_if_used(horizon: Array) -> tuple[Array, ...]:
        unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, horizon))
        is_used = horizon < jnp.inf
        return cond(any_in_batch(is_used), solve, lambda _: unused, jnp.where(is_used, horizon, 1))

    longest = jax.lax.stop_gradient(jnp.max(t))
    horizons = longest * 2 ** jnp.ceil(jnp.log2(jax.lax.stop_gradient(t) / longest))
    distinct = jnp.unique(horizons, size=min(t.size, _OCTAVES), fill_value=jnp.inf)
    slots = jnp.searchsorted(distinct, horizons, method="compare_all")
    solved = jax.lax.map(jax.checkpoint(solve_if_used), distinct)

    def at_index(index: Array) -> tuple[Array, Array]:
        value, error = at_time(tuple(part[slots[index]] for part in solved), t[index])
        return value, jnp.where(slots[index] < distinct.size, error, jnp.inf)

    return Estimate(*map_in_chunks(jax.vmap(at_index), jnp.arange(t.size), _CHUNK))


def _unit_claim(
    X: Process, resolution: float, x: Array, levels: Array, sides: Array, maturity: Array, sign: Array, interest: Array
) -> tuple[Array, Array]:
    """E[(1 - exp(x + X))⁺; no level is reached] for a put. A call is that put with the asset as numeraire.

    For a `sign` of 0 it is -E[exp(interest·(maturity - τ)); τ ≤ maturity], where τ is when a level is reached.
    """
    tilt, flip, is_option = jnp.where(sign > 0, 1.0, 0.0), jnp.where(sign > 0, -1.0, 1.0), jnp.abs(sign)

    def exponent(p: Array) -> Array:
        values = computed_once(X.exponent_on_line(jnp.append(p, 0), tilt))
        return jax.lax.complex(values.real - values.real[-1], flip * values.imag)[:-1].reshape(p.shape)

    lowest, highest = X.strip()
    spectrum = wiener_hopf.sample(exponent, maturity, jnp.minimum(tilt - lowest, highest - tilt), resolution, interest)
    x, levels, sides = flip * x, flip * levels, flip * sides
    # The payoff is cut off at an upper level, and wholly lost beyond a lower level above the strike.
    cut = jnp.sum(jnp.where((sides > 0) & (levels < epsilon() ** _ON_STRIKE_DIGITS), levels, 0))
    is_worthless = (sign != 0) & jnp.any((sides < 0) & (levels >= cut))
    strike = Edge(cut, -jnp.ones(()), is_option, -is_option * jnp.exp(cut))
    pays = is_option * (sides < 0)
    edges = Edge(levels, sides, 1 - is_option + pays, -pays * jnp.exp(jnp.minimum(levels, 0)))
    reached, beyond = wiener_hopf.passage_transforms(spectrum, edges, strike, x, resolution)
    transforms = reached * spectrum.rates / (spectrum.rates - interest) - beyond
    returned, errors = jax.vmap(lambda transform: wiener_hopf.invert(spectrum, transform, maturity))(transforms)
    pieces, signs = jax.tree.map(jnp.append, strike, edges), np.append(1.0, -np.ones(sides.shape))
    inside = jax.vmap(lambda x: jnp.sum(signs * _total(spectrum, pieces, x, maturity, resolution)))(x)
    errors += wiener_hopf.roughness(spectrum, jnp.min(jnp.abs(x[:, None] - levels), axis=1))
    return jnp.where(is_worthless, 0, inside - returned), jnp.where(is_worthless, 0, errors)
