"""The verb `truncate`: from a chain to one that is killed when it leaves a region."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlevy.chain.base import Chain, require_chain
from jaxlevy.chain.killed import limits
from jaxlevy.chain.killed.killed_chains import KilledChain, KilledVaryingChain
from jaxlevy.chain.killed.region import Region, find_region, slack
from jaxlevy.chain.varying.on_lattice import VaryingChain
from jaxlevy.processes.base import require_process
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, checked, is_traced, require_type, scalar
from jaxlevy.support.entry import entry_point


@entry_point
def truncate(
    chain: Chain,
    radius: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    where: Callable[[Any], Any] | None = None,
    count: int | tuple[int, ...] | None = None,
) -> KilledChain:
    """The chain killed when it first leaves a region. The region includes its boundary.

    Args:
        chain: from `discretize`.
        radius: keep the ball |x| ≤ radius, the paper's M.
        lower, upper: keep an interval, or a box; in d dimensions each is a number or has d entries.
        where: keep the points at which this is true. It gets them all at once, as (n,) or (n, d).
        count: keep this many states on each axis: from `lower` up, from `upper` down, or else centred on 0.
            Only this allows a traced h or a traced bound, since otherwise they decide the number of states.

    Given several of `radius`, the bounds and `where`, it keeps the points that meet them all. With regimes,
    `.states` lists the points once for each regime in turn, and `.regimes` says which.

    >>> import jaxlevy as jl
    >>> jl.truncate(jl.discretize(jl.Brownian(1.0), 0.5), 1.0).states.tolist()
    [-1.0, -0.5, 0.0, 0.5, 1.0]
    """
    if not isinstance(chain, VaryingChain):
        require_chain(chain)
    kind = KilledChain if chain.is_levy else KilledVaryingChain
    dimension = math.prod(chain.event_shape)
    lower, upper = _bound("lower", lower, dimension), _bound("upper", upper, dimension)
    if count is not None:
        if radius is not None or where is not None or (lower is not None and upper is not None):
            raise ValueError("count fixes the size of the region, so pass it alone, or with lower or with upper.")
        return kind(chain, *_counted(chain, count, lower, upper))

    if radius is not None:
        radius = scalar("radius", checked("radius", radius, NON_NEGATIVE), "For a box use lower and upper.")
    if is_traced(chain.h, radius, lower, upper):
        raise ValueError(
            "h, radius, lower and upper decide the number of states, so they can't be traced. "
            "Pass Python numbers, or fix the number with count=."
        )
    lower = np.full(dimension, -np.inf) if lower is None else np.asarray(lower, float)
    upper = np.full(dimension, np.inf) if upper is None else np.asarray(upper, float)
    if np.any(lower > upper):
        raise ValueError(f"lower must not exceed upper, got {np.squeeze(lower)} and {np.squeeze(upper)}.")
    if radius is None and not np.isfinite([lower, upper]).all():
        raise ValueError("The region must be bounded: pass a radius, or finite values of both lower and upper.")
    require_type("where", where, Callable | None, "be a function of the points")
    predicate = where if where is None or chain.event_shape else lambda points: where(points[:, 0])
    radius = math.inf if radius is None else float(radius)
    return kind(chain, *find_region(float(chain.h), radius, lower, upper, predicate))  # type: ignore[arg-type]


def require_killed(killed: Any) -> None:
    require_type("killed", killed, KilledChain, "come from jl.truncate(jl.discretize(X, h), radius)")
    if not killed.chain.is_levy:
        require_process(killed.chain.process, may_vary=True)
    elif np.ndim(killed.chain.total_rate):
        raise ValueError("killed is a batch of chains, but a verb takes one. Use jax.vmap.")


def _bound(name: str, value: Any, dimension: int) -> Any:
    if value is None:
        return None
    value = checked(name, value, NOT_NAN)
    if value.shape not in ((), (dimension,)):
        raise ValueError(f"{name} must be one number, or one for each of {dimension} axes, got shape {value.shape}.")
    return (jnp if is_traced(value) else np).broadcast_to(value, dimension)


def _counted(chain: Chain, count: Any, lower: Any, upper: Any) -> tuple[Any, Region]:
    dimension = math.prod(chain.event_shape)
    counts = np.asarray(0.0 if is_traced(count) else count)
    if counts.dtype.kind not in "iu" or counts.shape not in ((), (dimension,)) or np.any(counts < 1):
        raise ValueError(f"count must be a positive Python int, or one for each of {dimension} axes, got {count!r}.")
    counts = np.broadcast_to(counts, dimension).astype(np.int64)
    region = Region(tuple(counts.tolist()))
    limits.require_grid_size(region.shape)
    if lower is None and upper is None:
        if np.any(counts % 2 == 0):
            raise ValueError(f"count must be odd for states centred on 0, got {count!r}. Or pass lower or upper.")
        return (1 - counts) / 2, region

    # The last point at or below `upper` is minus the first at or above -upper.
    steps = (checked("lower", lower) if upper is None else -checked("upper", upper)) / chain.h
    xp: Any = jnp if is_traced(steps) else np
    first = xp.ceil(steps - slack() * xp.maximum(1, abs(steps)))
    return first if upper is None else 1 - counts - first, region
