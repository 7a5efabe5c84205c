"""Laws on a CIR clock in numpy's extended precision, by Gauss's rule on a vertical line."""

import numpy as np
from scipy.integrate import solve_ivp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def on_clock(v0, kappa, theta, sigma, exponent, tilt, t):
    """The textbook formula, for sigma > 0."""
    b = kappa - sigma * np.asarray(tilt, np.clongdouble)
    d = np.sqrt(b * b - 2 * np.longdouble(sigma) ** 2 * exponent)
    root = 2 * exponent / (b + d)
    w = -root * sigma**2 * np.expm1(-d * t) / (2 * d)
    log = np.where(abs(w) < 1e-4, w * (1 - w * (1 / 2 - w * (1 / 3 - w / 4))), np.log(1 + w))
    return kappa * theta * (root * t - 2 * log / sigma**2) - v0 * exponent * np.expm1(-d * t) / d / (1 + w)


def by_ode(v0, kappa, theta, sigma, exponent, tilt, t):
    """The same from Riccati's equation, with no logarithm to wind; infinite if it explodes."""

    def slope(_, y):
        return [kappa * theta * y[1], exponent - (kappa - sigma * tilt) * y[1] + (sigma * y[1]) ** 2 / 2]

    found = solve_ivp(slope, (0, t), [0j, 0j], "DOP853", rtol=1e-13, atol=1e-15)
    return found.y[0, -1] + v0 * found.y[1, -1] if found.success else np.inf


def heston(v0, kappa, theta, sigma, rho, t):
    return lambda s: on_clock(v0, kappa, theta, sigma, s * (s - 1) / 2, rho * s, t)


@np.errstate(all="ignore")
def invert(cumulant, x, poles, ends, most=100_000):
    """1/(2πi) ∫ exp(cumulant(s) - sx)/Π(s - pole) ds between the `ends`; NaN if that takes too many panels."""
    lower, upper = np.clip(ends, -1e6, 1e6)
    steps = np.geomspace(1e-5, 1e6, 500)
    tilts = np.concatenate([lower + steps, upper - steps, steps, -steps])
    tilts = tilts[(tilts > lower) & (tilts < upper)].astype(np.clongdouble)

    def log_term(s):
        return cumulant(s) - s * x - sum(np.log(s - pole) for pole in poles)

    barrier = np.log(np.minimum(tilts - lower, upper - tilts).real)
    tilt = tilts[np.nanargmin((log_term(tilts) - barrier).real)]
    room = float(min(tilt.real - lower, upper - tilt.real))
    p = np.append(0, room * 1.05 ** np.arange(-350, 500))
    logs = log_term(tilt + 1j * p)
    sizes = logs.real + np.log(p + 1e-300)
    if not np.isfinite(sizes).all():
        return np.nan
    last = np.flatnonzero(sizes > sizes.max() - 34)[-1] + 2
    counts = np.ceil(abs(np.diff(logs[:last])) / 12).astype(int) + 1
    if last > len(p) or counts.sum() > most // 24:
        return np.nan
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), p[:last])
    half = np.diff(edges)[:, None] / 2
    return float(
        np.sum(half * WEIGHTS * np.exp(log_term(tilt + 1j * (edges[:-1, None] + half * (1 + NODES)))).real) / np.pi
    )


def laws(cumulant, x, strip, quantity):
    """The "density", the nearer "tail", or the out-of-the-money "option" on a forward of 1, at x."""
    lower, upper = strip
    if quantity == "density":
        return invert(cumulant, x, [], strip)
    if quantity == "tail":
        return invert(cumulant, x, [0], (0, upper)) if x > 0 else -invert(cumulant, x, [0], (lower, 0))
    if x > 0 and upper < 1.01:
        return 1 + np.exp(x) * invert(cumulant, x, [0, 1], (0, 1))
    return np.exp(x) * invert(cumulant, x, [0, 1], (1, upper) if x > 0 else (lower, 0))
