"""The main theorem, measured: one process for each cell of its table, at t = 1."""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.laws.distribution_functions import density
from jaxlevy.measures.atoms import Atoms
from jaxlevy.processes.base import Process
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.cgmy import CGMY
from jaxlevy.processes.triplet import Triplet

BROWNIAN_LIMIT = 1 / (8 * math.sqrt(2 * math.pi))
# Atoms at 3⁻ᵏ beyond this many add less than 1e-20 to the variance.
_DEPTH = 24


class Cell(NamedTuple):
    """A cell of the table, a process that falls in it, and the order that the theorem gives for that process."""

    condition: str
    example: str
    process: Process
    order: float


def _diffusion_with_atoms(largest: float, largest_weight: float, small_weight: float) -> Triplet:
    sizes = np.append(largest, 3.0 ** -np.arange(1, _DEPTH))
    weights = np.append(largest_weight, np.full(_DEPTH - 1, small_weight))
    return Triplet(1.0, Atoms(np.concatenate([sizes, -sizes]), np.tile(weights, 2)))


# A smooth finite measure would do better than the theorem; the paper's atoms on cell edges attain its order.
CELLS = (
    Cell("σ² > 0, λ = 0", "Brownian motion", _diffusion_with_atoms(0.5, 0, 0), 2),
    Cell("σ² > 0, λ finite", "atoms at ±1/2", _diffusion_with_atoms(0.5, 0.5, 0), 1),
    Cell("σ² > 0, finite variation", "atoms at ±3/2 and ±3⁻ᵏ", _diffusion_with_atoms(1.5, 0.5, 0.5), 1),
    Cell("σ² > 0, infinite variation", "CGMY, Y = 1.5", Brownian(1.0) + CGMY(1.0, 3.0, 6.0, 1.5), 0.5),
    Cell("σ² = 0, finite variation", "CGMY, Y = 0.5, drift 1", Brownian(0.0) + CGMY(1.0, 3.0, 6.0, 0.5, 1.0), 1),
    Cell("σ² = 0, infinite variation", "CGMY, Y = 1.5", Brownian(0.0) + CGMY(1.0, 3.0, 6.0, 1.5), 0.5),
)


def density_error(process: Process, h: float) -> float:
    """The paper's Δ₁(h), over the multiples of 1/27 in [-3, 3], which lie on every lattice of step 3⁻ⁿ ≤ 1/27."""
    points = np.arange(-81, 82) / 27
    approximate = density(discretize(process, h, "paper"), points, 1.0)
    return float(np.max(np.abs(np.asarray(approximate) - np.asarray(density(process, points, 1.0)))))


def measured_order(cell: Cell) -> float:
    """The order between h = 3⁻⁶ and 3⁻⁷."""
    return math.log(density_error(cell.process, 3.0**-6) / density_error(cell.process, 3.0**-7), 3)


def brownian_constant(h: float = 3.0**-6) -> float:
    """Δ₁(h)/h² for standard Brownian motion, which tends to `BROWNIAN_LIMIT`."""
    return density_error(CELLS[0].process, h) / h**2
