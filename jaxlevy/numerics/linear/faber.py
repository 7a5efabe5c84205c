"""Series of Faber polynomials of an operator: Chebyshev's, carried over from an interval to an ellipse.

The ellipse is centre + radius·(ζ + ratio/ζ) for |ζ| = 1, and its k-th polynomial is ζᵏ + (ratio/ζ)ᵏ. Applied to
an operator whose numerical range lies inside, each has norm at most 2, normal or not. So the coefficients that
are left out bound the error, for every vector and for the derivatives too.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.control_flow import fori_loop
from jaxlevy.support.derivatives.adjoint import call_with_pullback

Operator = Callable[[Any, Any, Array], Array]
"""`operator(constants, parameters, vector)`: linear in the vector, and differentiable in the parameters."""

_STORED_NUMBERS = 2**26
"""About how many numbers a gradient keeps at once, between the limits that `_storage` sets."""


class Ellipse(NamedTuple):
    centre: Array
    radius: Array
    ratio: Array

    @classmethod
    def around(cls, points: Array, left: Array, right: Array) -> "Ellipse":
        """The thinnest ellipse with these two real vertices that holds the complex `points`."""
        width = (right - left) / 2
        room = jnp.maximum((points.real - left) * (right - points.real), jnp.finfo(width.dtype).tiny)
        height = width * jnp.sqrt(jnp.max(points.imag**2 / room))
        return cls(left + width, (width + height) / 2, (width - height) / (width + height))

    def outline(self, terms: int) -> Array:
        """The points, on the upper half, at which `coefficients` needs a function that is real on the reals."""
        angle = np.linspace(0, np.pi, terms + 1)
        stretched = jax.lax.complex((1 + self.ratio) * np.cos(angle), (1 - self.ratio) * np.sin(angle))
        return self.centre + self.radius * stretched


def coefficients(values: Array) -> Array:
    """The Faber coefficients of functions, from their values on the outline along the last axis."""
    return jnp.fft.irfft(jnp.conj(values))[..., : values.shape[-1] - 1]


def degree_for(coefficients: Array, tolerance: Array) -> Array:
    """The least degree past which every row of coefficients is below the tolerance."""
    index = jnp.arange(coefficients.shape[-1])
    return jnp.max(jnp.where(jnp.abs(coefficients) <= tolerance, 0, index))


class _Recurrence(NamedTuple):
    constants: Any
    ellipse: Ellipse
    degree: Array


def series(
    operator: Operator, constants: Any, parameters: Any, ellipse: Ellipse, weights: Array, degree: Array, vector: Array
) -> Array:
    """Σₖ weights[j, k]·Fₖ(operator)·vector over k ≤ degree, for each row j, stacked on a new first axis.

    It is differentiable in the parameters, the weights and the vector, in memory that doesn't grow with the
    degree, which may be traced.
    """
    fixed = _Recurrence(constants, ellipse, degree)
    return call_with_pullback(*_rules(operator), fixed, (parameters, weights.T, vector))


@functools.cache
def _rules(operator: Operator) -> tuple[Callable[..., Array], Callable[..., Any]]:
    return functools.partial(_sum, operator), functools.partial(_pullback, operator)


def _next(operator: Operator, fixed: _Recurrence, parameters: Any, k: Any, previous: Array, term: Array) -> Array:
    """Term k + 1 from terms k - 1 and k."""
    centre, radius, ratio = fixed.ellipse
    image = operator(fixed.constants, parameters, term)
    return (image - centre * term) / radius - jnp.where(k == 1, 2 * ratio, ratio) * previous


def _sum(operator: Operator, fixed: _Recurrence, variables: tuple[Any, Array, Array]) -> Array:
    parameters, weights, vector = variables

    def add_term(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        previous, term, total = state
        following = _next(operator, fixed, parameters, k, previous, term)
        return term, following, total + by_row(weights[k + 1], vector) * following

    start = (jnp.zeros_like(vector), vector, by_row(weights[0], vector) * vector)
    return fori_loop(0, fixed.degree, add_term, start)[2]


def _pullback(
    operator: Operator, fixed: _Recurrence, variables: tuple[Any, Array, Array], cotangent: Array
) -> tuple[Any, Array, Array]:
    """Run the recurrence backwards, a segment at a time, rebuilding each segment from a checkpoint."""
    parameters, weights, vector = variables
    length, slots = _storage(vector.size, len(weights))
    last = fixed.degree // length
    stride = last // slots + 1
    zero = jnp.zeros_like(vector)

    def run(first: Array, stop: Array, pair: Array, store: Array, slot_of: Callable[[Array], Array]) -> Array:
        """From the terms (first - 1, first), put each term, or pair of terms, before `stop` in its slot."""

        def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            previous, term, store = state
            following = _next(operator, fixed, parameters, k, previous, term)
            entry = following if store.ndim == pair.ndim else jnp.stack([term, following])
            return term, following, jax.lax.dynamic_update_index_in_dim(store, entry, slot_of(k + 1), 0)

        return fori_loop(first, stop - 1, step, (pair[0], pair[1], store))[2]

    # A slot is overwritten until the term that belongs in it arrives.
    span = stride * length
    checkpoints = jnp.broadcast_to(jnp.stack([zero, vector]), (slots, 2, *vector.shape))
    checkpoints = run(0 * last, last // stride * span + 1, checkpoints[0], checkpoints, lambda k: -(-k // span))

    def undo_segment(done: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        segment = last - done
        first, stop = segment * length, jnp.minimum((segment + 1) * length, fixed.degree + 1)
        pair = checkpoints[segment // stride]
        terms = jax.lax.dynamic_update_index_in_dim(state[0], pair[1], 0, 0)
        terms = run(segment // stride * span, stop, pair, terms, lambda k: jnp.maximum(k - first, 0))

        def undo_step(done: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            later, owed, parameter_bar, weight_bar = state
            k = stop - 1 - done
            term = terms[k - first]
            _, pull = jax.vjp(lambda p, *pair: _next(operator, fixed, p, k, *pair), parameters, zero, term)
            parameter_part, previous_part, term_part = pull(later)
            term_bar = jnp.tensordot(weights[k], cotangent, 1, precision="highest") + term_part + owed
            overlap = jnp.tensordot(cotangent, term, term.ndim, precision="highest")
            weight_bar = jax.lax.dynamic_update_index_in_dim(weight_bar, overlap, k, 0)
            return term_bar, previous_part, jax.tree.map(jnp.add, parameter_bar, parameter_part), weight_bar

        return terms, *fori_loop(0, stop - first, undo_step, state[1:])

    terms = jnp.zeros((length, *vector.shape), vector.dtype)
    start = (terms, zero, zero, *jax.tree.map(jnp.zeros_like, (parameters, weights)))
    _, vector_bar, _, parameter_bar, weight_bar = fori_loop(0, last + 1, undo_segment, start)
    return parameter_bar, weight_bar, vector_bar


def _storage(size: int, max_terms: int) -> tuple[int, int]:
    """The length of a segment and the number of checkpoints, for vectors of this size."""
    vectors = min(max(_STORED_NUMBERS // max(size, 1), 48), 3 * math.isqrt(max_terms))
    length = max(vectors // 2, min(40, vectors - 8))
    return length, (vectors - length) // 2


def by_row(values: Array, vector: Array) -> Array:
    """One value for each row of a `series` on `vector`, shaped to broadcast against the rows."""
    return values.reshape(-1, *[1] * vector.ndim)
