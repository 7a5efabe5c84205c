"""The paper's multivariate scheme, and the matched one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from tests.spatial import COVARIANCE, MEAN, lattice_points, merton, orders, poisson_mixture

STEPS = (1 / 16, 1 / 32, 1 / 64)
COMMON = lattice_points(1 / 16, 12)


def density_errors(X, scheme, exact=None, steps=STEPS):
    """The largest error at `COMMON` for each step, by FFTs of one size."""
    exact = jl.density(X, COMMON, 1.0) if exact is None else exact
    errors = []
    for h in steps:
        grid = jl.density_grid(jl.discretize(X, h, scheme), 48 * h, 1.0, tol=1e-5, period=512)
        index = 48 + np.arange(-12, 13) * round(1 / (16 * h))
        errors.append(np.abs(np.asarray(grid.density)[np.ix_(index, index)] - exact).max())
    return np.array(errors)


def test_papers_generator_term_by_term():
    """Axis 0 diffuses and gets a central difference; axis 1 doesn't, and gets a one-sided one."""
    h, variance, drift = 0.5, np.array([1.0, 0.0]), np.array([0.3, -0.7])
    points, weights = np.array([[0.1, -0.2], [0.75, 0.3], [-0.6, 1.2]]), np.array([3.0, 2.0, 0.5])
    X = jl.Triplet(np.diag(variance), jl.Atoms(points, weights), drift, cutoff=0)
    expected = np.zeros((5, 5))
    expected[3, 3], expected[1, 4] = 2.0, 0.5  # 0.75 is on an edge, and goes to the cell nearer 0
    expected[[1, 3], 2] = 1 / (2 * h**2) + np.array([-0.3, 0.3]) / (2 * h)
    expected[2, 1] = 0.7 / h
    expected[2, 2] = -expected.sum()
    assert_allclose(jl.discretize(X, h, "paper").rates((2, 2)), expected, atol=1e-14)


def test_papers_small_jump_variance_and_chi_for_cauchy_jumps():
    X, h = jl.IsotropicStable(1.0), 0.25

    def mass(*box):
        return integrate.dblquad(lambda y, x: (x * x + y * y) ** -1.5 / (2 * np.pi), *box, epsabs=1e-12)[0]

    # Over [-δ, δ]², ∫ x²/|x|³ is 4δ·asinh(1) and ∫ |xy|/|x|³ is 4δ·(2 - √2).
    small_variance = 2 * h * np.arcsinh(1) / (2 * np.pi)
    rates = jax.jit(lambda X: jl.discretize(X, h, "paper").rates((1, 1)))(X)
    assert rates[2, 1] == pytest.approx(mass(h / 2, 3 * h / 2, -h / 2, h / 2) + small_variance / (2 * h**2), rel=1e-9)
    assert rates[0, 2] == pytest.approx(mass(h / 2, 3 * h / 2, h / 2, 3 * h / 2), rel=1e-9)
    assert_allclose(jl.chi(X, [0.0, 0.1]), np.array([0.0, 0.4]) * (2 - np.sqrt(2)) / (2 * np.pi), rtol=1e-9)


def test_papers_orders_with_finitely_many_jumps():
    def with_jumps(rate):
        return jl.Triplet(np.diag([0.09, 0.06]), jl.Atoms([[1 / 3, -1 / 6]], [rate]), [0.1, -0.1], cutoff=0)

    assert_allclose(orders(density_errors(with_jumps(0.0), "paper")), 2, atol=0.05)
    assert orders(density_errors(with_jumps(1.0), "paper"))[-1] == pytest.approx(1, abs=0.2)


def with_clock(alpha, intensity, variances):
    return jl.MultiBrownian(np.diag(variances), 0.2) + jl.NormalTemperedStable(alpha, 8, intensity, 0, COVARIANCE[2])


@pytest.mark.slow
def test_papers_order_with_finite_variation_and_a_degenerate_axis():
    assert orders(density_errors(with_clock(0.25, 5.0, [0.04, 0.0]), "paper"))[-1] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_matched_gains_on_correlated_jumps_of_infinite_variation():
    X = with_clock(0.75, 0.15, [0.04, 0.04])
    paper, matched = density_errors(X, "paper"), density_errors(X, "matched")
    assert_allclose(orders(paper), 2 - 1.5, atol=0.15)
    ratios = paper / (jl.zeta(X, np.divide(STEPS, 2)) + jl.chi(X, np.divide(STEPS, 2)))
    assert ratios.max() < 1.3 * ratios.min()
    assert orders(matched).min() > 1.7
    assert paper[-1] > 25 * matched[-1]


def test_matched_order_in_two_dimensions():
    assert orders(density_errors(merton(2), "matched", poisson_mixture(COMMON, 1.0))).min() > 1.9


@pytest.mark.slow
def test_matched_order_in_three_dimensions():
    errors = []
    for h in (0.1, 0.05):
        grid = jl.density_grid(jl.discretize(merton(3), h), 4 * h, 1.0, tol=0.1, period=64)
        errors.append(np.abs(grid.density - poisson_mixture(np.asarray(grid.points), 1.0)).max())
    assert orders(errors) > 1.9


def test_quadrature_fft_and_killed_chain_agree():
    chain = jl.discretize(merton(2), 1 / 8)
    grid = jl.density_grid(chain, 6.0, 1.0, tol=1e-5, period=512)
    some = (slice(44, 53, 4),) * 2
    assert_allclose(jl.density(chain, grid.points[some], 1.0), grid.density[some], rtol=0, atol=1e-10)

    ball = jl.truncate(chain, 3.0)
    cells = np.round(np.asarray(ball.states) * 8).astype(int) + 48
    assert_allclose(64 * jl.distribution(ball, 1.0), np.asarray(grid.density)[tuple(cells.T)], rtol=0, atol=1e-6)


def test_distribution_function_of_a_chain():
    """Without correlation or drift the axes are independent Skellam walks."""
    chain, cells = jl.discretize(jl.MultiBrownian(np.diag([1.0, 2.0])), 0.5), np.array([[0, 0], [1.5, -2], [-3, 7]])
    exact = stats.skellam.cdf(np.floor(cells), [2, 4], [2, 4]).prod(axis=1)
    assert_allclose(jl.cdf(chain, 0.5 * cells, 1.0), exact, rtol=0, atol=1e-10)


def test_rotation_lets_the_paper_scheme_take_correlations():
    X = jl.MultiBrownian(COVARIANCE[2], [0.1, -0.2])
    with pytest.raises(ValueError, match="diagonalize"):
        jl.discretize(X, 0.1, "paper")
    Y, rotation = jl.diagonalize(X)
    assert_allclose(rotation @ rotation.T, np.eye(2), atol=1e-14)
    exact = stats.multivariate_normal([0.1, -0.2], COVARIANCE[2]).pdf(COMMON @ np.asarray(rotation))
    assert orders(density_errors(Y, "paper", exact, STEPS[1:])) > 1.9


@pytest.mark.parametrize("dim", [2, 3])
def test_matched_is_always_a_markov_chain_with_the_right_mean(dim):
    """Singular covariances, large drifts and coarse steps included."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(300, dim, dim)) * (rng.random((300, 1, dim)) < 0.6)
    drifts, points, steps = 5 * rng.normal(size=(300, dim)), rng.normal(size=(300, 4, dim)), np.geomspace(0.01, 2, 300)

    def least_rate_and_mean(factor, drift, points, h):
        measure = jl.Atoms(points, np.array([0.5, 1.0, 5.0, 30.0]))
        chain = jl.discretize(jl.Triplet(factor @ factor.T, measure, drift, cutoff=0), h)
        same = jax.numpy.all(chain.offsets[:, None] == chain.offsets, axis=-1)
        own_cell = jax.numpy.all(chain.offsets[:, None] == jax.numpy.round(points / h), axis=-1)
        rates = same @ chain.local_rates + own_cell @ measure.weights
        return rates.min() / chain.total_rate, jax.jacfwd(chain.exponent)(np.zeros(dim)).imag

    least, means = jax.jit(jax.vmap(least_rate_and_mean))(factors, drifts, points, steps)
    assert least.min() > -1e-12
    assert_allclose(means, drifts + np.array([0.5, 1.0, 5.0, 30.0]) @ points, atol=1e-7)


@pytest.mark.parametrize(("direction", "order"), [([1, 2], 2), ([1, 2**0.5], 4 / 3)])
def test_order_for_a_singular_covariance(direction, order):
    X, p = jl.MultiBrownian(np.outer(direction, direction), 0.3 * np.array(direction)), [[1, 2], [2, -1.3]]
    errors = [np.abs(jl.exponent(jl.discretize(X, h), p) - jl.exponent(X, p)).max() for h in (1e-2, 1e-4)]
    assert np.log10(errors[0] / errors[1]) / 2 == pytest.approx(order, abs=0.1)


def test_four_dimensions_are_matched_or_refused():
    mild = 0.6 * np.eye(4) + 0.4
    chain = jl.discretize(jl.MultiBrownian(mild), 0.1)
    offsets, rates = np.asarray(chain.offsets), np.asarray(chain.local_rates)
    assert rates.min() >= 0
    assert_allclose(0.01 * (offsets.T * rates) @ offsets, mild, atol=1e-12)
    with pytest.raises(ValueError, match="beyond three dimensions"):
        jl.discretize(jl.MultiBrownian(mild * np.outer([1, 1, 1, 9], [1, 1, 1, 9])), 0.1)


def test_large_requests_are_refused_with_their_size():
    with pytest.raises(ValueError, match="19,682 neighbours"):
        jl.discretize(jl.Triplet(measure=jl.Atoms(np.ones((1, 9)), [1.0])), 0.1)
    with pytest.raises(ValueError, match="Normal jumps in 6 dimensions"):
        jl.discretize(jl.MultiMerton(np.eye(6), 1.0, 0.0, np.eye(6)), 0.1)
    with pytest.raises(ValueError, match="FFT of 1,073,741,824 points"):
        jl.density_grid(jl.discretize(merton(3), 0.1), 20.0, 1.0)


def test_brownian_survival_in_a_rectangle():
    sigmas, halves, k = np.array([0.3, 0.5]), np.array([0.5, 0.75]), 2 * np.arange(20)[:, None] + 1
    series = np.sum(4 / (np.pi * k) * (-1.0) ** (k // 2) * np.exp(-((np.pi * k * sigmas / halves) ** 2) / 8), axis=0)
    X = jl.MultiBrownian(np.diag(sigmas**2))
    # The chain dies on reaching the wall, so its last states are a step inside.
    boxes = [jl.truncate(jl.discretize(X, h), lower=h - halves, upper=halves - h) for h in (1 / 32, 1 / 64)]
    coarse, fine = (1 - jl.deficit(box, 1.0) - series.prod() for box in boxes)
    assert coarse / fine == pytest.approx(4, abs=0.05)
    assert abs(4 * fine - coarse) / 3 < 1e-6


def test_moving_lattice_carries_the_drift():
    chain = jl.discretize(jl.MultiBrownian(COVARIANCE[2], 50 * MEAN[2]), 0.1, moving=True)
    assert_allclose(chain.velocity, 50 * MEAN[2])
    assert_allclose(jl.cumulants(chain, 1.0, order=2)[1], COVARIANCE[2], atol=1e-12)
