"""Killed chains in two and three dimensions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxlevy as jl


def correlated(rho):
    return jl.MultiBrownian(jnp.array([[0.5, 0.6 * rho], [0.6 * rho, 0.72]]), [0.3, -0.2])


def survival_between(lower, upper, variance):
    """Brownian motion from 0, by its sine series."""
    k, width = np.arange(1, 200, 2), upper - lower
    decay = np.exp(-variance / 2 * (k * np.pi / width) ** 2)
    return np.sum(4 / (k * np.pi) * np.sin(-k * np.pi * lower / width) * decay)


def test_brownian_survival_in_a_rectangle_converges_to_its_series_at_order_two():
    lower, upper, variances = np.array([-1, -0.5]), np.array([0.5, 1.5]), np.array([0.5, 1.0])
    expected = np.prod([survival_between(*axis) for axis in zip(lower, upper, 0.4 * variances, strict=True)])

    def error(h):
        # The chain dies one step outside its states, so that is where the sides go.
        killed = jl.truncate(jl.discretize(jl.MultiBrownian(np.diag(variances)), h), lower=lower + h, upper=upper - h)
        return 1 - float(jl.deficit(killed, 0.4)) - expected

    coarse, fine = error(1 / 16), error(1 / 32)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.02)
    assert abs(4 * fine - coarse) / 3 < 1e-6


@pytest.mark.parametrize("method", ["dense", "structured"])
def test_jumps_cross_the_hole_of_a_ring(method):
    X = jl.Triplet(correlated(0.5).covariance, jl.Atoms([[1.0, 0.25], [-0.5, 0.75]], [2.0, 3.0]), [0.3, -0.2])
    killed = jl.truncate(jl.discretize(X, 0.25), 1.25, where=lambda x: np.hypot(*x.T) > 0.3)
    states, generator = np.asarray(killed.states), np.asarray(jl.generator(killed))
    assert len(states) == 81 - 5
    start, end = (np.flatnonzero(np.all(states == point, axis=1))[0] for point in ([-0.5, 0], [0.5, 0.25]))
    assert (generator[start, end], generator[end, start]) == pytest.approx((2, 0))

    times = np.array([0, 0.01, 0.7, 1e6])
    expected = linalg.expm(times[:, None, None] * generator) @ states
    np.testing.assert_allclose(jl.expectation(killed, lambda x: x, times, method), expected, atol=1e-11)


def test_independent_axes_factorise_in_three_dimensions():
    sigmas, drifts = np.array([0.5, 0.7, 0.9]), np.array([0.2, 0, -0.4])
    killed = jl.truncate(jl.discretize(jl.MultiBrownian(np.diag(sigmas**2), drifts), 0.25), lower=-1, upper=1)
    lines = [jl.truncate(jl.discretize(jl.Brownian(*axis), 0.25), 1) for axis in zip(sigmas, drifts, strict=True)]
    expected = np.einsum("i,j,k->ijk", *[jl.distribution(line, 0.5) for line in lines])
    np.testing.assert_allclose(jl.distribution(killed, 0.5), expected.ravel(), atol=1e-13)


@pytest.mark.slow
def test_gradient_in_a_correlation():
    def lost(rho):
        return jl.deficit(jl.truncate(jl.discretize(correlated(rho), 0.125), 1.0), 0.5, method="structured")

    assert jax.grad(lost)(0.4) == pytest.approx(float(lost(0.4 + 1e-5) - lost(0.4 - 1e-5)) / 2e-5, rel=1e-6)
    # A diffusion alone empties the ball, long after a series would have become too long.
    assert jl.deficit(jl.truncate(jl.discretize(jl.MultiBrownian(np.eye(2)), 0.125), 1.0), 1e5) == 1


def test_a_region_too_large_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"20001 × 20001.*larger h"):
        jl.truncate(jl.discretize(correlated(0.5), 1e-4), 1.0)
