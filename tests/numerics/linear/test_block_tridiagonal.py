"""Sums of Kronecker products, and the short series that is used on them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxlevy.numerics.linear.block_tridiagonal import KroneckerSum
from jaxlevy.numerics.linear.rational import STABLE_POLE, stable_action


@pytest.mark.parametrize("has_rest", [False, True])
def test_the_solver_and_its_transpose_are_numpys(has_rest):
    rng = np.random.default_rng(0)
    outer, inner, f = 0.1 * rng.normal(size=(2, 3, 6)), rng.normal(size=(2, 4, 4)), rng.normal(size=(6, 1, 4))
    outer[:, 0, 0] = outer[:, 2, -1] = 0
    outer[0, 1], inner[0], rest = 2, np.eye(4), 0.1 * has_rest * rng.normal(size=(6, 6))
    full = [np.diag(low[1:], -1) + np.diag(on) + np.diag(high[:-1], 1) for low, on, high in outer]
    matrix = sum(map(np.kron, full, inner)) + np.kron(rest, np.eye(4))

    @jax.jit
    def both(parts, f):
        solve = parts.solver(6)
        return solve(f).ravel(), jax.linear_transpose(solve, f)(f)[0].ravel()

    expected = [np.linalg.solve(each, f.ravel()) for each in (matrix, matrix.T)]
    assert_allclose(both(KroneckerSum(outer, inner, rest if has_rest else None), f), expected, atol=1e-9)


def test_the_short_series_is_accurate_on_the_half_line_and_stable_on_the_imaginary_axis():
    def series(z):
        return stable_action(lambda f: f / (1 - z / STABLE_POLE), np.ones_like(z))

    sizes = np.geomspace(1e-3, 1e6, 3000)
    assert_allclose(series(-sizes), np.exp(-sizes), atol=7e-6)
    assert np.abs(series(1j * sizes)).max() < 1.0001
