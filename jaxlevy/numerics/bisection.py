"""Bisection of many brackets at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.support.control_flow import fori_loop


def bisect(is_past: Callable[[Array], Array], bracket: Array, steps: int) -> Array:
    """The ends (2, n) around where `is_past` turns true, after so many halvings. They carry no derivative."""

    def halve(_: Array, ends: Array) -> Array:
        middle = jnp.mean(ends, axis=0)
        past = is_past(middle)
        return jnp.where(jnp.stack([~past, past]), middle, ends)

    return fori_loop(0, steps, halve, jax.lax.stop_gradient(bracket))
