"""The law of X_t: its density and its distribution function."""

from typing import Any

from jax import Array

from jaxlevy.fourier.laws import checked_points, levy_law
from jaxlevy.laws import varying
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.entry import entry_point


@entry_point
def density(X: Process, x: Any, t: Any) -> Array:
    """The density of X_t at x: 1/(2π) ∫ exp(tΨ(p) - ipx) dp. `x` and `t` broadcast.

    It is accurate to 1e-10, or 1e-7 from a bare Lévy density, and relatively so in the tails. For a chain it is
    P(X_t = x)/h^d at lattice points. A compound Poisson process without diffusion has an atom and no density,
    and is refused. If X has no transform, as `StateDependent` hasn't, the laws come from the chain: to about 1e-6 of
    their largest value, and refused beyond 1e-4.

    >>> import jaxlevy as jl
    >>> print(f"{jl.density(jl.Stable(1.025, 0, 1), -20, 1):.5e}")
    7.46845e-04
    """
    return _law("density", X, x, t)


@entry_point
def log_density(X: Process, x: Any, t: Any) -> Array:
    """The logarithm of `density`, accurate to 1e-7 also where the density underflows.

    >>> import jaxlevy as jl
    >>> print(f"{jl.log_density(jl.Stable(1.5, 1, 1), -10, 1):.8f}")
    -74.24681266
    """
    return _law("log_density", X, x, t)


@entry_point
def cdf(X: Process, x: Any, t: Any) -> Array:
    """P(X_t ≤ x), accurate to 1e-10, and relatively so in the lower tail. `x` and `t` broadcast.

    >>> import jaxlevy as jl
    >>> print(f"{jl.cdf(jl.NIG(0.1, 0.09, 1), 1500, 1):.11f}")
    0.99999999994
    """
    return _law("cdf", X, x, t)


@entry_point
def sf(X: Process, x: Any, t: Any) -> Array:
    """The survival function P(X_t > x): 1 - `cdf`, but relatively accurate in the upper tail.

    >>> import jaxlevy as jl
    >>> print(f"{jl.sf(jl.Brownian(1), 30, 1):.6e}")
    4.906714e-198
    """
    return _law("sf", X, x, t)


@entry_point
def log_cdf(X: Process, x: Any, t: Any) -> Array:
    """The logarithm of `cdf`, accurate to 1e-7 also where that underflows, and relatively so where it is near 1.

    >>> import jaxlevy as jl
    >>> print(*(f"{value:.10g}" for value in jl.log_cdf(jl.Brownian(1), [-40, 10], 1)))
    -804.608442 -7.619853024e-24
    """
    return _law("log_cdf", X, x, t)


@entry_point
def log_sf(X: Process, x: Any, t: Any) -> Array:
    """The logarithm of `sf`, as accurate as `log_cdf`. Its derivative in `x` is minus the hazard rate.

    >>> import jaxlevy as jl
    >>> poisson = jl.Triplet(measure=jl.Atoms([1], [2]), cutoff=0)
    >>> print(f"{jl.log_sf(poisson, 500, 1):.6f}")
    -2272.276335
    """
    return _law("log_sf", X, x, t)


def _law(verb: str, X: Process, x: Any, t: Any) -> Array:
    if isinstance(X, Process) and not X.is_levy:
        require_process(X, may_vary=True)
        return varying.law(verb, X, *checked_points(verb, X, x, t))
    return levy_law(verb, X, x, t)
