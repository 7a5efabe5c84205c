"""Kernels for plain calls, which can look at a result before they compile or run any more."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxlevy.support.backend import short_kernel_options

# The first import may itself be under a transformation.
with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_plain_call() -> bool:
    """Whether no transformation is under way. Concrete arguments don't show that: `jit` traces those too."""
    return get_opaque_trace_state() == _UNTRANSFORMED


def light_jit(fn: Callable[..., Any], jit: Callable[..., Any] = jax.jit, **settings: Any) -> Callable[..., Any]:
    """`jit` for a short kernel: in a plain call it compiles sooner, and keeps to few threads."""
    nested = jit(fn, **settings)
    # Only the outermost `jit` may have options.
    outermost = functools.cache(lambda: jit(fn, **settings, compiler_options=short_kernel_options()))
    return lambda *arguments: (outermost() if is_plain_call() else nested)(*arguments)


def packed(numbers: tuple[Any, ...]) -> Any:
    """As one array if they are all scalars on the host. Each argument of a kernel costs a transfer of microseconds."""
    return np.array(numbers) if set(map(type, numbers)) == {np.float64} else numbers
