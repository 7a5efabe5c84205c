"""Kernels for plain calls, which can look at a result before they compile or run any more."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

# By default XLA spreads even a tiny program over the CPU's threads, and waking them takes longer than the work.
_FEW_THREADS = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED", "xla_cpu_use_fusion_emitters": False}

with jax.ensure_compile_time_eval():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_plain_call() -> bool:
    """Whether no transformation is under way. Concrete arguments don't show that: `jit` traces those too."""
    return get_opaque_trace_state() == _UNTRANSFORMED


def light_jit(fn: Callable[..., Any], jit: Callable[..., Any] = jax.jit, **settings: Any) -> Callable[..., Any]:
    """`jit` for a short kernel: in a plain call it compiles sooner, and keeps to few threads."""
    nested = jit(fn, **settings)
    # Only the outermost `jit` may have options.
    outermost = functools.cache(lambda: jit(fn, **settings, compiler_options=_known_options()))
    return lambda *arguments: (outermost() if is_plain_call() else nested)(*arguments)


@functools.cache
def _known_options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda: 0, compiler_options=_FEW_THREADS).lower().compile()
    except jax.errors.JaxRuntimeError:
        # XLA's options come and go between versions.
        return None
    return _FEW_THREADS
