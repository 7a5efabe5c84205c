"""Legendre–Filon quadrature: ∫ f(x) e^{ipx} dx on panels, at a cost and an accuracy that don't depend on p.

On each panel f is replaced by its interpolant at the Gauss–Legendre nodes, and that is integrated exactly.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, Panels, gauss_legendre, lagrange_values, to_legendre
from jaxlevy.numerics.special.elementary import horner, sinc_remainder, sine_and_versine
from jaxlevy.support.backend import matmul
from jaxlevy.support.tables import per_precision

# Below this phase across half a panel the Bessel recurrence is unstable, and a Taylor series takes over.
_SERIES_LIMIT = 4.0
_SERIES_TERMS = 30


@per_precision
def _projections() -> np.ndarray:
    """Maps values at the nodes to Legendre coefficients, followed by the moments ∫ u^k f du / k!."""
    nodes, _ = gauss_legendre(PANEL_ORDER)
    fine, fine_weights = gauss_legendre(2 * PANEL_ORDER)
    powers = np.stack([fine**k / math.factorial(k) for k in range(_SERIES_TERMS)])
    return np.vstack([to_legendre(nodes), (powers * fine_weights) @ lagrange_values(nodes, fine)])


class Expansion(NamedTuple):
    """A function's interpolant on each panel. Coefficients have shape (terms, ..., panels)."""

    panels: Panels
    legendre: Array
    moments: Array

    @classmethod
    def of(cls, panels: Panels, values: Array) -> "Expansion":
        """Interpolate real or complex `values` at `panels.nodes()`. Leading axes make a batch of functions."""
        coefficients = jnp.moveaxis(matmul(_projections(), values), -2, 0)
        return cls(panels, coefficients[:PANEL_ORDER], coefficients[PANEL_ORDER:])

    def errors(self) -> Array:
        """Per panel, an estimate of ∫ |f - interpolant|: a bound on the error at every p."""
        return self.panels.radius * jnp.sum(jnp.abs(self.legendre[-2:]), axis=0)

    def transform(self, p: Array, carrier: Array | float = 0.0) -> Array:
        """∫ f(x) e^{ipx} dx over all panels, for real `p` of any shape.

        With a `carrier` frequency for each panel, f is the interpolant times e^{i·carrier·(x - centre)}.
        """
        even, _, odd, _ = self._centred((p[..., None] + carrier) * self.panels.radius)
        sine, versine = sine_and_versine(p[..., None] * self.panels.centre)
        cosine = 1 - versine
        return self._total(cosine * even - sine * odd, sine * even + cosine * odd)

    def compensated_transform(self, p: Array, linear: Array) -> Array:
        """∫ f(x)(e^{ipx} - 1 - ipx·linear) dx without cancellation; `linear` is a boolean per panel."""
        even, even_rest, odd, odd_rest = self._centred(p[..., None] * self.panels.radius)
        phase = p[..., None] * self.panels.centre
        sine, versine = sine_and_versine(phase)
        near = jnp.abs(phase) < 1
        sine_rest = jnp.where(near, phase * sinc_remainder(jnp.where(near, phase, 0.0)), sine - phase)
        first_order = jnp.where(linear, sine_rest * self.moments[0] + sine * even_rest + odd_rest, sine * even + odd)
        return self._total(even_rest - versine * even - sine * odd, first_order - versine * odd)

    def _total(self, real: Array, imaginary: Array) -> Array:
        return matmul(real, self.panels.radius) + 1j * matmul(imaginary, self.panels.radius)

    def _centred(self, omega: Array) -> tuple[Array, Array, Array, Array]:
        """∫ f cos(ωu) du and ∫ f sin(ωu) du over [-1, 1], each also without its leading Taylor term."""
        near = jnp.abs(omega) < _SERIES_LIMIT
        small, large = jnp.where(near, omega, 0.0), jnp.where(near, _SERIES_LIMIT, omega)
        moments, square = list(self.moments), -(small**2)
        even_rest = square * horner(moments[2::2], square)
        odd_rest = small * square * horner(moments[3::2], square)

        # ∫ P_l(u) e^{iωu} du = 2 i^l j_l(ω), with the spherical Bessel functions j_l by upward recurrence.
        sine, versine = sine_and_versine(large)
        inverse = 1 / large
        below, bessel = 2 * (1 - versine) * inverse, 2 * sine * inverse
        sums = [jnp.zeros_like(large), jnp.zeros_like(large)]
        for degree, coefficient in enumerate(self.legendre):
            term = coefficient * bessel
            sums[degree % 2] += -term if degree & 2 else term
            below, bessel = bessel, (2 * degree + 1) * inverse * bessel - below
        even, odd = sums
        return (
            jnp.where(near, moments[0] + even_rest, even),
            jnp.where(near, even_rest, even - moments[0]),
            jnp.where(near, omega * moments[1] + odd_rest, odd),
            jnp.where(near, odd_rest, odd - omega * moments[1]),
        )
