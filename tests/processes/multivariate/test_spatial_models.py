"""The models in several dimensions: their measures, margins and images."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlevy as jl
from tests.spatial import COVARIANCE, MEAN, POINTS, lattice_points, merton

FREQUENCIES = np.array([[3.0, -5.0], [20.0, 14.0], [0.0, 2.0]])
FIRST, SECOND = jl.Kou(0.1, 2.0, 0.4, 8.0, 6.0), jl.Kou(0.2, 1.0, 0.7, 12.0, 9.0)
LOADINGS = np.array([[1.0, 0.5], [0.6, -0.2]])
TEMPERED = jl.NormalTemperedStable(0.75, 6.0, 0.5, MEAN[2], COVARIANCE[2])


def skewed(x, weight):
    size = jnp.sqrt(jnp.sum(x**2, -1) - 1.2 * x[..., 0] * x[..., 1])
    return weight * jnp.exp(2 * x[..., 0] - 12 * size) / size**3.3


MODELS = {
    "factors": lambda: jl.linear_image(jl.Independent([jl.CGMY(0.5, 8, 10, 0.7), jl.Brownian(0.2)]), LOADINGS),
    "density": lambda: jl.Triplet(COVARIANCE[2], jl.DensityMeasure(skewed, 0.05)),
}


@pytest.mark.parametrize("name", MODELS)
def test_chain_sums_its_rates_and_has_the_mean_and_covariance_of_the_process(name):
    p = np.vstack([1e-3 * np.array([[1, 0], [0, 1], [1, 1]]), FREQUENCIES])

    @jax.jit
    def everything(X):
        chain = jl.discretize(X, 0.05)
        return chain.rates((110, 110)), chain.exponent(p), X.exponent(p)

    rates, on_lattice, exact = map(np.asarray, everything(MODELS[name]()))
    assert abs(rates.sum()) < 1e-9
    assert_allclose(
        on_lattice, np.expm1(1j * p @ lattice_points(0.05, 110).reshape(-1, 2).T) @ rates.ravel(), atol=1e-9
    )
    assert_allclose(on_lattice[:3].imag, exact[:3].imag, rtol=0, atol=1e-12)
    assert_allclose(on_lattice[:3].real, exact[:3].real, rtol=1e-6)


def test_quadrature_of_a_singular_density_gives_the_closed_exponent():
    measure = TEMPERED.triplet().measure
    p = np.vstack([FREQUENCIES, [[1 - 2j, 0.5j]]])
    X = jl.Triplet(0, jl.DensityMeasure(lambda x: measure.density([x[..., 0], x[..., 1]])), TEMPERED.triplet().drift)
    assert_allclose(jl.exponent(X, p), jl.exponent(TEMPERED, p), rtol=1e-8)


def test_density_measure_in_three_dimensions():
    X = jl.Triplet(drift=np.zeros(3), measure=jl.DensityMeasure(lambda x: (jnp.pi * jnp.sum(x**2, -1)) ** -2.0))
    assert_allclose(jl.exponent(X, 5 * POINTS[3][:3]), -5 * np.linalg.norm(POINTS[3][:3], axis=1), rtol=1e-8)


def test_bad_densities_are_refused():
    def fn(x, params):
        power, width, decay = params
        return (x @ x) ** -power * jnp.exp(-decay * x @ x) + jnp.exp(-jnp.sum((x - 0.3) ** 2) / width**2) / width**2

    def build(power, width, decay=1.0):
        return jl.DensityMeasure(fn, (power, width, decay), dim=2)

    for arguments, reason in [((2.1, 1), "at the origin"), ((0.5, 1, 0), "at infinity"), ((0, 0.005), "too rough")]:
        with pytest.raises(ValueError, match=reason):
            build(*arguments)
    with pytest.warns(UserWarning, match="narrow ridge"):
        build(0, 0.03)


def clayton_coupling(p, theta, eta):
    """∫ (e^{ip₁x} - 1)(e^{ip₂y} - 1) dλ for `FIRST` and `SECOND`, by parts against the joint tail integral."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, weights = 5 * ((nodes + 1) / 2) ** 3, 7.5 * weights * ((nodes + 1) / 2) ** 2
    total = 0
    for s, u in ((1, 0.8 * np.exp(-8 * x)), (-1, 1.2 * np.exp(-6 * x))):
        for r, v in ((1, 0.7 * np.exp(-12 * x)), (-1, 0.3 * np.exp(-9 * x))):
            joint = (u[:, None] ** -theta + v**-theta) ** (-1 / theta) * (eta if s == r else 1 - eta)
            left, right = (1j * q * weights * np.exp(1j * q * x) for q in (s * p[0], r * p[1]))
            total += left @ joint @ right
    return total


@pytest.mark.exhaustive
def test_clayton_copula_against_its_tail_integral():
    apart = jl.exponent(jl.Independent([FIRST, SECOND]), FREQUENCIES)
    for theta, eta in ((0.3, 1.0), (2.0, 0.8)):
        joined = jl.exponent(jl.ClaytonCopula([FIRST, SECOND], theta, eta), FREQUENCIES)
        assert_allclose(joined - apart, [clayton_coupling(p, theta, eta) for p in FREQUENCIES], rtol=0, atol=1e-9)


@pytest.mark.exhaustive
def test_clayton_chain_has_the_margins_cells_and_the_copulas_covariance():
    X, h = jl.ClaytonCopula([FIRST, SECOND], 2.0, 0.8), 0.05
    rates = np.asarray(jax.jit(lambda X: jl.discretize(X, h).rates((110, 110)))(X))
    sizes = h * np.arange(-110, 111)
    assert abs(rates.sum()) < 1e-9
    assert_allclose(rates.sum(1)[120:130], 0.8 * np.exp(-8 * sizes[120:130]) * 2 * np.sinh(4 * h), rtol=1e-9)
    assert sizes @ rates @ sizes == pytest.approx(-clayton_coupling([1e-4, 1e-4], 2.0, 0.8).real * 1e8, rel=1e-6)


def test_independent_axes_have_exactly_the_chains_of_their_margins():
    one_sided = jl.TemperedStable(1.0, 5.0, 1.5, 0.0, 5.0, 1.5)
    X = jl.Independent([one_sided, jl.Brownian(0.3, drift=1.0)])
    apart = sum(jl.exponent(jl.discretize(jl.margin(X, j), 0.1), FREQUENCIES[:, j]) for j in range(2))
    assert_allclose(jl.exponent(jl.discretize(X, 0.1), FREQUENCIES), apart, rtol=1e-11)


@pytest.mark.parametrize("X", [merton(2), TEMPERED, jl.IsotropicStable(1.3, 0.7, [0.1, 0.2])], ids=type)
def test_images_of_named_models(X):
    assert_allclose(jl.exponent(jl.linear_image(X, LOADINGS), FREQUENCIES), jl.exponent(X, FREQUENCIES @ LOADINGS))
    p = FREQUENCIES[:, 1]
    assert_allclose(jl.exponent(jl.linear_image(X, [2, -1]), p), jl.exponent(X, np.outer(p, [2, -1])))


def test_margins_agree_with_the_laws_on_the_line():
    nig = jl.NormalTemperedStable(0.5, 3.0, 2.0, MEAN[2], COVARIANCE[2])
    beta = MEAN[2][0] / 0.04
    pairs = [
        (merton(2), jl.Merton(0.2, 0.6, -0.1, 0.03**0.5)),
        (nig, jl.NIG(np.sqrt(6 / 0.04 + beta**2), beta, 0.4 * np.sqrt(2 * np.pi))),
    ]
    y = np.linspace(-6, 6, 481)
    for X, line in pairs:
        integral = np.sum(jl.density(X, np.stack([np.full_like(y, 0.1), y], axis=-1), 1.0)) * 0.025
        assert integral == pytest.approx(float(jl.density(line, 0.1, 1.0)), abs=1e-10)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: jl.MultiBrownian([[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: jl.MultiMerton(np.eye(2), 1, [0, 0, 0], np.eye(2)), "jump_mean must be"),
        (lambda: jl.NormalTemperedStable(1, 1, 1, 0, np.eye(2)), "alpha must be"),
        (lambda: jl.IsotropicStable(1, dim=1), "use Stable"),
        (lambda: jl.Independent([FIRST]), "at least two"),
        (lambda: jl.ClaytonCopula([FIRST, merton(2)], 1), "on the line"),
        (lambda: jl.ClaytonCopula([FIRST, SECOND], -1), "theta must be"),
        (lambda: jl.linear_image(merton(2), np.eye(3)), "dimension 2"),
        (lambda: jl.margin(merton(2), 2), "axis must be"),
        (lambda: jl.DensityMeasure(lambda x: jnp.exp(-x @ x), dim=5), "limit is 4 dimensions"),
    ],
)
def test_bad_arguments(build, reason):
    with pytest.raises(ValueError, match=reason):
        build()
