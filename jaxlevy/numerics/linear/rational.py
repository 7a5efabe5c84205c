"""exp(A)f by a Chebyshev series in the Cayley transform U = (a + A)(a - A)⁻¹, so that one factorisation serves.

The negative half line maps onto (-1, 1], where exp(A) = exp(a·(U - 1)/(U + 1)), so stiffness costs nothing. The series
converges for a spectrum near that line: a drift may carry the law some five standard deviations. Its last terms show
when it has not.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.elimination import block_solver
from jaxlevy.support.backend import matmul
from jaxlevy.support.control_flow import scan
from jaxlevy.support.tables import Table

Resolvent = Callable[[Array], Array]
"""f ↦ (I - A/a)⁻¹f, for columns f (n, k)."""

_POLE = 40.0
"""The a. With as many terms the error is 1e-14 on the half line, and 2e-10 after a drift of two standard deviations."""
_TERMS = 40


def _exponential(u: Any) -> Any:
    return np.exp(_POLE * (u - 1) / (u + 1))


_COEFFICIENTS = Table(np.polynomial.chebyshev.chebinterpolate(_exponential, 256)[:_TERMS])
_LAST_TERMS = 4


def rational_action(resolvent: Resolvent, f: Array) -> tuple[Array, Array]:
    """exp(A)f for columns f (n, k), and an estimate (n,) of its error in each row, over max|f|."""

    def next_term(pair: tuple[Array, Array], factor: Array) -> tuple[tuple[Array, Array], Array]:
        before, term = pair
        return (term, factor * (2 * resolvent(term) - term) - before), term

    coefficients = _COEFFICIENTS[:].astype(f.dtype)
    _, terms = scan(next_term, (jnp.zeros_like(f), f), jnp.full(_TERMS, 2, f.dtype).at[0].set(1))
    last, size = jax.lax.stop_gradient((terms[-_LAST_TERMS:], jnp.max(jnp.abs(f), axis=0)))
    error = jnp.max(jnp.abs(coefficients[-_LAST_TERMS:, None, None] * last) / jnp.where(size > 0, size, 1), axis=(0, 2))
    return jnp.tensordot(coefficients, terms, 1, precision="highest"), error


def dense_resolvent(matrix: Array) -> Resolvent:
    """For A (n, n), factored once."""
    # Rows of like size need no exchanges, which would cost a slow row its digits.
    scales = jax.lax.stop_gradient(1 / (1 + jnp.abs(jnp.diagonal(matrix))[:, None] / _POLE))
    system = scales * (jnp.eye(len(matrix), dtype=matrix.dtype) - matrix / _POLE)
    solve = block_solver(jax.lax.stop_gradient(system))
    solvers = (lambda _, f: solve(f)), (lambda _, f: jax.linear_transpose(solve, f)(f)[0])
    return lambda f: jax.lax.custom_linear_solve(lambda v: matmul(system, v), scales * f, *solvers)


def tridiagonal_resolvent(diagonals: Array) -> Resolvent:
    """For A with these entries (3, n) of each row: below, on and above the diagonal."""
    scales = jax.lax.stop_gradient(1 / (1 + jnp.abs(diagonals[1]) / _POLE))
    system = scales * (np.array([[0], [1], [0]]) - diagonals / _POLE)
    return lambda f: jax.lax.linalg.tridiagonal_solve(system[0], system[1], system[2], scales[:, None] * f)
