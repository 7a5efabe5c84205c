"""Piecewise polynomials on a graded mesh, and their exact convolution with a mixture of exponentials.

The error of a price is the product of two errors of projection, of the value and of the density from the spot. So the
cells need only keep the sharp features of those two apart.
"""

import functools

import numpy as np
from numpy import ndarray
from numpy.polynomial import legendre
from scipy import special

from benchmarks.accuracy.solvers.mixtures import Mixture

_REACH = 40.0
"""Bounded values are constant beyond this log-price, where one vast cell on each side holds them."""
_VAST = 1e14
_STEEP = 40.0
"""Above this decay over a cell, integration by parts is stable; below it, 40 Gauss nodes are exact."""


def _basis(t: ndarray, order: int) -> ndarray:
    """The orthonormal polynomials on [0, 1], along a last axis."""
    return legendre.legvander(2 * t - 1, order - 1) * np.sqrt(2 * np.arange(order) + 1)


class Mesh:
    """Cells that end at `edges`, and are no wider than an anchor's size plus `growth` times the distance to it.

    A function is an array of `order` coefficients for each cell.
    """

    def __init__(self, edges: ndarray, anchors: ndarray, sizes: ndarray, growth: float, order: int) -> None:
        edges = np.unique(np.concatenate([edges, [-_REACH, _REACH]]).round(13))
        while True:
            distances = np.maximum(np.maximum(edges[:-1, None] - anchors, anchors - edges[1:, None]), 0)
            wide = np.diff(edges) > np.min(sizes + growth * distances, axis=1)
            if not wide.any():
                break
            edges = np.sort(np.concatenate([edges, (edges[:-1] + edges[1:])[wide] / 2]))
        self.edges, self.order = np.concatenate([[-_VAST], edges, [_VAST]]), order
        self.widths, self.middles = np.diff(self.edges), (self.edges[:-1] + self.edges[1:]) / 2
        self._nodes, self._weights = special.roots_sh_legendre(order + 4)
        self._samples = _basis(np.linspace(0, 1, 129), order)
        self.one = np.outer(np.ones_like(self.widths), np.arange(order) == 0)
        points = np.minimum(self.edges[:-1, None] + self.widths[:, None] * self._nodes, _REACH)
        self.exp = np.exp(points) * self._weights @ _basis(self._nodes, order)

    def between(self, low: float, high: float) -> ndarray:
        """The indicator of the cells between two edges."""
        return ((self.middles > low) & (self.middles < high))[:, None]

    def evaluate(self, function: ndarray, x: ndarray) -> ndarray:
        cells = np.searchsorted(self.edges, x) - 1
        t, series = (x - self.edges[cells]) / self.widths[cells], function[cells] * _basis(np.ones(1), self.order)
        rows = [legendre.legval(2 * t - 1, legendre.legder(series.T, n), tensor=False) for n in range(3)]
        return np.array(rows) * (2 / self.widths[cells]) ** np.arange(3)[:, None]

    def exercise(self, holding: ndarray, reward: ndarray) -> tuple[ndarray, float]:
        """The larger of two functions, of which `reward` is so below one point; and that point."""
        (taken,) = np.nonzero(holding[:, 0] < reward[:, 0])
        if not taken.size:
            return holding, -_REACH
        cell = taken[-1] + (self._samples[-1] @ (holding[taken[-1]] - reward[taken[-1]]) < 0)
        excess = holding[cell] - reward[cell]
        samples, root = self._samples @ excess, 0.0
        if (negative := np.flatnonzero(samples[:-1] < 0)).size:
            left, right = samples[negative[-1] : negative[-1] + 2]
            root = (negative[-1] + left / (left - max(right, 0))) / (len(samples) - 1)
        basis = _basis(root + (1 - root) * self._nodes, self.order)
        split = reward[cell] + (1 - root) * (self._weights * (basis @ excess)) @ basis
        boundary = np.clip(self.edges[cell] + root * self.widths[cell], -_REACH, _REACH)
        return np.concatenate([reward[:cell], [split], holding[cell + 1 :]]), boundary

    def convolution(self, up: Mixture | None = None, down: Mixture | None = None) -> ndarray:
        """The matrix of f ↦ E f(· + Y), for Y with these two sides and the remaining mass at 0."""
        cells, parity = len(self.widths), (-1.0) ** np.arange(self.order)
        matrix = np.eye(cells * self.order)
        blocks = matrix.reshape(cells, self.order, cells, self.order)
        if up:
            _add_moves(blocks, self.edges, up, np.ones(self.order))
        if down:
            _add_moves(blocks[::-1, :, ::-1], -self.edges[::-1], down, parity)
        return matrix


def _add_moves(blocks: ndarray, edges: ndarray, mixture: Mixture, signs: ndarray) -> None:
    """Turn mass at 0 into upward moves. `signs` are those of the basis, which a mirrored mesh changes."""
    (masses, decays), (cells, order) = mixture, blocks.shape[:2]
    widths, kinds = np.unique(np.diff(edges).round(15), return_inverse=True)
    z = np.outer(widths, decays)
    moments = _moments(z, 2 * order)
    own = np.einsum("mnk,ck->cmn", _overlaps(order), np.einsum("cj,cjk->ck", masses * z, moments).real)
    blocks[np.arange(cells), :, np.arange(cells)] += own[kinds] * np.outer(signs, signs)
    blocks[np.arange(cells), :, np.arange(cells)] -= masses.sum().real * np.eye(order)
    moments = np.ascontiguousarray(moments[..., :order].transpose(0, 2, 1)) * signs[:, None]
    leaving = np.conj(moments * (-1.0) ** np.arange(order)[:, None])
    arriving = moments * (masses * z)[:, None]

    def couple(first: int, stop: int) -> None:
        """Moves across an edge factor into the way to it and the way from it."""
        if stop - first > 1:
            middle = (first + stop) // 2
            fades = np.exp(-np.outer(np.abs(edges[first + 1 : stop] - edges[middle]), decays))[:, None]
            rows = leaving[kinds[first:middle]] * np.conj(fades[: middle - first])
            columns = arriving[kinds[middle:stop]] * fades[middle - first - 1 :]
            rows, columns = (part.reshape(-1, len(decays)).view(float) for part in (rows, columns))
            blocks[first:middle, :, middle:stop] = (rows @ columns.T).reshape(middle - first, order, -1, order)
            couple(first, middle)
            couple(middle, stop)

    couple(0, cells)


def _moments(z: ndarray, count: int) -> ndarray:
    """∫ exp(-zt)·P(t) dt over [0, 1], for the first `count` polynomials."""
    moments, steep = np.empty((*z.shape, count), complex), np.abs(z) > _STEEP
    nodes, weights = special.roots_sh_legendre(40)
    moments[~steep] = np.exp(-np.outer(z[~steep], nodes)) @ (weights[:, None] * _basis(nodes, count))
    r, n = np.ogrid[:count, :count]
    at_one = np.sqrt(2 * n + 1) * special.comb(n, r) * special.poch(n + 1, r)
    powers = np.vander(1 / z[steep], count + 1, increasing=True)[:, 1:]
    moments[steep] = powers @ (at_one * (-1.0) ** (n + r)) - np.exp(-z[steep])[:, None] * (powers @ at_one)
    return moments


@functools.cache
def _overlaps(order: int) -> ndarray:
    """The coefficients of the polynomials τ ↦ ∫ Pₘ(t)·Pₙ(t + τ) dt over [0, 1 - τ]."""
    nodes, weights = special.roots_sh_legendre(2 * order)
    t, areas = np.outer(1 - nodes, nodes), np.outer((1 - nodes) * weights, weights)
    factors = _basis(t, order), _basis(t + nodes[:, None], order), _basis(nodes, 2 * order)
    return np.einsum("st,stm,stn,sk->mnk", areas, *factors, optimize=True)
