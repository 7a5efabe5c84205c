"""The named models, as κ(u) = log E exp(uX₁) and as mixtures of exponential jumps."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import linalg, special, stats

_STABLE_TEMPERING = 1e-11
"""Gives the stable law a strip to the left of 0. It changes prices by about as much."""
_MEIXNER_STEPS = 3000
"""Beyond so many steps, a staircase and its mean slope give the same exponent to ten digits."""
_NONE = np.zeros(0)


class Side(NamedTuple):
    """Jumps of one sign, with Lévy density ∫ spectrum(s)·exp(-(decay + s)|x|) ds over s > 0."""

    sign: int
    decay: float
    spectrum: Callable[[ndarray], ndarray]
    breaks: ndarray = _NONE


@dataclasses.dataclass(frozen=True)
class Model:
    jumps: Callable[[ndarray], ndarray]
    """Their part of κ, for Im u ≥ 0, with no linear term at infinity."""
    sigma: float = 0.0
    strip: tuple[float, float] = (-np.inf, np.inf)
    sides: tuple[Side, ...] = ()
    poles: ndarray = dataclasses.field(default_factory=_NONE.copy)
    rates: ndarray = dataclasses.field(default_factory=_NONE.copy)
    """Exponential jumps beside those of `sides`, which add rate·u/(pole - u) to κ."""


class Asset(NamedTuple):
    """A model with its risk-neutral drift. If `is_dual`, that of 1/S with the asset as numeraire."""

    model: Model
    rate: float
    dividend: float
    is_dual: bool = False

    def driftless(self, u: ndarray) -> ndarray:
        def own(u: ndarray) -> ndarray:
            return self.model.jumps(np.asarray(u, complex))

        jumps = np.conj(own(1 - np.conj(u))) - own(1) if self.is_dual else own(u)
        return jumps + (self.model.sigma * u) ** 2 / 2

    @property
    def drift(self) -> float:
        return self.rate - self.dividend - self.driftless(1.0).real

    @property
    def strip(self) -> tuple[float, float]:
        low, high = self.model.strip
        return (1 - high, 1 - low) if self.is_dual else (low, high)

    def spread(self) -> tuple[float, float]:
        """The mean and deviation over a year, under the tilt ½, which every model has."""
        step = 1e-3
        near, centre = self.driftless(0.5 + 1j * step), self.driftless(0.5)
        return self.drift + near.imag / step, np.sqrt(2 * (centre - near).real) / step

    def dual(self) -> "Asset":
        return Asset(self.model, self.dividend, self.rate, not self.is_dual)


def brownian(sigma: float) -> Model:
    return Model(np.zeros_like, sigma)


def merton(sigma: float, intensity: float, mean: float, std: float) -> Model:
    """On each half-line the normal density is a sum of complex exponentials to 12 digits, by the matrix pencil."""
    poles, rates = [], []
    for sign in (-1, 1):
        x = np.linspace(0, max(sign * mean, 0) + 16 * std, 161)
        density = stats.norm.pdf(x, sign * mean, std)
        vectors, sizes, _ = linalg.svd(linalg.hankel(density[:81], density[80:]))
        basis = vectors[:, sizes > 1e-12 / std]
        decays = -np.log(linalg.eigvals(linalg.lstsq(basis[:-1], basis[1:])[0])) / x[1]
        poles.append(sign * decays)
        rates.append(intensity * linalg.lstsq(np.exp(-np.outer(x, decays)), density)[0] / decays)

    def jumps(u: ndarray) -> ndarray:
        return intensity * np.expm1(mean * u + (std * u) ** 2 / 2)

    return Model(jumps, sigma, poles=np.concatenate(poles), rates=np.concatenate(rates))


def kou(sigma: float, intensity: float, p_up: float, up: float, down: float) -> Model:
    def jumps(u: ndarray) -> ndarray:
        return intensity * u * (p_up / (up - u) - (1 - p_up) / (down + u))

    return Model(jumps, sigma, (-down, up), (), np.array([up, -down]), intensity * np.array([p_up, 1 - p_up]))


def variance_gamma(sigma: float, nu: float, theta: float) -> Model:
    low, high = np.sort(np.roots([sigma**2 * nu / 2, theta * nu, -1]))
    sides = tuple(Side(sign, decay, lambda s: np.full_like(s, 1 / nu)) for sign, decay in ((-1, -low), (1, high)))
    return Model(lambda u: -(np.log(1 - u / low) + np.log(1 - u / high)) / nu, 0.0, (low, high), sides)


def nig(alpha: float, beta: float, delta: float) -> Model:
    up, down = alpha - beta, alpha + beta

    def spectrum(s: ndarray) -> ndarray:
        return delta / np.pi * np.sqrt(s * (s + 2 * alpha))

    def jumps(u: ndarray) -> ndarray:
        return delta * (np.sqrt(up * down) - np.sqrt(up - u) * np.sqrt(down + u))

    return Model(jumps, 0.0, (-down, up), (Side(-1, down, spectrum), Side(1, up, spectrum)))


def meixner(a: float, b: float, d: float) -> Model:
    up, down, period = (np.pi - b) / a, (np.pi + b) / a, 2 * np.pi / a
    breaks = period * np.arange(1, _MEIXNER_STEPS + 1)

    def spectrum(s: ndarray) -> ndarray:
        return 2 * d * np.where(s < breaks[-1], np.floor(s / period) + 1, s / period + 0.5)

    def jumps(u: ndarray) -> ndarray:
        angle = (a * u + b) / 2
        return 2 * d * (np.log(2 * np.cos(b / 2)) + 1j * angle - np.log(1 + np.exp(2j * angle)))

    return Model(jumps, 0.0, (-down, up), (Side(-1, down, spectrum, breaks), Side(1, up, spectrum, breaks)))


def tempered_stable(*parameters: float) -> Model:
    """Weight, decay and index upwards, then downwards. No index may be 0 or 1."""
    present = [(sign, *side) for sign, side in ((1, parameters[:3]), (-1, parameters[3:])) if side[0]]
    ends = {sign: sign * decay for sign, _, decay, _ in present}

    def jumps(u: ndarray) -> ndarray:
        return sum(c * special.gamma(-y) * ((decay - sign * u) ** y - decay**y) for sign, c, decay, y in present)

    def side(sign: int, weight: float, decay: float, index: float) -> Side:
        return Side(sign, decay, lambda s: weight * s**index / special.gamma(1 + index))

    return Model(jumps, 0.0, (ends.get(-1, -np.inf), ends.get(1, np.inf)), tuple(side(*each) for each in present))


def cgmy(c: float, g: float, m: float, y: float) -> Model:
    return tempered_stable(c, m, y, c, g, y)


def stable(alpha: float, beta: float, scale: float) -> Model:
    if beta != -1 or not 1 < alpha < 2:
        raise ValueError(f"The references need beta = -1 and 1 < alpha < 2, got {beta} and {alpha}.")
    weight = -(scale**alpha) / np.cos(np.pi * alpha / 2) / special.gamma(-alpha)
    return tempered_stable(0, 0, 0, weight, _STABLE_TEMPERING, alpha)


MODELS: dict[str, Callable[..., Model]] = {
    "Brownian": brownian,
    "Merton": merton,
    "Kou": kou,
    "VarianceGamma": variance_gamma,
    "NIG": nig,
    "CGMY": cgmy,
    "Meixner": meixner,
    "TemperedStable": tempered_stable,
    "Stable": stable,
}
"""By jaxlevy's names, with its parameters in its order."""
