"""The law of a process at one time as a NumPyro distribution. It needs the `numpyro` extra."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

try:
    from numpyro.distributions import Distribution, constraints
    from numpyro.distributions.util import validate_sample
except ModuleNotFoundError as error:
    if error.name != "numpyro":
        raise
    raise ModuleNotFoundError("jaxlevy.numpyro needs NumPyro: pip install 'jaxlevy[numpyro]'", name="numpyro") from None

import jaxlevy as jl
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import as_real

__all__ = ["Increment"]


class Increment(Distribution):
    """The law of X_t. Its batch shape is that of `t`, and its event shape that of X.

    `log_prob`, `cdf`, `icdf` and `sample` are `log_density`, `cdf`, `quantile` and `sample`, with their accuracy and
    their derivatives. So NUTS can infer the parameters of X, and a guide may draw from it. `icdf` is for the line.

    >>> import jaxlevy as jl
    >>> from jaxlevy.numpyro import Increment
    >>> cauchy = Increment(jl.Stable(1, 0, 1), t=[1, 3])
    >>> cauchy.batch_shape, cauchy.icdf(0.75).round(8).tolist()
    ((2,), [1.0, 3.0])
    """

    arg_constraints = {"t": constraints.positive}  # noqa: RUF012
    reparametrized_params = ["t"]  # noqa: RUF012
    pytree_data_fields = ("X", "t")
    pytree_aux_fields = ("_ranks",)

    def __init__(self, X: Process, t: Any, *, validate_args: bool | None = None) -> None:
        require_process(X, may_vary=True)
        if X.lattice is not None:
            raise ValueError("Increment takes a process, but X is a chain, which has no density. Pass chain.process.")
        self.X, self.t = X, as_real(t, "t")
        self._ranks = tuple(map(jnp.ndim, jax.tree.leaves(X)))
        super().__init__(self.t.shape, X.event_shape, validate_args=validate_args)

    @property
    def support(self) -> Any:
        return constraints.real_vector if self.event_shape else constraints.real

    @property
    def has_rsample(self) -> bool:
        """Whether its increments are independent. The draws of any other process have no derivative."""
        return self.X.is_levy or (self.X.has_transition and not self.X.is_stationary)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def draw(X: Process, t: Array, seeds: Array) -> Array:
            own = jax.random.fold_in(key, seeds.ravel()[0]) if seeds.size else key
            return jl.sample(X, own, t, sample_shape).reshape(*seeds.shape, *self.event_shape)

        if not self._stack_shape():
            return jl.sample(self.X, key, self.t, sample_shape)
        seeds = jnp.arange(self.t.size).reshape(self.t.shape)
        return self._over_stack(draw, jnp.broadcast_to(seeds, (*sample_shape, *seeds.shape)), 0, self.event_dim)

    @validate_sample
    def log_prob(self, value: Any) -> Array:
        return self._over_stack(lambda X, t, x: jl.log_density(X, x, t), value, self.event_dim)

    def cdf(self, value: Any) -> Array:
        return self._over_stack(lambda X, t, x: jl.cdf(X, x, t), value, self.event_dim)

    def icdf(self, q: Any) -> Array:
        return self._over_stack(lambda X, t, q: jl.quantile(X, q, t), q, 0)

    @property
    def mean(self) -> Array:
        """Infinite or NaN under a heavy tail, as in `cumulants`."""
        return self._cumulant(1)

    @property
    def variance(self) -> Array:
        """Of each axis."""
        return self._cumulant(2)

    def _cumulant(self, order: int) -> Array:
        def of_each_axis(X: Process, t: Array, batch: Array) -> Array:
            margins = [jl.margin(X, axis) for axis in range(*self.event_shape)] if self.event_shape else [X]
            found = jnp.stack([jl.cumulants(margin, t, order=order)[..., -1] for margin in margins], axis=-1)
            return found.reshape(*batch.shape, *self.event_shape)

        return self._over_stack(of_each_axis, self.t, 0, self.event_dim)

    def _stack_shape(self) -> tuple[int, ...]:
        """The leading axes that `jax.vmap` or NumPyro's `scan` has given to every leaf."""
        for leaf, rank in zip(jax.tree.leaves(self.X), self._ranks, strict=True):
            return jnp.shape(leaf)[: jnp.ndim(leaf) - rank]
        return ()

    def _over_stack(self, fn: Callable[..., Array], value: Any, event_dim: int, result_dim: int = 0) -> Array:
        """`fn(X, t, value)` for each process in the stack. The value and the result end in so many event axes."""
        if not (stack := self._stack_shape()):
            return fn(self.X, self.t, value)
        value = jnp.asarray(value)
        split = value.ndim - event_dim
        batch = jnp.broadcast_shapes(value.shape[:split], self.t.shape)
        leading = batch[len(batch) - self.t.ndim :][: len(stack)]
        X, t = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, leading + leaf.shape[len(stack) :]), (self.X, self.t))
        for axis in range(self.t.ndim - len(stack) + 1, self.t.ndim + 1):
            fn = jax.vmap(fn, (0, 0, -axis - event_dim), -axis - result_dim)
        return fn(X, t, jnp.broadcast_to(value, batch + value.shape[split:]))
