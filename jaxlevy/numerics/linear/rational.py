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

POLE = 40.0
"""The a. With as many terms the error is 1e-14 on the half line, and 2e-10 after a drift of two standard deviations."""
_TERMS = 40


def _exponential(u: Any) -> Any:
    return np.exp(POLE * (u - 1) / (u + 1))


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


STABLE_POLE = 17.0
_STABLE_TERMS, _IMAGINARY_WEIGHT = 12, 3e-5


def _stable_coefficients() -> np.ndarray:
    """By least squares: on the negative half line, relatively near 0, and lightly on the imaginary axis."""
    sizes = np.geomspace(1e-2, 1e4, 400)
    z = np.append(-sizes, 1j * sizes)
    weights = np.minimum(np.append(1 + 1 / sizes, _IMAGINARY_WEIGHT * (1 + (3 / sizes) ** 3)), 100)
    powers = ((STABLE_POLE + z) / (STABLE_POLE - z))[:, None] ** np.arange(1, _STABLE_TERMS + 1) - 1
    rows = weights[:, None] * np.column_stack([powers, np.expm1(z)])
    rows = np.vstack([rows.real, rows.imag])
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]


_STABLE_COEFFICIENTS = Table(_stable_coefficients())


def stable_action(resolvent: Resolvent, f: Array) -> Array:
    """exp(A)f by a short polynomial in U, for the resolvent at `STABLE_POLE`, and f of any shape that this takes.

    It errs by 6e-6 on the half line and by 1e-8 near 0. It amplifies nothing in the left half plane, so it may be
    repeated for any generator.
    """

    def add_term(pair: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        term = 2 * resolvent(pair[0]) - pair[0]
        return (term, pair[1] + coefficient * (term - f)), None

    return scan(add_term, (f, f), jnp.asarray(_STABLE_COEFFICIENTS[:], f.dtype))[0][1]


def dense_resolvent(matrix: Array) -> Resolvent:
    """For A (n, n), factored once."""
    # Rows of like size need no exchanges, which would cost a slow row its digits.
    scales = jax.lax.stop_gradient(1 / (1 + jnp.abs(jnp.diagonal(matrix))[:, None] / POLE))
    system = scales * (jnp.eye(len(matrix), dtype=matrix.dtype) - matrix / POLE)
    solve = block_solver(jax.lax.stop_gradient(system))
    solvers = (lambda _, f: solve(f)), (lambda _, f: jax.linear_transpose(solve, f)(f)[0])
    return lambda f: jax.lax.custom_linear_solve(lambda v: matmul(system, v), scales * f, *solvers)


def tridiagonal_resolvent(diagonals: Array) -> Resolvent:
    """For A with these entries (3, n) of each row: below, on and above the diagonal."""
    scales = jax.lax.stop_gradient(1 / (1 + jnp.abs(diagonals[1]) / POLE))
    system = scales * (np.array([[0], [1], [0]]) - diagonals / POLE)
    return lambda f: jax.lax.linalg.tridiagonal_solve(system[0], system[1], system[2], scales[:, None] * f)
