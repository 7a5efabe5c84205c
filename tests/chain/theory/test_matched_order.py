"""Orders of the matched scheme where the small jumps have little variance to spare, against closed-form exponents."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxlevy as jl
from jaxlevy.measures.base import Activity, CellSums, Measure
from jaxlevy.measures.multivariate.clayton import ClaytonJumps

P = np.array([1.0, 4.0])


def slope(errors, steps):
    return np.log(errors[0] / errors[1]) / np.log(steps[0] / steps[1])


@pytest.mark.parametrize(
    ("alpha", "beta", "delta", "drift", "order"),
    [(15, -5, 0.5, 6, 2), (15, -5, 0.5, -10, 2), (15, -5, 0.5, 12, 1), (1, 0, 1, 6, 2), (1, 0, 1, 22, 1)],
)
def test_nig_has_order_two_up_to_a_drift_of_65_delta_over_pi(alpha, beta, delta, drift, order):
    X, steps = jl.NIG(alpha, beta, delta, drift=drift), (2.0**-14, 2.0**-16)
    exact = 1j * drift * P + delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + 1j * P) ** 2))
    chains = [jl.discretize(X, h) for h in steps]
    errors = [np.abs(jl.exponent(chain, P) - exact).max() for chain in chains]
    assert jl.predicted_order(X) == order
    assert slope(errors, steps) == pytest.approx(order, abs=0.1)
    if order == 1:
        # No chain that keeps the longer jumps adds less variance.
        least = (abs(drift) - 65 * delta / np.pi) * steps[1]
        assert errors[1] == pytest.approx(least * P[-1] ** 2 / 2, rel=0.02)


class PowerLaw(Measure):
    """The density |x|^(-1-α), with its sums in closed form: by quadrature each case takes several seconds."""

    alpha: jax.Array
    gap: jax.Array
    """∫ (x² - s(x)²) dλ at h = 1."""

    exponent = cell_masses = lattice_exponent = strip = None

    def __init__(self, alpha):
        self.alpha = np.asarray(alpha)
        self.gap = np.asarray(4 / alpha * (1 - 2 ** (alpha - 1)) * special.zeta(alpha - 1))

    def moment(self, power, lower, upper):
        rise = power - self.alpha
        return jnp.full(2, (upper**rise - lower**rise) / rise)

    def cell_sums(self, h):
        zero = jnp.zeros(())
        return CellSums(zero, zero, zero, zero, self.gap * h ** (2 - self.alpha))

    def small_jump_mean(self):
        return jnp.zeros(())

    def activity(self):
        return Activity(self.alpha, jnp.asarray(jnp.inf))

    def is_valid(self):
        return jnp.asarray(True)


def margin_error(chain, axis, margin, drift):
    """Of the exponent on one axis. That of the cells exceeds the stable one by gap·h^(2-α)·p²/2 + O(h^(4-α))."""
    local = np.expm1(1j * chain.h * np.outer(P, np.asarray(chain.offsets)[:, axis])) @ np.asarray(chain.local_rates)
    return np.abs(local + margin.gap * chain.h ** (2 - margin.alpha) * P**2 / 2 - 1j * drift * P).max()


@pytest.mark.parametrize(
    ("indices", "theta", "eta", "drift", "order"),
    [
        ((0.5, 1.5), 2.0, 1.0, 0.0, 4 / 3),
        ((1.5, 0.5), 2.0, 0.5, 0.0, 1.5),
        ((0.5, 1.5), 2.0, 1.0, 1.0, 1.0),
        ((1.2, 1.5), 5.0, 1.0, 0.0, 0.7),
        ((1.5, 1.5), 2.0, 1.0, 9.0, 2.0),
    ],
)
def test_clayton_copula_has_the_predicted_order(indices, theta, eta, drift, order):
    margins, drifts, steps = tuple(map(PowerLaw, indices)), (drift, 0.0), (2.0**-12, 2.0**-16)
    X = jl.Triplet(measure=ClaytonJumps(margins, np.asarray(theta), np.asarray(eta)), drift=drifts)
    chains = [jl.discretize(X, h) for h in steps]
    errors = [max(margin_error(chain, j, margins[j], drifts[j]) for j in range(2)) for chain in chains]
    assert float(jl.predicted_order(X)) == pytest.approx(order)
    assert slope(errors, steps) == pytest.approx(order, abs=0.15)
