"""Expected values and quantiles of a chain, from its law on the lattice."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.univariate.lattice_laws import law_on_lattice
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, nan_unless
from jaxlevy.support.control_flow import any_in_batch, cond, scan, while_loop

_POINTS_A_SIDE, _MOST_BLOCKS = 512, 128
_TRIALS = 64
# Shares of the digits. A sum must find the first of the mass and of its value. The distribution function has the
# second, which bounds the tail probabilities, and the numbers of cells, that a quantile can resolve.
_SUM_DIGITS, _QUANTILE_DIGITS = 0.5, 0.75


def sum_over_lattice(X: Process, f: Callable[[Array], Array], t: Array) -> Array:
    """Σ f(x)·P(X_t = x) at one time, from the origin outwards.

    It is NaN if the terms still count where the masses are lost or the sum ends.
    """
    assert X.lattice is not None
    (step, velocity), fixed, noise = X.lattice, jax.lax.stop_gradient, 20 * epsilon()

    def block(first: Array) -> Array:
        outward = first + np.arange(_POINTS_A_SIDE)
        x = velocity * t + step * jnp.stack([-1 - outward, outward])
        masses = step * law_on_lattice("density", X, x, t)
        # A mass that is only rounding error must not meet a large f.
        counts = ~(masses <= noise)
        masses = jnp.where(counts, masses, 0.0)
        values = f(jnp.where(counts, x, fixed(x.ravel()[jnp.argmax(masses)])).ravel()).reshape(x.shape)
        terms = jnp.where(counts, values * masses, 0.0)
        faint = jnp.where(masses < 10 * noise, jnp.abs(terms), 0.0)
        return jnp.stack([terms, masses, jnp.abs(terms), faint]).sum(axis=(1, 2))

    def add_block(carry: tuple[Array, Array], first: Array) -> tuple[Any, Array]:
        sums, done = carry
        part = cond(any_in_batch(~done), block, lambda _: jnp.zeros(4), first)
        part = jnp.where(done, 0.0, part)
        sums += part
        return (sums, done | ~((part[1] > 0) | (sums[1] < 1 - epsilon() ** _SUM_DIGITS))), part[2]

    firsts = _POINTS_A_SIDE * jnp.arange(_MOST_BLOCKS, dtype=float)
    (sums, _), sizes = scan(jax.checkpoint(add_block), (jnp.zeros(4), jnp.asarray(False)), firsts)
    value, mass, size, faint = sums
    error = faint + _MOST_BLOCKS * sizes[-1]
    return nan_unless((error <= epsilon() ** _SUM_DIGITS * size) & (mass > 0.5), value)


def quantile_cell(X: Process, q: Array, t: Array) -> Array:
    """The least whole k with P(X_t ≤ velocity·t + step·k) ≥ q; NaN for a tail that rounding errors hide."""
    X, q, t = jax.lax.stop_gradient((X, q, t))
    assert X.lattice is not None
    (step, velocity), t = X.lattice, t[..., None]
    furthest = epsilon() ** -_QUANTILE_DIGITS
    # The first trials spread over all magnitudes, and later ones evenly over the bracket.
    first = np.round(np.sinh(np.linspace(-1, 1, _TRIALS) * np.arcsinh(furthest)))

    def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = (end[..., None] for end in bracket)
        even = jnp.ceil(lower + (upper - lower) * np.arange(1, _TRIALS + 1) / _TRIALS)
        trials = jnp.where(jnp.isinf(lower) & jnp.isinf(upper), first, even)
        below = law_on_lattice("cdf", X, velocity * t + step * trials, t)
        reached = below >= q[..., None] - 4 * epsilon()
        upper = jnp.minimum(jnp.where(reached, trials, jnp.inf).min(axis=-1), bracket[1])
        lower = jnp.maximum(jnp.where(trials < upper[..., None], trials, -jnp.inf).max(axis=-1), bracket[0])
        return lower, nan_unless(jnp.isfinite(upper - lower + below.sum(axis=-1)), upper)

    far = nan_unless(jnp.minimum(q, 1 - q) >= epsilon() ** _QUANTILE_DIGITS, jnp.asarray(jnp.inf))
    _, cell = while_loop(lambda bracket: jnp.any(bracket[1] - bracket[0] > 1), narrow, (-far, far))
    # The support ends at the origin on a side with no jumps, where a steep tilt leaves the exponent negative.
    side = jnp.array([-1.0, 1.0])
    tilted = jax.vmap(lambda tilt: X.centred_exponent_on_line(jnp.zeros(()), tilt).real)(side * 80 / step)
    ends = jnp.where((tilted <= 0) & jnp.isinf(jnp.stack(X.strip())), 0.0, side * jnp.inf)
    return jnp.where(q == 0, ends[0], jnp.where(q == 1, ends[1], cell))
