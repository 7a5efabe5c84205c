"""The chain on a finite set of states, killed when it leaves them."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.chain.base import Chain, require_chain
from jaxlevy.chain.killed import limits
from jaxlevy.chain.killed.region import Region, find_region, slack
from jaxlevy.chain.killed.toeplitz_generator import ToeplitzGenerator
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, checked, is_traced, nan_unless, require_type, scalar
from jaxlevy.support.entry import entry_point


class KilledChain(eqx.Module):
    """What `truncate` returns: the paper's X̂ʰ. If the chain's lattice moves, the states move with it."""

    chain: Chain
    corner: Array
    """The lowest corner of the region's box in steps, (d,): whole numbers, held as floats like every leaf."""
    region: Region = eqx.field(static=True)

    @property
    @entry_point
    def states(self) -> Array:
        """The states at time 0: (n,) ascending, or (n, d) in lexicographic order."""
        corner = jax.lax.stop_gradient(self.corner) if is_traced(self.corner) else np.asarray(self.corner)
        points = (corner + self.region.indices()) * self.chain.h
        return jnp.asarray(points if self.chain.event_shape else points[:, 0])

    def generator(self) -> ToeplitzGenerator:
        """Q, which holds the rates of all the jumps that fit in the region's box."""
        return _generator(self.chain.for_kernel(), self.corner, self.region)

    def __repr__(self) -> str:
        return f"KilledChain({self.chain!r}, {self.region.size} states)"


# Compiled apart from the propagators, which every model then shares.
@jax.jit(static_argnames="region")
def _generator(chain: Chain, corner: Array, region: Region) -> ToeplitzGenerator:
    longest_jump = tuple(n - 1 for n in region.shape)
    return ToeplitzGenerator(nan_unless(jnp.all(jnp.isfinite(corner)), chain.rates(longest_jump)), region)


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

    Given several of `radius`, the bounds and `where`, it keeps the points that meet them all.

    >>> import jaxlevy as jl
    >>> jl.truncate(jl.discretize(jl.Brownian(1.0), 0.5), 1.0).states.tolist()
    [-1.0, -0.5, 0.0, 0.5, 1.0]
    """
    require_chain(chain)
    dimension = math.prod(chain.event_shape)
    lower, upper = _bound("lower", lower, dimension), _bound("upper", upper, dimension)
    if count is not None:
        if radius is not None or where is not None or (lower is not None and upper is not None):
            raise ValueError("count fixes the size of the region, so pass it alone, or with lower or with upper.")
        return _counted(chain, count, lower, upper)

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
    return KilledChain(chain, *find_region(float(chain.h), radius, lower, upper, predicate))  # type: ignore[arg-type]


def require_killed(killed: Any) -> None:
    require_type("killed", killed, KilledChain, "come from jl.truncate(jl.discretize(X, h), radius)")
    if np.ndim(killed.chain.total_rate):
        raise ValueError("killed is a batch of chains, but a verb takes one. Use jax.vmap.")


def _bound(name: str, value: Any, dimension: int) -> Any:
    if value is None:
        return None
    value = checked(name, value, NOT_NAN)
    if value.shape not in ((), (dimension,)):
        raise ValueError(f"{name} must be one number, or one for each of {dimension} axes, got shape {value.shape}.")
    return (jnp if is_traced(value) else np).broadcast_to(value, dimension)


def _counted(chain: Chain, count: Any, lower: Any, upper: Any) -> KilledChain:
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
        return KilledChain(chain, (1 - counts) / 2, region)

    # The last point at or below `upper` is minus the first at or above -upper.
    steps = (checked("lower", lower) if upper is None else -checked("upper", upper)) / chain.h
    xp: Any = jnp if is_traced(steps) else np
    first = xp.ceil(steps - slack() * xp.maximum(1, abs(steps)))
    return KilledChain(chain, first if upper is None else 1 - counts - first, region)
