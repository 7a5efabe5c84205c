"""A Legendre–Filon rule on [0, 1], of which a box has one on each axis.

Its nodes include the ends, so that a peak or a ridge on the face of a box can't go unseen.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxlevy.numerics.quadrature.panels import gauss_legendre, lobatto_nodes, to_legendre
from jaxlevy.numerics.special.elementary import sine_and_versine
from jaxlevy.support.backend import matmul
from jaxlevy.support.tables import per_precision


class BoxRule:
    """The constants for `order` nodes. Get one from `box_rule`."""

    def __init__(self, order: int) -> None:
        self.order = order
        lobatto = lobatto_nodes(order)
        # Just off 0, where a cusp has no derivative.
        self.nodes = np.maximum((lobatto + 1) / 2, 1e-14)
        self.to_legendre = to_legendre(lobatto)
        self.weights = self.to_legendre[0]
        quotients = [np.pad(legendre.legdiv(row, [0.5, 0.5])[0], (0, order))[:order] for row in np.eye(order)]
        self.to_quotient = np.transpose(quotients) @ self.to_legendre
        """From the values of f to the Legendre coefficients of (f(y) - f(0))/y."""

        self._fine, self._fine_weights = (part[order - 4 :] for part in gauss_legendre(2 * order - 8))
        degree, power = np.arange(order), np.arange(order)[:, None]
        signs = (-1.0) ** (degree // 2)
        projection = signs * self._fine_weights[:, None] * legendre.legvander(self._fine, order - 1)
        self._slow = np.vstack([projection * (degree % 2 == 0), projection * (degree % 2)])
        # j_l(ω) is the real part of e^{iω}·Σ_k i^(k-l-1)·(l+k)!/(k!·(l-k)!·2^k·ω^(k+1)).
        sizes = np.array([[math.comb(n + k, k) * math.perm(n, k) / 2**k for n in range(order)] for k in range(order)])
        terms = sizes * 1j ** ((power - degree - 1) % 4) / float(order) ** (power + 1)
        self._fast = np.vstack([terms.real, -terms.imag])

    def _powers(self, omega: Array) -> Array:
        """(order/ω)^k for k from 1 to `order`."""
        ratio = self.order / omega[..., None]
        powers = ratio
        while powers.shape[-1] < self.order:
            powers = jnp.concatenate([powers, powers * powers[..., -1:]], axis=-1)
        return powers[..., : self.order]

    def bessel(self, omega: Array) -> Array:
        """The spherical Bessel functions j_l(ω) along a new last axis: ∫ P_l(u)·e^{-iωu} du is 2·(-i)^l·j_l(ω)."""
        is_slow = jnp.abs(omega) < self.order
        sine, versine = sine_and_versine(jnp.where(is_slow, omega, 0.0)[..., None] * self._fine)
        slow = matmul(jnp.concatenate([1 - versine, sine], axis=-1), self._slow)
        powers = self._powers(jnp.where(is_slow, self.order, omega))
        sine, versine = sine_and_versine(omega[..., None])
        waves = jnp.concatenate([(1 - versine) * powers, sine * powers], axis=-1)
        return jnp.where(is_slow[..., None], slow, matmul(waves, self._fast))

    def pole(self, z: Array) -> Array:
        """∫ (e^{-izy} - 1)/y dy over [0, 1]."""
        is_slow = jnp.abs(z) < 2 * self.order
        y = (1 + np.concatenate([-self._fine, self._fine])) / 2
        sine, versine = sine_and_versine(jnp.where(is_slow, z, 0.0)[..., None] * y)
        slow = -jnp.sum(np.tile(self._fine_weights, 2) / (2 * y) * (versine + 1j * sine), axis=-1)
        z, k = jnp.where(is_slow, 2 * self.order, z), np.arange(self.order)
        factors = np.array([float(math.factorial(n)) for n in k]) * 1j ** ((k + 1) % 4) / float(self.order) ** (k + 1)
        fast = jnp.exp(-1j * z) * jnp.sum(factors * self._powers(z), axis=-1)
        return jnp.where(is_slow, slow, fast - np.euler_gamma - jnp.log(jnp.abs(z)) - 0.5j * math.pi * jnp.sign(z))


box_rule = per_precision(BoxRule)
