"""Weights that stand for a function on a lattice, accurate even where it has kinks and jumps. Host arrays only.

The weight at x_k is the average of f against a cubic spline around x_k. For a smooth density p, the sum of
h·p(x_k)·w_k is then ∫ f·p to order h⁴, wherever f's breaks fall; with point values of f it is only of order h.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxlevy.numerics.quadrature.panels import lobatto_nodes, to_legendre, unit_rule

PointFunction = Callable[[np.ndarray], np.ndarray]
"""From points (m, d) to values (m,)."""

_PAD = 3
# Row j holds the B-spline centred j - 1 cells from a cell's left end, in powers of the position within the cell.
_SPLINES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
# Lobatto's nodes include a panel's ends, so no jump can hide next to one.
_NODES = (lobatto_nodes(7) + 1) / 2
_TO_LEGENDRE = to_legendre(2 * _NODES - 1)
_TO_MOMENTS = _TO_LEGENDRE[0][:, None] * _NODES[:, None] ** np.arange(4)
_SPLIT, _MOST_SPLITS, _DEPTH_OF_A_BREAK = 4, 22, 3
_PANELS_AT_ONCE = 2**16
_PROBES = 16


def spline_weights(
    f: PointFunction, corner: np.ndarray, h: float, cells: tuple[int, ...], accuracy: float, edges: np.ndarray
) -> np.ndarray:
    """The weights at corner + k·h for 0 ≤ k < cells.

    Lines along the last axis are integrated adaptively, to about `accuracy`, starting from panels that end at the
    lattice points and at `edges`. That leaves the other axes smooth but for breaks at right angles to them, which a
    few probing lines find.
    """
    origin, spans, last = corner - _PAD * h, np.array(cells) + 2 * _PAD, len(cells) - 1

    def on_lattice(positions: np.ndarray) -> np.ndarray:
        return f(origin + h * positions)

    rules = [_rule(spans[axis], _breaks(on_lattice, spans, axis, accuracy)) for axis in range(last)]
    lines = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), [0.0], indexing="ij"), axis=-1).reshape(-1, last + 1)
    extra = (edges - origin[last]) / h
    ends = np.union1d(np.arange(spans[last] + 1.0), extra[(extra > 0) & (extra < spans[last])])
    moments, _ = _integrate_lines(on_lattice, lines, last, ends, accuracy)
    weights = _from_moments(moments).reshape(*(len(nodes) for nodes, _ in rules), -1)
    for axis, (_, matrix) in enumerate(rules):
        weights = np.moveaxis(np.tensordot(matrix, weights, (0, axis)), 0, axis)
    return weights


def _from_moments(moments: np.ndarray) -> np.ndarray:
    """Weights along the last axis, from ∫ f·yᵐ over each cell, of shape (4, ..., cells)."""
    parts, span = np.tensordot(_SPLINES, moments, 1), moments.shape[-1]
    averages = np.asarray(sum(parts[j][..., 3 - j : span - 1 - j] for j in range(4)))
    # The B-spline alone would add h²·f''/6.
    return (8 * averages[..., 1:-1] - averages[..., :-2] - averages[..., 2:]) / 6


def _rule(span: int, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes on an axis, and the matrix from values there to weights."""
    ends, (points, shares) = np.union1d(np.arange(span + 1.0), breaks), unit_rule(2)
    nodes = (ends[:-1, None] + np.diff(ends)[:, None] * points).ravel()
    cell, moments = np.minimum(nodes.astype(int), span - 1), np.zeros((4, len(nodes), span))
    powers = (nodes - cell) ** np.arange(4)[:, None]
    moments[:, np.arange(len(nodes)), cell] = np.outer(np.diff(ends), shares).ravel() * powers
    return nodes, _from_moments(moments)


def _breaks(f: PointFunction, spans: np.ndarray, axis: int, accuracy: float) -> np.ndarray:
    """Where f is rough on some lines along `axis`, scattered over the middle of the box."""
    scatter = np.outer(np.arange(1, _PROBES + 1), np.sqrt(2 + np.arange(len(spans))) * math.e) % 1
    lines = spans * (0.5 + 2 * (scatter - 0.5) * np.abs(scatter - 0.5))
    _, found = _integrate_lines(f, lines, axis, np.arange(spans[axis] + 1.0), accuracy / 100)
    return np.unique(found[np.isfinite(found)].round(10))


def _integrate_lines(
    f: PointFunction, lines: np.ndarray, axis: int, ends: np.ndarray, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """On the line along `axis` through each point: each cell's moments of f, and the position of a break in it."""
    span, count = int(ends[-1]), len(ends) - 1
    moments, breaks = np.zeros((4, len(lines) * span)), np.full(len(lines) * span, np.nan)
    for first in range(0, len(lines) * count, _PANELS_AT_ONCE):
        line, panel = np.divmod(np.arange(first, min(first + _PANELS_AT_ONCE, len(lines) * count)), count)
        start, width, cell = ends[panel], ends[panel + 1] - ends[panel], ends[panel].astype(int)
        budget = 16 * len(line) + 2**14
        for depth in range(_MOST_SPLITS + 1):
            points = np.repeat(lines[line], len(_NODES), axis=0)
            points[:, axis] = (start[:, None] + width[:, None] * _NODES).ravel()
            values = f(points).reshape(len(line), -1)
            roughness = np.abs(values @ _TO_LEGENDRE[-2:].T) @ np.ones(2)
            rough = roughness * width > accuracy + 1e-12 * (np.abs(values) @ _TO_LEGENDRE[0])
            # A function that is rough everywhere, like a fast oscillation, is left to average out.
            budget -= _SPLIT * int(np.count_nonzero(rough))
            rough &= depth < _MOST_SPLITS and budget > 0
            slot = line * span + cell
            _add_moments(moments, slot, start - cell, width, (values @ _TO_MOMENTS).T * (width * ~rough))
            if not rough.any():
                break
            if depth >= _DEPTH_OF_A_BREAK:
                breaks[slot[rough]] = (start + width / 2)[rough]
            start = (start[rough, None] + width[rough, None] * np.arange(_SPLIT) / _SPLIT).ravel()
            line, cell, width = (np.repeat(array[rough], _SPLIT) for array in (line, cell, width / _SPLIT))
    return moments.reshape(4, len(lines), span), breaks


def _add_moments(moments: np.ndarray, slot: np.ndarray, offset: np.ndarray, width: np.ndarray, own: np.ndarray) -> None:
    """Add panels' moments in their own coordinate u to those of their cells, where y = offset + width·u."""
    shifted = own * np.stack([np.ones_like(width), width, width * width, width * width * width])
    for lowest in range(1, 4):
        for power in range(3, lowest - 1, -1):
            shifted[power] += offset * shifted[power - 1]
    for total, part in zip(moments, shifted, strict=True):
        total[slot[0] : slot[-1] + 1] += np.bincount(slot - slot[0], part)
