"""Surviving a switch of JAX's precision mode.

JAX 0.10 remembers a numpy array, by identity, in the precision of its first use, for as long as any jaxpr holds it.
So a table once rounded to float32 would silently spoil later results in float64.
"""

import gc
import sys
from typing import Any

import jax
import numpy as np

_x64_last_seen: bool | None = None


def follow_precision() -> None:
    """If x64 was switched since the last call, make JAX forget the arrays that it has seen."""
    global _x64_last_seen
    if _x64_last_seen != (x64 := jax.enable_x64.value):
        if _x64_last_seen is not None:
            _renew_tables()
            jax.clear_caches()
            gc.collect()
        _x64_last_seen = x64


def _renew_tables() -> None:
    """Give the package's constants new identities, since a jaxpr in the user's hands outlives JAX's caches."""
    for module in [module for name, module in list(sys.modules.items()) if name.startswith("jaxlevy.")]:
        for name, value in list(vars(module).items()):
            if hasattr(value, "cache_clear"):
                value.cache_clear()
            elif name.isupper() and any(map(_is_table, jax.tree.leaves(value))):
                setattr(module, name, jax.tree.map(lambda leaf: leaf.copy() if _is_table(leaf) else leaf, value))


def _is_table(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray)
