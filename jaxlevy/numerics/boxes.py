"""An adaptive partition into boxes of the half space p₀ ≥ 0, or of half a cube about the origin."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BATCH = 8
"""How many boxes are evaluated at once."""
_GROWTH = 3.0
# Further out, a box would be so wide that a ridge could pass between its nodes.
_FURTHEST = 100.0


class Boxes(NamedTuple):
    """Boxes lower ≤ sign·p ≤ upper, each field of shape (..., d)."""

    lower: Array
    upper: Array
    sign: Array
    is_open: Array
    """Whether the box also stands for all that lies beyond `upper`, where the integrand should be negligible."""

    def take(self, index: Array) -> "Boxes":
        return Boxes(*(field[index] for field in self))


class Partition(NamedTuple):
    boxes: Boxes
    count: Array
    """How many of the boxes are in use."""
    size: Array
    """The integral of the absolute value."""
    error: Array


Assessor = Callable[[Boxes], tuple[Array, Array]]
"""For one box: its size, and (2, d) errors, from interpolating along each axis and from ending there."""


def partition(assess: Assessor, extent: Array, is_open: bool, most: int, tolerance: float) -> Partition:
    """Split the worst boxes until the error is within `tolerance` times the size, or there are `most` boxes."""
    dim = len(extent)
    lower, upper, sign = _first_boxes(dim)
    first = Boxes(lower * extent, upper * extent, jnp.asarray(sign), jnp.asarray((upper == 1) & is_open))

    def step(state: tuple) -> tuple:
        boxes, sizes, errors, count, pending, slots = state
        new_sizes, new_errors = jax.vmap(assess)(pending)
        boxes = Boxes(*(old.at[slots].set(new) for old, new in zip(boxes, pending, strict=True)))
        sizes, errors = sizes.at[slots].set(new_sizes), errors.at[slots].set(new_errors.reshape(BATCH, -1))
        count += BATCH // 2
        worst = jax.lax.top_k(jnp.where(jnp.arange(most) < count, errors.max(1), -1.0), BATCH // 2)[1]
        pending = _split(boxes.take(worst), jnp.argmax(errors[worst], axis=1))
        return boxes, sizes, errors, count, pending, jnp.append(worst, count + np.arange(BATCH // 2, dtype=np.int32))

    def unfinished(state: tuple) -> Array:
        boxes, sizes, errors, count, *_ = state
        has_room = (count + BATCH // 2 <= most) & jnp.all(boxes.upper < _FURTHEST * extent)
        return (count < BATCH) | (has_room & (errors.sum() > tolerance * sizes.sum()))

    spare = first.take(jnp.zeros(most, int))
    start = spare, jnp.zeros(most), jnp.zeros((most, 2 * dim)), jnp.int32(BATCH // 2), first
    boxes, sizes, errors, count, *_ = jax.lax.while_loop(unfinished, step, (*start, jnp.arange(BATCH, dtype=np.int32)))
    return Partition(boxes, count, sizes.sum(), errors.sum())


def _first_boxes(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The orthants of the unit cube with p₀ ≥ 0, cut up to make one batch."""
    signs = [(1.0, *rest) for rest in itertools.product((1.0, -1.0), repeat=dim - 1)]
    cuts = {1: [np.linspace(0, 1, 9)], 2: [[0, 0.4, 1]] * 2, 3: [[0, 0.4, 1], [0, 1], [0, 1]], 4: [[0, 1]] * 4}[dim]
    spans = np.array(list(itertools.product(*map(itertools.pairwise, cuts))), dtype=float)
    lower, upper = np.tile(np.moveaxis(spans, -1, 0), (1, len(signs), 1))
    return lower, upper, np.repeat(signs, len(spans), axis=0)


def _split(boxes: Boxes, fault: Array) -> Boxes:
    """The inner parts, then the outer ones. `fault` indexes the flattened errors of an `Assessor`."""
    dim = boxes.lower.shape[-1]
    chosen, extends = np.arange(dim) == fault[:, None] % dim, fault[:, None] >= dim
    middle = jnp.where(boxes.lower == 0, boxes.upper / _GROWTH, (boxes.lower + boxes.upper) / 2)
    cut = jnp.where(extends, boxes.upper, middle)
    inner = boxes._replace(upper=jnp.where(chosen, cut, boxes.upper), is_open=boxes.is_open & ~chosen)
    outer = boxes._replace(
        lower=jnp.where(chosen, cut, boxes.lower), upper=boxes.upper * jnp.where(chosen & extends, _GROWTH, 1.0)
    )
    return Boxes(*map(jnp.concatenate, zip(inner, outer, strict=True)))
