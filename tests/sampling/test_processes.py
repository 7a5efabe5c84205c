"""Paths against joint characteristic functions, which are written here in numpy."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import integrate

import jaxlevy as jl

KEY, DRAWS, MANY = jax.random.key(0), 20_000, 1_000_000
TIMES = np.array([0, 0.25, 0.5, 0.5, 3.0])
# Frequencies for the position at each time.
PROBES = np.array(
    [[0, 5, 0, 0, 0], [0, 20, 0, 0, 0], [0, 0, 0, 0, 3], [0, -9, 9, 0, 0], [0, 0, 6, -2, -3], [0, 8, 0, 0, 4]]
)
NIG, VG = jl.NIG(10, -3, 0.4, 0.1), jl.VarianceGamma(0.2, 0.3, -0.1, 0.05)


def nig(p):
    return 0.1j * p + 0.4 * (np.sqrt(91) - np.sqrt(100 - (1j * p - 3) ** 2))


def vg(p):
    return 0.05j * p - np.log(1 + 0.03j * p + 0.006 * p**2) / 0.3


def merton(p, intensity, mean, std):
    return intensity * np.expm1(1j * p * mean - (std * p) ** 2 / 2)


def on_clock(clock, exponent, rho=0.0, steady=lambda p: 0):
    """The logarithm, from Riccati's equations, solved backwards through the periods."""

    def log_transform(periods):
        def slopes(_, y, p):
            tilt = 1j * p * rho * clock.sigma
            own = exponent(p) + (tilt - clock.kappa) * y[1] + (clock.sigma * y[1]) ** 2 / 2
            return [clock.kappa * clock.theta * y[1] + steady(p), own]

        y = np.zeros(2, complex)
        for s, t, p in periods[::-1]:
            y = integrate.solve_ivp(slopes, (s, t), y, args=(p,), rtol=1e-8, atol=1e-10).y[:, -1]
        return y[0] + y[1] * clock.v0

    return log_transform


def heston(X, steady=lambda p: 0):
    return on_clock(X, lambda p: -p * (p + 1j) / 2, X.rho, steady)


def additive(log_transform):
    return lambda periods: sum(log_transform(p, t) - log_transform(p, s) for s, t, p in periods)


def assert_paths_follow(X, log_transform, times=TIMES, probes=PROBES, count=DRAWS):
    paths = np.asarray(jl.sample_paths(X, KEY, times, count), np.float64)
    assert not paths[:, np.equal(times, 0)].any()
    assert not np.diff(paths)[:, np.diff(times) == 0].any()
    for probe in probes:
        periods = list(zip([0, *times[:-1]], times, np.cumsum(probe[::-1])[::-1], strict=True))
        waves = np.exp(1j * paths @ probe)
        assert abs(waves.mean() - np.exp(log_transform(periods))) <= 4 * waves.std() / np.sqrt(count) + 1e-6, probe


HESTONS = {
    "usual": jl.Heston(0.04, 2, 0.06, 0.3, -0.6),
    "Feller violated": jl.Heston(0.04, 0.5, 0.04, 1, -0.9),
    "sigma 0": jl.Heston(0.04, 2, 0.09, 0, -0.6),
    "sigma tiny": jl.Heston(0.04, 2, 0.09, 1e-9, 1),
    "kappa 0": jl.Heston(0.09, 0, 0.04, 0.5, 0.5),
    "v0 0": jl.Heston(0, 3, 0.05, 0.6, -1),
    "still": jl.Heston(0, 0, 0.04, 0.5, 0.3),
}
BATES, CLOCK = jl.Bates(0.04, 1, 0.04, 0.6, -0.7, 2, -0.1, 0.15), jl.CIR(1, 1.5, 2.5)
BATES_LAW = heston(BATES, lambda p: merton(p, 2, -0.1, 0.15) - 1j * p * merton(-1j, 2, -0.1, 0.15))
PIECEWISE = jl.Piecewise([NIG, jl.Merton(0, 3, -0.1, 0.05), jl.Brownian(0.1)], [0.3, 1])
PIECEWISE_LAW = additive(
    lambda p, t: np.diff(np.minimum([0, 0.3, 1, np.inf], t)) @ [nig(p), merton(p, 3, -0.1, 0.05), -0.005 * p**2]
)
OTHERS = {
    "TimeChanged": (jl.TimeChanged(VG, CLOCK), on_clock(CLOCK, vg)),
    "Sato with an atom": (jl.Sato(VG, 0.6), additive(lambda p, t: vg(p * t**0.6))),
    "Bates": (BATES, BATES_LAW),
    "Piecewise": (PIECEWISE, PIECEWISE_LAW),
    "Sato": (jl.Sato(NIG, 0.4), additive(lambda p, t: nig(p * t**0.4))),
    "NIG on a clock": (jl.TimeChanged(NIG, CLOCK), on_clock(CLOCK, nig)),
    "diffusion on a clock": (
        jl.TimeChanged(jl.Brownian(0.2, 0.1), CLOCK),
        on_clock(CLOCK, lambda p: 0.1j * p - p**2 / 50),
    ),
    "fixed jumps on a clock": (
        jl.TimeChanged(jl.Merton(0, 2, -0.1, 0), CLOCK),
        on_clock(CLOCK, lambda p: merton(p, 2, -0.1, 0)),
    ),
}
EVERY = {name: (X, heston(X)) for name, X in HESTONS.items()} | OTHERS


@pytest.mark.parametrize(
    "name",
    [
        *HESTONS,
        "Sato with an atom",
        "Bates",
        pytest.param("Piecewise", marks=pytest.mark.slow),
    ],
)
def test_joint_law(name):
    assert_paths_follow(*EVERY[name])


@pytest.mark.exhaustive
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("name", EVERY)
def test_joint_law_of_many_paths(name, x64):
    with jax.enable_x64(x64):
        assert_paths_follow(*EVERY[name], count=MANY // 4)


@pytest.mark.exhaustive
def test_a_million_paths_to_ten_years_in_one_period():
    X = HESTONS["Feller violated"]
    assert_paths_follow(X, heston(X), [10.0], np.array([[0.5], [2], [5], [12], [30]]), MANY)


def test_draws_at_each_time_are_independent_and_a_bad_element_is_alone_under_vmap():
    def draw(theta):
        return jl.sample(jl.Heston(0.04, 2, theta, 0.3, 0), KEY, [1.0, 2.0], DRAWS)

    good, bad = jax.jit(jax.vmap(draw))(np.array([0.04, -1]))
    assert np.isnan(bad).all()
    np.testing.assert_allclose(good.mean(axis=0), [-0.02, -0.04], atol=4 * 0.3 / np.sqrt(DRAWS))
    assert abs(np.corrcoef(good.T)[0, 1]) < 4 / np.sqrt(DRAWS)


@pytest.mark.exhaustive
def test_sato_without_increments_has_laws_but_no_paths():
    X = jl.Sato(jl.Merton(0.1, 1, -0.1, 0.1), 0.5)
    with pytest.raises(ValueError, match=r"Sato.*has no paths"):
        jl.sample_paths(X, KEY, [1, 2], 10)
    assert np.isnan(jax.jit(lambda X: jl.sample_paths(X, KEY, [1, 2], 10))(X)).all()
    assert np.mean(jl.sample(X, KEY, 4, DRAWS)) == pytest.approx(-0.2, abs=0.01)


def test_refusals():
    class OnlyLaws(jl.Heston):
        has_clock = False

    with pytest.raises(ValueError, match="OnlyLaws states only its law at each time"):
        jl.sample_paths(OnlyLaws(0.04, 2, 0.04, 0.3, 0), KEY, [1])
    with pytest.raises(ValueError, match=r"needs .* steps"):
        jl.sample_paths(eqx.tree_at(lambda X: X.sigma, HESTONS["usual"], np.float64(1e4)), KEY, TIMES, DRAWS)
    for X in (BATES, PIECEWISE, OTHERS["Sato"][0]):
        with pytest.raises(ValueError, match=f"discretize can't take {type(X).__name__}.*sample_paths"):
            jl.discretize(X, 0.01)
