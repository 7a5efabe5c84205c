"""The paper's three examples of densities on a truncated lattice, at t = 1."""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.killed.semigroup import distribution
from jaxlevy.chain.killed.truncate import truncate
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.processes.base import Process
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.cgmy import CGMY
from jaxlevy.processes.levy.stable import Stable

STEPS = (1.0, 0.5, 0.25, 0.125)


class Example(NamedTuple):
    """A process, its truncation radius M, and the deficits that the paper prints for the first few `STEPS`."""

    name: str
    process: Process
    radius: float
    printed: tuple[float, ...]


class KilledLaw(NamedTuple):
    """The density of the truncated chain on its states, and the mass that it has lost."""

    states: np.ndarray
    density: np.ndarray
    deficit: float


def power_law(alpha: float) -> Stable:
    """The symmetric stable process with Lévy measure dx/|x|^(1+α)."""
    scale = (math.pi / (math.gamma(1 + alpha) * math.sin(math.pi * alpha / 2))) ** (1 / alpha)
    return Stable(alpha, 0.0, scale)


BROWNIAN = Example("Brownian, σ² = μ = 1", Brownian(1.0, 1.0), 5, (5.9e-4, 1.5e-4, 5.8e-5, 4.4e-5))
STABLE = (
    Example("stable, α = 1/2", power_law(1 / 2), 500, (1.7e-1,)),
    Example("stable, α = 1", power_law(1), 100, (2.0e-2,)),
    Example("stable, α = 4/3", power_law(4 / 3), 30, (1.7e-2,)),
    Example("stable, α = 5/3", power_law(5 / 3), 20, (9.4e-3,)),
)
VARIANCE_GAMMA = Example("VG, exp(-|x|)/|x|", CGMY(1.0, 1.0, 1.0, 0.0), 5, (5.2e-3, 6.4e-3, 7.2e-3, 7.6e-3))
EXAMPLES = (BROWNIAN, *STABLE, VARIANCE_GAMMA)


def killed_law(example: Example, h: float) -> KilledLaw:
    killed = truncate(discretize(example.process, h, "paper"), example.radius)
    masses = np.asarray(distribution(killed, 1.0))
    return KilledLaw(np.asarray(killed.states), masses / h, 1 - float(masses.sum()))
