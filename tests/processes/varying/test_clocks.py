"""Laws on a CIR clock, against Riccati's equation and a Fourier integral in extended precision."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxlevy as jl
from tests.processes.varying.clock_references import by_ode, heston, laws, on_clock

HARD = {
    "Feller violated": ((0.04, 0.5, 0.04, 1.0, -0.9), 1.0),
    "one day": ((0.0175, 1.6, 0.04, 0.6, -0.6), 1 / 365),
    "thirty years": ((0.16, 1.0, 0.16, 2.0, -0.8), 30.0),
    "a small sigma": ((0.04, 2.0, 0.09, 1e-7, -0.5), 1.0),
    "rho near -1": ((0.04, 2.0, 0.04, 0.3, -0.999), 2.0),
    "rho of 1": ((0.04, 2.0, 0.04, 0.2, 1.0), 1.0),
    "no reversion": ((0.04, 0.0, 0.04, 0.4, 0.3), 1.0),
    "kappa below rho·sigma": ((0.04, 0.2, 0.09, 1.5, 0.8), 10.0),
    "no variance at first": ((0.0, 3.0, 0.09, 0.5, -0.5), 0.5),
}
SCORES = np.array([-8, -2, -0.3, 0.1, 1.5, 6])


@jax.jit
def log_moment(parameters, s):
    return parameters[5] * jl.Heston(*parameters[:5]).law_at(parameters[5]).exponent(-1j * s)


@jax.jit
def strip(X, t):
    return jnp.stack(X.law_at(t).strip())


@jax.jit
def tails(X, x, t):
    return jnp.where(x > 0, jl.sf(X, x, t), jl.cdf(X, x, t))


@jax.jit
def options(X, x, t):
    return jl.price(X, jl.Market(1, 0), jl.European(jnp.exp(x), t)) + jnp.where(x > 0, -jnp.expm1(x), 0)


@pytest.mark.parametrize("name", HARD)
def test_the_transform_solves_riccatis_equation_on_bent_contours(name):
    (*clock, rho), t = HARD[name]
    for s in (0.5 + 0.01j, 1.0 + 0j, 0.5 + 3j, 15 + 20j, -15 + 20j):
        exact = by_ode(*clock, s * (s - 1) / 2, rho * s, t)
        assert complex(log_moment(np.array([*clock, rho, t]), s)) == pytest.approx(exact, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("name", ["Feller violated", "thirty years", "kappa below rho·sigma"])
def test_the_strip_ends_where_the_equation_explodes(name):
    (*clock, rho), t = HARD[name]
    for end, inner in zip(np.asarray(strip(jl.Heston(*clock, rho), t)), (0, 1), strict=True):
        within, beyond = inner + (end - inner) * np.array([0.99, 1.01])
        assert np.isfinite(by_ode(*clock, within * (within - 1) / 2, rho * within, t))
        assert np.isinf(by_ode(*clock, beyond * (beyond - 1) / 2, rho * beyond, t))


slopes = jax.jit(jax.jacfwd(log_moment))


@pytest.mark.parametrize(
    "point", [(0.04, 2, 0.09, 0.7, -0.6, 1), (0.04, 0, 0.09, 0, -0.6, 1), (0.1, 0.2, 0.1, 1.5, 0.8, 3)]
)
def test_derivatives_are_those_of_the_equation(point):
    def exact(q, s=0.9 + 0.4j):
        return by_ode(*q[:4], s * (s - 1) / 2, q[4] * s, q[5])

    point = np.array(point, float)
    differences = [(exact(point + step) - exact(point - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(slopes(point, 0.9 + 0.4j), differences, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", HARD)
def test_tails_are_relatively_accurate(name):
    parameters, t = HARD[name]
    X, x = jl.Heston(*parameters), SCORES * math.sqrt(0.04 * t)
    exact = [laws(heston(*parameters, t), point, np.asarray(strip(X, t)), "tail") for point in x]
    known = np.abs(exact) > 1e-200
    assert known.sum() >= 3
    np.testing.assert_allclose(tails(X, x, t)[known], np.array(exact)[known], rtol=1e-9)


def test_with_no_volatility_of_variance_the_law_is_normal():
    for kappa, variance in ((0, 0.08), (2, 0.18 - 0.025 * (1 - math.exp(-4)))):
        x, law = 0.3 * SCORES, stats.norm(-variance / 2, variance**0.5)
        found = tails(jl.Heston(0.04, kappa, 0.09, 0, -0.5), x, 2.0)
        np.testing.assert_allclose(found, np.where(x > 0, law.sf(x), law.cdf(x)), rtol=1e-11)


def test_cumulants_are_the_transforms_derivatives():
    circle = 0.4 * np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
    jumps = 2 * 1.5 * (np.expm1(-0.1 * circle + 0.02 * circle**2) - circle * np.expm1(-0.08))
    gamma = 0.05 * circle - np.log(1 + 0.03 * circle - 0.006 * circle**2) / 0.3
    for X, values in (
        (jl.Bates(0.04, 1, 0.09, 0.6, -0.7, 1.5, -0.1, 0.2), heston(0.04, 1, 0.09, 0.6, -0.7, 2)(circle) + jumps),
        (jl.TimeChanged(jl.VarianceGamma(0.2, 0.3, -0.1, 0.05), jl.CIR(1, 2, 1)), on_clock(1, 1, 2, 1, gamma, 0, 2)),
    ):
        exact = [math.factorial(n) * float(np.mean(values / circle**n).real) for n in range(1, 5)]
        np.testing.assert_allclose(jl.cumulants(X, 2), exact, rtol=1e-10)


@pytest.mark.slow
def test_a_time_change_is_made_a_martingale_before_it_runs_on_the_clock():
    X, contract = jl.TimeChanged(jl.Brownian(0.2, drift=3), jl.CIR(1, 2, 1.5)), jl.European([80.0, 100.0, 120.0], 1)
    x = np.log(contract.strike / 100)
    exact = [laws(heston(0.04, 1, 0.08, 0.3, 0, 1), point, (-8, 9), "option") for point in x]
    found = jl.price(X, jl.Market(100, 0), contract)
    np.testing.assert_allclose(found, 100 * (exact + np.maximum(np.expm1(x), 0)), rtol=1e-10)


@pytest.mark.exhaustive
def test_paths_that_never_jump_make_an_atom():
    X = jl.TimeChanged(jl.Kou(0, 2, 0.4, 10, 5), jl.CIR(1, 1, 1))
    below, above = jl.cdf(X, [-1e-13, 0], 1)
    assert above - below == pytest.approx(math.exp(by_ode(1, 1, 1, 1, -2, 0, 1).real), abs=1e-10)


@pytest.mark.exhaustive
def test_quantiles_means_and_greeks():
    X, market = jl.Heston(*HARD["Feller violated"][0]), jl.Market(100, 0.03)
    levels = np.array([1e-9, 0.3, 0.99])
    np.testing.assert_allclose(jl.cdf(X, jl.quantile(X, levels, 1), 1), levels, rtol=1e-9)
    assert jl.expected_value(X, jnp.exp, 1) == pytest.approx(1, abs=1e-10)
    density = integrate.fixed_quad(lambda x: np.asarray(jl.density(X, x, 1)), -0.6, -0.2, n=30)[0]
    assert density == pytest.approx(np.diff(jl.cdf(X, [-0.6, -0.2], 1))[0], abs=1e-11)

    @jax.jit
    def put(q):
        return jl.price(jl.Heston(*q[:5]), market, jl.European(95, q[5]))

    point, gradient = np.array([0.04, 0.5, 0.04, 1, -0.9, 1]), jax.jit(jax.grad(put))
    for function, derivative in ((put, gradient), (gradient, jax.hessian(put))):
        differences = [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
        np.testing.assert_allclose(derivative(point), differences, rtol=2e-6, atol=1e-6)


def drawn(kind, random):
    """A martingale model, a time, and its cumulant function then."""

    def spread(least, most):
        return math.exp(random.uniform(math.log(least), math.log(most)))

    t = random.choice([1 / 365, 30, spread(0.01, 10), spread(0.01, 10)])
    kappa, sigma = (
        random.choice([1e-6, *[spread(0.1, 15)] * 2]),
        random.choice([spread(1e-7, 0.01), *[spread(0.1, 3)] * 3]),
    )
    rate, mean, std = spread(0.1, 3), random.uniform(-0.3, 0.1), spread(0.05, 0.3)

    def jumps(s):
        return rate * np.expm1(mean * s + (std * s) ** 2 / 2)

    if kind in ("Heston", "Bates"):
        rho = random.choice([-1, 1, -0.999, 0.99, *random.uniform(-1, 1, 4)])
        own = spread(0.005, 0.3), kappa, spread(0.01, 0.3), sigma, rho
        if kind == "Heston":
            return jl.Heston(*own), t, heston(*own, t)
        return jl.Bates(*own, rate, mean, std), t, lambda s: heston(*own, t)(s) + t * (jumps(s) - s * jumps(1))
    process, cumulant = {
        "Merton": (jl.Merton(0.1, rate, mean, std), lambda s: 0.005 * s**2 + jumps(s)),
        "VG": (jl.VarianceGamma(std, 0.3, mean), lambda s: -np.log(1 - 0.3 * s * (mean + std**2 * s / 2)) / 0.3),
    }[kind]
    drift, theta = -np.float64(cumulant(1)), spread(0.5, 2)
    X = jl.TimeChanged(eqx.tree_at(lambda X: X.drift, process, drift), jl.CIR(kappa, theta, sigma))
    return X, t, lambda s: on_clock(1, kappa, theta, sigma, cumulant(s) + drift * s, 0, t)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["Heston", "Bates", "Merton", "VG"])
def test_a_sweep_keeps_its_accuracy(kind):
    random = np.random.default_rng(0)
    for _ in range(20):
        X, t, cumulant = drawn(kind, random)
        x = SCORES * math.sqrt(0.05 * t)
        for quantity, function in (("density", jl.density), ("tail", tails), ("option", options)):
            found = np.asarray(function(X, x, t))
            exact = np.array([laws(cumulant, point, np.asarray(strip(X, t)), quantity) for point in x])
            # A call is a put less its intrinsic value here, and the reference has no digits outside the support.
            floor = 1e-14 * np.exp(np.maximum(x, 0)) if quantity == "option" else 1e-30
            assert np.isfinite(found).all(), (X, t)
            assert not np.any(np.abs(found - exact) > 1e-8 * np.abs(exact) + floor), (X, t, quantity, found, exact)
