import math
import re

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxlevy as jl

REACH = 4000


@jax.jit
def _row(chain):
    return chain.rates((REACH,))


def row(chain):
    return np.asarray(_row(chain.for_kernel()))


def tempered(up, down, index, drift=0.0):
    return jl.TemperedStable(up, 6, index, down, 3, index, drift)


def tempered_cumulant(order, up, down, index):
    return special.gamma(order - index) * (up * 6.0 ** (index - order) + (-1) ** order * down * 3.0 ** (index - order))


@pytest.mark.parametrize(
    ("scheme", "down", "up"), [("central", 6, 10), ("upwind", 8, 12), ("paper", 6, 10), ("matched", 6, 10)]
)
def test_brownian_rates(scheme, down, up):
    rates = row(jl.discretize(jl.Brownian(1, 1), 0.25, scheme))
    np.testing.assert_allclose(rates[REACH - 2 : REACH + 3], [0, down, -down - up, up, 0], rtol=1e-14)


def test_table_one_converts_the_drift_of_a_finite_measure_to_cutoff_zero():
    atoms = jl.Atoms([0.1, 0.6], [1, 2])
    paper = row(jl.discretize(jl.Triplet(0, atoms, drift=1.5), 0.25, "paper"))
    # At V = 0 the drift is 1.5 - 0.1 - 1.2, and the atom in the central cell adds no variance.
    np.testing.assert_allclose(paper[REACH - 1 : REACH + 3], [0, -2.8, 0.8, 2], atol=1e-14)
    upwind = row(jl.discretize(jl.Triplet(0, atoms, drift=1.5), 0.25, "upwind"))
    np.testing.assert_allclose(upwind[REACH - 1 : REACH + 3], [0.08, -4.16, 2.08, 2], atol=1e-14)


def test_too_large_a_step_is_refused_with_one_that_works():
    X = jl.Brownian(0.1, -0.7)
    with pytest.raises(ValueError, match="rate negative") as refusal:
        jl.discretize(X, 0.5, "central")
    step = float(re.search(r"Use h = (\S+)", str(refusal.value))[1])
    assert step == pytest.approx(0.01 / 0.7, rel=1e-3)
    assert np.delete(row(jl.discretize(X, step, "central")), REACH).min() >= 0
    with pytest.raises(ValueError, match="No smaller h helps"):
        jl.discretize(jl.Brownian(0, 1), 0.5, "central")
    traced = jax.vmap(lambda h: jl.discretize(X, h, "central").total_rate)(np.array([0.01, 0.5, -1]))
    np.testing.assert_allclose(traced, [100, np.nan, np.nan])


@pytest.mark.parametrize(
    ("h", "scheme", "message"), [(0, "paper", "h must be"), (np.nan, "paper", "got nan"), (1, "best", "scheme must be")]
)
def test_bad_arguments(h, scheme, message):
    with pytest.raises(ValueError, match=message):
        jl.discretize(jl.Brownian(1), h, scheme)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.floats(0, 2), st.floats(0.01, 2), st.floats(-0.5, 1.9), st.floats(-2, 2), st.floats(0.004, 0.5), st.booleans()
)
def test_matched_is_a_markov_chain_with_the_mean_and_the_least_variance(up, down, index, drift, h, moving):
    chain = jl.discretize(tempered(up, down, index, drift), h, moving=moving)
    rates, steps = row(chain), h * np.arange(-REACH, REACH + 1)
    assert np.delete(rates, REACH).min() >= 0
    assert abs(rates.sum()) <= 1e-12 * -rates[REACH]
    assert rates @ steps + chain.velocity == pytest.approx(drift, abs=1e-9)
    excess = rates @ steps**2 - tempered_cumulant(2, up, down, index)
    assert excess > -1e-9
    assert excess < 1e-9 or min(rates[REACH - 1], rates[REACH + 1]) < 1e-9


def test_exponent_of_a_chain_is_the_sum_over_its_rates():
    chain, p = jl.discretize(tempered(1, 0.5, 1.3), 0.01), np.array([0, 1e-3, 30, 314 - 1j, 1000 + 1j])
    expected = np.expm1(0.01j * np.outer(p, np.arange(-REACH, REACH + 1))) @ row(chain)
    np.testing.assert_allclose(jl.exponent(chain, p), expected, rtol=1e-11, atol=1e-12)


def test_a_concrete_step_stays_concrete_and_never_recompiles():
    assert jax.jit(lambda X: jl.discretize(X, 0.1))(jl.Brownian(1)).h == 0.1
    structures = {jax.tree.structure(jl.discretize(jl.Brownian(1), h).for_kernel()) for h in (0.1, 0.2)}
    assert len(structures) == 1


def test_laws_of_a_random_walk_are_skellam():
    chain, steps = jl.discretize(jl.Brownian(1, 1), 0.25), np.arange(-12, 13)
    law = stats.skellam(10 * 0.7, 6 * 0.7)
    np.testing.assert_allclose(jl.density(chain, steps / 4, 0.7), 4 * law.pmf(steps), atol=1e-13)
    np.testing.assert_allclose(jl.cdf(chain, steps / 4, 0.7), law.cdf(steps), atol=1e-13)
    np.testing.assert_allclose(jl.density_grid(chain, 3, 0.7).density, 4 * law.pmf(steps), atol=1e-13)


def test_fft_is_not_fooled_by_a_law_that_drifts_round_its_circle():
    chain = jl.discretize(jl.Brownian(0, 2.0**16), 1.0)
    assert np.isnan(jax.jit(lambda t: jl.density_grid(chain, 3, t).density)(1.0)).all()
    assert jl.density_grid(chain, 3, 1.0).density.max() < 1e-12


@pytest.mark.parametrize("alpha", [0.5, 1.5])
def test_fft_and_quadrature_agree_for_heavy_tails(alpha):
    chain = jl.discretize(jl.Stable(alpha, 0.5, 1), 0.25, "paper")
    grid = jl.density_grid(chain, 3, 1.0, tol=1e-7)
    assert 0 < grid.error < 1e-7
    np.testing.assert_allclose(grid.density, jl.density(chain, grid.points, 1.0), atol=grid.error + 1e-13)


def sup_error(X, h, t=0.5, **options):
    """Against the trapezoid rule on the closed-form exponent, which is independent of the chain."""
    grid = jl.density_grid(jl.discretize(X, h, **options), 4096 * h, t)
    assert grid.density.sum() * h > 0.9, "the grid must hold the bulk of the law"
    p = 2 * math.pi * np.fft.fftfreq(2**18, h / 4)
    shifted = np.exp(t * np.asarray(jl.exponent(X, p)) - 1j * p * float(grid.points[0]))
    return np.abs(np.fft.fft(shifted).real[: 4 * 8193 : 4] / (2**16 * h) - grid.density).max()


def order(X, **options):
    return math.log2(sup_error(X, 2.0**-8, **options) / sup_error(X, 2.0**-9, **options))


@pytest.mark.parametrize(("Y", "bound"), [(1.2, 6.6e-7), (1.5, 2.3e-7), (1.8, 8.2e-8)])
def test_matched_cgmy_errors(Y, bound):
    assert sup_error(jl.CGMY(1, 3, 6, Y), 2.0**-9) < bound
    assert order(jl.CGMY(1, 3, 6, Y)) > 1.8


@pytest.mark.parametrize(
    "X",
    [
        jl.NIG(15, -5, 0.5),
        jl.NIG(15, -5, 0.5, drift=1.5),
        jl.Meixner(0.3, -0.5, 1.2),
        jl.Kou(0.2, 3, 0.3, 50, 20),
        tempered(1, 0.3, 1.5),
        tempered(0, 1, 1.8),
    ],
    ids=repr,
)
def test_matched_has_order_two(X):
    assert order(X) > 1.9


@pytest.mark.parametrize("index", [1.0, 1.2, 1.5])
def test_one_sided_infinite_variation_has_order_two(index):
    assert order(tempered(1, 0, index)) > 2


@pytest.mark.parametrize("X", [jl.CGMY(2, 3, 6, 0.5, drift=1), tempered(2, 0, 0.6), tempered(1, 0, 1.1)], ids=repr)
def test_a_moving_lattice_has_order_two(X):
    assert order(X, moving=True) > 1.85


def test_gradients_of_a_chain_density_match_differences():
    def value(q):
        return jl.density_grid(jl.discretize(jl.CGMY(*q[:5]), 0.05), 0.1, q[5]).density[0]

    q = np.array([1, 3, 6, 1.0, 0.1, 0.5])
    differences = [(value(q + step) - value(q - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(jax.jit(jax.grad(value))(q), differences, rtol=1e-6)
