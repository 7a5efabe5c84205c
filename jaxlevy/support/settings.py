"""The JAX settings that the library's code assumes, held only while that code runs."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

# The formulas broadcast and mix real with complex as numpy does, and kernels tell each other of failure by NaN.
_ASSUMED: tuple[tuple[Any, Any], ...] = (
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    (jax.debug_nans, False),
    (jax.debug_infs, False),
)


def with_default_settings(fn: Decorated) -> Decorated:
    """`fn`, run under JAX's default rules of promotion and without its checks for NaN, in the calling thread alone."""

    @functools.wraps(fn)
    def call(*args: Any, **kwargs: Any) -> Any:
        for setting, value in _ASSUMED:
            if setting.value != value:
                with setting(value):
                    return call(*args, **kwargs)
        return fn(*args, **kwargs)

    return cast(Decorated, call)
