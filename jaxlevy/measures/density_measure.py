"""The Lévy measure with a density of the user's own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.measures.base import CompositeMeasure, Measure
from jaxlevy.measures.multivariate.spatial_density import SpatialDensity
from jaxlevy.measures.univariate.user_line import Survey, UserLine, call_density, locate_roughness, survey
from jaxlevy.support.checks import FINITE, NOT_NAN, as_real, checked, float_dtype, is_traced, require, require_type
from jaxlevy.support.concrete import evaluate_now
from jaxlevy.support.meshes import call_users
from jaxlevy.support.settings import with_default_settings

Declaration = Sequence[float] | Callable[[Any], Any]
_MOST_FOUND_BREAKPOINTS = 8


class DensityMeasure(CompositeMeasure):
    """The measure fn(x) dx, or fn(x, params) dx with `params` a differentiable pytree.

    Write `fn` with `jax.numpy`. It may be singular at the origin up to |x|^-(d+2), heavy-tailed or one-sided.
    On the line it acts elementwise, vanishes outside `support`, and is smooth apart from `breakpoints`: its
    jumps, kinks, and peaks narrower than about 5% of their distance from 0. Either may be a function of
    `params`. Without `params`, undeclared breakpoints are found; with them, they are reported.

    In `dim` ≥ 2 dimensions `fn` maps (..., dim) to (...). A `Triplet` with a matrix covariance or a vector
    drift sets `dim` itself.

    >>> import jax.numpy as jnp, jaxlevy as jl
    >>> cauchy = jl.Triplet(measure=jl.DensityMeasure(lambda x: 1 / (jnp.pi * x**2)))
    >>> round(float(jl.exponent(cauchy, 3.0).real), 10)
    -3.0
    """

    fn: Callable[..., Any] = eqx.field(static=True)
    params: Any
    dim: int | None = eqx.field(static=True)
    breakpoints: Declaration = eqx.field(static=True)
    support: Declaration | None = eqx.field(static=True)

    @with_default_settings
    def __init__(
        self,
        fn: Callable[..., Any],
        params: Any = None,
        *,
        dim: int | None = None,
        breakpoints: Declaration = (),
        support: Declaration | None = None,
    ) -> None:
        require_type("fn", fn, Callable, "be a function of the jump size")
        if dim is not None and not (isinstance(dim, int) and dim >= 1):
            raise ValueError(f"dim must be a positive integer, got {dim!r}.")
        params = jax.tree.map(lambda leaf: as_real(leaf, "params"), params)
        for leaf in jax.tree.leaves(params):
            require("params", leaf, FINITE)
        breakpoints = _declared("breakpoints", breakpoints)
        support = None if support is None else _declared("support", support)
        if isinstance(support, tuple) and not (len(support) == 2 and support[0] < support[1]):
            raise ValueError(f"support must be (lower, upper) with lower < upper, got {support}.")
        is_declared = bool(breakpoints or support)
        if is_declared and dim not in (None, 1):
            raise ValueError(f"breakpoints and support are for densities on the line, but dim is {dim}.")
        if dim is None and (is_declared or _is_elementwise(fn, params)):
            dim = 1
        if dim == 1 and not is_traced(params):
            found = evaluate_now(lambda: _examine(_line(fn, params, breakpoints, support)))
            breakpoints = (*np.asarray(breakpoints).ravel().tolist(), *found) if found else breakpoints
        self.fn, self.params, self.dim, self.breakpoints, self.support = fn, params, dim, breakpoints, support

    def __check_init__(self) -> None:
        if self.event_shape:
            self.parts()  # which checks itself

    @property
    def event_shape(self) -> tuple[int, ...]:
        return () if self.dim in (None, 1) else (self.dim,)

    def in_dimension(self, event_shape: tuple[int, ...]) -> Measure:
        if self.dim is not None:
            return self
        return DensityMeasure(self.fn, self.params, dim=event_shape[0] if event_shape else 1)

    def parts(self) -> tuple[Measure, ...]:
        """The one measure that does the work in this dimension."""
        if self.event_shape:
            return (SpatialDensity(self.fn, self.params, *self.event_shape),)
        return (_line(self.fn, self.params, self.breakpoints, self.support),)


def _declared(name: str, value: Declaration) -> Declaration:
    if callable(value):
        return value
    if is_traced(value):
        raise ValueError(f"{name} is traced. Put the value in params, and pass {name}=lambda params: ....")
    return tuple(np.ravel(checked(name, value, NOT_NAN)).tolist())


def _line(fn: Callable[..., Any], params: Any, breakpoints: Declaration, support: Declaration | None) -> UserLine:
    def resolved(value: Declaration) -> list[Any]:
        return list(jnp.ravel(jnp.asarray(call_users(value, params), dtype=float))) if callable(value) else list(value)

    ends = [-math.inf, math.inf] if support is None else resolved(support)
    edges = ends if callable(support) else [end for end in ends if 0 < abs(end) < math.inf]
    return UserLine(fn, params, as_real(ends), as_real([*resolved(breakpoints), *edges]))


def _is_elementwise(fn: Callable[..., Any], params: Any) -> bool:
    probe = jax.ShapeDtypeStruct((5, 7), float_dtype())
    try:
        result = jax.eval_shape(lambda x, params: call_density(fn, x, params), probe, params)
        return result.shape == probe.shape
    except (TypeError, ValueError, IndexError, AttributeError):
        return False


def _examine(line: UserLine) -> list[float]:
    """Refuse what is not a Lévy density, and return the breakpoints that were not declared."""
    found: list[float] = []
    while True:
        # Unused slots keep the shape fixed, so that the survey compiles once.
        slots = np.pad(found, (0, _MOST_FOUND_BREAKPOINTS - len(found))) if found else np.zeros(0)
        trial = eqx.tree_at(lambda measure: measure.declared, line, np.concatenate([line.declared, slots]))
        try:
            result = survey(trial)
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                "fn must map a jump size to one number, using jax.numpy rather than numpy, math or `if`; in "
                f"several dimensions pass dim=. Calling it raised {type(error).__name__}: {str(error).splitlines()[0]}"
            ) from error
        if is_traced(result):
            return []
        _refuse_faults(jax.device_get(result))
        if result.is_smooth():
            break
        point = locate_roughness(trial, result)
        if len(found) == _MOST_FOUND_BREAKPOINTS or np.any(np.isclose(point, trial.declared, rtol=1e-9, atol=0)):
            raise ValueError(
                f"The density is too rough to integrate near x = {point:.6g}. It must be bounded away from 0 and "
                "smooth between the points declared in breakpoints=."
            )
        found.append(point)
    if found and line.params is not None:
        raise ValueError(
            f"The density has a jump, a kink or a narrow peak at {sorted(found)}. Add these to breakpoints=, "
            "as a function of params if they move with them."
        )
    return found


def _refuse_faults(result: Survey) -> None:
    for negative, undefined, inner, outer, *_ in zip(*result, strict=True):
        if not np.isnan(negative):
            raise ValueError(f"The density is negative at x = {negative:.6g}. Use abs(x), or declare its support=.")
        if not np.isnan(undefined):
            raise ValueError(
                f"The density is NaN or infinite at x = {undefined:.6g}. It must be finite for every x but 0, and "
                "integrable at infinity: use abs(x) or expm1, or declare its support=."
            )
        if inner >= 2:
            raise ValueError(
                f"This is not a Lévy measure: the density grows as |x|^{-1 - inner:.4g} at the origin. "
                "It must grow more slowly than |x|^-3."
            )
        if outer <= 0:
            raise ValueError(
                f"This is not a Lévy measure: the density behaves as |x|^{-1 - outer:.4g} at infinity. "
                "It must fall faster than 1/|x|, or have a bounded support=."
            )
    if not result.is_settled():
        raise ValueError(
            "Much of the measure lies in extremely small or large jumps, where the density is not yet one power of "
            "|x|. Write it as a sum of DensityMeasures with one power each, or bound its support=."
        )
