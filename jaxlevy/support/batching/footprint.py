"""How much memory a function needs, read from its trace."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Jaxpr, Var, jaxprs_in_params


def peak_bytes(fn: Callable[..., Any], *arguments: Any) -> int:
    """The most bytes alive at once while `fn` runs. Fusion only lowers it, so this errs on the high side."""
    return _peak(jax.make_jaxpr(fn)(*arguments).jaxpr)


def _peak(jaxpr: Jaxpr) -> int:
    needed = {atom for atom in jaxpr.outvars if isinstance(atom, Var)}
    peak = alive = sum(map(_size, needed))
    for equation in reversed(jaxpr.eqns):
        if needed.isdisjoint(equation.outvars):
            continue
        read = {atom for atom in equation.invars if isinstance(atom, Var)} - needed
        alive += sum(map(_size, read))
        peak = max(peak, alive + max(map(_peak, jaxprs_in_params(equation.params)), default=0))
        written = needed.intersection(equation.outvars)
        alive -= sum(map(_size, written))
        needed |= read
        needed -= written
    return peak


def _size(variable: Var) -> int:
    aval: Any = variable.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "dtype") else 0
