"""What a process offers to the engines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl

ATOMS = jl.Triplet(0.04, jl.Atoms([0.5, -2.0], [1.0, 3.0]), 0.3)


def test_a_sum_splits_into_its_atoms_and_the_rest():
    X = jl.Kou(0.2, 3, 0.25, 5, 3) + ATOMS + jl.Triplet(measure=jl.Atoms(0.1, 7.0), cutoff=0)
    rest, atoms = X.split_atoms()
    np.testing.assert_array_equal([atoms.points, atoms.weights], [[0.5, -2, 0.1], [1, 3, 7]])
    assert rest.split_atoms()[1] is None
    p = np.array([0.7, -4.0])
    jumps = np.expm1(1j * p[:, None] * [0.5, -2, 0.1]) @ [1, 3, 7]
    np.testing.assert_allclose(jl.exponent(rest, p) + jumps, jl.exponent(X, p), rtol=1e-14)


def test_the_atoms_of_independent_axes_are_listed_and_reweighed_in_place():
    measure = jl.Independent([jl.Brownian(1), ATOMS]).triplet().measure + jl.Atoms([[1.0, 1.0]], [5.0])
    points, weights = measure.reweigh_atoms(lambda points: points[:, 1] > 0).list_atoms()
    np.testing.assert_array_equal(points, [[0, 0.5], [0, -2], [1, 1]])
    np.testing.assert_array_equal(weights, [1, 0, 5])


@pytest.mark.parametrize("factor", [1.0, -3.0])
def test_the_ripple_is_the_dip_of_the_exponent_below_its_diffusion(factor):
    X, p = jl.linear_image(ATOMS + jl.Brownian(0.1), factor), jnp.array([0.7, -4.0])
    np.testing.assert_allclose(X.ripple(p), -0.05 * (factor * p) ** 2 / 2 - jl.exponent(X, p).real, rtol=1e-13)


def test_a_batch_inside_a_sum_or_on_an_axis_is_refused():
    batch = jax.vmap(lambda sigma: jl.Independent([jl.Brownian(1) + jl.Brownian(sigma), ATOMS]))(jnp.ones(3))
    with pytest.raises(ValueError, match="takes one process"):
        jl.exponent(batch, [1, 1])


def test_a_closed_form_in_five_dimensions_is_used_whatever_the_class():
    class White(jl.Process):
        event_shape = (5,)

        def exponent(self, p):
            return -jnp.sum(p**2, axis=-1) / 2

        def triplet(self):
            return jl.Triplet(np.eye(5))

        def closed_log_density(self, x, t):
            return jax.scipy.stats.norm.logpdf(x, scale=t**0.5).sum(-1)

    x = np.linspace(-1, 2, 5)
    assert jl.density(White(), x, 2.0) == pytest.approx(stats.multivariate_normal(cov=2 * np.eye(5)).pdf(x), rel=1e-13)


def test_a_multiple_of_nearly_fixed_jumps_keeps_the_narrow_peaks_of_its_density():
    x, counts = np.array([0.4, 1.0]), np.arange(80)[:, None]
    laws = stats.norm(0.37 * 0.1 * counts, 0.37 * np.sqrt(0.02**2 + 0.005**2 * counts))
    exact = np.sum(stats.poisson(20).pmf(counts) * laws.pdf(x), axis=0)
    np.testing.assert_allclose(jl.density(jl.linear_image(jl.Merton(0.02, 20, 0.1, 0.005), 0.37), x, 1), exact, 1e-9)
