"""Linear systems whose matrix is a sum of Kronecker products, each of a tridiagonal matrix with a full one.

Such a matrix is block tridiagonal. It is solved by block elimination, with no exchange of blocks.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.numerics.linear.elimination import inverse_of
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, nan_unless
from jaxlevy.support.control_flow import fori_loop, while_loop

_DIGITS, _MOST_TERMS = 0.65, 2000


class KroneckerSum(NamedTuple):
    """Σ outer[k] ⊗ inner[k], which acts on arrays (a, columns, b)."""

    outer: Array
    """(terms, 3, a): each row's entries below, on and above the diagonal. Those outside the matrix are 0."""
    inner: Array
    """(terms, b, b)."""
    rest: Array | None = None
    """(a, a): a further term rest ⊗ I, small enough beside the others to be taken in by iteration."""

    def apply(self, f: Array) -> Array:
        beside = jnp.stack([jnp.roll(f, 1, axis=0), f, jnp.roll(f, -1, axis=0)])
        mixed = jnp.sum(self.outer[..., None, None] * beside, axis=1)
        found = jnp.einsum("kacj,kij->aci", mixed, self.inner, precision="highest")
        return found if self.rest is None else found + jnp.tensordot(self.rest, f, 1, precision="highest")

    def solver(self, count: Any) -> Callable[[Array], Array]:
        """f ↦ matrix⁻¹f, with the matrix factored now. The blocks from `count` on must be those of the identity."""
        factors = _factored(jax.lax.stop_gradient(self), count)
        rest = jax.lax.stop_gradient(self.rest)
        solve = functools.partial(_iterated, functools.partial(_solve, factors, count), rest)
        transposed = functools.partial(_solve_transposed, factors, count)
        transposed = functools.partial(_iterated, transposed, None if rest is None else rest.T)
        return lambda f: jax.lax.custom_linear_solve(self.apply, f, solve, transposed)


def _iterated(solve: Callable[[Array], Array], rest: Array | None, _: Any, f: Array) -> Array:
    """The sum of the series in `rest`; NaN if it doesn't converge."""
    if rest is None:
        return solve(f)

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, total, source, _ = state
        term = solve(source)
        source = -jnp.tensordot(rest, term, 1, precision="highest")
        return count + 1, total + term, source, jnp.max(jnp.abs(source)) > epsilon() ** _DIGITS * jnp.max(jnp.abs(f))

    start: Any = 0, jnp.zeros_like(f), f, True
    _, total, _, goes_on = while_loop(lambda state: state[3] & (state[0] < _MOST_TERMS), add_term, start)
    return nan_unless(~goes_on, total)


class _Factors(NamedTuple):
    """Each (a, b, b): the inverses of the pivots, and those times the blocks below and above the diagonal."""

    inverses: Array
    below: Array
    above: Array


def _factored(matrix: KroneckerSum, count: Any) -> _Factors:
    def eliminate(k: Array, state: tuple[_Factors, Array]) -> tuple[_Factors, Array]:
        below, on, above = jnp.sum(matrix.outer[:, :, k, None, None] * matrix.inner[:, None], axis=0)
        inverse = inverse_of(on - matmul(below, state[1]))
        found = _Factors(inverse, matmul(inverse, below), matmul(inverse, above))
        return jax.tree.map(lambda stack, block: stack.at[k].set(block), state[0], found), found.above

    size = matrix.inner.shape[-1]
    blank = jnp.zeros((matrix.outer.shape[-1], size, size), matrix.inner.dtype)
    return fori_loop(0, count, eliminate, (_Factors(blank + jnp.eye(size), blank, blank), blank[0]))[0]


def _times(block: Array, rows: Array) -> Array:
    """Each of the rows (..., columns, b) multiplied by the block (..., b, b)."""
    return jnp.einsum("...ij,...cj->...ci", block, rows, precision="highest")


def _sweep(blocks: Callable[[Array], Array], f: Array, count: Any, is_upward: bool) -> Array:
    """Each row in turn, less `blocks` of its number times the one before it."""

    def substitute(done: Array, f: Array) -> Array:
        k, before = (done, done - 1) if is_upward else (count - 1 - done, count - done)
        row = jax.lax.dynamic_index_in_dim(f, k, keepdims=False)
        row -= _times(blocks(k), jax.lax.dynamic_index_in_dim(f, before, keepdims=False))
        return jax.lax.dynamic_update_index_in_dim(f, row, k, 0)

    return fori_loop(1, count, substitute, f)


def _solve(factors: _Factors, count: Any, f: Array) -> Array:
    f = _sweep(lambda k: factors.below[k], _times(factors.inverses, f), count, True)
    return _sweep(lambda k: factors.above[k], f, count, False)


def _solve_transposed(factors: _Factors, count: Any, f: Array) -> Array:
    f = _sweep(lambda k: factors.above[k - 1].T, f, count, True)
    return _times(factors.inverses.mT, _sweep(lambda k: factors.below[k + 1].T, f, count, False))
