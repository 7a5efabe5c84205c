import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm, poisson

import jaxlevy as jl
from benchmarks.jobs import refine_sweep

BROWNIAN = jl.Brownian(1.0)
CAUCHY = jl.Stable(1.0, 0.0, 1.0)


def one(_):
    return 1.0


def atoms(points, weights, covariance=0.0, drift=0.0):
    return jl.Triplet(covariance, jl.Atoms(points, weights), drift, cutoff=0)


def between(below, above):
    """The chance that standard Brownian motion stays in (-below, above) up to t = 1."""
    k = np.arange(1, 40, 2) * np.pi
    return np.sum(4 / k * np.sin(k * below / (below + above)) * np.exp(-((k / (below + above)) ** 2) / 2))


def assert_meets(result, truth, tol=1e-6):
    assert result.converged, result.message
    assert abs(result.value - truth) <= result.error <= tol


COUNTS = np.arange(40)
CLOSED_FORMS = {
    "kink": (BROWNIAN, np.abs, 1, math.sqrt(2 / math.pi)),
    "jump": (BROWNIAN, lambda x: x > 0.3, 1, norm.sf(0.3)),
    "narrow corridor": (BROWNIAN, lambda x: (x > 0.1) & (x < 0.102), 1, norm.cdf(0.102) - norm.cdf(0.1)),
    "two-sided growth": (BROWNIAN, jnp.cosh, 4, math.exp(2)),
    "no time": (BROWNIAN, lambda x: x >= 0, 0, 1),
    "short time": (BROWNIAN, lambda x: x > 1e-4, 1e-8, norm.sf(1)),
    "strong drift": (jl.Brownian(0.01, 1000.0), lambda x: x > 1000.01, 1, norm.sf(1)),
    "only drift": (jl.Brownian(0.0, 2.0), lambda x: x >= 2, 1, 1),
    "heavy tail": (CAUCHY, lambda x: x > 1, 1, 0.25),
    "distant jump": (CAUCHY, lambda x: x > 1e4, 1, math.atan(1e-4) / math.pi),
    "oscillation": (CAUCHY, np.cos, 1, math.exp(-1)),
    "growth in a heavy tail": (CAUCHY, lambda x: np.sqrt(np.abs(x)), 1, math.sqrt(2)),
    "one-sided tail": (jl.Stable(0.5, 1.0, 1.0), lambda x: x < 2, 1, 2 * norm.sf(math.sqrt(0.5))),
    "growth opposite a heavy tail": (jl.Stable(1.5, -1.0, 0.2), np.exp, 1, math.exp(0.2**1.5 * math.sqrt(2))),
    "atom on the jump": (atoms([0.1], [2.0]), lambda x: x <= 0.3, 1, poisson.cdf(3, 2)),
    "atom off the lattice": (
        atoms([math.sqrt(0.1)], [2.0], covariance=0.01),
        lambda x: x < 0.5,
        1,
        poisson.pmf(COUNTS, 2) @ norm.cdf(0.5, COUNTS * math.sqrt(0.1), 0.1),
    ),
    "rare long jump": (atoms([500.0], [1e-4], covariance=1.0), lambda x: x > 100, 1, -math.expm1(-1e-4)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    X, f, t, truth = CLOSED_FORMS[name]
    assert_meets(jl.refine(X, f, t), truth)


@pytest.mark.exhaustive
def test_the_stated_error_covers_the_true_one():
    """A part of the benchmark `refine_sweep`: the kinds of model that share one compilation."""
    outcomes = list(refine_sweep.sweep(list(refine_sweep.KINDS)[:6], each=6, seed=0))
    assert max(outcome.share for outcome in outcomes) <= 1
    assert all(outcome.converged for outcome in outcomes)


def test_a_jump_of_f_on_or_beside_the_atom_of_a_compound_poisson_law():
    X = jl.Merton(0.0, 1.0, 0.0, 0.3)
    moved = -math.expm1(-1) / 2
    assert_meets(jl.refine(X, lambda x: x > 0, 1), moved)
    assert_meets(jl.refine(X, lambda x: x >= 0, 1), 1 - moved)
    assert_meets(jl.refine(X, lambda x: x > -1e-12, 1), 1 - moved)


def test_a_peak_too_narrow_for_the_lattices_is_not_extrapolated_away():
    result = jl.refine(jl.Merton(3e-5, 1.0, 0.0, 0.3), np.abs, 1)
    truth = poisson.pmf(COUNTS, 1) @ np.sqrt(2 / np.pi * (3e-5**2 + 0.09 * COUNTS))
    assert abs(result.value - truth) <= result.error < 1e-5


def test_breakpoints_reveal_a_very_narrow_feature():
    ends = [0.7, 0.7 + 1e-7]
    result = jl.refine(BROWNIAN, lambda x: 1e7 * ((x > ends[0]) & (x < ends[1])), 1, breakpoints=ends)
    assert result.value == pytest.approx(norm.pdf(0.7), abs=1e-6)


@pytest.mark.parametrize(
    ("X", "f", "t", "barriers", "truth"),
    [
        (BROWNIAN, one, 1, {"upper": 1}, 2 * norm.cdf(1) - 1),
        (BROWNIAN, one, 1, {"lower": -0.3, "upper": 1}, between(0.3, 1)),
        (BROWNIAN, one, 1, {"lower": -1e3, "upper": 1}, 2 * norm.cdf(1) - 1),
        (BROWNIAN, lambda x: x > 0.2, 1, {"lower": -0.7}, norm.sf(0.2) - norm.sf(1.6)),
        (BROWNIAN, np.exp, 1, {"lower": -1}, math.exp(0.5) * (norm.cdf(2) - math.exp(-2) / 2)),
        (BROWNIAN, one, 1, {"lower": 0}, 0),
        (atoms([1.0], [2.0]), one, 1, {"upper": 3}, poisson.cdf(2, 2)),
    ],
)
def test_barriers(X, f, t, barriers, truth):
    assert_meets(jl.refine(X, f, t, **barriers), truth)


@pytest.mark.exhaustive
def test_barriers_with_jumps_agree_with_wiener_hopf():
    def process(sigma, drift, weight, index):
        return jl.Brownian(sigma, drift) + jl.TemperedStable(weight, 2.5, index, weight, 4.2, index)

    # In the last, the drift outweighs the diffusion on all but fine lattices.
    for X, t, lower in [(process(0, 0.1, 0.2, 1.4), 0.5, -0.5), (process(0.037, -0.233, 1.1, -0.5), 0.12, -0.81)]:
        result = jl.refine(X, one, t, 1e-5, lower=lower)
        assert_meets(result, float(jl.survival(X, t, lower=lower)), 1e-5)


@pytest.mark.exhaustive
def test_two_dimensions():
    covariance = np.array([[1, 0.5], [0.5, 0.8]])
    X = jl.MultiBrownian(covariance, [0.1, 0.1])
    assert_meets(jl.refine(X, lambda x: x[:, 0] - x[:, 1] > 0.3, 1, 1e-5), norm.sf(0.3 / math.sqrt(0.8)), 1e-5)
    quadrant = 0.25 + math.asin(0.5 / math.sqrt(0.8)) / (2 * math.pi)
    assert_meets(jl.refine(X, lambda x: (x[:, 0] > 0.1) & (x[:, 1] > 0.1), 1, 1e-5), quadrant, 1e-5)
    boxed = jl.refine(jl.MultiBrownian(np.eye(2)), one, 1, 1e-5, lower=[-1, -1.3], upper=[1, 1.7])
    assert_meets(boxed, between(1, 1) * between(1.3, 1.7), 1e-5)


def test_three_dimensions():
    covariance = np.array([[1, 0.5, 0.2], [0.5, 0.8, 0.1], [0.2, 0.1, 1.2]])
    result = jl.refine(jl.MultiBrownian(covariance), lambda x: np.abs(x @ np.ones(3)), 1, 1e-2, max_states=54**3)
    assert_meets(result, math.sqrt(2 * covariance.sum() / math.pi), 1e-2)


def test_a_tolerance_out_of_reach_gives_the_best_value_and_says_so():
    result = jl.refine(BROWNIAN, np.abs, 1, 1e-10, max_states=256)
    assert not result.converged
    assert "max_states = 256" in result.message
    assert abs(result.value - math.sqrt(2 / math.pi)) <= result.error < 1e-3

    rounded = jl.refine(BROWNIAN, np.abs, 1, 1e-17)
    assert "rounding" in rounded.message
    assert abs(rounded.value - math.sqrt(2 / math.pi)) <= rounded.error < 1e-9

    near = jl.refine(BROWNIAN, one, 1, upper=1e-4, max_states=4096)
    assert not near.converged
    assert abs(near.value - (2 * norm.cdf(1e-4) - 1)) <= near.error < 0.1


@pytest.mark.parametrize("f", [np.abs, np.exp])
def test_an_infinite_expectation_is_reported(f):
    result = jl.refine(CAUCHY, f, 1)
    assert result.error == math.inf
    assert not result.converged
    assert "finite" in result.message


def test_progress(capsys):
    jl.refine(BROWNIAN, np.abs, 1, progress=False)
    assert not capsys.readouterr().err
    jl.refine(BROWNIAN, np.abs, 1, progress=True)
    assert "states, discretisation error" in capsys.readouterr().err


def test_h_and_radius_serve_a_plain_chain():
    result = jl.refine(BROWNIAN, np.cos, 1)

    def plain(sigma):
        killed = jl.truncate(jl.discretize(jl.Brownian(sigma), result.h), result.radius)
        return jl.distribution(killed, 1.0) @ jnp.cos(killed.states)

    assert float(jax.jit(plain)(1.0)) == pytest.approx(result.value, abs=1e-5)


@pytest.mark.slow
def test_repeat_gives_the_value_and_its_derivatives():
    X, t = jl.Brownian(0.5, 0.2), 2.0
    result = jl.refine(X, lambda x: x > 0.3, t)

    def exact(X, t):
        return jax.scipy.stats.norm.sf(0.3, X.drift * t, X.sigma * jnp.sqrt(t))

    assert float(result.repeat(X, t)) == pytest.approx(result.value, abs=1e-11)
    ours, theirs = (jax.tree.leaves(jax.jit(jax.hessian(fn, (0, 1)))(X, t)) for fn in (result.repeat, exact))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    batch = jax.vmap(lambda sigma, drift: result.repeat(jl.Brownian(sigma, drift), t))
    values = batch(jnp.array([0.55, -1, 5, 0.5]), jnp.array([0.2, 0.2, 0.2, 2 * result.radius / t]))
    np.testing.assert_allclose(values, [exact(jl.Brownian(0.55, 0.2), t), np.nan, np.nan, np.nan], atol=1e-6)
    with pytest.raises(ValueError, match="outgrown"):
        result.repeat(jl.Brownian(5.0, 0.2), t)


@pytest.mark.exhaustive
def test_repeat_reaches_heavy_tails_and_barriers():
    heavy = jl.refine(CAUCHY, lambda x: x > 1, 1)
    value, slope = jax.value_and_grad(lambda t: heavy.repeat(CAUCHY, t))(1.0)
    np.testing.assert_allclose([value, slope], [heavy.value, 1 / (2 * math.pi)], atol=1e-6)
    killed = jl.refine(BROWNIAN, one, 1, upper=1)
    value, slopes = jax.value_and_grad(killed.repeat)(BROWNIAN, 1.0)
    np.testing.assert_allclose([value, slopes.sigma], [killed.value, -2 * norm.pdf(1)], atol=1e-6)


def test_repeat_refuses_an_atom_on_a_jump():
    X = atoms([1.0], [2.0])
    with pytest.raises(ValueError, match="atom on a kink or jump"):
        jl.refine(X, lambda x: x <= 2, 1).repeat(X, 1)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"t": -1}, "t must be"),
        ({"t": [1, 2]}, "one number"),
        ({"tol": 0}, "tol must be"),
        ({"f": 3}, "f must be a function"),
        ({"f": np.log}, "f must be finite"),
        ({"f": lambda x: x[:3]}, "one real number for each"),
        ({"f": lambda x: 1j * x}, "one real number for each"),
        ({"lower": 2, "upper": 1}, "less than upper"),
        ({"lower": math.nan}, "lower must be"),
        ({"max_states": 10**9}, "max_states must be"),
        ({"max_states": 2}, "Raise max_states"),
        ({"X": jl.MultiBrownian(np.eye(4))}, "at most 3"),
    ],
)
def test_bad_arguments(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        jl.refine(**{"X": BROWNIAN, "f": np.abs, "t": 1, **changes})


def test_tracing_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="repeat"):
        jax.grad(lambda t: jl.refine(BROWNIAN, np.abs, t).value)(1.0)


def test_float32():
    with jax.enable_x64(False):
        assert_meets(jl.refine(jl.Brownian(jnp.ones(())), jnp.abs, 1), math.sqrt(2 / math.pi))
        with pytest.raises(ValueError, match="x64"):
            jl.refine(BROWNIAN, jnp.abs, 1, 1e-9)
