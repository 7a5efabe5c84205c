"""The threshold between a user's program and the library."""

import functools
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jaxlevy.support.checks import float_dtype
from jaxlevy.support.meshes import manual_axes, on_auto_axes, vary, varying_axes
from jaxlevy.support.settings import Decorated, with_default_settings

# Leaves that need no attention. A European takes microseconds, and a list of points may be long.
_PLAIN_TYPES = frozenset([bool, int, float, str, np.float64])


def entry_point(fn: Decorated) -> Decorated:
    """Make a public function independent of its caller's settings, precision mode and mesh."""
    run = with_default_settings(fn)

    @functools.wraps(fn)
    def call(*args: Any, **kwargs: Any) -> Any:
        leaves, structure = jax.tree.flatten((args, kwargs))
        places = [place for place, leaf in enumerate(leaves) if type(leaf) not in _PLAIN_TYPES]

        def on_arrays(arrays: list[Any]) -> Any:
            for place, array in zip(places, _varying_alike(list(map(_in_precision, arrays))), strict=True):
                leaves[place] = array
            positional, named = jax.tree.unflatten(structure, leaves) if places else (args, kwargs)
            return run(*positional, **named)

        result = on_auto_axes(on_arrays, [leaves[place] for place in places])
        return _shown_to_debugger(result) if jax.debug_nans.value or jax.debug_infs.value else result

    return cast(Decorated, call)


def _in_precision(leaf: Any) -> Any:
    """A leaf that may date from before a switch of x64. For why a host array needs a new view, see `tables`."""
    if isinstance(leaf, np.ndarray | np.floating):
        return np.asarray(leaf).astype(np.float64) if leaf.dtype == np.float32 else leaf.view()
    if isinstance(leaf, Array) and leaf.dtype != float_dtype() and jnp.issubdtype(leaf.dtype, jnp.floating):
        return leaf.astype(float_dtype())
    return leaf


def _varying_alike(leaves: list[Any]) -> list[Any]:
    """Then a gradient sums over devices here, and not in a loop that they leave at different times."""
    axes = varying_axes(leaves) if manual_axes() else None
    return [vary(leaf, axes) if isinstance(leaf, Tracer) else leaf for leaf in leaves] if axes else leaves


def _shown_to_debugger(result: Any) -> Any:
    """JAX checks only what an operation makes. Modules are passed over: a standard error at a bound is rightly NaN."""
    return jax.tree.map(
        lambda part: part * 1 if eqx.is_inexact_array(part) else part,
        result,
        is_leaf=lambda part: isinstance(part, eqx.Module),
    )
