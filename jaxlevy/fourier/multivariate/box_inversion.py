"""Fourier inversion in up to four dimensions, by a tensor product of Filon's rule on adaptive boxes.

On each box the characteristic function, less its linear phase, is replaced by a polynomial, against which
e^{-i⟨p,x⟩} is integrated exactly. So the boxes and the bound on the error don't depend on x. It assumes that
the function is smooth away from the axes and, unless it is a chain's, that it decays. The accuracy is absolute.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.multivariate.spatial import dot, outer_product
from jaxlevy.numerics.quadrature.box_rule import BoxRule, box_rule
from jaxlevy.numerics.quadrature.boxes import BATCH, Boxes, partition
from jaxlevy.numerics.quadrature.shells import contract
from jaxlevy.support.batching.chunks import map_in_chunks
from jaxlevy.support.checks import is_float32, negligible
from jaxlevy.support.control_flow import any_in_batch, cond, scan
from jaxlevy.support.hoist import hoist

_MOST_DIMENSIONS = 4
_MOST_BOXES = 4096
_NEGLIGIBLE_LEVEL = 30.0

LogTransform = Callable[[Array], Array]
"""The logarithm of a characteristic function on the tensor grid of the rows of a (d, nodes) array."""


class Inverse(NamedTuple):
    value: Array
    error: Array
    """An estimate of the largest error at any x. It is usually a hundred times the error or more."""
    scale: Array
    """What the error is to be compared with: a bound on the density, or 1 for a probability."""


def most_nodes(dim: int) -> int:
    return 2**21 if dim < 3 else 2**24


def invert_on_boxes(log_transform: LogTransform, x: Array, edge: Array | None, aim: float, cumulative: bool) -> Inverse:
    """The density, or the distribution function if `cumulative`, at the rows of `x`.

    The integral is over [-edge, edge]^d, or over all of ℝᵈ if `edge` is None. `aim` is the relative error sought.
    """
    dim = x.shape[-1]
    if dim > _MOST_DIMENSIONS:
        raise ValueError(
            f"Fourier inversion in {dim} dimensions needs over {64**dim // 2:,} quadrature nodes; the limit is "
            f"{most_nodes(dim):,}, or {_MOST_DIMENSIONS} dimensions. Take a linear_image in fewer, or sample."
        )
    rule = box_rule(12 if is_float32() else 24 if dim < 4 else 16)
    most = min(_MOST_BOXES, most_nodes(dim) // rule.order**dim // BATCH * BATCH)
    evaluate, constants = hoist(log_transform, jnp.zeros((dim, rule.order)))
    frozen = functools.partial(evaluate, jax.lax.stop_gradient(constants))
    extent = _extent(frozen, dim, rule.order) if edge is None else jnp.full(dim, jax.lax.stop_gradient(edge))
    found = partition(lambda box: _assess(rule, frozen, box, cumulative), extent, edge is None, most, aim)
    # The boxes end at the edge, and must follow it under differentiation.
    stretch = 1.0 if edge is None else edge / jax.lax.stop_gradient(edge)

    def add_batch(slots: Array) -> Array:
        boxes = found.boxes.take(slots)
        boxes = boxes._replace(lower=stretch * boxes.lower, upper=stretch * boxes.upper)
        logs = jax.vmap(lambda box: evaluate(constants, box.sign[:, None] * _nodes(rule, box)))(boxes)
        values, carriers = jax.vmap(functools.partial(_integrand, rule, cumulative=cumulative))(boxes, logs)
        terms = jax.vmap(functools.partial(_coefficients, rule, cumulative=cumulative))(boxes, values)

        def at(rows: Array) -> Array:
            parts = jax.vmap(functools.partial(_transform, rule, x=rows, cumulative=cumulative))(boxes, terms, carriers)
            return jnp.sum(jnp.where(slots[:, None] < found.used, parts, 0.0), axis=0)

        return map_in_chunks(at, x, max(2**16 // rule.order ** (dim - 1), 16) if dim > 2 else 256, 1)

    @jax.checkpoint
    def maybe_add(slots: Array) -> Array:
        return cond(any_in_batch(slots[0] < found.used), add_batch, lambda _: jnp.zeros(len(x)), slots)

    batches = np.arange(most).reshape(-1, BATCH)
    total = scan(lambda total, slots: (total + maybe_add(slots), None), jnp.zeros(len(x)), batches)[0]
    factor = 2 / (2 * math.pi) ** dim
    return Inverse(factor * total, factor * found.error, jnp.ones(()) if cumulative else factor * found.size)


def _extent(log_transform: LogTransform, dim: int, order: int) -> Array:
    """Per axis, where the transform has died out for good. Too far costs only a few boxes."""
    probes = np.geomspace(1e-5, 1e6 if is_float32() else 1e9, order - 1)
    grid = -log_transform(jnp.tile(np.append(0.0, probes), (dim, 1))).real
    levels = jnp.stack([jnp.moveaxis(grid, j, -1)[(0,) * (dim - 1)][1:] for j in range(dim)])
    logs, step = jnp.log(jnp.maximum(levels, 1e-30) / _NEGLIGIBLE_LEVEL), math.log(probes[1] / probes[0])
    # Continue each segment of the log-log graph to the level. The last one sees a diffusion that the dips in
    # the transform of frequent jumps would hide.
    powers = jnp.diff(logs) / step
    crossings = np.log(probes[1:]) - logs[:, 1:] / powers
    counts = (logs[:, 1:] > 0) & ((logs[:, :-1] <= 0) | ((np.arange(order - 2) == order - 3) & (powers > 0.9)))
    furthest = jnp.max(jnp.where(counts, crossings, -jnp.inf), axis=1)
    last_known = jnp.max(jnp.where(jnp.isnan(levels), probes[0], probes), axis=1)
    return jnp.where(jnp.any(counts, axis=1), 1.2 * jnp.exp(furthest), last_known)


def _nodes(rule: BoxRule, box: Boxes) -> Array:
    return box.lower[:, None] + (box.upper - box.lower)[:, None] * rule.nodes


def _integrand(rule: BoxRule, box: Boxes, logs: Array, cumulative: bool) -> tuple[Array, Array]:
    """The integrand at the nodes, without the phase ⟨carrier, |p|⟩; and that carrier."""
    q, fixed = _nodes(rule, box), jax.lax.stop_gradient(logs)
    weights = jnp.exp(fixed.real - fixed.real.max()) + negligible()
    slopes = []
    for j, axis in enumerate(jnp.ix_(*jax.lax.stop_gradient(q))):
        shares = jax.lax.slice_in_dim(weights, 0, -1, axis=j)
        slopes.append(jnp.sum(shares * jnp.diff(fixed.imag, axis=j)) / jnp.sum(shares * jnp.diff(axis, axis=j)))
    carrier = jnp.stack(slopes)
    values = jnp.exp(logs - 1j * dot(carrier, jnp.ix_(*q)))
    return values / _poles(box, q) if cumulative else values, carrier


def _poles(box: Boxes, q: Array) -> Array:
    """Π |p_j| over the axes on which the box keeps clear of 0."""
    return outer_product(jnp.where(box.lower[:, None] > 0, q, 1.0))


def _hidden_peaks(rule: BoxRule, logs: Array) -> Array:
    """On each line along the last axis, the height that a peak between two nodes might have.

    A ridge too thin for the nodes still shows in the logarithm, which lies below its secants where it is concave.
    """
    gaps = np.diff(rule.nodes)
    slopes, endless = jnp.diff(logs) / gaps, jnp.full_like(logs[..., :1], jnp.inf)
    from_left = logs[..., :-1] + gaps * jnp.concatenate([endless, slopes[..., :-1]], axis=-1)
    from_right = logs[..., 1:] - gaps * jnp.concatenate([slopes[..., 1:], -endless], axis=-1)
    bound = jnp.minimum(jnp.minimum(from_left, from_right), 0.0)
    return jnp.exp(jnp.where(bound > jnp.maximum(logs[..., :-1], logs[..., 1:]) + 4, bound, -jnp.inf).max(-1))


def _assess(rule: BoxRule, log_transform: LogTransform, box: Boxes, cumulative: bool) -> tuple[Array, Array]:
    q = _nodes(rule, box)
    logs = log_transform(box.sign[:, None] * q)
    values, _ = _integrand(rule, box, logs, cumulative)
    weights = (box.upper - box.lower)[:, None] * rule.weights
    poles = _poles(box, q)
    if cumulative:  # The pole on an axis is integrated exactly, and weighs about as much as this.
        weights = jnp.where(box.lower[:, None] > 0, weights, rule.weights / (rule.nodes + 0.01))
    last_terms_and_face = np.vstack([rule.to_legendre[-2:], np.eye(rule.order)[-1]])
    errors = []
    for j in range(values.ndim):
        rows = jnp.abs(jnp.tensordot(values, last_terms_and_face, ((j,), (1,)), precision="highest"))
        hidden = _hidden_peaks(rule, jnp.moveaxis(logs.real, j, -1)) / (poles.min(j) if cumulative else 1.0)
        rows = rows.at[..., 0].add(hidden)
        rows = contract(rows, [weights[k, None] for k in range(values.ndim) if k != j]).ravel() * weights[j].sum()
        errors.append(jnp.stack([(rows[0] + rows[1]) / 2, rows[2]]))
    return contract(jnp.abs(values), list(weights[:, None])).sum(), jnp.stack(errors, axis=1)


def _coefficients(rule: BoxRule, box: Boxes, values: Array, cumulative: bool) -> Array:
    """What multiplies each product of Bessel functions. For a probability, a last row multiplies the pole."""
    turns = (-1j) ** (np.arange(rule.order)[:, None] % 4)
    widths = (box.upper - box.lower)[:, None, None]
    matrices: Any = widths * (turns * rule.to_legendre)
    if cumulative:
        on_axis = np.vstack([turns * rule.to_quotient, np.eye(rule.order)[0]])
        matrices = jnp.where(box.lower[:, None, None] > 0, jnp.pad(matrices, ((0, 0), (0, 1), (0, 0))), on_axis)
    return contract(values, list(matrices))


def _transform(rule: BoxRule, box: Boxes, terms: Array, carrier: Array, x: Array, cumulative: bool) -> Array:
    """The real part of one box's integral against e^{-i⟨p,x⟩}, or against Π (π·δ(p_j) + i·e^{-i·p_j·x_j}/p_j)."""
    offset = (jnp.where(jnp.isinf(x), 0.0, x) * box.sign - carrier).T
    lower, upper, sign = box.lower[:, None], box.upper[:, None], box.sign[:, None]
    tables, phases = rule.bessel(offset * (upper - lower) / 2), offset * (upper + lower) / 2
    if not cumulative:
        real, imaginary = (_contract_rows(part, tables) for part in (terms.real, terms.imag))
        return real * jnp.cos(phases.sum(0)) + imaginary * jnp.sin(phases.sum(0))
    factor, unbounded = 1j * sign * jnp.isfinite(x.T), jnp.isposinf(x.T)
    pole = factor * (jnp.log(upper) + rule.pole(offset * upper)) + math.pi / 2 * (1 + unbounded)
    tables = jnp.concatenate([(factor * jnp.exp(-1j * phases))[..., None] * tables, pole[..., None]], axis=-1)
    return _contract_rows(terms, tables).real


def _contract_rows(terms: Array, tables: Array) -> Array:
    """Σ terms[a, b, …]·tables[0, n, a]·tables[1, n, b]…, for each n."""
    total = jnp.matmul(tables[0], terms.reshape(len(terms), -1), precision="highest")
    for table in tables[1:]:
        total = jnp.sum(total.reshape(*table.shape, -1) * table[..., None], axis=1)
    return total[:, 0]
