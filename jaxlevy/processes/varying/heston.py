"""Heston's stochastic volatility, and Bates's with jumps."""

from typing import Any, Self

import jax.numpy as jnp

from jaxlevy.processes.base import Clocking
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.merton import Merton
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.clocked import Clocked
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, Parameter, parameter

_CORRELATION = Interval(-1.0, 1.0, closed=(True, True))


class _SquareRootVariance(Clocked):
    """What the two share. Neither is a case of the other for `isinstance`."""

    v0: Parameter = parameter()
    kappa: Parameter = parameter()
    theta: Parameter = parameter()
    sigma: Parameter = parameter()
    rho: Parameter = parameter()

    def clocking(self) -> Clocking:
        return Clocking(CIR(self.kappa, self.theta, self.sigma, self.v0), Brownian(1.0, -0.5), None, self.rho)

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {**dict.fromkeys(("v0", "kappa", "theta", "sigma"), NON_NEGATIVE), "rho": _CORRELATION}


def _typical_variance(variance: Any, skew: Any, jump_size: Any) -> tuple[Any, ...]:
    """Where a Lévy process would have small jumps, the variance reverts fast."""
    kappa = 0.3 / jump_size
    return variance, kappa, variance, jnp.sqrt(2 * kappa * variance), skew


class Heston(_SquareRootVariance):
    """dX = -v/2 dt + √v dB, with dv = kappa·(theta - v) dt + sigma·√v dW from `v0`, and d⟨B, W⟩ = rho dt.

    So exp(X) is a martingale. Feller's condition need not hold, any parameter may be 0, and `rho` may be ±1.

    >>> import jaxlevy as jl
    >>> X = jl.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5)
    >>> print(f"{jl.price(X, jl.Market(100, 0.01, 0.02), jl.European(80, 1)):.10f}")
    7.9588781133
    """

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        return cls(*_typical_variance(variance, skew, jump_size))


class Bates(_SquareRootVariance):
    """`Heston` plus independent normal jumps at the rate `intensity`, compensated so that exp(X) is a martingale.

    >>> import jaxlevy as jl
    >>> X = jl.Bates(0.04, 0.5, 0.04, 1, -0.9, intensity=1, jump_mean=-0.12, jump_std=0.15)
    >>> print(f"{jl.price(X, jl.Market(100, 0.05, 0.02), jl.European(100, 1, 'call')):.8f}")
    10.57565280
    """

    intensity: Parameter = parameter()
    jump_mean: Parameter = parameter()
    jump_std: Parameter = parameter()

    def clocking(self) -> Clocking:
        drift = -self.intensity * jnp.expm1(self.jump_mean + self.jump_std**2 / 2)
        return super().clocking()._replace(steady=Merton(0.0, self.intensity, self.jump_mean, self.jump_std, drift))

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {**super().ranges(), "intensity": NON_NEGATIVE, "jump_mean": FINITE, "jump_std": NON_NEGATIVE}

    @classmethod
    def typical(cls, variance: Any, skew: Any, jump_size: Any) -> Self:
        jumps = Merton.typical(variance / 2, skew, jump_size)
        diffusion = _typical_variance(0.75 * variance, skew, jump_size)
        return cls(*diffusion, jumps.intensity, jumps.jump_mean, jumps.jump_std)  # type: ignore[call-arg]
