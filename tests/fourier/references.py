"""Laws computed without jaxlevy, and helpers that keep its compilations few."""

import mpmath as mp
import numpy as np
from scipy import special

import jaxlevy as jl

_WIDTH = 16


def padded(verb, X, x, t):
    """`verb` at up to 16 points, always with one shape."""
    x = np.atleast_1d(np.asarray(x, float))
    return np.asarray(verb(X, np.resize(x, _WIDTH), t))[: x.size]


def vg_log_density(sigma, nu, theta, x, t):
    with mp.workdps(30):
        sigma, nu, theta, x, t = map(mp.mpf, (sigma, nu, theta, x, t))
        shape, root = t / nu, mp.sqrt(theta**2 + 2 * sigma**2 / nu)
        front = 2 * mp.exp(theta * x / sigma**2) / (nu**shape * mp.sqrt(2 * mp.pi) * sigma * mp.gamma(shape))
        return float(
            mp.log(front * (abs(x) / root) ** (shape - 0.5) * mp.besselk(shape - 0.5, abs(x) * root / sigma**2))
        )


def meixner_log_density(a, b, d, x, t):
    shape = d * t
    front = 2 * shape * np.log(2 * np.cos(b / 2)) - np.log(2 * a * np.pi) - special.gammaln(2 * shape)
    return front + b * x / a + 2 * special.loggamma(shape + 1j * x / a).real


def nig_tail(alpha, beta, delta, x, t, side):
    """P(side·X_t > side·x), as a normal mixture over the inverse Gaussian clock."""
    gamma, scale = np.sqrt(alpha**2 - beta**2), delta * t
    log_clock, step = np.linspace(-26, 18, 8801, retstep=True)
    clock = scale / gamma * np.exp(log_clock)
    weights = scale / np.sqrt(2 * np.pi * clock) * np.exp(-((scale - gamma * clock) ** 2) / (2 * clock)) * step
    return special.ndtr(side * (beta * clock - x[:, None]) / np.sqrt(clock)) @ weights


def stable_log_density(alpha, beta, x):
    """Zolotarev's integral, which does not oscillate, for the standard S1 law with α ≠ 1 and x ≠ 0."""
    with mp.workdps(16):
        alpha, beta, x = mp.mpf(alpha), mp.mpf(beta * np.sign(x)), mp.mpf(abs(x))
        start, power = mp.atan(beta * mp.tan(mp.pi * alpha / 2)) / alpha, 1 / (alpha - 1)

        def term(angle):
            ratio = abs(x * mp.cos(angle) / mp.sin(alpha * (start + angle)))
            g = (mp.cos(alpha * start) * ratio**alpha) ** power * mp.cos(alpha * start + (alpha - 1) * angle)
            g /= mp.cos(angle)
            return g * mp.exp(-g) if 0 < g < 1e5 else 0

        grading = [mp.mpf(2) ** -k for k in range(1, 14)]
        cuts = sorted({0, 1, *grading, *(1 - cut for cut in grading)})
        integral = mp.quad(
            term, [-start + (mp.pi / 2 + start) * cut for cut in cuts], method="gauss-legendre", maxdegree=5
        )
        return float(mp.log(alpha * abs(power) / (mp.pi * x) * integral))


def cgmy_log_density(C, G, M, Y, x, t):
    """Bromwich's integral in 30 digits, on a ray that leaves the real axis near the end of the strip."""
    with mp.workdps(30):
        C, G, M, Y, x, t = map(mp.mpf, (C, G, M, Y, x, t))
        weight = t * C * mp.gamma(-Y)
        apex, turn = (0.95 * M, mp.expj(mp.pi * 0.35)) if x > 0 else (-0.95 * G, mp.expj(mp.pi * 0.65))

        def term(radius):
            s = apex + radius * turn
            return mp.im(turn * mp.exp(weight * ((M - s) ** Y - M**Y + (G + s) ** Y - G**Y) - s * x + apex * x))

        cuts = [0, *(2**k / abs(x) for k in range(-8, 9))]
        return float(mp.log(mp.quad(term, cuts, method="gauss-legendre", maxdegree=5) / mp.pi) - apex * x)


def tempered_density(x, params):
    C, G, M, Y = params
    return C * np.e ** (-(M * (x > 0) + G * (x < 0)) * abs(x)) / abs(x) ** (1 + Y)


def bare_cgmy(*params):
    """CGMY known only by its Lévy density."""
    drift = float(jl.CGMY(*params).triplet().drift)
    return jl.Triplet(0, jl.DensityMeasure(tempered_density, np.array(params, float)), drift)
