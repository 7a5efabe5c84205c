"""The verbs `sample` and `sample_paths`, which choose a sampler by what the process offers."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.paths import chain_positions
from jaxlevy.chain.varying.draws import varying_positions
from jaxlevy.processes.base import Process, require_process, underlying
from jaxlevy.sampling.clocked_paths import clocked_positions
from jaxlevy.sampling.increments import additive_positions
from jaxlevy.support.checks import NON_NEGATIVE, checked, has_nan, is_float32, is_traced, require_type
from jaxlevy.support.entry import entry_point


@entry_point
def sample(
    chain: Process | None = None,
    key: Array | None = None,
    t: Any = None,
    shape: int | tuple[int, ...] = (),
    *,
    X: Process | None = None,
) -> Array:
    """Independent draws of X_t for each time in `t`, of shape (*shape, *t.shape, *event_shape).

    The call is `sample(X, key, t, shape)`, where X is a process or a chain; by keyword it is `X=` or `chain=`.
    Draws of a Lévy process, `Sato` or `Piecewise` follow the exact law, and are differentiable in the parameters and in
    `t`, so that the gradient of a Monte Carlo mean is unbiased. Where it can't be, as in the rate of a jump of fixed
    size that nothing smooths, it is NaN. Draws of a chain, or of a process with a state or a clock, have derivative 0.

    A call may build a table for each distinct time, so ask for all the draws at once.

    >>> import jax, jaxlevy as jl
    >>> def variance(intensity):
    ...     return jl.sample(jl.Merton(1, intensity, 0, 2), jax.random.key(0), 1.0, 100_000).var()
    >>> print(f"{variance(1.0):.0f}, {jax.grad(variance)(1.0):.0f}")
    5, 4
    """
    return _draw(_one_of(X, chain), key, t, shape, is_path=False)


@entry_point
def sample_paths(
    chain: Process | None = None,
    key: Array | None = None,
    t: Any = None,
    shape: int | tuple[int, ...] = (),
    *,
    X: Process | None = None,
) -> Array:
    """Paths from 0, seen at the ascending times `t`: of shape (*shape, len(t), *event_shape).

    The arguments are those of `sample`, and so are the draws, added up. Equally spaced times cost least.

    A process whose triplet varies may be passed itself, or as its chain. Its paths are from its own start, and an asset
    that has been absorbed at 0 is at -inf. `Heston`, `Bates`, `TimeChanged`, `Piecewise` and `Sato` are passed
    themselves, and the times may be any distance apart: the sampler takes the steps that it needs between them.

    >>> import jax, jaxlevy as jl
    >>> jl.sample_paths(jl.NIG(15, -5, 0.5), jax.random.key(0), [0, 0.5, 1], 4).shape
    (4, 3)
    """
    return _draw(_one_of(X, chain), key, t, shape, is_path=True)


def _one_of(X: Any, chain: Any) -> Any:
    if X is not None and chain is not None:
        raise ValueError("X and chain are two names for the first argument. Give it once.")
    return chain if X is None else X


def _draw(X: Any, key: Any, t: Any, shape: Any, is_path: bool) -> Array:
    sampler = _sampler(X)
    is_typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not hasattr(key, "dtype") or key.ndim != (0 if is_typed else 1) or not (is_typed or key.dtype == np.uint32):
        raise ValueError(f"key must be one JAX key, such as jax.random.key(0), got {key!r}.")
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise ValueError(f"shape must be a count of draws or a tuple of counts, got {shape!r}.")
    t = checked("t", t, NON_NEGATIVE)
    if is_path and (t.ndim != 1 or (not is_traced(t) and np.any(np.diff(t) < 0))):
        raise ValueError(f"t must be a list of ascending times, got {t!r}. For one time, use jl.sample.")
    count, full_shape = math.prod(map(int, sizes)), (*sizes, *t.shape, *X.event_shape)
    return sampler(X, key, t.ravel(), count, is_path).reshape(full_shape) if count * t.size else jnp.zeros(full_shape)


def _sampler(X: Any) -> Any:
    require_type("X", X, Process, "be a process, such as jl.NIG(15, -5, 0.5), or a chain from jl.discretize")
    if X.is_levy and X.lattice is not None:
        return _of_chain
    process = underlying(X)
    require_process(process, may_vary=True)
    if process.is_levy:
        return additive_positions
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
