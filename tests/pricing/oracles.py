"""Prices found without the library."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import optimize, signal, stats

SPOTS = np.array([85.0, 100, 115])


def black(forward, strike, deviation, sign):
    d = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * stats.norm.cdf(sign * d) - strike * stats.norm.cdf(sign * (d - deviation)))


def black_scholes_knock_out(spot, strike, maturity, rate, dividend, sigma, sign, lower=1e-2, upper=1e6):
    """By the method of images. A `sign` of 0 pays 1, as a no-touch does."""
    x, low, high, kink = jnp.log(spot), jnp.log(lower), jnp.log(upper), jnp.log(strike)
    slope, spread = (rate - dividend) / sigma**2 - 0.5, sigma * jnp.sqrt(maturity)
    start = jnp.where((sign > 0) & (kink > low), kink, low)
    stop = jnp.where((sign < 0) & (kink < high), kink, high)
    stop = jnp.where(stop > start, stop, start)
    shifts = 2 * (high - low) * np.arange(-3, 4)
    images, signs = jnp.concatenate([x + shifts, 2 * low - x + shifts]), np.repeat([1, -1], 7)

    def moment(power):
        tilt = slope + power
        a, b = ((end - images - tilt * spread**2) / spread for end in (start, stop))
        mass = jnp.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
        return jnp.sum(signs * mass * jnp.exp(tilt * images - slope * x + (tilt**2 - slope**2) * spread**2 / 2))

    return jnp.exp(-rate * maturity) * (sign * moment(1) + jnp.where(sign == 0, 1, -sign * strike) * moment(0))


def brownian_touch(distance, drift, sigma, t, rate=0.0):
    """E[exp(-rate·τ); τ ≤ t] for a level at `distance`, towards which the motion has this drift."""
    speed, spread = np.sqrt(drift**2 + 2 * rate * sigma**2), sigma * np.sqrt(t)
    return sum(
        np.exp(distance * (drift - v) / sigma**2 + stats.norm.logsf((distance - v * t) / spread))
        for v in (speed, -speed)
    )


def black_scholes_on_dates(spot, rate, sigma, times, payoff, low, high):
    """A knock-out off [low, high] in the log-price, by Gauss's rule on each date."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    y, weights = low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2
    value, periods = payoff(np.exp(y)), np.diff(times, prepend=0)
    for index, period in reversed(list(enumerate(periods))):
        starts = y if index else np.log(np.atleast_1d(spot))
        density = stats.norm.pdf(y, starts[:, None] + (rate - sigma**2 / 2) * period, sigma * np.sqrt(period))
        value = np.exp(-rate * period) * density @ (weights * value)
    return value


def black_scholes_american_put(spots, strike, maturity, rate, sigma, steps=200):
    """The prices and today's boundary, from the early-exercise premium and its integral equation."""
    roots, known = np.sqrt(maturity) * np.linspace(0, 1, steps + 1), [strike]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    angles, weights = (nodes + 1) * np.pi / 4, weights * np.pi / 4

    def value(spot, root, boundary):
        def below(level, time, shift):
            return stats.norm.cdf((np.log(level / spot) - (rate + shift * sigma**2 / 2) * time) / (sigma * time**0.5))

        waits, levels = (root * np.cos(angles)) ** 2, np.interp(root * np.sin(angles), roots[: len(boundary)], boundary)
        premium = weights * root**2 * np.sin(2 * angles) * np.exp(-rate * waits) * below(levels, waits, -1)
        european = strike * np.exp(-rate * root**2) * below(strike, root**2, -1) - spot * below(strike, root**2, 1)
        return european + rate * strike * premium.sum()

    for root in roots[1:]:
        known.append(
            optimize.brentq(
                lambda b, root=root: value(b, root, [*known, b]) - (strike - b), 0.95 * known[-1], known[-1]
            )
        )
    return np.array([value(spot, roots[-1], known) for spot in spots]), known[-1]


def two_sizes_on_dates(velocity, sizes, rates, dates, payoff, lower, upper):
    """E[payoff; inside on each date of a year] for a drift with jumps of two sizes, by summing over their counts."""
    counts, mass = np.arange(25), np.zeros((25, 25))
    mass[0, 0] = 1
    first, second = (stats.poisson.pmf(counts[:, None] - counts, rate / dates) for rate in rates)
    for date in range(1, dates + 1):
        position = velocity * date / dates + np.add.outer(sizes[0] * counts, sizes[1] * counts)
        mass = first @ mass @ second.T * (position > lower) * (position < upper)
    return np.sum(mass * payoff(position))


def by_convolution(payout, events, variance=lambda t: 0.04 * t, interest=lambda t: 0.05 * t):
    """Black–Scholes over a year by the midpoint rule, on a grid with 80 between two points.

    `events(t, spots, value)` acts at the end of each month. `variance` and `interest` are integrals from 0.
    """
    h = 2e-4
    x = np.log(80) + h * (np.arange(-12_000, 14_000) + 0.5)
    value = payout(np.exp(x))
    for t in np.arange(12, 0, -1) / 12:
        spread, growth = variance(t) - variance(t - 1 / 12), interest(t) - interest(t - 1 / 12)
        kernel = h * stats.norm.pdf(-h * np.arange(-4000, 4001), growth - spread / 2, np.sqrt(spread))
        value = np.exp(-growth) * signal.fftconvolve(events(t, np.exp(x), value), kernel, "same")
    return np.interp(np.log(SPOTS), x, value)
