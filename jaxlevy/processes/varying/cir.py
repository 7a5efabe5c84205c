"""A random clock whose rate is a square-root diffusion."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.linear.expm import stiff_expm
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.numerics.special.riccati import has_exploded, solve_riccati
from jaxlevy.processes.levy.base import described
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import NON_NEGATIVE, Interval, Parameter, all_of, parameter, require


class CIR(eqx.Module):
    """The clock ∫v dt, whose rate starts at `v0` and follows dv = kappa·(theta - v) dt + sigma·√v dW.

    It is for `TimeChanged`. Feller's condition 2·kappa·theta ≥ sigma² need not hold, and any parameter may be 0.

    >>> import jaxlevy as jl
    >>> jl.CIR(0.5, 1.5, 1.8)
    CIR(kappa=0.5, theta=1.5, sigma=1.8, v0=1)
    """

    kappa: Parameter = parameter()
    theta: Parameter = parameter()
    sigma: Parameter = parameter()
    v0: Parameter = parameter(1.0)

    def __check_init__(self) -> None:
        for name, allowed in self.ranges().items():
            require(f"CIR's {name}", getattr(self, name), allowed)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return dict.fromkeys(("kappa", "theta", "sigma", "v0"), NON_NEGATIVE)

    def is_valid(self) -> Array:
        return all_of(allowed.contains(getattr(self, name)) for name, allowed in self.ranges().items())

    def stands_still(self) -> Array:
        return (self.v0 == 0) & (self.kappa * self.theta == 0)

    def mean(self, t: Array) -> Array:
        """E ∫v ds over [0, t]."""
        return t * (self.theta + (self.v0 - self.theta) * exprel(-self.kappa * t))

    def log_transform(self, exponent: Array, t: Array, tilt: Any = 0.0, rest: Any = None) -> Array:
        """log E exp(rest·∫v ds + tilt·∫√v dW) over [0, t], for complex `exponent` = rest + tilt²/2.

        Give `rest` as well if the difference would cancel digits.
        """
        return solve_riccati(*self._equation(exponent, tilt, rest), t, (self.kappa * self.theta, self.v0))

    def explodes(self, exponent: Array, t: Array, tilt: Any = 0.0, rest: Any = None) -> Array:
        """Whether that expectation is infinite, for real arguments."""
        return has_exploded(*self._equation(exponent, tilt, rest), t) & ~self.stands_still()

    def _equation(self, exponent: Array, tilt: Any, rest: Any) -> tuple[Array, Array, Array, Array]:
        rest = exponent - tilt**2 / 2 if rest is None else rest
        discriminant = self.kappa * (self.kappa - 2 * self.sigma * tilt) - 2 * self.sigma**2 * rest
        return exponent, self.kappa - self.sigma * tilt, self.sigma**2, discriminant

    def transform_series(self, terms: Array, t: Array, correlation: Any = 0.0) -> Array:
        """The terms in s, s², … of `log_transform`, from those of its exponent, at the tilt correlation·s.

        With B = z'/(1 - σ²z/2), Riccati's equation is linear in (1, z, z'). A power series acts as a Toeplitz matrix.
        """
        size, half = len(terms) + 1, self.sigma**2 / 2
        one, shifts = np.eye(size), np.stack([np.eye(size, k=-k) for k in range(1, size)])

        def toeplitz(series: Array) -> Array:
            return jnp.sum(series[:, None, None] * shifts, axis=0)

        exponent, damping = toeplitz(terms), self.kappa * one - correlation * self.sigma * shifts[0]
        rows: Any = [[0 * one] * 3, [0 * one, 0 * one, one], [exponent, -half * exponent, -damping]]
        _, z, slope = stiff_expm(t * jnp.block(rows))[:, 0].reshape(3, size)
        total, ratio = jnp.zeros(size), half * toeplitz(z[1:])
        for power in range(size - 1, 0, -1):
            total = self.kappa * self.theta * z / power + self.v0 * slope + matmul(ratio, total)
        return total[1:]

    def __repr__(self) -> str:
        return described(self)
