"""The scale functions of a Lévy process with no upward jumps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.passage.ruin import bromwich
from jaxlevy.passage.ruin.octaves import by_octaves
from jaxlevy.passage.ruin.traits import PathTraits, known_traits
from jaxlevy.processes.base import Process, require_levy, require_line
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, checked, is_float32, is_traced, require_broadcast
from jaxlevy.support.entry import entry_point
from jaxlevy.support.verify import Attempt, Request, judged, verify


@entry_point
def scale_function(X: Process, x: Any, q: Any = 0, *, tol: Any = None, with_error: bool = False) -> Any:
    """The function W with ∫ exp(-θx)·W(x) dx = 1/(log E exp(θX₁) - q), for X with no upward jumps.

    It is 0 for x < 0, and W(x)/W(a) is E exp(-qτ) on the paths from x that reach a, at τ, before they go below 0.
    `x` and `q` broadcast. The accuracy is 1e-7, relative. `tol` is absolute; it and `with_error` are as for
    `price`.

    >>> import jaxlevy as jl
    >>> print(jl.scale_function(jl.Brownian(1, drift=1), [0.5, 1]).round(8))  # 1 - exp(-2x)
    [0.63212056 0.86466472]
    """
    request = Request.checked(tol, None, with_error)
    require_line(X, "scale_function", may_vary=True)
    require_levy(X, "X", "A scale function needs one. Use survival or first_passage.")
    if X.lattice is not None:
        raise ValueError("scale_function takes a process, but X is a chain. Pass chain.process.")
    x, q = checked("x", x, NOT_NAN), checked("q", q, NON_NEGATIVE, "It is a rate of discounting.")
    tol = np.float64(np.inf) if request.tol is None else request.tol
    require_broadcast(x=x.shape, q=q.shape, tol=tol.shape)
    traits = known_traits(X)
    _require_scale_function(X, traits)
    found = _kernel(X, traits, x, q, tol)
    if not is_traced(found) and request.tol is None and np.any(is_lost := np.isinf(found.error)):
        where = np.broadcast_to(x, is_lost.shape)[is_lost][0]
        remedy = ' Turn on x64: jax.config.update("jax_enable_x64", True).' if is_float32() else ""
        raise ValueError(
            f"scale_function can't be trusted at x = {where:.6g}: that is too small or too large, beside the jumps, "
            f"for the rounding errors of the exponent.{remedy}"
        )
    return verify(found, request, "scale_function", "")


def _require_scale_function(X: Process, traits: PathTraits) -> None:
    if is_traced(traits.has_scale_function) or traits.has_scale_function:
        return
    if traits.jumps_up:
        raise ValueError(
            "scale_function needs a process with no upward jumps, but X has some: it can jump over a level, so its "
            "exits have no scale function. Use ruin_probability, survival or first_passage."
        )
    if traits.is_valid:
        raise ValueError(
            "X has no scale function, since its paths are monotone: they never rise. It needs a diffusion, jumps of "
            "infinite variation, or a positive drift between its jumps. Use ruin_probability or first_passage."
        )
    raise ValueError(f"X has a parameter outside its range: {X!r}.")


@jax.jit
def _kernel(X: Process, traits: PathTraits, x: Array, q: Array, tol: Array) -> Attempt:
    valid = traits.has_scale_function & ~jnp.isnan(x) & NON_NEGATIVE.contains(q)
    value, error = by_octaves(bromwich.scale_function, X, traits, x, q, tol, valid & NON_NEGATIVE.contains(x))
    is_bounded = (q == 0) & traits.has_mean & ~traits.sinks
    value = jnp.where(x == jnp.inf, jnp.where(is_bounded, 1 / jnp.where(is_bounded, traits.mean, 1.0), jnp.inf), value)
    size = jnp.where(value == jnp.inf, 1.0, jax.lax.stop_gradient(value))
    found = Attempt.of(value, jnp.where(value == jnp.inf, 0.0, error))
    # The default tolerance is 1e-7 of the value, or 1e-3 in float32.
    return judged(found, size, valid, jnp.maximum(size * (10 if is_float32() else 0.1), jnp.finfo(size.dtype).tiny))
