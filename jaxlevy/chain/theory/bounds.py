"""The paper's measures of the small jumps, and the orders and bounds that follow from them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.chain.schemes.discretize import require_scheme
from jaxlevy.chain.theory.matched_order import matched_order
from jaxlevy.processes.base import Process, require_line, require_process
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, Interval, checked, is_traced, nan_unless
from jaxlevy.support.entry import entry_point

_STEPS_WITH_A_BOUND = Interval(0.0, 2.0, closed=(False, True))


@entry_point
def kappa(X: Process, delta: Any) -> Array:
    """κ(δ) = ∫ |x| dλ over [-1, 1]^d outside [-δ, δ]^d. κ(0) is finite just when the jumps have finite variation.

    >>> import jaxlevy as jl
    >>> print(jl.kappa(jl.Triplet(measure=jl.Atoms([-0.5, 0.1], [2, 10])), [0, 0.25]))
    [2. 1.]
    """
    require_process(X)
    return _small_jump_moment(X, checked("delta", delta, NON_NEGATIVE), 1, weighted=False)


@entry_point
def zeta(X: Process, delta: Any) -> Array:
    """ζ(δ) = δ·κ(δ). With infinite variation the error of scheme "paper" is of the order of ζ(h/2).

    >>> import jaxlevy as jl
    >>> print(jl.zeta(jl.Triplet(measure=jl.Atoms([-0.5, 0.1], [2, 10])), 0.25))
    0.25
    """
    require_process(X)
    return _small_jump_moment(X, checked("delta", delta, NON_NEGATIVE), 1, weighted=True)


@entry_point
def gamma(X: Process, delta: Any) -> Array:
    """γ(δ) = δ²·λ(δ < |x| ≤ 1), on the line. It never exceeds ζ(δ).

    >>> import jaxlevy as jl
    >>> print(jl.gamma(jl.Triplet(measure=jl.Atoms([-0.5, 0.1], [2, 10])), 0.25))
    0.125
    """
    require_line(X, "gamma")
    return _small_jump_moment(X, checked("delta", delta, NON_NEGATIVE), 0, weighted=True)


@entry_point
def chi(X: Process, delta: Any) -> Array:
    """χ(δ) = Σ_{i<j} ∫ |x_i·x_j| dλ over [-δ, δ]^d, for each δ in `delta`.

    The density of scheme "paper" is in error by O(h ∨ (ζ + χ)(h/2)). χ is zero on the line and for independent
    components.

    >>> import jaxlevy as jl
    >>> float(jl.chi(jl.Triplet(measure=jl.Atoms([[0.5, -0.2]], [3.0])), 0.5).round(12))
    0.3
    """
    require_process(X)
    return _chi(X, checked("delta", delta, NON_NEGATIVE))


@entry_point
def blumenthal_getoor_index(X: Process) -> Array:
    """The infimum of the p ≥ 0 for which ∫ |x|^p dλ over the small jumps is finite. A diffusion doesn't count.

    >>> import jaxlevy as jl
    >>> print(jl.blumenthal_getoor_index(jl.CGMY(1, 3, 6, 1.5)))
    1.5
    """
    require_process(X)
    return _index(X)


@entry_point
def orey_exponent(X: Process) -> Array:
    """The largest ε for which ∫ x² dλ over [-r, r] stays above a multiple of r^(2-ε) as r ↓ 0; or 0 if none does.

    Without a diffusion, the paper's theorem needs ε > 0. Every measure here follows a power law at the origin,
    and then ε is the Blumenthal–Getoor index.

    >>> import jaxlevy as jl
    >>> print(jl.orey_exponent(jl.NIG(5, 1, 1)), jl.orey_exponent(jl.VarianceGamma(0.2, 0.3, 0)))
    1.0 0.0
    """
    require_line(X, "orey_exponent")
    return _index(X)


@entry_point
def predicted_order(X: Process, scheme: str = "matched", *, moving: bool = False) -> Array:
    """The p for which the chain's exponent, and its density if X has one, are in error by O(h^p).

    For the paper's schemes this is its theorem: 2 for central differences without jumps, 1 for finite variation,
    and 2 - α for a Blumenthal–Getoor index α ≥ 1, with a factor log(1/h) at α = 1. It is the worst case, and a
    smooth measure can do better. For "matched" the order is measured, not proved: 2, but 1 for `Atoms` and for a
    drift that outweighs the small jumps on a fixed lattice. Independent components have the least of their orders.
    A Clayton copula's follows from θ, η and the margins' indices, and from what limits its chain at h = 2⁻¹⁶;
    unequal indices can bring it below 1. Other dependent jumps are given 3 - α, which symmetric ones exceed. With
    atoms off the lattice the error falls only erratically.

    >>> import jaxlevy as jl
    >>> X = jl.CGMY(1, 3, 6, 1.5)
    >>> print(jl.predicted_order(X, "paper"), jl.predicted_order(X))
    0.5 2.0
    """
    require_scheme(X, scheme)
    return _predicted_order(X, scheme, bool(moving))


@entry_point
def error_bound(X: Process, h: Any, t: Any) -> Array:
    """The paper's bound, to leading order in h, on the error in the density of scheme "paper" when σ² > 0.

    With v = σ²t, the sup-norm error is at most this, plus a term of higher order:

        no jumps              h²·(|μ|/(3πσ²v) + 1/(8√(2π)·v^1.5))
        λ(ℝ) finite           h·λ(ℝ)/(2πσ²)
        κ(0) finite           h·(λ(|x| > 1)/(2πσ²) + κ(0)·t/(2√(2π)·v^1.5))
        otherwise             (ζ(h/2) + γ(h/2)/2)·t/(√(2π)·v^1.5)

    `h` and `t` broadcast.

    >>> import jaxlevy as jl
    >>> print(f"{jl.error_bound(jl.Brownian(1), 0.1, 1):.4e}")
    4.9868e-04
    """
    require_line(X, "error_bound")
    h, t = checked("h", h, _STEPS_WITH_A_BOUND), checked("t", t, POSITIVE)
    bound, variance = _error_bound(X, h, t)
    if not is_traced(variance) and variance == 0:
        raise ValueError(
            f"X must have a diffusion for the paper's explicit bounds, got {X!r}. "
            "Use jl.predicted_order for the order, or jl.convergence_study for the error itself."
        )
    return bound


@jax.jit(static_argnames=("power", "weighted"))
def _small_jump_moment(X: Process, delta: Array, power: int, weighted: bool) -> Array:
    """∫ |x|^power dλ over the small jumps beyond δ; times δ^(2 - power) if `weighted`."""
    measure, values = X.triplet().measure, jnp.zeros_like(delta)
    if measure is not None and delta.size:
        # At δ = 0 the integral may be infinite, but its weighted limit is 0.
        lower = jnp.minimum(jnp.where(weighted & (delta == 0), 1.0, delta), 1.0).ravel()
        moment = measure.absolute_moment if power else lambda start: jnp.sum(measure.moment(0, start, 1.0))
        values = jax.lax.map(moment, lower, batch_size=None if X.event_shape else lower.size).reshape(delta.shape)
    values = delta ** (2 - power) * values if weighted else values
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(delta), values)


@jax.jit
def _chi(X: Process, delta: Array) -> Array:
    measure = X.triplet().measure if X.event_shape else None
    values = jnp.zeros_like(delta) if measure is None else jax.lax.map(measure.mixed_moment, delta.ravel())
    return nan_unless(X.is_valid() & NON_NEGATIVE.contains(delta), values.reshape(delta.shape))


@jax.jit
def _index(X: Process) -> Array:
    measure = X.triplet().measure
    index = jnp.zeros(()) if measure is None else measure.index()
    return nan_unless(X.is_valid(), jnp.where(index > 0, index, 0.0))


@jax.jit(static_argnames=("scheme", "moving"))
def _predicted_order(X: Process, scheme: str, moving: bool) -> Array:
    if scheme == "matched":
        return nan_unless(X.is_valid(), matched_order(X, moving))
    triplet = X.triplet()
    index, mass = triplet.activity()
    variances = jnp.diag(jnp.atleast_2d(triplet.covariance))
    is_central = moving | (scheme == "central") | ((scheme == "paper") & (variances > 0))
    order = jnp.where((mass == 0) & jnp.all(is_central | (triplet.drift == 0)), 2.0, jnp.minimum(1.0, 2 - index))
    return nan_unless(X.is_valid(), order)


@jax.jit
def _error_bound(X: Process, h: Array, t: Array) -> tuple[Array, Array]:
    triplet = X.triplet()
    variance, measure = triplet.covariance, triplet.measure
    curvature = 1 / (math.sqrt(2 * math.pi) * (variance * t) ** 1.5)
    bound = h**2 * (jnp.abs(triplet.drift) / (3 * math.pi * variance**2 * t) + curvature / 8)
    if measure is not None:
        index, mass = measure.activity()
        is_finite, has_finite_variation = jnp.isfinite(mass), index < 1
        # The cases that don't apply have infinite integrals, which would spoil the derivatives of the one that does.
        rate = jnp.sum(measure.moment(0, jnp.where(is_finite, 0.0, 1.0), jnp.inf))
        variation = measure.absolute_moment(jnp.where(has_finite_variation & ~is_finite, 0.0, 1.0))
        linear = h * (rate / (2 * math.pi * variance) + variation * t * curvature / 2)
        gaps = _small_jump_moment(X, h / 2, 1, True) + _small_jump_moment(X, h / 2, 0, True) / 2
        bound = jnp.where(mass == 0, bound, jnp.where(has_finite_variation, linear, gaps * t * curvature))
    valid = X.is_valid() & (variance > 0) & _STEPS_WITH_A_BOUND.contains(h) & POSITIVE.contains(t)
    return nan_unless(valid, bound), variance
