"""The paper's last example: European puts under a tempered stable process, on nine ever finer lattices."""

import dataclasses
import math

import numpy as np

from jaxlevy.chain.killed.semigroup import distribution
from jaxlevy.chain.killed.truncate import truncate
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.processes.exponent import exponent
from jaxlevy.processes.levy.cgmy import CGMY

SPOT, RATE, MATURITY = 100.0, 0.04, 0.25
STRIKES = np.arange(80, 121, 5)
# Poirot and Tankov's prices, as the paper quotes them.
REFERENCE = np.array([1.7444, 2.3926, 3.2835, 4.5366, 6.3711, 9.1430, 12.7631, 16.8429, 21.1855])
# The paper's table: row n - 1 holds the price at h = 2⁻ⁿ less the reference.
PRINTED = np.array(
    [
        [0.6411, 0.5422, 0.2006, -0.5033, -1.7885, -0.8227, 0.0970, 0.5570, 0.7542],
        [-0.1089, 0.2816, 0.4295, 0.2151, -0.5806, 0.0975, 0.5341, 0.5109, 0.2250],
        [-0.2271, -0.1596, -0.1928, 0.0920, -0.2046, 0.1405, 0.0348, -0.4356, -0.3937],
        [-0.0904, -0.0753, -0.0517, -0.0442, 0.0652, 0.1487, 0.0057, -0.1511, -0.1838],
        [-0.0411, -0.0338, -0.0193, -0.0053, 0.0679, 0.0569, -0.0073, -0.0616, -0.0833],
        [-0.0184, -0.0163, -0.0081, 0.0022, 0.0347, 0.0314, -0.0033, -0.0244, -0.0384],
        [-0.0079, -0.0069, -0.0040, 0.0019, 0.0152, 0.0109, -0.0034, -0.0108, -0.0164],
        [-0.0034, -0.0029, -0.0016, 0.0011, 0.0072, 0.0053, -0.0012, -0.0048, -0.0070],
        [-0.0014, -0.0012, -0.0007, 0.0006, 0.0033, 0.0026, -0.0004, -0.0020, -0.0030],
    ]
)


def martingale() -> CGMY:
    """The example's process, with the drift that makes E exp(X) = 1."""
    driftless = CGMY(0.5, 2.0, 3.5, 0.5)
    return dataclasses.replace(driftless, drift=-complex(exponent(driftless, -1j)).real)


def put_errors(level: int) -> np.ndarray:
    """The chain's prices at h = 2^-level less the reference, with the paper's radius M(h)."""
    h = 2.0**-level
    killed = truncate(discretize(martingale(), h, "paper"), max(math.log(1 / h) / 2, 1))
    spots = SPOT * np.exp(RATE * MATURITY + np.asarray(killed.states))
    payoffs = np.maximum(STRIKES[:, None] - spots, 0)
    return math.exp(-RATE * MATURITY) * payoffs @ np.asarray(distribution(killed, MATURITY)) - REFERENCE
