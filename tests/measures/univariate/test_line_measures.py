import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl


def tempered(x, q):
    # As a user would write it: the unused branch is NaN, which reverse mode would normally pass on.
    up = q["up"] * jnp.exp(-q["M"] * x) * x ** (-1 - q["Y"])
    return jnp.where(x > 0, up, q["down"] * jnp.exp(q["G"] * x) * (-x) ** (-1 - q["Y"]))


def measure(up=1.0, down=1.0, G=3.0, M=6.0, Y=1.5):
    return jl.DensityMeasure(tempered, {"up": up, "down": down, "G": G, "M": M, "Y": Y})


@jax.jit
def on_lattice(measure, h, p):
    return measure.cell_masses(h, (400,)), measure.cell_sums(h), measure.lattice_exponent(h, p)


def tempered_moment(power, decay, Y, lower, upper):
    if decay == 0:
        return (mp.mpf(upper) ** (power - Y) - mp.mpf(lower) ** (power - Y)) / (power - Y)
    return mp.gammainc(power - Y, decay * lower, decay * upper) * mp.mpf(decay) ** (Y - power)


@pytest.mark.parametrize(
    ("M", "Y", "h"), [(6, 1.5, 0.003), (6, 1.99, 0.1), (60, 0.2, 1.0), (0, 0.5, 0.4), (2, -0.5, 0.007)]
)
def test_rates_and_sums_match_incomplete_gamma_functions(M, Y, h):
    masses, sums, _ = on_lattice(measure(down=0.0, M=M, Y=Y), h, np.zeros(4))
    with mp.workdps(30):
        cells = np.array([float(tempered_moment(0, M, Y, (k - 0.5) * h, (k + 0.5) * h)) for k in range(1, 401)])
        drift = sum(
            k * h * tempered_moment(0, M, Y, (k - 0.5) * h, min((k + 0.5) * h, 1))
            for k in range(1, int(1 / h + 0.5) + 1)
        )
        expected = tempered_moment(0, M, Y, h / 2, mp.inf), tempered_moment(2, M, Y, 0, h / 2), drift
    np.testing.assert_allclose(masses[401:], cells, rtol=1e-10, atol=1e-30)
    assert not masses[:401].any()
    np.testing.assert_allclose(sums[:3], np.array(expected, dtype=float), rtol=1e-10)


@pytest.mark.parametrize("h", [1.0, 2.0**-7])
def test_lattice_exponent_reaches_a_tail_that_no_finite_sum_does(h):
    angles = np.array([1e-6, 0.01, 1, np.pi])
    *_, ours = on_lattice(measure(G=0.0, M=0.0, Y=0.5), h, angles / h)

    def exact(angle):
        # Summation by parts turns the sum over cells into Lerch's transcendent.
        z = mp.expj(angle)
        return float(mp.re(4 / mp.sqrt(h) * (z - 1) * mp.lerchphi(z, 0.5, 0.5)))

    np.testing.assert_allclose(ours, [exact(angle) for angle in angles], rtol=1e-10, atol=1e-11)


def test_exponent_and_gradient_of_a_user_density_are_those_of_cgmy():
    def real_part(X):
        return jnp.sum(jl.exponent(X, np.array([0.5, 30.0])).real)

    value, slope = jax.jit(jax.value_and_grad(real_part))(jl.Triplet(measure=measure(M=60.0, Y=1.9)))
    expected, named = jax.value_and_grad(real_part)(jl.CGMY(1, 3, 60, 1.9))
    ours = slope.measure.params
    np.testing.assert_allclose(
        [value, ours["up"] + ours["down"], ours["G"], ours["M"], ours["Y"]],
        [expected, named.C, named.G, named.M, named.Y],
        rtol=1e-9,
    )


def test_the_strip_and_index_are_read_from_the_density():
    describe = jax.jit(lambda measure: (*measure.strip(), *measure.activity()))
    np.testing.assert_allclose(describe(measure(Y=1.0)), [-3, 6, 1, np.inf], rtol=1e-9)
    np.testing.assert_allclose(describe(measure(G=0.0, up=0.0, Y=0.5)), [0, np.inf, 0.5, np.inf], rtol=1e-9)
    np.testing.assert_allclose(describe(measure(Y=-1.0)), [-3, 6, -1, 1 / 2], rtol=1e-9)


def test_undeclared_kinks_are_found():
    triangle = jl.DensityMeasure(lambda x: jnp.maximum(0, 1 - jnp.abs(x - 0.2) / 0.7) / 0.7)
    assert sorted(triangle.breakpoints) == pytest.approx([-0.5, 0.2, 0.9], abs=1e-11)
    h, p = 0.0031, np.array([0.0, 3, 200, 1000])
    masses, _, exponent = on_lattice(triangle, h, p)
    steps = np.arange(-400, 401)
    expected = np.diff(stats.triang(0.5, -0.5, 1.4).cdf((np.arange(-400, 402) - 0.5) * h)) * (steps != 0)
    np.testing.assert_allclose(masses, expected, rtol=1e-10, atol=1e-16)
    np.testing.assert_allclose(exponent, np.expm1(1j * h * np.outer(p, steps)) @ expected, atol=1e-11)


@pytest.mark.parametrize("end", [0.7, 1.0])
def test_a_support_that_moves_with_a_parameter_has_its_derivative(end):
    assert slope_in_support(end) == pytest.approx(2 * (np.cos(3 * end) - 1), rel=1e-9)


@jax.jit
@jax.grad
def slope_in_support(end):
    box = jl.DensityMeasure(lambda x, end: 2.0, end, support=lambda end: (0, end))
    return jl.exponent(jl.Triplet(measure=box), 3.0).real


def test_an_atom_on_an_edge_belongs_to_the_cell_nearer_the_origin():
    atoms = jl.Atoms([0.5, -0.5, 1 / 6, -1 / 6, 7 / 6], [1, 2, 4, 8, 16])
    masses, sums, _ = on_lattice(atoms, 1 / 3, np.zeros(4))
    assert masses[397:404].tolist() == [0, 0, 2, 0, 1, 0, 16]
    np.testing.assert_allclose(sums[:3], [19, 12 / 36, -1 / 3])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: measure(down=-1.0), "negative at x = -"),
        (lambda: measure(Y=2.0), r"not a Lévy measure.*\|x\|\^-3 at the origin"),
        (lambda: measure(M=0.0, Y=0.0), "not a Lévy measure.*at infinity"),
        (lambda: measure(M=-1.0), "NaN or infinite"),
        (lambda: measure(M=np.nan), "params must be finite"),
        (lambda: jl.Triplet(measure=measure(Y=1.0), cutoff=0), "finite variation.*Use cutoff=1"),
        (lambda: jl.DensityMeasure(lambda x, end: 1.0 * (abs(x - 0.5) < end), 0.2), r"\[0.3, 0.7\].*breakpoints="),
        (lambda: jl.Triplet(measure=jl.DensityMeasure(lambda x: np.exp(-x * x))), "jax.numpy"),
        (lambda: jl.DensityMeasure(lambda x: abs(x) ** -2.9 + 5 * abs(x) ** -2.8), "one power each"),
        (lambda: jl.Triplet(measure=abs), "DensityMeasure"),
        (lambda: jl.Atoms([1, 2], [1, -1]), "weights must be"),
        (lambda: jl.Atoms([1, 0], [1, 1]), "include 0"),
        (lambda: jl.Atoms([1, 2], [1]), "one weight for each point"),
    ],
)
def test_what_is_not_a_levy_measure_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
