"""Derivative rules that hold in any user's program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.support.meshes import vary_alike
from jaxlevy.support.settings import with_default_settings


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`, whose rule may be traced long after the verb has returned, as in `grad(jit(f))`."""

    def defjvp(self, jvp: Callable[..., Any], symbolic_zeros: bool = False) -> Callable[..., Any]:
        return super().defjvp(with_default_settings(jvp), symbolic_zeros)

    def __call__(self, *args: Any) -> Any:
        # In a shard_map the rule must return the types that the function does, whichever arguments each one reads.
        moving = vary_alike([None if place in self.nondiff_argnums else arg for place, arg in enumerate(args)])
        return super().__call__(*(arg if new is None else new for arg, new in zip(args, moving, strict=True)))


@custom_jvp
def is_differentiated(x: Array) -> Array:
    """Whether a derivative is taken through `x`. Unlike a look at its tracer, this also serves `grad(jit(f))`."""
    return jnp.array(False)


@is_differentiated.defjvp
def _(*_: Any) -> tuple[Array, np.ndarray]:
    return jnp.array(True), np.zeros((), jax.dtypes.float0)
