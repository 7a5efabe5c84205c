import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxlevy as jl
from jaxlevy.plot.convergence import plot_convergence

SHARP = jl.sharp_examples()


def cgmy(index, sigma=0.0, drift=0.0, weight=1.0):
    return jl.Brownian(sigma, drift) + jl.CGMY(weight, 3.0, 6.0, index)


def test_kappa_zeta_and_gamma_are_the_integrals():
    def moment(power, delta):
        return quad(lambda x: x ** (power - 2.5) * (np.exp(-3 * x) + np.exp(-6 * x)), delta, 1)[0]

    X, delta = cgmy(1.5), [0, 0.01, 2]
    np.testing.assert_allclose(jl.kappa(X, delta), [np.inf, moment(1, 0.01), 0], rtol=1e-9)
    np.testing.assert_allclose(jl.zeta(X, delta), [0, 0.01 * moment(1, 0.01), 0], rtol=1e-9)
    np.testing.assert_allclose(jl.gamma(X, delta), [0, 1e-4 * moment(0, 0.01), 0], rtol=1e-9)
    planar = jl.Triplet(measure=jl.Atoms([[0.3, 0.4], [0.1, 0], [2, 0]], [2, 1, 1]))
    np.testing.assert_allclose(jl.kappa(planar, [0, 0.2]), [1.1, 1.0])


def test_the_indices_give_the_power_laws_that_define_them():
    for index in (0.5, 1.5):
        X = cgmy(index)
        small, smaller = np.asarray(jl.gamma(X, [0, 1e-12, 1e-13]))[1:]
        assert float(jl.orey_exponent(X)) == pytest.approx(2 - np.log10(small / smaller), abs=1e-4)
        assert jl.blumenthal_getoor_index(X) == index
    assert jl.blumenthal_getoor_index(cgmy(-1.0, sigma=1.0)) == 0


@pytest.mark.slow
def test_largest_step_is_where_discretize_starts_to_refuse():
    X = cgmy(1.5, drift=1.0, weight=0.1)
    step = float(jl.largest_step(X))
    jl.discretize(X, step, "central")
    with pytest.raises(ValueError, match="negative"):
        jl.discretize(X, step * (1 + 1e-6), "central")
    assert jl.largest_step(cgmy(0.5, drift=1.0)) == 0
    assert jl.largest_step(jl.Brownian(1.0)) == jl.largest_step(jl.Brownian(1.0, 4.0), "upwind") == np.inf
    step, slopes = jax.value_and_grad(jl.largest_step)(jl.Brownian(2.0, 8.0))
    np.testing.assert_allclose([step, slopes.sigma, slopes.drift], [4 / 8, 4 / 8, -4 / 64], rtol=1e-8)
    assert float(jl.largest_step(jl.MultiBrownian(np.eye(2), [1, 4]))) == pytest.approx(0.25, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("X", "scheme", "order"),
    [
        (cgmy(1.5), "paper", 0.5),
        (cgmy(0.7, drift=1.0), "paper", 1),
        (cgmy(1.5), "matched", 2),
        (cgmy(0.5, drift=3.0), "matched", 1),
        (cgmy(1.0, drift=0.1), "matched", 2),
        (cgmy(1.0, drift=4.5, weight=0.05), "matched", 1),
    ],
)
def test_the_predicted_order_is_the_observed_one(X, scheme, order):
    study = jl.convergence_study(X, [2.0**-10, 2.0**-11], 1.0, scheme)
    assert study.predicted_order == order
    assert study.order[-1] == pytest.approx(order, abs=0.15)


@pytest.mark.slow
def test_the_bound_holds_and_is_attained_by_brownian_motion():
    for X in (cgmy(-1.0, 0.5), cgmy(0.5, 0.5), cgmy(1.5, 1.0, weight=0.1)):
        study = jl.convergence_study(X, [2.0**-8], 1.0, "paper")
        assert study.error[0] < jl.error_bound(X, 2.0**-8, 1.0)
    for drift, least_share in [(0.0, 0.999), (2.0, 0.6)]:
        X = jl.Brownian(0.7, drift)
        share = jl.convergence_study(X, [2.0**-8], 2.0, "paper").error[0] / jl.error_bound(X, 2.0**-8, 2.0)
        assert least_share < share < 1.001


def error_at_zero(X, h):
    """From the paper's two Fourier integrals, by the trapezoidal rule."""
    p = np.linspace(0, 400 if X.covariance == 0 else 12, 4001)
    gap = np.exp(jl.exponent(jl.discretize(X, h, "paper"), p).real) - np.exp(jl.exponent(X, p).real)
    return abs(np.trapezoid(gap, p)) / np.pi


@pytest.mark.parametrize("name", SHARP)
def test_the_examples_are_sharp(name):
    X, steps = SHARP[name], 3.0 ** -np.array([6, 8])
    errors = np.array([error_at_zero(X, h) for h in steps])
    rate = jl.zeta(X, steps / 2) if "infinite" in name else steps ** float(jl.predicted_order(X, "paper"))
    coarse, fine = errors / np.asarray(rate)
    assert fine > 0.01
    assert fine == pytest.approx(coarse, rel=0.1)
    if X.covariance > 0:
        assert np.all(errors < 1.001 * jl.error_bound(X, steps, 1.0))


def test_a_study_prints_and_plots():
    study = jl.convergence_study(jl.Brownian(1.0), [0.2, 0.1], 1.0)
    assert repr(study).splitlines()[-1].split() == ["0.1", "5.015e-04", "2.03"]
    measured, predicted = plot_convergence(study).axes[0].lines
    np.testing.assert_allclose(measured.get_ydata(), study.error)
    np.testing.assert_allclose(predicted.get_ydata(), study.error[1] * np.array([4, 1]))


def test_bad_arguments():
    plane = jl.MultiBrownian([[1, 0.5], [0.5, 1]])
    for call, complaint in [
        (lambda: jl.kappa(cgmy(1.5), -1), "delta must be"),
        (lambda: jl.gamma(plane, 0.1), "on the line"),
        (lambda: jl.error_bound(cgmy(1.5), 0.1, 1.0), "diffusion"),
        (lambda: jl.predicted_order(cgmy(1.5), "best"), "scheme must be"),
        (lambda: jl.largest_step(plane), "diagonal"),
        (lambda: jl.convergence_study(cgmy(1.5), [0.1, 0.1], 1), "distinct"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call()
    assert np.isnan(jax.jit(jl.kappa)(jl.Brownian(1.0), np.array([-1, 0.5]))).tolist() == [True, False]
