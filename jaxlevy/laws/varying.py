"""The laws of a process whose triplet varies. Each time has a law of its own, and at time 0 it is at its start."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.cumulants import cumulant_rates
from jaxlevy.fourier.quantile import levy_quantile
from jaxlevy.fourier.univariate.line_laws import law_on_line
from jaxlevy.fourier.univariate.trust import refuse_nan
from jaxlevy.laws import on_graded_chains as chains
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.groups import map_groups
from jaxlevy.support.checks import NON_NEGATIVE, clamp, nan_unless
from jaxlevy.support.meshes import call_users


def law(verb: str, X: Process, x: Array, t: Array) -> Array:
    """The "density", "log_density", "cdf", "sf", "log_cdf" or "log_sf"."""
    if X.has_transform:
        found = _by_inversion(verb, X, x, _positive(t))
    elif "density" in verb:
        found = chains.from_chains(chains.density if verb == "density" else chains.log_density, X, x, t)
        found = nan_unless(_has_density(X), clamp(found, 0.0, jnp.inf) if verb == "density" else found)
    elif verb.startswith("log_"):
        found = clamp(chains.from_chains(chains.LogTail(verb == "log_sf"), X, x, t), -jnp.inf, 0.0)
        found = jnp.where(jnp.isinf(x), jnp.where((x < 0) == (verb == "log_sf"), 0.0, -jnp.inf), found)
    else:
        found = clamp(chains.from_chains(chains.survival_function, X, x, t), 0.0, 1.0)
        found = found if verb == "sf" else 1 - found
    at_start = jnp.nan if "density" in verb else 1.0 * ((X.initial_state > x) == verb.endswith("sf"))
    at_start = jnp.log(at_start) if verb in ("log_cdf", "log_sf") else at_start
    return refuse_nan(_from_start(t, at_start, found), X, verb, remedy=_UNRESOLVED, x=x, t=t)


def quantile(X: Process, q: Array, t: Array) -> Array:
    if X.has_transform:
        found = _by_inversion("quantile", X, q, _positive(t))
    else:
        found = nan_unless((q > 0) & (q < 1), chains.from_chains(chains.quantile, X, q, t))
    return _from_start(t, X.initial_state, found)


def mean(X: Process, f: Callable[[Array], Array], t: Array, by_inversion: Callable[[Array], Array]) -> Array:
    found = by_inversion(_positive(t)) if X.has_transform else chains.from_chains(chains.Mean(f), X, np.zeros(()), t)
    return _from_start(t, call_users(f, jnp.reshape(X.initial_state, 1) * 1.0)[0], found)


def cumulants(X: Any, t: Array, order: int) -> Array:
    found = _from_parts(X, _positive(t), order)
    if found is None:
        found = chains.from_chains(chains.Cumulants(order), X, np.zeros(order), t[..., None])
        remedy = "A moment may be infinite. Use a lower order."
        refuse_nan(_from_start(t[..., None], 0.0, found), X, "cumulants", remedy=remedy, t=t[..., None])
    elif not (X.has_transition or X.has_clock or X.varies_with_state):
        remedy = "They need a characteristic function that is analytic at 0. If it is, give the model its strip_at."
        refuse_nan(_from_start(t[..., None], 0.0, found), X, "cumulants", remedy=remedy, t=t[..., None])
    return _from_start(t[..., None], X.initial_state * (np.arange(order) == 0), found)


_UNRESOLVED = "The law may have an atom or a sharp peak, which a small diffusion would smooth; or x may be too far out."


def _positive(t: Array) -> Array:
    return jnp.where(t > 0, t, 1.0)


def _from_start(t: Array, at_start: Any, later: Array) -> Array:
    return nan_unless(NON_NEGATIVE.contains(t), jnp.where(t == 0, at_start, later))


@jax.jit(static_argnums=0)
def _by_inversion(verb: str, X: Process, points: Array, t: Array) -> Array:
    kernel = levy_quantile if verb == "quantile" else functools.partial(law_on_line, verb)
    return map_groups(lambda points, time: kernel(X.law_at(time), points, time), points, t)


@jax.jit(static_argnums=2)
def _from_parts(X: Any, t: Array, order: int) -> Array | None:
    found = jax.vmap(lambda time: X.cumulants_at(time, lambda part: cumulant_rates(part, order)))(t.ravel())
    return None if found is None else nan_unless(X.is_valid(), found.reshape(*t.shape, order))


@jax.jit
def _has_density(X: Process) -> Array:
    """Not if a path may set out without a diffusion, and never jump."""
    return jnp.isinf(X.at_state(jnp.asarray(X.initial_state))[X.initial_regime].growth().jump_rate)
