import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxlevy.numerics.quadrature.box_rule import box_rule
from jaxlevy.numerics.quadrature.filon import Expansion
from jaxlevy.numerics.quadrature.panels import Panels, differentiation, gauss_legendre, lagrange_values
from jaxlevy.numerics.quadrature.stable_clock import clock_rule


def test_filon_is_as_accurate_at_every_frequency():
    p = np.concatenate([[0.0], np.geomspace(1e-3, 1e9, 60)])
    panels = Panels.between(np.linspace(0, 40, 21))
    transform = jax.jit(lambda p: Expansion.of(panels, jax.numpy.exp(-panels.nodes())).transform(p))
    np.testing.assert_allclose(transform(p), 1 / (1 - 1j * p), atol=1e-14)


def test_clock_rule_has_the_laplace_transform_of_its_law():
    rule = jax.jit(lambda alpha, rate: clock_rule(alpha, rate, 3.0, 3.0, 3.0))
    for alpha in (0.05, 0.3, 0.7, 0.95, 0.9975):
        for rate in (1e-3, 0.5, 100.0):
            log_times, log_weights = map(np.asarray, rule(alpha, rate))
            transform = special.logsumexp(log_weights - 0.5 * np.exp(log_times))
            assert transform == pytest.approx(-rate * (3.5**alpha - 3**alpha) / alpha, abs=2e-8)
    assert np.isnan(rule(0.9999, 1.0)[1]).any()


def test_box_rule_against_special_functions():
    rule, omega = box_rule(24), np.array([0.01, -3.0, 23.9, 24.1, -47.0, 49.0, -1e4])
    bessel, pole = jax.jit(lambda omega: (rule.bessel(omega), rule.pole(omega)))(omega)
    assert_allclose(bessel, special.spherical_jn(np.arange(24), omega[:, None]), rtol=0, atol=1e-11)
    assert_allclose(pole, -special.exp1(1j * omega) - np.log(1j * omega) - np.euler_gamma, rtol=0, atol=1e-12)


def test_interpolation_and_differentiation_are_exact_for_a_polynomial():
    (nodes, _), y = gauss_legendre(6), np.array([-1.0, 0.3, 1.5])
    assert_allclose(lagrange_values(nodes, y) @ nodes**5, y**5, atol=1e-13)
    assert_allclose(differentiation(6) @ nodes**5, 5 * nodes**4, atol=1e-13)
