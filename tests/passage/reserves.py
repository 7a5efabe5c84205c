"""Scale functions and chances of ruin from the literature's closed forms, in mpmath."""

import itertools

import jax.numpy as jnp
import mpmath as mp
import numpy as np
from jax.scipy.stats import norm
from scipy import integrate, stats

import jaxlevy as jl

DIGITS = 40


def at_each(formula, *arguments):
    """A formula in mpmath's numbers, broadcast over arrays."""
    with mp.workdps(DIGITS):
        return np.vectorize(lambda *row: float(mp.re(formula(*map(mp.mpf, map(float, row))))))(*arguments)


def _kou_roots(X, q):
    """The roots of ψ = q, and the leading coefficient of (ψ - q)(η_up - θ)(η_down + θ)."""
    leaves = X.sigma, X.intensity, X.p_up, X.eta_up, X.eta_down, X.drift
    sigma, rate, p, up, down, drift = (mp.mpf(float(leaf)) for leaf in leaves)
    terms = np.convolve([-rate - q, drift, sigma**2 / 2], [up * down, up - down, -1])
    terms[:2] += [rate * up * down, rate * (p * up - (1 - p) * down)]
    terms = list(np.trim_zeros(terms, "b"))[::-1]
    roots, slopes = np.array(list(map(mp.mpc, np.roots(np.array(terms, complex))))), np.polyder(terms)
    for _ in range(4):
        roots = roots - np.polyval(terms, roots) / np.polyval(slopes, roots)
    return list(roots), terms[0]


def kou_scale(X, x, q):
    """By partial fractions, for distinct roots."""

    def formula(x, q):
        roots, leading = _kou_roots(X, q)
        numerators = [(float(X.eta_up) - a) * (float(X.eta_down) + a) * mp.exp(a * x) / leading for a in roots]
        return sum(n / mp.fprod(a - b for b in roots if b is not a) for a, n in zip(roots, numerators, strict=True))

    return at_each(formula, x, q)


def kou_ruin(X, capital, t=np.inf):
    """Kou and Wang's transform of the time of first passage, inverted in time."""

    def discounted(u, q):
        rates = [-root for root in _kou_roots(X, q)[0] if root.real < -1e-25]
        shares = [(1 - a / float(X.eta_down)) * mp.fprod(b / (b - a) for b in rates if b is not a) for a in rates]
        return sum(share * mp.exp(-a * u) for a, share in zip(rates, shares, strict=True))

    def formula(u, t):
        if t == mp.inf:
            return discounted(u, 0)
        return mp.invertlaplace(lambda q: discounted(u, q) / q, t, method="cohen", degree=30)

    return at_each(formula, capital, t)


def fixed_claims(premium, sizes, rates, variance=0):
    return jl.Triplet(variance, jl.Atoms(-np.array(sizes, float), rates), premium, cutoff=0)


def fixed_claims_scale(premium, sizes, rates, q):
    """Erlang's alternating sum, as a formula in x."""

    def term(x, counts):
        time = (x - mp.fdot(counts, sizes)) / premium
        factors = ((-rate * time) ** n / mp.factorial(n) for n, rate in zip(counts, rates, strict=True))
        return mp.fprod(factors) * mp.exp((mp.fsum(rates) + q) * time) / premium if time >= 0 else 0

    return lambda x: sum(term(x, n) for n in itertools.product(*(range(int(x / size) + 1) for size in sizes)))


def delayed_scale(smooth, delayed, q):
    """A formula in x, for ψ(θ) = smooth(θ) + delayed(θ)·exp(-θ): each power of exp(-θ) is inverted on its own."""

    def term(n, x):
        shift = 8  # to the right of every pole
        inverse = mp.invertlaplace(lambda s: (-delayed(s + shift)) ** n / (smooth(s + shift) - q) ** (n + 1), x)
        return mp.exp(shift * x) * inverse

    return lambda x: sum(term(n, x - n) for n in range(int(x) + 1) if x > n)


def _lognormal(x, rate):
    return rate * (x < 0) * norm.pdf(jnp.log(jnp.abs(x))) / jnp.abs(x)


def lognormal_claims(premium, rate=1.0):
    return jl.Triplet(0, jl.DensityMeasure(_lognormal, rate), premium, cutoff=0)


def _pareto(x, index):
    return index * (1 - x) ** (-1 - index)


def pareto_claims(premium, index):
    """One a year, above y with the chance (1 + y)^-index."""
    return jl.Triplet(0, jl.DensityMeasure(_pareto, index, support=(-np.inf, 0)), premium, cutoff=0)


def pareto_exponent(premium, index):
    return lambda s: s * (premium - mp.exp(s) * mp.expint(index, s))


def gamma_ruin_from_zero(premium, shape, decay, t):
    """Takács: the chance of survival is E(X_t)⁺/(premium·t)."""
    return integrate.quad(stats.gamma(shape * t, scale=1 / decay).sf, 0, premium * t, epsabs=1e-13)[0] / (premium * t)
