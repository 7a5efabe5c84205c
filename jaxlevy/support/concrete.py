"""Computing while a user's function is being traced, to check a value or to set a shape."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxlevy.support.checks import is_traced
from jaxlevy.support.meshes import Tree, manual_axes
from jaxlevy.support.settings import with_default_settings


def evaluate_now(fn: Callable[[], Tree]) -> Tree:
    """`fn()`, which is concrete unless `fn` reads a traced value."""
    if not manual_axes():
        with jax.ensure_compile_time_eval():
            return fn()
    if _reads_tracers(fn):
        return fn()
    x64 = jax.enable_x64.value

    def outside() -> Tree:
        with jax.enable_x64(x64):
            return with_default_settings(fn)()

    # JAX can neither evaluate in a `shard_map` under `set_mesh` nor leave them, but both belong to this thread alone.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(outside).result()


def _reads_tracers(fn: Callable[[], Any]) -> bool:
    try:
        return is_traced(jax.make_jaxpr(fn)().consts)
    except jax.errors.JAXTypeError:
        # It hands its own results to numpy or to `if`, and so expects none.
        return False
