"""Toeplitz algebra and both matrix exponentials, on bare arrays of rates, against scipy."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, stats

from jaxlevy.numerics.linear import faber, toeplitz
from jaxlevy.numerics.linear.expm import expm
from jaxlevy.numerics.linear.propagator import exponential_action
from jaxlevy.numerics.linear.sines import neighbour_action
from jaxlevy.numerics.linear.twisted_fft import Roots

N = 127
STEP = 2 / (N - 1)
JUMPS = np.arange(1 - N, N)
SIZES = STEP * np.maximum(np.abs(JUMPS), 1)
FUNCTIONS = np.stack([np.ones(N), np.random.default_rng(0).uniform(-1, 1, N), np.arange(N) == N // 2])
action, by_neighbours = jax.jit(exponential_action), jax.jit(neighbour_action)


def rates(sigma=0.0, drift=0.0, density=0.0, atoms=(), killing=0.0):
    row = density * STEP + sum(rate * (jump == JUMPS) for jump, rate in atoms)
    row = row + (np.abs(JUMPS) == 1) * (sigma**2 / 2 / STEP**2 + np.maximum(drift * JUMPS, 0) / STEP)
    return np.where(JUMPS == 0, -row[JUMPS != 0].sum() - killing, row)


def exact(row, times):
    generator = linalg.toeplitz(row[N - 1 :: -1], row[N - 1 :])
    return np.stack([FUNCTIONS @ linalg.expm(t * generator).T for t in times])


CHAINS = {
    "stiff": rates(30),
    "drift outweighs diffusion": rates(0.045, 0.8),
    "drift alone": rates(0, -3),
    "tempered": rates(0, 0.1, 0.05 * np.exp(-5 * SIZES) / SIZES**2.5),
    "heavy tails": rates(density=SIZES**-1.5, killing=4),
    "one-sided, against a drift": rates(0, -20, (JUMPS > 0) * SIZES**-2.1, killing=1),
    "atoms that cancel": rates(0.01, atoms=[(3, 500), (-30, 50)]),
    "even jumps only": rates(atoms=[(2, 1e4), (-2, 1e4)]),
    "at rest": rates(),
}
TIMES = np.array([0, 1e-6, 1e-3, 0.1, 1, 5, 100])


def random_chain(seed):
    random = np.random.default_rng(seed)
    sigma, drift, weight, decay, rate = 10 ** random.uniform([-2, -2, -2, -1, 0], [0.5, 1, 1, 1.7, 3])
    on = random.uniform(size=5) < 0.6
    density = weight * np.exp(-decay * SIZES) / SIZES ** random.uniform(1, 2.95) * np.where(JUMPS > 0, on[0], 0.3)
    return rates(on[1] * sigma, on[2] * drift, on[3] * density, [(random.integers(-40, 0), on[4] * rate)])


@pytest.mark.parametrize("name", [*CHAINS, *range(12)])
def test_series_is_right_and_knows_its_error(name):
    row = CHAINS[name] if name in CHAINS else random_chain(name)
    expected = exact(row, TIMES)
    singly = [action(row, FUNCTIONS, TIMES[j : j + 1]) for j in range(len(TIMES))]
    for value, error in [action(row, FUNCTIONS, TIMES), map(np.concatenate, zip(*singly, strict=True))]:
        actual = np.abs(value - expected).max(axis=(1, 2))
        assert actual.max() < 1e-10
        assert np.all(actual <= 10 * error + 1e-13)
        assert error.max() < 1e-9


def test_a_drift_carries_a_sharp_front_across_many_states():
    n = 4_001
    row = np.zeros(2 * n - 1)
    row[n - 1 : n + 1] = -1, 1
    for t in (0.1 * n, 0.9 * n, 1.2 * n):
        value, _ = action(row, np.ones(n), np.array([t]))
        np.testing.assert_allclose(value[0], stats.poisson.cdf(np.arange(n)[::-1], t), atol=1e-10)

    # At the same size, a diffusion with 10⁷ jumps: its lowest mode is a sine.
    row[n - 2 : n + 1] = 0.5, -1, 0.5
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    value, _ = action(row, mode, np.array([1e7]))
    np.testing.assert_allclose(value[0], mode * np.exp(-2e7 * np.sin(np.pi / (2 * n + 2)) ** 2), atol=1e-9)


@pytest.mark.parametrize("shape", [(1,), (2,), (3, 4), (2, 1, 3)])
def test_products_and_matrices_follow_the_definition(shape):
    random = np.random.default_rng(1)
    diagonals, vector = random.normal(size=[2 * n - 1 for n in shape]), random.normal(size=shape)
    points = np.array(list(np.ndindex(shape)))
    matrix = diagonals[*np.moveaxis(points[None] - points[:, None] + np.array(shape) - 1, -1, 0)]
    kept = np.arange(0, len(points), 2)
    whole, part, product = jax.jit(
        lambda d: (toeplitz.dense(d), toeplitz.dense(d, kept), toeplitz.multiply(toeplitz.symbol(d), vector))
    )(diagonals)
    np.testing.assert_array_equal(whole, matrix)
    np.testing.assert_array_equal(part, matrix[np.ix_(kept, kept)])
    np.testing.assert_allclose(product.ravel(), matrix @ vector.ravel(), atol=1e-13)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_spectrum_of_a_circulant_is_the_sum_over_its_row(xp):
    row, periods = np.random.default_rng(2).normal(size=(3, 4)), (5, 4)
    first = np.exp(-2j * np.pi * np.outer(np.arange(5), [-1, 0, 1]) / 5)
    second = np.exp(-2j * np.pi * np.outer([-2, -1, 0, 1], np.arange(3)) / 4)
    np.testing.assert_allclose(toeplitz.circulant_spectrum(row, periods, xp), first @ row @ second, atol=1e-14)


def test_expm_past_the_norm_at_which_jax_gives_up():
    generator = np.array([[-3e8, 3e8], [1e8, -1e8]])
    np.testing.assert_allclose(jax.jit(expm)(generator), [[0.25, 0.75]] * 2, atol=1e-7)


def test_expm_derivative_is_the_frechet_derivative():
    matrix, direction, weights = np.random.default_rng(2).normal(size=(3, 4, 4))
    gradient = jax.jit(jax.grad(lambda a: jnp.sum(weights * expm(a))))(matrix)
    expected = np.sum(weights * linalg.expm_frechet(matrix, direction)[1])
    assert np.sum(gradient * direction) == pytest.approx(expected, rel=1e-11)


def _scale(_, factor, vector):
    return factor * vector


def test_a_long_series_is_differentiated_through_its_checkpoints():
    """Σ Fₖ(cos θ)/k² with Fₖ = 2·cos(kθ), to a degree far beyond the terms that the gradient stores."""
    degree, angle = 1_000, 0.7
    k = np.arange(1, 1_024)
    weights, segment = np.append(0, 1 / k**2)[None], faber.Ellipse(*jnp.array([0, 0.5, 1]))

    def total(x):
        return faber.series(_scale, None, x, segment, weights, jnp.asarray(degree), jnp.ones(1))[0, 0]

    expected = np.sum((2 * np.sin(k * angle) / k)[:degree]) / np.sin(angle)
    assert jax.jit(jax.grad(total))(np.cos(angle)) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("row", [rates(0.3, 0.1), rates(30, killing=1), rates(0.045, 0.8), CHAINS["tempered"], rates()])
def test_sines_or_the_series_that_takes_over_from_them(row):
    value, error = by_neighbours(row, FUNCTIONS, TIMES[:5], None)
    np.testing.assert_array_equal(value[0], FUNCTIONS)
    scipys_error = 2e-16 * (50 - row[N - 1] * TIMES[:5])
    assert np.all(np.max(np.abs(value - exact(row, TIMES[:5])), axis=(1, 2)) <= error + scipys_error)
    assert np.all(error < 1e-8)


@pytest.mark.parametrize("size", [8, 9])
def test_a_toeplitz_exponential_keeps_small_entries_and_has_the_derivatives_of_any_other(size):
    row = rates(0.002, 0.003)[N - size : N + size - 1]
    matrix, weights = np.asarray(toeplitz.dense(row)), np.arange(size**2).reshape(size, size)
    with mp.workdps(40):
        expected = np.array(mp.expm(mp.matrix(8 * matrix)).tolist(), float)
    np.testing.assert_allclose(jax.jit(expm, static_argnums=1)(8 * matrix, True), expected, rtol=1e-11)
    gradient = jax.jit(jax.grad(lambda a: jnp.sum(weights * expm(a, True))))(matrix)
    np.testing.assert_allclose(gradient, linalg.expm_frechet(matrix.T, weights)[1], rtol=1e-11)


@pytest.mark.parametrize("count", [100, 20_000])
def test_short_and_staged_transforms_multiply_polynomials(count):
    first, second = np.random.default_rng(0).normal(size=(2, count))

    @jax.jit
    def twice(first, second):
        roots = Roots.at_least(count)
        factor = roots.values(first)
        return roots.coefficients(factor * roots.truncated(factor * roots.values(second), count), count)

    expected = np.convolve(first, np.convolve(first, second)[:count])[:count]
    np.testing.assert_allclose(twice(first, second), expected, atol=1e-13 * np.max(np.abs(expected)))
