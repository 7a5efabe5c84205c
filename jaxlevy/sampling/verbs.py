"""The verbs `sample` and `sample_paths`, which choose a sampler by what the process offers."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import require_chain
from jaxlevy.chain.paths import chain_positions
from jaxlevy.chain.varying.draws import varying_positions
from jaxlevy.processes.base import Process, require_process, underlying
from jaxlevy.sampling.clocked_paths import clocked_positions
from jaxlevy.sampling.increments import additive_positions
from jaxlevy.support.checks import NON_NEGATIVE, checked, has_nan, is_float32, is_traced
from jaxlevy.support.entry import entry_point


@entry_point
def sample(chain: Process, key: Array, t: Any, shape: int | tuple[int, ...] = ()) -> Array:
    """Independent draws of the chain's increment over each time in `t`, of shape (*shape, *t.shape, *event_shape).

    The cost doesn't depend on how often the chain moves to nearby points. Each call builds a table for each distinct
    time, so ask for all the draws at once. As for any discrete draw, the derivative is zero.
    If the triplet varies, the draws are of X_t itself, as in `sample_paths`.

    >>> import jax, jaxlevy as jl
    >>> draws = jl.sample(jl.discretize(jl.Brownian(2.0), 1e-4), jax.random.key(0), 1.0, 100_000)
    >>> print(f"{draws.std():.1f}")
    2.0
    """
    return _draw(chain, key, t, shape, is_path=False)


@entry_point
def sample_paths(chain: Process, key: Array, t: Any, shape: int | tuple[int, ...] = ()) -> Array:
    """Paths from 0, seen at the ascending times `t`: of shape (*shape, len(t), *event_shape).

    Equally spaced times cost least. The draws are those of `sample`, added up.

    A process whose triplet varies may be passed itself, or as its chain. Its paths are from its own start, and an asset
    that has been absorbed at 0 is at -inf. `Heston`, `Bates`, `TimeChanged`, `Piecewise` and `Sato` are passed
    themselves, and the times may be any distance apart: the sampler takes the steps that it needs between them.

    >>> import jax, jaxlevy as jl
    >>> jl.sample_paths(jl.discretize(jl.Brownian(1.0), 0.01), jax.random.key(0), [0, 0.5, 1], 4).shape
    (4, 3)
    """
    return _draw(chain, key, t, shape, is_path=True)


def _draw(chain: Any, key: Any, t: Any, shape: Any, is_path: bool) -> Array:
    sampler = _sampler(chain)
    is_typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not hasattr(key, "dtype") or key.ndim != (0 if is_typed else 1) or not (is_typed or key.dtype == np.uint32):
        raise ValueError(f"key must be one JAX key, such as jax.random.key(0), got {key!r}.")
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise ValueError(f"shape must be a count of draws or a tuple of counts, got {shape!r}.")
    t = checked("t", t, NON_NEGATIVE)
    if is_path and (t.ndim != 1 or (not is_traced(t) and np.any(np.diff(t) < 0))):
        raise ValueError(f"t must be a list of ascending times, got {t!r}. For one time, use jl.sample.")
    count, full_shape = math.prod(map(int, sizes)), (*sizes, *t.shape, *chain.event_shape)
    return (
        sampler(chain, key, t.ravel(), count, is_path).reshape(full_shape) if count * t.size else jnp.zeros(full_shape)
    )


def _sampler(X: Any) -> Any:
    if not isinstance(X, Process) or X.is_levy:
        require_chain(X)
        return _of_chain
    process = underlying(X)
    require_process(process, may_vary=True)
    if process.has_clock:
        return clocked_positions
    if not (process.has_transition or process.varies_with_state):
        raise ValueError(
            f"{type(process).__name__} states only its law at each time, so it has no paths. It is taken by the laws, "
            "by price for a European, and by calibrate. For draws at one time, pass uniform levels to quantile."
        )
    return varying_positions if process.is_stationary else additive_positions


def _of_chain(chain: Any, key: Array, t: Array, count: int, is_path: bool) -> Array:
    draws = chain_positions(chain.for_kernel(), key, t, count, is_path)
    if has_nan(draws):
        raise ValueError(
            f"{chain!r} made a jump too long for the sampler's tables. Lighten the tail; "
            f"beyond four dimensions, use a larger h{'; or turn on x64' if is_float32() else ''}."
        )
    return draws
