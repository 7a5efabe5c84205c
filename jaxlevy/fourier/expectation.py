"""E f(X_t) as the Stieltjes integral of f against the distribution function, on adaptive panels.

Unlike the density, the distribution function is bounded and counts atoms, so one rule serves every law. On each
panel f and the nearer tail are interpolated at Chebyshev points, and the panel is split while either is rough.
It assumes that f is smooth between finitely many kinks and jumps, and that E |f(X_t)| is finite.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.pinned_edges import kinked_at, law_is_smooth, pinned_edges
from jaxlevy.fourier.univariate.base import invert
from jaxlevy.fourier.univariate.integrand import smallest_offset
from jaxlevy.fourier.univariate.lattice_statistics import sum_over_lattice
from jaxlevy.fourier.univariate.trust import tolerance
from jaxlevy.numerics.quadrature.stieltjes import NODES, SCOUTS, misfit, roughness, stieltjes
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import NON_NEGATIVE, epsilon, nan_unless
from jaxlevy.support.control_flow import while_loop
from jaxlevy.support.derivatives.rules import custom_jvp
from jaxlevy.support.meshes import call_users
from jaxlevy.support.tables import Table

_SPLITS_PER_ROUND, _MOST_ROUNDS = 15, 100
_FIRST_EDGES = Table([0.5, 1.0, 2.0, 3.0, 5.0, 8.0, np.inf])
# The share of the digits that the mesh aims for: about what the distribution function has, from each kind of exponent.
_CLOSED_FORM_DIGITS, _QUADRATURE_DIGITS = 0.72, 0.55
OFF_ROUND = 1.005
"""Each step in a layout is moved by this factor, or a round input, such as a volatility of 0.25, would sit on one."""

Observable = Callable[[Array], Array]


def mean_by_inversion(X: Process, f: Observable, t: Array, breakpoints: Array) -> Array:
    """E f(X_t), unchecked, for a chain or a process with a transform."""
    f = functools.partial(call_users, f)

    def at(time: Array) -> Array:
        return (
            integrate_payoff(X.law_at(time), f, time, breakpoints)[0]
            if X.lattice is None
            else sum_over_lattice(X, f, time)
        )

    return jax.lax.map(at, jnp.ravel(t)).reshape(t.shape)


class _Mesh(NamedTuple):
    """Panels in the offset from velocity·t, in no order. Unused slots are empty panels at infinity."""

    rounds: Array
    lower: Array
    upper: Array
    tails: Array
    """F, or F - 1 on a panel where that is smaller, at the nodes."""
    size: Array
    error: Array
    noise: Array
    fresh: Array
    """The slots that are still to be evaluated."""


def integrate_payoff(X: Process, f: Observable, t: Any, breakpoints: Any = (), start: Any = 0.0) -> tuple[Array, Array]:
    """E f(start + X_t) at one time, unchecked, and an estimate of its error. It is NaN if that is too large."""
    fixed, t, breakpoints = jax.lax.stop_gradient, jnp.asarray(t, float), jnp.asarray(breakpoints, float)
    centre, has_atom = start + X.growth().velocity * t, jnp.isfinite(X.growth().jump_rate) | (t == 0)
    valid = X.is_valid() & NON_NEGATIVE.contains(t)

    def payoffs(lower: Array, upper: Array, centre: Array, used: Array, points: Table = NODES) -> Array:
        # Stay a hair inside the panel, so that a jump on its edge is not seen. An atom is at the centre itself.
        offsets = _nodes(lower, upper, points)
        inset = fixed(jnp.minimum(8 * epsilon() * (jnp.abs(centre) + jnp.abs(offsets)), (upper - lower)[:, None] / 2))
        offsets += (inset + smallest_offset() / 4) * ((points[:] == 0) * 1.0 - (points[:] == 1))
        offsets = jnp.where((has_atom & (upper == 0))[:, None], 0.0, offsets)
        values = f(jnp.where(used[:, None], centre + offsets, fixed(centre) + 1).ravel())
        return jnp.where(used[:, None], values.reshape(offsets.shape), 0.0)

    time = fixed(jnp.where(valid, t, 0.0))
    width = law_width(fixed(X), time)
    around = jnp.append(width * _FIRST_EDGES[:], smallest_offset())
    edges = jnp.sort(jnp.concatenate([-around, jnp.zeros(1), around, fixed(breakpoints - centre)]))
    mesh = _refine(fixed(X), lambda lower, upper, *rest: fixed(payoffs(lower, upper, centre, *rest)), time, edges)
    order = jnp.lexsort((mesh.upper, mesh.lower))
    lower, upper, tails = mesh.lower[order], mesh.upper[order], mesh.tails[order]
    used = jnp.isfinite(upper - lower) & jnp.any(tails != 0, axis=1)

    # Edges move with the centre, but not around the kinks and jumps of f or at a breakpoint.
    values, size = fixed(payoffs(lower, upper, centre, used)), mesh.size.sum()
    on_edge = used & kinked_at(f, fixed(centre) + jnp.where(used, lower, 1.0), width, size)
    smooth = law_is_smooth(lower, upper, tails, tolerance(X).absolute / 10, has_atom)
    pinned = pinned_edges(lower, upper, values, size, on_edge, smooth)
    marks = breakpoints - centre

    def moving(edges: Array, pinned: Array) -> Array:
        is_mark = edges[:, None] == fixed(marks)
        motion = (is_mark * (marks - fixed(marks))).sum(axis=1) / jnp.maximum(is_mark.sum(axis=1), 1)
        return edges + jnp.where(pinned & ~is_mark.any(axis=1), fixed(centre) - centre, motion)

    lower, upper = moving(lower, pinned), moving(upper, jnp.roll(pinned, -1))
    tails = _known_tails(X, _nodes(lower, upper), t, jnp.where(used[:, None], tails, jnp.nan))
    value = jnp.sum(stieltjes(payoffs(lower, upper, centre, used), jnp.where(used[:, None], tails, 0.0)))
    error = mesh.error.sum() + mesh.noise.sum()
    return nan_unless(valid & (error <= 100 * tolerance(X).absolute * mesh.size.sum()), value), error


def _nodes(lower: Array, upper: Array, points: Table = NODES) -> Array:
    """Each panel's `points`, with the ends exact. An unbounded panel is looked at up to twice its finite end."""
    lower, upper = jnp.where(jnp.isinf(lower), 2 * upper, lower), jnp.where(jnp.isinf(upper), 2 * lower, upper)
    nodes = lower[:, None] * (1 - points[:]) + upper[:, None] * points[:]
    return jnp.where(jnp.isfinite(nodes), nodes, 0.0)


def _tails(X: Process, offsets: Array, t: Array, used: Array) -> tuple[Array, Array]:
    """F, or F - 1 on panels in the upper half of the law, and the errors."""
    found = invert(X, "tail", offsets, t, used[:, None])
    below, above = found.tails()
    return jnp.where(below[:, :1] > 0.5, -above, below), found.absolute_error()


@custom_jvp
def _known_tails(X: Process, offsets: Array, t: Array, known: Array) -> Array:
    """`_tails`, which need not be computed again unless they are differentiated."""
    return known


@_known_tails.defjvp
def _known_tails_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    used = ~jnp.isnan(primals[3][:, 0])
    return jax.jvp(lambda X, offsets, t: _tails(X, offsets, t, used)[0], primals[:3], tangents[:3])


def law_width(X: Process, t: Array) -> Array:
    """About the width of the law, as a power of two."""
    frequencies = 2.0 ** np.arange(-24, 40)
    decay = -t * X.centred_exponent_on_line(jnp.asarray(frequencies, float), jnp.zeros(())).real
    enough = jnp.minimum(0.5, jnp.minimum(decay.max(), 4 * t) / 2) / OFF_ROUND
    return 1 / jnp.asarray(frequencies)[jnp.argmax(decay >= enough)]


def _refine(X: Process, payoffs: Callable[..., Array], t: Array, edges: Array) -> _Mesh:
    first = edges.size - 1
    splits = max(_SPLITS_PER_ROUND, -(-first // 2))
    slots = 2 * splits + splits * _MOST_ROUNDS
    target = epsilon() ** (_CLOSED_FORM_DIGITS if X.has_closed_form else _QUADRATURE_DIGITS)

    def one_round(old: _Mesh) -> _Mesh:
        lower, upper = old.lower[old.fresh], old.upper[old.fresh]
        used = lower < upper
        tails, noise = _tails(X, _nodes(lower, upper), t, used)
        used &= jnp.any(tails != 0, axis=1) | jnp.any(noise != 0, axis=1)
        values, bounded = payoffs(lower, upper, used), jnp.isfinite(upper - lower)
        largest, spread = jnp.abs(values).max(axis=1), jnp.ptp(values, axis=1)
        size = jnp.where(bounded, jnp.abs(stieltjes(jnp.abs(values), tails)), 0.0)
        rough = jnp.maximum(roughness(tails) - 4 * noise.max(axis=1), 0.0) * spread
        unseen = jnp.maximum(roughness(values), misfit(values, payoffs(lower, upper, used, SCOUTS)))
        rough += jnp.maximum(unseen - 16 * epsilon() * largest, 0.0) * jnp.ptp(tails, axis=1)
        # Beyond the last edge f is unknown, so go on until little mass is left, whatever f has been so far.
        beyond = jnp.abs(tails).max(axis=1)
        beyond *= jnp.maximum(jnp.abs(values).max(axis=1), 1e-3 * (old.size.sum() + size.sum()) + (beyond > 1e-14))
        error = jnp.where(used, jnp.where(bounded, rough, beyond), 0.0)
        noise = jnp.where(used, noise.max(axis=1) * spread, 0.0)
        tails, size, error, noise = (
            kept.at[old.fresh].set(new)
            for kept, new in zip(old[3:7], (tails, size, jnp.nan_to_num(error, nan=jnp.inf), noise), strict=True)
        )

        errors, worst = jax.lax.top_k(error, splits)
        finished = ~(error.sum() > target * size.sum() + noise.sum()) | (old.rounds >= _MOST_ROUNDS)
        chosen = (errors > target * size.sum() / 64) & ~finished
        left, right = old.lower[worst], old.upper[worst]
        cut = jnp.where(jnp.isinf(left), 3 * right, jnp.where(jnp.isinf(right), 3 * left, (left + right) / 2))
        cut = jnp.where(jnp.minimum(jnp.abs(left), jnp.abs(right)) == smallest_offset(), cut / 2, cut)
        spare = (old.rounds + 2) * splits + jnp.arange(splits)
        # A panel that stays whole is not evaluated again: the last slot, which is always empty, stands in.
        kept, spare = jnp.where(chosen, worst, slots), jnp.where(chosen, spare, slots)
        cut, right = jnp.where(chosen, cut, jnp.inf), jnp.where(chosen, right, jnp.inf)
        lower, upper = old.lower.at[spare].set(cut), old.upper.at[kept].set(cut).at[spare].set(right)
        return _Mesh(old.rounds + 1, lower, upper, tails, size, error, noise, jnp.concatenate([kept, spare]))

    empty, zeros = jnp.full(slots + 1, jnp.inf), jnp.zeros(slots + 1)
    lower, upper = empty.at[:first].set(edges[:-1]), empty.at[:first].set(edges[1:])
    tails = jnp.zeros((slots + 1, len(NODES)))
    start = _Mesh(jnp.asarray(0), lower, upper, tails, zeros, zeros, zeros, jnp.arange(2 * splits))
    return while_loop(lambda mesh: jnp.any(mesh.fresh < slots), one_round, start)
