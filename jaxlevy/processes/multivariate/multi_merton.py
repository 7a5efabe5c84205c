"""Brownian motion and Merton's jump diffusion in several dimensions."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.multivariate.normal_jumps import NormalJumps
from jaxlevy.measures.multivariate.spatial import quadratic_form
from jaxlevy.numerics.special.normal_mixture import NormalMixture
from jaxlevy.processes.base import Process
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.merton import Merton
from jaxlevy.processes.multivariate.spatial_model import SpatialModel, apply, congruent
from jaxlevy.processes.randomness import Randomness, keeps_exponent_of
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, Parameter, is_traced, parameter
from jaxlevy.support.entry import entry_point


class MultiBrownian(SpatialModel):
    """Brownian motion in d dimensions: Ψ(p) = i⟨drift, p⟩ - ⟨p, covariance·p⟩/2.

    >>> import jaxlevy as jl
    >>> complex(jl.exponent(jl.MultiBrownian([[1, 0.5], [0.5, 1]]), [1, 1]))
    (-1.5+0j)
    """

    covariance: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    def driftless_exponent(self, z: Sequence[Array]) -> Array:
        return -quadratic_form(self.covariance, z) / 2

    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        return NormalMixture(jnp.zeros(1), jnp.zeros((1, *self.event_shape)), t * self.covariance[None])

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        return self.triplet().closed_draws(random, t) if keeps_exponent_of(self, MultiBrownian) else None

    @entry_point
    def triplet(self) -> Triplet:
        return Triplet(self.covariance, None, self.drift, 0)

    def image(self, matrix: Array) -> Process:
        covariance, drift = congruent(matrix, self.covariance), apply(matrix, self.drift)
        return MultiBrownian(covariance, drift) if len(matrix) > 1 else Brownian(_root(covariance), drift[0])

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"covariance": FINITE, "drift": FINITE}


class MultiMerton(SpatialModel):
    """A correlated diffusion whose axes jump together, by a normal vector J, at rate `intensity`.

    Ψ(p) = i⟨drift, p⟩ - ⟨p, covariance·p⟩/2 + intensity·(E e^{i⟨p,J⟩} - 1). Either covariance may be
    singular. For jumps that hit one axis at a time, add `Independent` components.

    >>> import jaxlevy as jl
    >>> X = jl.MultiMerton([[0.04, 0.01], [0.01, 0.09]], 0.6, [-0.1, 0.1], [[0.03, 0], [0, 0.02]])
    >>> round(float(jl.exponent(X, [1, 1]).real), 6)
    -0.089814
    """

    covariance: Parameter = parameter()
    intensity: Parameter = parameter()
    jump_mean: Parameter = parameter()
    jump_covariance: Parameter = parameter()
    drift: Parameter = parameter(0.0)

    vectors = ("jump_mean", "drift")
    covariances = ("covariance", "jump_covariance")

    def _jumps(self) -> NormalJumps:
        symmetric = (self.jump_covariance + self.jump_covariance.T) / 2
        return NormalJumps(self.intensity, self.per_axis(self.jump_mean), symmetric)

    def driftless_exponent(self, z: Sequence[Array]) -> Array:
        return self._jumps().transform(0, None)(z) - quadratic_form(self.covariance, z) / 2

    def mixture(self, t: Array, for_density: bool) -> NormalMixture:
        """A term for each number of jumps, or for every few where there are very many."""
        mean = self.intensity * t
        stride = jnp.maximum(jnp.ceil(jnp.sqrt(jax.lax.stop_gradient(mean)) / 12), 1.0)
        counts = jnp.maximum(jnp.round(mean) - 112 * stride, 0.0) + stride * np.arange(256)
        # At intensity 0 this keeps the derivative, and its square doesn't underflow; see `closed_log_density`.
        least_mean = jnp.finfo(counts.dtype).tiny ** 0.4
        log_weights = counts * jnp.log(mean + least_mean) - mean - gammaln(counts + 1) + jnp.log(stride)
        covariances = t * self.covariance + counts[:, None, None] * self.jump_covariance
        means = counts[:, None] * self.per_axis(self.jump_mean)
        return NormalMixture(log_weights, means, covariances, stride > 1, (counts[0] > 0, True))

    def closed_log_density(self, x: Array, t: Array) -> Array:
        values = super().closed_log_density(x, t)
        no_jumps = MultiBrownian(self.covariance, self.drift).closed_log_density(x, t)
        return jnp.where((self.intensity == 0) & ~(values < no_jumps + 1e-9), no_jumps, values)

    def closed_draws(self, random: Randomness, t: Array) -> Array | None:
        if not keeps_exponent_of(self, MultiMerton):
            return None
        mean, t = self.intensity * t, t[..., None]
        counts = random.poisson(jax.lax.stop_gradient(mean))
        draws = jnp.sqrt(t) * random.correlated_normal(self.covariance) + counts[..., None] * self.jump_mean
        draws += jnp.sqrt(counts)[..., None] * random.correlated_normal(self.jump_covariance)
        law = t[..., None] * self.covariance, self.per_axis(self.jump_mean), self.jump_covariance
        return self.drift * t + random.across_counts(counts, mean, draws, law)

    @entry_point
    def triplet(self) -> Triplet:
        return Triplet(self.covariance, self._jumps(), self.drift, 0)

    def image(self, matrix: Array) -> Process:
        covariance, drift = congruent(matrix, self.covariance), apply(matrix, self.drift)
        mean, spread = apply(matrix, self.jump_mean), congruent(matrix, self.jump_covariance)
        if len(matrix) > 1:
            return MultiMerton(covariance, self.intensity, mean, spread, drift)
        if is_traced(mean, spread) or spread[0, 0] > 0:
            return Merton(_root(covariance), self.intensity, mean[0], _root(spread), drift[0])
        return Triplet(_root(covariance) ** 2, Atoms(mean[0], self.intensity) if mean[0] else None, drift[0], 0)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        fields = ("covariance", "jump_mean", "jump_covariance", "drift")
        return {**dict.fromkeys(fields, FINITE), "intensity": NON_NEGATIVE}


def _root(covariance: Array) -> Array:
    """The standard deviation in a 1×1 covariance, whose entry rounding may have left just below zero."""
    variance = covariance[0, 0]
    if is_traced(variance):
        return jnp.sqrt(jnp.where(jnp.abs(variance) > 1e-18, variance, 1.0)) * (jnp.abs(variance) > 1e-18)
    return abs(variance) ** 0.5
