"""Linear systems whose diagonal dominates, by elimination in blocks with no exchange of rows.

It is all matrix products, which batch well, and unlike LAPACK's threads don't stall on a busy machine.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.backend import matmul, tuning
from jaxlevy.support.control_flow import fori_loop

_BLOCK = 64
# A larger matrix is factored in so many parts, for about a third of the work of its inverse. Each part is compiled.
_LARGEST_INVERSE, _PARTS = 512, 4


def block_solver(matrix: Array, parts: int | None = None) -> Callable[[Array], Array]:
    """f ↦ matrix⁻¹f for columns f, with the matrix factored now."""
    parts = parts or (1 if len(matrix) <= _LARGEST_INVERSE else _PARTS)
    cut = -(-len(matrix) // parts)
    inverse = inverse_of(matrix[:cut, :cut])
    if parts == 1:
        return lambda f: matmul(inverse, f)
    below, beside = matrix[cut:, :cut], matmul(inverse, matrix[:cut, cut:])
    solve_rest = block_solver(matrix[cut:, cut:] - matmul(below, beside), parts - 1)

    def solve(f: Array) -> Array:
        first = matmul(inverse, f[:cut])
        rest = solve_rest(f[cut:] - matmul(below, first))
        return jnp.concatenate([first - matmul(beside, rest), rest])

    return solve


def inverse_of(matrix: Array) -> Array:
    if tuning().library_inverse:
        return jnp.linalg.inv(matrix)
    # What a CPU traces may be exported for an accelerator, where each of the steps would be a launch.
    on_cpu = functools.partial(_inverse, block=_BLOCK if len(matrix) > _BLOCK else 1)
    return jax.lax.platform_dependent(matrix, cpu=on_cpu, default=jnp.linalg.inv)


def _inverse(matrix: Array, block: int) -> Array:
    """By Gauss–Jordan elimination in blocks."""
    size, steps = len(matrix), -(-len(matrix) // block)
    width = -(-size // steps)
    index = jnp.arange(steps * width)

    def eliminate(step: Array, matrix: Array) -> Array:
        first = step * width
        rows, columns = (jax.lax.dynamic_slice_in_dim(matrix, first, width, axis) for axis in (0, 1))
        pivot = jax.lax.dynamic_slice_in_dim(rows, first, width, 1)
        pivot, product = (1 / pivot, jnp.multiply) if width == 1 else (_inverse(pivot, 1), matmul)
        rows = jax.lax.dynamic_update_slice_in_dim(product(pivot, rows), pivot, first, 1)
        rest = jnp.where(index // width == step, 0.0, matrix) - product(columns, rows)
        return jax.lax.dynamic_update_slice_in_dim(rest, rows, first, 0)

    padded = jnp.pad(matrix, (0, len(index) - size)) + jnp.diag(index >= size)
    return fori_loop(0, steps, eliminate, padded)[:size, :size]
