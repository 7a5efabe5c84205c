"""Parameters and independent references for the tests in several dimensions."""

import numpy as np
from scipy import special, stats

import jaxlevy as jl

COVARIANCE = {
    2: np.array([[0.04, 0.051], [0.051, 0.09]]),  # correlation 0.85
    3: np.array([[0.04, 0.03, 0.01], [0.03, 0.09, -0.02], [0.01, -0.02, 0.06]]),
}
JUMP_COVARIANCE = {
    2: np.array([[0.03, -0.01], [-0.01, 0.02]]),
    3: np.array([[0.03, 0.01, 0.0], [0.01, 0.02, 0.005], [0.0, 0.005, 0.04]]),
}
MEAN = {2: np.array([-0.1, 0.1]), 3: np.array([-0.1, 0.1, 0.05])}
POINTS = {dim: 0.4 * np.random.default_rng(dim).normal(size=(12, dim)) for dim in (2, 3)}


def merton(dim, intensity=0.6):
    return jl.MultiMerton(COVARIANCE[dim], intensity, MEAN[dim], JUMP_COVARIANCE[dim])


def poisson_mixture(x, t, intensity=0.6, verb="pdf"):
    """The law of `merton`."""
    dim, mean = x.shape[-1], intensity * t
    return sum(
        stats.poisson.pmf(n, mean)
        * getattr(stats.multivariate_normal(n * MEAN[dim], t * COVARIANCE[dim] + n * JUMP_COVARIANCE[dim]), verb)(x)
        for n in range(int(mean + 10 * mean**0.5 + 20))
    )


def hyperbolic_log_density(X, x, t):
    """The Bessel formulas for a `NormalTemperedStable` with alpha 0 (variance gamma) or 1/2 (NIG)."""
    precision, rate = np.linalg.inv(X.covariance), X.intensity * t
    if X.alpha == 0:
        power, inner, level = rate, 0.0, rate * np.log(X.decay) - special.gammaln(rate)
    else:
        power, inner, level = -0.5, 2 * np.pi * rate**2, np.log(rate) + 2 * rate * np.sqrt(np.pi * X.decay)
    inner, outer = inner + np.sum(x @ precision * x, -1), 2 * X.decay + X.theta @ precision @ X.theta
    order, z = power - x.shape[-1] / 2, np.sqrt(inner * outer)
    level += x @ precision @ X.theta - np.linalg.slogdet(2 * np.pi * X.covariance)[1] / 2
    return level + np.log(2 * special.kve(order, z)) - z + order / 2 * np.log(inner / outer)


def cauchy_density(x, t):
    half = (x.shape[-1] + 1) / 2
    return special.gamma(half) / np.pi**half * t / (t**2 + np.sum(x**2, -1)) ** half


def lattice_points(h, reach, dim=2):
    return h * np.stack(np.meshgrid(*[np.arange(-reach, reach + 1)] * dim, indexing="ij"), axis=-1)


def orders(errors):
    """From errors at steps that halve."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
