"""The verbs of a killed chain: its generator Q, and exp(tQ) as a matrix, on a function and on a start."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.killed import limits
from jaxlevy.chain.killed.base import Generator, error_limit
from jaxlevy.chain.killed.killed_chains import KilledChain
from jaxlevy.chain.killed.truncate import require_killed
from jaxlevy.numerics.linear.propagator import Propagation, max_terms
from jaxlevy.support.checks import (
    NON_NEGATIVE,
    checked,
    has_nan,
    is_float32,
    is_traced,
    nan_unless,
    require_choice,
)
from jaxlevy.support.entry import entry_point
from jaxlevy.support.meshes import call_users


@entry_point
def generator(killed: KilledChain) -> Array:
    """The dense generator Q on `killed.states`. Jumps that leave the states count in its diagonal.

    >>> import jaxlevy as jl
    >>> jl.generator(jl.truncate(jl.discretize(jl.Brownian(1.0), 1.0), 1.0)).tolist()
    [[-1.0, 0.5, 0.0], [0.5, -1.0, 0.5], [0.0, 0.5, -1.0]]
    """
    require_killed(killed)
    limits.require_dense_size(killed.size)
    matrix = _dense(killed.generator())
    if not killed.chain.is_levy and has_nan(matrix):
        killed.refuse_rates()
    return matrix


@entry_point
def transition_matrix(killed: KilledChain, t: Any) -> Array:
    """exp(tQ), of shape (*t.shape, n, n): the chance of going from one state to another without being killed.

    >>> import jaxlevy as jl
    >>> killed = jl.truncate(jl.discretize(jl.Brownian(1.0), 1.0), 1.0)
    >>> print(jl.transition_matrix(killed, 1.0)[1].round(4))
    [0.1997 0.4637 0.1997]
    """
    t = _checked_times(killed, t, "dense")
    limits.require_result_size(t.size, killed.size**2)
    return _trusted(killed, t, _transition_matrix(killed.generator(), t))


@entry_point
def expectation(killed: KilledChain, f: Any, t: Any, method: str = "auto") -> Array:
    """exp(tQ)f: from each state, the mean of f(X_t) over the paths that are still alive.

    Args:
        killed: from `truncate`.
        f: its values at `killed.states`, or a function that takes all the states and returns those. Further
            axes, after the first, hold several functions. On a moving lattice a function is evaluated at
            states + velocity·t.
        t: a time, or an array of them.
        method: "dense" forms exp(tQ); "structured" sums a series, by FFTs for a Lévy process and on one
            factorisation for any other; "auto" picks the faster.

    Returns:
        An array of shape (*t.shape, n, ...). Its error is relative to max|f|, not to each entry.

    >>> import jaxlevy as jl
    >>> killed = jl.truncate(jl.discretize(jl.Brownian(1.0), 0.25), 8.0)
    >>> round(float(jl.expectation(killed, lambda x: x**2, 0.5)[32]), 8)
    0.5
    """
    t = _checked_times(killed, t, method)
    kernel, f = _expectation, functools.partial(call_users, f) if callable(f) else f
    if not callable(f) or not killed.chain.moving:
        values = _on_states(killed, f(killed.states) if callable(f) else f)
    elif t.size == 1:
        values = _on_states(killed, f(killed.states + t.ravel()[0] * killed.chain.velocity))
    else:
        kernel, values = _paired_expectation, _on_moving_states(killed, f, t)
    functions = math.prod(values.shape[1 if kernel is _expectation else 2 :])
    limits.require_result_size(t.size, math.prod(killed.region.shape) * functions)
    return _trusted(killed, t, kernel(killed.generator(), values, t, method))


@entry_point
def distribution(killed: KilledChain, t: Any, *, method: str = "auto") -> Array:
    """The chance of being alive at each state at time t, from the process's start; of shape (*t.shape, n).

    Divide by hᵈ for a density. With `deficit` it sums to 1.

    >>> import jaxlevy as jl
    >>> killed = jl.truncate(jl.discretize(jl.Brownian(1.0), 1.0), 1.0)
    >>> print(jl.distribution(killed, 1.0).round(4))
    [0.1997 0.4637 0.1997]
    """
    t = _checked_times(killed, t, method)
    start = killed.start()
    law = _expectation(killed.generator().transposed(), start, t, method)
    return _as_law(_trusted(killed, t, law), start)


@entry_point
def deficit(killed: KilledChain, t: Any, *, method: str = "auto") -> Array:
    """The chance of having been killed by time t, from the process's start: the paper's P(Tʰ_M < t).

    >>> import jaxlevy as jl
    >>> killed = jl.truncate(jl.discretize(jl.Brownian(1.0, drift=1.0), 1.0, "paper"), 5.0)
    >>> round(float(jl.deficit(killed, 1.0)), 8)
    0.00059418
    """
    t = _checked_times(killed, t, method)
    start = killed.start()
    survival = _expectation(killed.generator(), jnp.ones_like(start), t, method)
    return _killed_from(_trusted(killed, t, survival), start)


_dense = jax.jit(lambda generator: generator.dense())


@jax.jit
def _transition_matrix(generator: Generator, t: Array) -> Propagation:
    exponential = jax.checkpoint(lambda time: generator.exponential(time))
    matrices, error = jax.lax.map(exponential, jnp.where(NON_NEGATIVE.contains(t), t, 0.0).ravel())
    error = nan_unless(NON_NEGATIVE.contains(t), error.reshape(t.shape))
    matrices = _as_law(matrices.reshape(*t.shape, *matrices.shape[1:]), jnp.ones(()))
    return Propagation(nan_unless((error <= error_limit())[..., None, None], matrices), error)


@jax.jit(static_argnames="method")
def _expectation(generator: Generator, values: Array, t: Array, method: str) -> Propagation:
    parts = jnp.stack([values.real, values.imag], -1) if jnp.iscomplexobj(values) else values
    result, error = generator.propagate(jnp.moveaxis(parts, 0, -1), t, method)
    result = jnp.moveaxis(result, -1, t.ndim)
    return Propagation(result[..., 0] + 1j * result[..., 1] if jnp.iscomplexobj(values) else result, error)


@jax.jit(static_argnames="method")
def _paired_expectation(generator: Generator, values: Array, t: Array, method: str) -> Propagation:
    """With its own values for each time."""
    result, error = jax.lax.map(lambda pair: _expectation(generator, *pair, method), (values, t.ravel()))
    return Propagation(result.reshape(*t.shape, *values.shape[1:]), error.reshape(t.shape))


@jax.jit
def _as_law(values: Array, start: Array) -> Array:
    # Clip rounding errors, but not the derivative: a probability of 0 can still be growing.
    return nan_unless(jnp.any(start), values + jax.lax.stop_gradient(jnp.clip(values, 0.0, 1.0) - values))


@jax.jit
def _killed_from(survival: Array, start: Array) -> Array:
    return _as_law(1 - jnp.sum(survival * start, axis=-1), start)


def _on_moving_states(killed: KilledChain, f: Any, t: Array) -> Array:
    states = killed.states
    values = jax.vmap(lambda time: _on_states(killed, f(states + time * killed.chain.velocity)))(t.ravel())
    return values if jnp.iscomplexobj(values) else checked("f", values)


def _on_states(killed: KilledChain, values: Any) -> Array:
    remedy = "It must be finite at every state."
    if getattr(getattr(values, "dtype", None), "kind", "") == "c":
        values = checked("f", values.real, remedy=remedy) + 1j * checked("f", values.imag, remedy=remedy)
    else:
        values = checked("f", values, remedy=remedy)
    size = killed.size
    if values.ndim and len(values) != size:
        raise ValueError(
            f"f has shape {values.shape}, but there are {size} states. It needs one value for each along its first "
            "axis; a function gets all the states at once, as (n,) or (n, d)."
        )
    return values if values.ndim else jnp.broadcast_to(values, size)


def _checked_times(killed: KilledChain, t: Any, method: str) -> Array:
    require_killed(killed)
    require_choice("method", method, limits.METHODS)
    region, t = killed.region, checked("t", t, NON_NEGATIVE)
    if method == "dense":
        limits.require_dense_size(killed.size)
    weights = 4 * max_terms(region.shape, region.inside is not None)
    limits.require_result_size(t.size, max(math.prod(region.shape), weights))
    return t


def _trusted(killed: KilledChain, t: Array, result: Propagation) -> Array:
    """The value, or for concrete arguments the reason why it is NaN."""
    if is_traced(result.error, killed.chain, t):
        return result.value
    worst = np.max(np.asarray(result.error), initial=0.0)
    if worst <= error_limit():
        return result.value
    stiffness = killed.largest_rate() * float(np.max(np.asarray(t)))
    if not math.isfinite(stiffness):
        killed.refuse_rates()
    problem = "The series for exp(tQ) did not converge" if math.isinf(worst) else f"Rounding errors reach {worst:.1e}"
    remedy = "Use a larger h or a shorter t"
    if math.isinf(worst) and killed.size <= limits.MAX_DENSE_STATES:
        remedy += ", or method='dense'"
    if is_float32():
        remedy += ", or turn on x64 with jax.config.update('jax_enable_x64', True)"
    raise ValueError(f"{problem}: the chain makes {stiffness:.3g} jumps by t = {np.max(np.asarray(t)):g}. {remedy}.")
