"""The density of a correlated Merton process in the plane at t = 1, by inversion of its exponent, to 1e-8.

The peer is scipy's adaptive cubature of the same integral, for all the points at once. The Poisson mixture of normals
is the reference.
"""

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench, grid

COVARIANCE, JUMP_COVARIANCE = np.array([[0.04, 0.051], [0.051, 0.09]]), np.array([[0.03, -0.01], [-0.01, 0.02]])
INTENSITY, JUMP_MEAN = 0.6, np.array([-0.1, 0.1])


def run(bench: Bench) -> None:
    X = jl.MultiMerton(COVARIANCE, INTENSITY, JUMP_MEAN, JUMP_COVARIANCE)
    x = 0.4 * np.random.default_rng(0).normal(size=(10 if bench.quick else 200, 2))
    exact = bench.time("jaxlevy, the model's own series", jl.density, X, x, 1.0).value
    ours = bench.time("jaxlevy, by inversion", jl.density, X.triplet(), x, 1.0, reference=exact)

    def integrand(p: np.ndarray) -> np.ndarray:
        jumps = np.expm1(1j * p @ JUMP_MEAN - np.sum(p @ JUMP_COVARIANCE * p, axis=1) / 2)
        exponent = INTENSITY * jumps - np.sum(p @ COVARIANCE * p, axis=1) / 2
        return np.exp(exponent.real[:, None]) * np.cos(exponent.imag[:, None] - p @ x.T) / (2 * np.pi**2)

    if integrate := bench.peer("scipy.integrate"):

        def by_cubature(atol: float) -> np.ndarray:
            return integrate.cubature(integrand, [0, -50], [75, 50], rtol=0, atol=atol).estimate

        settings = grid(atol=(1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8))
        peer = bench.cheapest("scipy's cubature", by_cubature, settings, reference=exact, limit=1e-8, compiles=False)
        bench.figure("speed-up over scipy's cubature", peer.warm / ours.warm)
