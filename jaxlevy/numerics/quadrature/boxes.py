"""Globally adaptive cubature's partition into boxes, of the half space p₀ ≥ 0 or of half a cube about the origin.

The boxes with the largest errors are split in turn, along their worst axes. The integrand may have a cusp at 0, and
on the half space it must decay.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.control_flow import select, while_loop

BATCH = 8
"""How many boxes are evaluated at once."""
_GROWTH = 3.0
_MOST_RESTARTS = 7


class Boxes(NamedTuple):
    """Boxes lower ≤ sign·p ≤ upper, each field of shape (..., d)."""

    lower: Array
    upper: Array
    sign: Array

    def take(self, index: Array) -> "Boxes":
        return Boxes(*(field[index] for field in self))


class Partition(NamedTuple):
    boxes: Boxes
    used: Array
    """How many of the boxes are in use."""
    size: Array
    """The integral of the absolute value."""
    error: Array


class _Subdivision(NamedTuple):
    extent: Array
    restarts: Array
    boxes: Boxes
    sizes: Array
    errors: Array
    used: Array
    """How many boxes there are, with the pending ones."""
    pending: Boxes
    slots: Array
    """Where the pending boxes go: half of them replace their parents."""
    found: tuple[Array, Array, Array]
    """The count, size and error without the pending boxes."""
    goes_on: Array


Assessor = Callable[[Boxes], tuple[Array, Array]]
"""For one box: its size, and (2, d) errors, from interpolating along each axis and from ignoring all beyond it."""


def partition(assess: Assessor, extent: Array, is_open: bool, most: int, tolerance: float) -> Partition:
    """Split the worst boxes until the error is within `tolerance` times the size, or there are `most` boxes.

    If the domain `is_open`, `extent` is a guess at where the integrand ends, and a wrong one means a fresh start.
    """
    dim, half = len(extent), BATCH // 2
    lower, upper, sign = _first_boxes(dim)
    first_slots = jnp.arange(BATCH, dtype=np.int32)

    def first(extent: Array) -> tuple[Array, Boxes, Array]:
        return jnp.int32(BATCH), Boxes(lower * extent, upper * extent, jnp.asarray(sign)), first_slots

    def step(old: _Subdivision) -> _Subdivision:
        new_sizes, new_errors = jax.vmap(assess)(old.pending)
        new_errors = new_errors.at[:, 1].multiply(is_open & (old.pending.upper == old.extent))
        boxes = jax.tree.map(lambda field, new: field.at[old.slots].set(new), old.boxes, old.pending)
        sizes, errors = old.sizes.at[old.slots].set(new_sizes), old.errors.at[old.slots].set(new_errors)
        in_use = jnp.arange(most) < old.used
        size = jnp.sum(sizes, where=in_use)
        inside, beyond = jnp.sum(errors, axis=0, where=in_use[:, None, None])

        worst = jax.lax.top_k(jnp.where(in_use, errors[:, 0].max(1), -1.0).astype(np.float32), half)[1]
        children = _split(boxes.take(worst), jnp.argmax(errors[worst, 0], axis=1))
        onwards = old.used + half, children, jnp.append(worst, old.used + first_slots[:half])
        too_near = (beyond > tolerance * size / (2 * dim)) & (old.restarts < _MOST_RESTARTS)
        extent, restarts = old.extent * jnp.where(too_near, _GROWTH, 1.0), jnp.any(too_near)
        used, pending, slots = select(restarts, first(extent), onwards)
        can_improve = (inside.sum() > jnp.maximum(tolerance * size / 2, beyond.sum())) & (old.used + half <= most)
        found = old.used, size, inside.sum() + beyond.sum()
        goes_on = restarts | can_improve
        return _Subdivision(extent, old.restarts + restarts, boxes, sizes, errors, used, pending, slots, found, goes_on)

    spare = first(extent)[1].take(jnp.zeros(most, int)), jnp.zeros(most), jnp.zeros((most, 2, dim))
    nothing = jnp.int32(0), jnp.zeros(()), jnp.zeros(())
    start = _Subdivision(extent, jnp.int32(0), *spare, *first(extent), nothing, jnp.asarray(True))
    end = while_loop(lambda state: state.goes_on, step, start)
    return Partition(end.boxes, *end.found)


def _first_boxes(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The orthants of the unit cube with p₀ ≥ 0, cut up to make one batch."""
    signs = [(1.0, *rest) for rest in itertools.product((1.0, -1.0), repeat=dim - 1)]
    whole, cut = [(0.0, 1.0)], [(0.0, 0.4), (0.4, 1.0)]
    eighths = [(k / 8, (k + 1) / 8) for k in range(8)]
    pieces = {1: [eighths], 2: [cut, cut], 3: [cut, whole, whole], 4: [whole] * 4}[dim]
    spans = np.array(list(itertools.product(*pieces)))
    lower, upper = np.tile(np.moveaxis(spans, -1, 0), (1, len(signs), 1))
    return lower, upper, np.repeat(signs, len(spans), axis=0)


def _split(boxes: Boxes, axis: Array) -> Boxes:
    """The inner parts, then the outer ones. Cuts are geometric towards 0, where there may be a cusp."""
    chosen = np.arange(boxes.lower.shape[-1]) == axis[:, None]
    cut = jnp.where(boxes.lower == 0, boxes.upper / _GROWTH, (boxes.lower + boxes.upper) / 2)
    inner = boxes._replace(upper=jnp.where(chosen, cut, boxes.upper))
    outer = boxes._replace(lower=jnp.where(chosen, cut, boxes.lower))
    return Boxes(*map(jnp.concatenate, zip(inner, outer, strict=True)))
