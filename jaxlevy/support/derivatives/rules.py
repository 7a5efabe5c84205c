"""Derivative rules that hold in any user's program."""

from collections.abc import Callable
from typing import Any

import jax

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
