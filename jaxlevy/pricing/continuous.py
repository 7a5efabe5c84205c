"""Continuously monitored levels: first passage and knock-outs. Each result comes with an estimate of its error."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.chunks import map_in_chunks
from jaxlevy.pricing import wiener_hopf
from jaxlevy.pricing.wiener_hopf import Edge, Spectrum
from jaxlevy.processes.base import Process

# Times within an octave share their transforms. This many octaves can be told apart in one call.
_OCTAVES = 48
_CHUNK = 32


def _sample(X: Process, horizon: Array, unit: Array, resolution: float, growth: Array) -> Spectrum:
    lowest, highest = X.strip()
    radius = unit * jnp.minimum(-lowest, highest)
    return wiener_hopf.sample(
        lambda p: X.exponent_on_line(p / unit, jnp.zeros(())), horizon, radius, resolution, growth
    )


def _certain(levels: Array, sides: Array) -> Edge:
    return Edge(levels, sides, jnp.ones_like(sides), jnp.zeros_like(sides))


def _total(spectrum: Spectrum, edges: Edge, x: Array, t: Array, resolution: float) -> Array:
    return jax.vmap(lambda edge: wiener_hopf.free_expectation(spectrum, edge, x, t, resolution))(edges)


def first_passage(X: Process, resolution: float, sides: Array, t: Array, levels: Array) -> tuple[Array, Array]:
    """P(a level is reached by t), for a vector of positive times. `sides` is -1 for lower and 1 for upper."""
    unit = jax.lax.stop_gradient(jnp.min(jnp.abs(levels)))
    edges, origin = _certain(levels / unit, sides), jnp.zeros(())
    octaves = jnp.ceil(jnp.log2(jax.lax.stop_gradient(t)))
    distinct = jnp.unique(octaves, size=min(t.size, _OCTAVES), fill_value=jnp.inf)
    slots = jnp.searchsorted(distinct, octaves, method="compare_all")

    def solve(octave: Array) -> tuple[Array, Array, Array, Array]:
        spectrum = _sample(X, 2**octave, unit, resolution, origin)
        reached, beyond = wiener_hopf.passage_transforms(spectrum, edges, None, origin[None], resolution)
        return spectrum.line.edges, spectrum.exponent, spectrum.rates, (reached - beyond)[0]

    def solve_if_used(octave: Array) -> tuple[Array, Array, Array, Array]:
        unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, octave))
        return jax.lax.cond(octave < jnp.inf, solve, lambda _: unused, octave)

    solved = solve(distinct[0]) if t.size == 1 else jax.lax.map(jax.checkpoint(solve_if_used), distinct)

    def at_time(index: Array) -> tuple[Array, Array]:
        slot, time = slots[index], t[index]
        panels, exponent, rates, transform = solved if t.size == 1 else (part[slot] for part in solved)
        spectrum = Spectrum(wiener_hopf.GradedLine.between(panels), exponent, 2 ** distinct[slot], rates)
        returned, error = wiener_hopf.invert(spectrum, transform, time)
        value = returned + jnp.sum(_total(spectrum, edges, origin, time, resolution))
        return value, jnp.where(slot < distinct.size, error, jnp.inf)

    return map_in_chunks(jax.vmap(at_time), jnp.arange(t.size), _CHUNK)


def touch(
    X: Process, resolution: float, sides: Array, x: Array, levels: Array, maturity: Array, interest: Array
) -> tuple[Array, Array]:
    """E[exp(interest·(maturity - τ)); τ ≤ maturity], where τ is when x + X first reaches a level."""
    spectrum, edges = _sample(X, maturity, jnp.ones(()), resolution, interest), _certain(levels, sides)
    reached, beyond = wiener_hopf.passage_transforms(spectrum, edges, None, x, resolution)
    transforms = reached * spectrum.rates / (spectrum.rates - interest) - beyond
    values, errors = jax.vmap(lambda transform: wiener_hopf.invert(spectrum, transform, maturity))(transforms)
    return values + jax.vmap(lambda x: jnp.sum(_total(spectrum, edges, x, maturity, resolution)))(x), errors


def knock_out(
    X: Process, resolution: float, sides: Array, x: Array, levels: Array, maturity: Array, sign: Array
) -> tuple[Array, Array]:
    """E[(1 - exp(x + X))⁺; no level is reached] for a put. A call is that put with the asset as numeraire."""
    tilt = jnp.where(sign > 0, 1.0, 0.0)

    def exponent(p: Array) -> Array:
        values = X.exponent_on_line(jnp.append(p, 0), tilt)
        return jax.lax.complex(values.real - values.real[-1], -sign * values.imag)[:-1].reshape(p.shape)

    lowest, highest = X.strip()
    spectrum = wiener_hopf.sample(exponent, maturity, jnp.minimum(tilt - lowest, highest - tilt), resolution, 0 * tilt)
    x, levels, sides = -sign * x, -sign * levels, -sign * sides
    is_lower = jnp.where(sides < 0, 1.0, 0.0)
    # The payoff is cut off at an upper level, and wholly lost beyond a lower level above the strike.
    cut = jnp.minimum(jnp.min(jnp.where(sides > 0, levels, jnp.inf)), 0)
    is_worthless = jnp.any((sides < 0) & (levels >= cut))
    strike = Edge(cut, -jnp.ones(()), jnp.ones(()), -jnp.exp(cut))
    edges = Edge(levels, sides, is_lower, -is_lower * jnp.exp(jnp.minimum(levels, 0)))
    reached, beyond = wiener_hopf.passage_transforms(spectrum, edges, strike, x, resolution)
    returned, errors = jax.vmap(lambda transform: wiener_hopf.invert(spectrum, transform, maturity))(reached - beyond)
    pieces, signs = jax.tree.map(jnp.append, strike, edges), np.append(1.0, -np.ones(sides.shape))
    inside = jax.vmap(lambda x: jnp.sum(signs * _total(spectrum, pieces, x, maturity, resolution)))(x)
    return jnp.where(is_worthless, 0, inside - returned), jnp.where(is_worthless, 0, errors)
