"""Argument checks: a bad concrete value raises `ValueError`, a bad traced one becomes NaN."""

import functools
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import MISSING
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jaxlevy.support.meshes import on_auto_axes
from jaxlevy.support.settings import with_default_settings


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced, so that its value can't be read."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def as_real(value: Any, name: str = "a parameter") -> Array:
    """Convert a number, list or array to floating point.

    Host values stay on the host: that is many times cheaper than a transfer of their own, and keeps them
    checkable inside `jit`. So index the result with traced values only inside a jitted kernel.
    """
    on_device = isinstance(value, Array) or (isinstance(value, list | tuple) and is_traced(value))
    try:
        array: Any = _stacked(value) if on_device and not isinstance(value, Array) else value
        array = array if on_device else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: {value!r}. Pass a number or a rectangular array.") from error
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a real number or an array of them, got {value!r}.")
    if not on_device:
        # JAX remembers the precision in which it first met a host array, but not a host scalar.
        return cast(Array, array.astype(np.float64)[()])
    dtype = float_dtype()
    return array if array.dtype == dtype and not array.weak_type else jnp.asarray(array, dtype=dtype)


@with_default_settings
def _stacked(entries: Any) -> Array:
    leaves, structure = jax.tree.flatten(entries)
    return on_auto_axes(lambda leaves: jnp.asarray(jax.tree.unflatten(structure, leaves)), leaves)


def float_dtype() -> np.dtype:
    """float64 when JAX's x64 mode is on, else float32."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def epsilon() -> float:
    """Machine epsilon in the current precision mode."""
    return float(np.finfo(float_dtype()).eps)


def log_epsilon() -> float:
    """Minus the precision, in nats."""
    return math.log(epsilon())


def negligible() -> float:
    """A positive number that is lost even beside a rounding error: a floor for what must not be 0."""
    return epsilon() ** 2


def is_float32() -> bool:
    """Whether x64 is off, so that ranges must be narrower and tolerances looser."""
    return float_dtype() == np.float32


def octaves() -> int:
    """Jump sizes are resolved over 2^±octaves: as far as the second derivatives of x^-3 stay within floating point."""
    return 20 if is_float32() else 70


if TYPE_CHECKING:

    class Parameter:
        """The type of a `parameter` field, which takes any real numbers and holds an array."""

        def __get__(self, instance: Any, owner: Any) -> Array: ...
        def __set__(self, instance: Any, value: Any) -> None: ...

else:
    Parameter = Array


def parameter(default: float | None = None) -> Any:
    """A field of a module that holds a real, differentiable leaf."""
    return eqx.field(converter=as_real, default=MISSING if default is None else default)


class Interval(NamedTuple):
    """The values an argument may take. `closed` says which finite ends belong to it; NaN never does."""

    lower: Any = -math.inf
    upper: Any = math.inf
    closed: tuple[bool, bool] = (False, False)

    def contains(self, value: Any) -> Any:
        above = value >= self.lower if self.closed[0] else value > self.lower
        below = value <= self.upper if self.closed[1] else value < self.upper
        return above & below

    def __str__(self) -> str:
        if np.ndim(self.lower) or np.ndim(self.upper):
            return "within its bounds"
        lower, upper = float(self.lower), float(self.upper)
        above = f"{'at least' if self.closed[0] else 'greater than'} {lower:.10g}"
        below = f"{'at most' if self.closed[1] else 'less than'} {upper:.10g}"
        if lower == upper and all(self.closed):
            return f"{lower:.10g}"
        if lower == -math.inf and upper == math.inf:
            return "a number" if all(self.closed) else "finite"
        if upper == math.inf:
            return above if self.closed[1] else f"finite and {above}"
        return below if lower == -math.inf else f"{above} and {below}"


FINITE = Interval()
NOT_NAN = Interval(closed=(True, True))
POSITIVE = Interval(0.0)
NON_NEGATIVE = Interval(0.0, closed=(True, False))


def require(name: str, value: Any, allowed: Interval, remedy: str = "") -> None:
    """Raise `ValueError` if a concrete `value` has an element outside `allowed`; pass over traced ones."""
    if isinstance(value, Tracer) or isinstance(allowed.lower, Tracer) or isinstance(allowed.upper, Tracer):
        return
    # Python compares one number ten times as fast as numpy does.
    if type(value) is np.float64 and allowed.contains(float(value)) is True:
        return
    values = np.asarray(value)
    inside = np.asarray(allowed.contains(values))
    if not inside.all():
        culprit = np.broadcast_to(values, inside.shape)[~inside].flat[0]
        raise ValueError(f"{name} must be {allowed}, got {culprit:.10g}. {remedy}".rstrip())


def require_ascending(name: str, times: Array, remedy: str = "") -> None:
    """Raise `ValueError` unless a concrete vector is strictly ascending."""
    if not is_traced(times):
        for (k,) in np.argwhere(np.diff(np.asarray(times)) <= 0):
            raise ValueError(f"{name} must be ascending, but {times[k + 1]:g} follows {times[k]:g}. {remedy}".rstrip())


def require_choice(name: str, value: Any, choices: Collection[str], show: Callable[[Any], str] = repr) -> str:
    """`value` itself. Raises `ValueError` unless it is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        *others, last = map(show, choices)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {show(value)}.")
    return value


def choice(name: str, *choices: str) -> Any:
    """A keyword field that takes one of the strings in `choices`, by default the first."""
    converter = functools.partial(require_choice, name, choices=choices)
    return eqx.field(static=True, kw_only=True, default=choices[0], converter=converter)


def require_type(name: str, value: Any, kind: Any, wanted: str, remedy: str = "") -> None:
    """Raise `ValueError` unless `value` is of `kind`. `wanted` says so in words, after "must"."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must {wanted}, got {value!r}. {remedy}".rstrip())


def all_of(conditions: Iterable[Any]) -> Array:
    """Where every one of the `conditions` holds. They broadcast, and there must be at least one."""
    return functools.reduce(jnp.logical_and, conditions)


def checked(name: str, value: Any, allowed: Interval = FINITE, remedy: str = "") -> Array:
    """`as_real`, then `require`: the usual first line of a verb."""
    array = as_real(value, name)
    require(name, array, allowed, remedy)
    return array


def scalar(name: str, value: Any, remedy: str) -> Any:
    """`value`, which must have no axes."""
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, got shape {np.shape(value)}. {remedy}")
    return value


def has_nan(result: Array) -> bool:
    """Whether `result` is concrete and has a NaN, for which the verb then owes a reason."""
    return not is_traced(result) and bool(np.isnan(np.asarray(result)).any())


def at_first_nan(result: Array, argument: Any, event_shape: tuple[int, ...] = ()) -> Any:
    """The element of a broadcast `argument` that gave the first NaN in `result`."""
    return np.broadcast_to(argument, (*result.shape, *event_shape))[np.isnan(np.asarray(result))][0]


def nan_unless(valid: Any, value: Array) -> Array:
    """`value` where `valid`, else NaN. A product, so that the derivative is NaN too rather than zero."""
    return value * jnp.where(valid, 1.0, jnp.nan)


def require_event_shape(name: str, points: Array, event_shape: tuple[int, ...]) -> None:
    """Refuse points in several dimensions whose last axis is not the dimension."""
    if event_shape and points.shape[-1:] != event_shape:
        raise ValueError(
            f"{name} has shape {points.shape}, but the process has {event_shape[0]} dimensions. "
            f"Pass shape (..., {event_shape[0]})."
        )


def require_broadcast(**shapes: tuple[int, ...]) -> None:
    """Raise `ValueError`, naming the arguments, unless their shapes broadcast."""
    try:
        if sum(map(bool, shapes.values())) > 1:
            np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"{listed} don't broadcast. For a table, give one of them a new axis.") from None


def clamp(value: Array, lower: Any, upper: Any) -> Array:
    """Remove rounding errors that cross a bound. Unlike `jnp.clip`, it keeps the derivative on the bound."""
    return jnp.where(value < lower, lower, jnp.where(value > upper, upper, value))
