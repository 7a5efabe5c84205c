"""Processes whose triplet is a function of the state."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.varying.base import Varying, require_part
from jaxlevy.support.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Interval,
    Parameter,
    all_of,
    checked,
    float_dtype,
    log_epsilon,
    parameter,
    require,
    require_type,
)
from jaxlevy.support.meshes import call_users
from jaxlevy.support.settings import with_default_settings


class StateDependent(Varying):
    """The process that at the state x behaves like the Lévy process `fn(x)`, drift included. It starts at `start`.

    With `params`, any pytree of numbers, the function is `fn(x, params)`, and they can be differentiated and fitted.
    Write it for one number x with `jax.numpy`. In `price`, x is log(spot), and the drift at each state is replaced by
    the risk-neutral one.

    >>> import jax.numpy as jnp, jaxlevy as jl
    >>> X = jl.StateDependent(lambda x, beta: jl.Kou(0.2 * jnp.exp(x) ** beta, 3, 0.3, 50, 25), params=-1.0)
    >>> print(f"{jl.price(X, jl.Market(1, 0.05), jl.European(1, 1)):.4f}")
    0.0624
    """

    fn: Callable[..., Process] = eqx.field(static=True)
    params: Any
    start: Array

    array_fields = ("params",)
    varies_with_state = True

    @with_default_settings
    def __init__(self, fn: Callable[..., Process], params: Any = None, start: Any = 0.0) -> None:
        require_type("fn", fn, Callable, "be a function from the state to a Lévy process")
        self.fn, self.start = fn, checked("start", start)
        self.params = jax.tree.map(lambda leaf: checked("params", leaf), params)
        try:
            jax.eval_shape(
                lambda *given: self._checked_at(*given), jax.ShapeDtypeStruct((), float_dtype()), self.params
            )
        except TypeError as error:
            raise ValueError(
                f"fn must take {'a state x' if params is None else 'a state x and params'}, using jax.numpy rather "
                f"than numpy, math or `if`. Calling it raised {type(error).__name__}: {str(error).splitlines()[0]}"
            ) from error

    def _checked_at(self, x: Array, params: Any) -> None:
        local = call_users(self.fn, x) if params is None else call_users(self.fn, x, params)
        if not isinstance(local, Process):
            raise ValueError(
                f"fn must return a Lévy process, such as jl.Brownian(0.2, drift=-x), but at the state x = "
                f"{self.start} it returns {'a number' if isinstance(local, Array) else repr(local)}."
            )
        require_part(local, "what fn returns")

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return (call_users(self.fn, x, *[] if self.params is None else [self.params]),)

    @property
    def initial_state(self) -> Array:
        return self.start

    def is_valid(self) -> Array:
        return all_of(jnp.all(jnp.isfinite(leaf)) for leaf in jax.tree.leaves((self.params, self.start)))


class CEV(Varying):
    """The logarithm of an asset with the local volatility sigma·(S/level)^(beta - 1), which is absorbed at 0.

    `beta` = 1 is Black–Scholes. Outside `price` the asset is a martingale that starts at `level`. A fit leaves `level`
    alone. For `beta` > 1 calls are priced so that put–call parity holds.

    >>> import jaxlevy as jl
    >>> print(f"{jl.price(jl.CEV(0.25, -1, 100), jl.Market(100, 0.1), jl.European(95, 0.5, 'call')):.5f}")
    12.91975
    """

    sigma: Parameter = parameter()
    beta: Parameter = parameter()
    level: Parameter = parameter()

    varies_with_state = True
    may_vanish = True

    def __check_init__(self) -> None:
        require("CEV's level", self.level, POSITIVE)

    def at_state(self, x: Array) -> tuple[Process, ...]:
        # By this volatility the asset leaves a state at once, and a larger one would overflow.
        sigma = self.sigma * jnp.exp(jnp.minimum((self.beta - 1) * (x - self.initial_state), -log_epsilon()))
        return (Brownian(sigma, -(sigma**2) / 2),)

    @property
    def initial_state(self) -> Array:
        return jnp.log(self.level)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"sigma": NON_NEGATIVE, "beta": FINITE}

    def is_valid(self) -> Array:
        return super().is_valid() & POSITIVE.contains(self.level)
